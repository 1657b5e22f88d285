"""Lets a caller end a long computation on polyhedra between two operations of the library."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar

checkpoint: ContextVar[Callable[[], None]] = ContextVar("checkpoint", default=lambda: None)
"""The function that is called before each operation. It can only raise, so it never changes a result."""


@contextmanager
def checking(function: Callable[[], None]) -> Iterator[None]:
    token = checkpoint.set(function)
    try:
        yield
    finally:
        checkpoint.reset(token)
