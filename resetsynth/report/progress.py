"""Progress on standard error: bars on a terminal, and otherwise a line whenever something has changed."""

import sys
from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, contextmanager, nullcontext
from functools import partial
from importlib import import_module
from threading import Event, Thread, stack_size
from time import monotonic
from typing import Any

from resetsynth.progress import Progress

BEAT_SECONDS = 3.0
"""The least time between two lines, where standard error is not a terminal."""
STACK_BYTES = 2**18
"""The stack of the thread that prints the lines. One of the usual size would count against a tight `ulimit -v`."""
MAX_TASKS = 3
"""How many tasks are named on one line."""


def _described(task: str, done: float = 0.0) -> str:
    detail = getattr(task, "detail", "") or (f"{done:.0%}" if task.startswith("checking") and done else "")
    return f"{task[:40]}: {detail}" if detail else task[:40]


@contextmanager
def _lines(show: Callable[[str], object], seconds: float, in_place: bool = False) -> Iterator[Progress]:
    """Look at the tasks every so many seconds. A thread does that, since one solve may take much longer.

    A line is shown only if it has news, unless it is shown `in_place` of the last one.
    """
    began = monotonic()
    ended = Event()
    standing: dict[str, str] = {}

    def update(task: str, done: float) -> None:
        standing.pop(task, None)
        if done < 1:
            standing[task] = _described(task, done)

    def beat() -> None:
        shown: set[str] | None = None
        while not ended.wait(seconds):
            tasks = list(standing.copy().values())
            news = [task for task in tasks if task not in (shown or ())]
            if in_place or news or shown is None:
                latest = (tasks if in_place else news)[-MAX_TASKS:]
                show(f"[{monotonic() - began:.0f} s] {'; '.join(latest) or 'working'}")
            shown = set(tasks)

    thread = Thread(target=beat, daemon=True)
    usual = stack_size(STACK_BYTES)
    thread.start()
    stack_size(usual)
    try:
        yield update
    finally:
        ended.set()
        thread.join()


@contextmanager
def _bars() -> Iterator[Progress]:
    from rich import progress
    from rich.console import Console

    columns = (
        progress.SpinnerColumn(),
        progress.TextColumn("{task.description}", markup=False),
        progress.BarColumn(),
        progress.TimeElapsedColumn(),
    )
    console = Console(stderr=True)
    with progress.Progress(*columns, console=console, transient=True, redirect_stdout=False) as bars:
        bars.add_task("working", total=None)
        tasks: dict[str, Any] = {}

        def update(task: str, done: float) -> None:
            if task not in tasks:
                tasks[task] = bars.add_task("", total=1)
            bars.update(tasks[task], description=_described(task), completed=done, visible=done < 1)

        yield update


def _in_notebook() -> bool:
    return "IPython" in sys.modules and hasattr(sys.modules["IPython"].get_ipython(), "kernel")


@contextmanager
def _cell() -> Iterator[Progress]:
    """Show progress on one line of a notebook cell's output, and empty that line at the end."""
    line = import_module("IPython.display").display({"text/plain": "working"}, raw=True, display_id=True)
    try:
        with _lines(lambda text: line.update({"text/plain": text}, raw=True), 1.0, in_place=True) as update:
            yield update
    finally:
        line.update({"text/plain": ""}, raw=True)


def progress_bars() -> AbstractContextManager[Progress]:
    """Return a context that displays progress, and yields the function to pass as `progress`."""
    if _in_notebook():
        return _cell()
    if sys.stderr.isatty():
        return _bars()
    return _lines(partial(print, file=sys.stderr, flush=True), BEAT_SECONDS)


def watching(progress: Progress | bool | None) -> AbstractContextManager[Progress]:
    """Interpret the keyword `progress` of `synthesize`, `verify` and `check`."""
    if callable(progress):
        return nullcontext(progress)
    wanted = _in_notebook() if progress is None else progress
    return progress_bars() if wanted else nullcontext(lambda task, done: None)
