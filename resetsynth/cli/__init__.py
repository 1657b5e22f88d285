"""The command line. Heavy modules are imported inside the commands, so that --help is instant."""

import gc
import io
import logging
import os
import sys
from typing import NoReturn

import click

import resetsynth as rs
from resetsynth.cli import listings, solving, stored
from resetsynth.cli.options import HELP
from resetsynth.cli.output import BAD_INPUT, INTERRUPTED
from resetsynth.errors import InputError

COMMANDS = [
    solving.synth,
    solving.verify,
    stored.check,
    stored.simulate,
    stored.one_run,
    stored.plot,
    stored.export,
    listings.convert,
    listings.examples,
    listings.solvers,
]


class _InOrder(click.Group):
    """A group whose help lists the commands in the order given, not alphabetically."""

    def list_commands(self, ctx: click.Context) -> list[str]:
        return list(self.commands)


@click.group(cls=_InOrder, commands=COMMANDS, context_settings=HELP)
@click.version_option(rs.__version__, message="resetsynth %(version)s", help="Show the version.")
def app() -> None:
    """Controllers for hybrid automata, with proofs. Try: resetsynth synth aircraft"""


def _fail(message: str) -> NoReturn:
    print(f"error: {message}", file=sys.stderr)
    sys.exit(BAD_INPUT)


def run(command: click.Command, name: str | None = None) -> None:
    """Run a command as this process, with errors as messages and exit statuses."""
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")  # the matrices are small, and idle BLAS threads spin
    gc.set_threshold(100_000, 50, 100)  # garbage collections during imports cost a tenth of a short run
    logging.basicConfig(format="%(message)s")
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(encoding=None if sys.stdout.isatty() else "utf-8", errors="backslashreplace")
    try:
        command.main(prog_name=name, standalone_mode=False)
    except click.ClickException as error:
        error.show()
        sys.exit(BAD_INPUT)
    except click.Abort:
        sys.exit(INTERRUPTED)
    except InputError as error:
        _fail(str(error))
    except MemoryError:
        _fail("the problem does not fit this machine's memory. Lower --degree or --cells.")
    except OverflowError:
        _fail("a number in the model is beyond the range of floats. Rescale the model's units.")
    finally:
        gc.freeze()  # the garbage collection at exit would cost as much again


def main() -> None:
    run(app, "resetsynth")
