"""Imports the Parma Polyhedra Library (PPL) without its side effects on the process. Import `ppl` only from here."""

import ctypes
import signal
import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from importlib import import_module
from importlib.util import find_spec, module_from_spec
from threading import current_thread, main_thread

__all__ = ["interruptible", "ppl"]


@contextmanager
def _keeping_rounding() -> Iterator[None]:
    """PPL sets the processor to round upwards as it loads, and pplpy 0.9 leaves it so.

    Only PPL's floating-point domains need that. Its polyhedra, which are all that we use, hold GMP integers.
    """
    c_library = ctypes.CDLL(None)
    direction = c_library.fegetround()
    try:
        yield
    finally:
        c_library.fesetround(direction)


@contextmanager
def _keeping_signals() -> Iterator[None]:
    """pplpy imports cysignals, whose `__init__` takes over Ctrl-C and hang-ups, and fails outside the main thread.

    pplpy needs only the submodule `signals`, so the package is put in `sys.modules` without running its `__init__`.
    It is removed afterwards, so that a later import by the user gets the whole package.
    """
    spec = None if "cysignals" in sys.modules else find_spec("cysignals")
    if spec is None:
        yield
        return
    sys.modules["cysignals"] = module_from_spec(spec)
    try:
        yield
    finally:
        del sys.modules["cysignals"]
        sys.modules.pop("cysignals.signals", None)


@contextmanager
def interruptible() -> Iterator[None]:
    """In this block Ctrl-C raises `KeyboardInterrupt` at once, even in the middle of an operation of the library.

    The polyhedra may then be left in any state, so none of them may be used afterwards.
    """
    ours = {number: signal.getsignal(number) for number in (signal.SIGINT, signal.SIGHUP, signal.SIGALRM)}
    if not (_start_cysignals and current_thread() is main_thread() and None not in ours.values()):
        yield
        return
    _start_cysignals()
    try:
        for number in (signal.SIGHUP, signal.SIGALRM):
            signal.signal(number, ours[number])
        yield
    finally:
        signal.signal(signal.SIGINT, ours[signal.SIGINT])


def _catch_aborts() -> None:
    """GMP aborts when memory runs out. Starting cysignals once leaves a handler that turns that into an exception."""
    with interruptible():
        pass


if find_spec("ppl") is None:  # as on Windows, which has no such C library either
    raise ModuleNotFoundError("No module named 'ppl'", name="ppl")
# Import gmpy2 first. If pplpy imported it, the modules that it loads would compute their constants rounding upwards.
import_module("gmpy2")
with _keeping_rounding(), _keeping_signals():
    import ppl

    _start_cysignals: Callable[[], object] | None = getattr(
        sys.modules.get("cysignals.signals"), "init_cysignals", None
    )
    _catch_aborts()
