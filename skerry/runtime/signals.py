"""USR1 pauses a run gently. TERM and Ctrl-C stop it at once. Nothing depends on a handler getting to run."""

import contextlib
import signal
import threading
import time
from collections.abc import Callable
from typing import Any, ClassVar

from skerry.farm import forks
from skerry.islands.result import Ending
from skerry.runtime.cluster.messages import Stop
from skerry.system.signals import STOPS, WARNINGS, signal_thread


class Signals:
    """Catches the signals while in use. Only the main thread can; elsewhere it does nothing."""

    _early_warning: ClassVar[bool] = False

    def __init__(self) -> None:
        self.grace = 0.0
        self.interruptible: list[Callable[[], None]] = []  # each breaks into the user's code in this very thread
        self.on_warning: Callable[[], None] = lambda: None
        self._ending = Ending.NONE
        self._warned_at = time.monotonic()
        self._previous: dict[int, Any] = {}
        self._timer: threading.Timer | None = None

    @classmethod
    def remember_warning(cls) -> None:
        """From now on, a USR1 outside a run pauses the next run and does not kill the process."""
        for number in WARNINGS:
            forks.handle(number, lambda *_: setattr(cls, "_early_warning", True), in_forks=signal.SIG_IGN)

    def __enter__(self) -> "Signals":
        if threading.current_thread() is threading.main_thread():
            for number in (*WARNINGS, *STOPS):
                if (previous := signal.getsignal(number)) is not None:  # None: set by C code, and could not be put back
                    self._previous[number] = previous
                    # The objective's own processes work on through a pause, as they do under an evaluator.
                    spared = number in WARNINGS and previous == signal.SIG_DFL
                    forks.handle(number, self._handle, in_forks=signal.SIG_IGN if spared else previous)
            if Signals._early_warning:
                self._ending, Signals._early_warning = Ending.PAUSED, False
        return self

    def __exit__(self, *_: object) -> None:
        if self._timer:
            self._timer.cancel()
            self._timer.join()
        for number, handler in self._previous.items():
            signal.signal(number, handler)
        forks.forget(self._handle)

    def stop(self) -> Stop | None:
        if self._ending == Ending.NONE:
            return None
        return Stop(self._ending, self.grace if self._ending == Ending.PAUSED else 0.0)

    def _interrupt(self) -> None:
        with contextlib.ExitStack() as calls:  # all must hear of it, though one of them raises
            for interrupt in self.interruptible:
                calls.callback(interrupt)

    def _handle(self, number: int, _: object) -> None:
        if number not in WARNINGS:
            self._ending = Ending.INTERRUPTED
            self._interrupt()
        elif self._ending == Ending.NONE:
            self._ending, self._warned_at = Ending.PAUSED, time.monotonic()
            self.on_warning()
            # An evaluation in this thread keeps the loop from watching the clock, so send a reminder.
            self._timer = threading.Timer(self.grace, signal_thread, (threading.get_ident(), number))
            self._timer.daemon = True
            self._timer.start()
        elif time.monotonic() >= self._warned_at + self.grace:
            self._interrupt()
