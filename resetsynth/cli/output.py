"""A command's output and its exit statuses."""

import json
import os
import sys
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from typing import Any, TextIO

NO_CONTROLLER = 1
BAD_INPUT = 2
INTERRUPTED = 130


def say(data: Any, text: str, as_json: bool) -> None:
    print(json.dumps(data, indent=2) if as_json else text)


def announce(line: str, stream: TextIO) -> None:
    """Print a line at once. A reader that has gone away must not keep the files from being written."""
    with suppress(BrokenPipeError):
        print(line, file=stream, flush=True)


@contextmanager
def chatter_to_stderr() -> Iterator[TextIO]:
    """Send what solvers print in this block to standard error, from Python, compiled code or a worker alike.

    Compiled code may flush its buffers only at exit. So descriptor 1 is never given back, and afterwards
    `sys.stdout` writes to a copy of it. That copy is yielded, for answers that cannot wait.
    """
    chatter = sys.__stdout__
    if chatter is None or sys.stdout is not chatter:
        yield sys.stdout
        return
    chatter.flush()
    answer = os.fdopen(os.dup(chatter.fileno()), "w", encoding=chatter.encoding, errors=chatter.errors)
    os.dup2(sys.stderr.fileno(), chatter.fileno())
    try:
        yield answer
    finally:
        chatter.flush()
        sys.stdout = answer
