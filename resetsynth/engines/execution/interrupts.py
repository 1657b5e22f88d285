"""Ctrl-C handling that lets a search stop and keep what it has proved."""

import os
import signal
from collections.abc import Iterator
from contextlib import contextmanager, nullcontext, suppress
from threading import current_thread, main_thread
from time import monotonic

from resetsynth.geometry.exact.checkpoints import checking

PATIENCE_SECONDS = 3.0
"""How long after Ctrl-C the exact engine may go on, to finish its step and keep what it has proved."""
ACKNOWLEDGEMENT = (
    b"\nInterrupted. Stopping the search; press Ctrl-C again to quit at once and save nothing.\n"
)


class Abandoned(KeyboardInterrupt):
    """The exact engine did not reach a safe place soon enough after Ctrl-C."""


def _acknowledge() -> None:
    with suppress(OSError):
        os.write(2, ACKNOWLEDGEMENT)  # `sys.stderr` may be in the middle of a write


class Interruptible:
    """Work that records Ctrl-C in the flag `interrupted`, so that it can stop at a safe place."""

    interrupted = False
    _abortable = False
    _patient_until: float | None = None
    _is_catching = False

    def _abandon_if_overdue(self) -> None:
        if self._patient_until is not None and monotonic() > self._patient_until:
            self._patient_until = monotonic() + PATIENCE_SECONDS  # for a caller that catches this, to tidy up
            raise Abandoned

    @contextmanager
    def catching_interrupts(self) -> Iterator[None]:
        """Within this block the first Ctrl-C only sets `interrupted`, and a second one raises as usual.

        Computations on polyhedra that are still going on `PATIENCE_SECONDS` later raise `Abandoned`.
        """

        def on_interrupt(number: int, frame: object) -> None:
            again = self.interrupted
            self.interrupted = True
            if not again:
                self._patient_until = monotonic() + PATIENCE_SECONDS
                _acknowledge()
            if again or self._abortable:
                raise KeyboardInterrupt

        is_default = signal.getsignal(signal.SIGINT) is signal.default_int_handler
        if is_default and current_thread() is main_thread():
            signal.signal(signal.SIGINT, on_interrupt)
            self._is_catching = True
        try:
            with checking(self._abandon_if_overdue):
                yield
        finally:
            if signal.getsignal(signal.SIGINT) is on_interrupt:
                signal.signal(signal.SIGINT, signal.default_int_handler)

    @contextmanager
    def abandoning_at_once(self) -> Iterator[None]:
        """Let Ctrl-C raise `Abandoned` at once, even within an operation on polyhedra, where Python cannot see it."""
        from resetsynth.geometry.exact.parma import interruptible

        try:
            with interruptible() if self._is_catching else nullcontext():
                yield
        except KeyboardInterrupt:
            self.interrupted = True
            _acknowledge()
            raise Abandoned from None

    @contextmanager
    def abortable(self) -> Iterator[None]:
        """Let Ctrl-C end this block at once. The block must keep no result until it ends."""
        outer = self._abortable
        self._abortable = True
        try:
            yield
        except KeyboardInterrupt:
            self.interrupted = True
        finally:
            self._abortable = outer
