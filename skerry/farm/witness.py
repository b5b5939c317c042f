"""Notices signals for evaluations that have no supervisor: those in this process, or behind an executor."""

import contextlib
import math
import os
import threading
import time
from collections.abc import Callable

from skerry.farm import children, forks
from skerry.farm.calls import Outcome
from skerry.farm.quarantine import DOUBT_SECONDS
from skerry.system import exposure, signals
from skerry.system.canary import Canary


class Witness:
    """Owns a thread that looks at this process's descendants and, once there are some, a canary."""

    def __init__(self, *, other_processes: bool = False) -> None:
        self._other_processes = other_processes
        self._lock, self._closed = threading.Lock(), threading.Event()
        self._cleanup = contextlib.ExitStack()
        self._canary: Canary | None = None
        self._opened = self._starts_programs = self._seen = self._exposed = self._warned_here = False
        self._cancelled_at = self._warned_at = -math.inf

    def begin(self) -> float:
        """A task starts. Returns what `testimony` needs to know of it."""
        if not self._opened:
            self._open()
        return time.monotonic()

    def warn(self) -> None:
        self._warned_here = True

    def testimony(self, outcome: Outcome, began: float) -> Callable[[], bool]:
        """Completes the outcome, and returns a test of whether a signal may have spoiled it."""
        ran_programs = outcome.children is not None or self._starts_programs
        if outcome.children is None and (ran_programs or self._seen or self._other_processes):
            outcome.children = frozenset()
        # An earlier signal may have ended a program that serves one evaluation after another.
        return lambda: self._harmed(began - DOUBT_SECONDS, ran_programs, outcome.children is not None)

    def close(self) -> None:
        self._closed.set()
        self._cleanup.close()
        with self._lock:
            if self._canary:
                self._canary.end()
            self._canary = None

    def _open(self) -> None:
        self._opened = True
        self._cleanup.enter_context(children.watching())
        children.before_start.append(self._before_program)
        self._cleanup.callback(children.before_start.remove, self._before_program)
        older = exposure.descendants(os.getpid())
        if older or self._other_processes:
            self._keep_canary()
        if exposure.CAN_LOOK:
            thread = threading.Thread(target=self._look, args=(older, forks.count), name="skerry-witness", daemon=True)
            thread.start()
            self._cleanup.callback(thread.join)

    def _before_program(self) -> None:
        self._starts_programs = True
        self._keep_canary()

    def _keep_canary(self) -> None:
        with self._lock, contextlib.suppress(OSError):
            if self._canary and (number := self._canary.death()) is not None:
                self._canary = None
                self._hear(number)
                if not number:
                    return
            if not self._canary and not self._closed.is_set():
                self._canary = Canary()

    def _hear(self, number: int) -> None:
        if number in signals.WARNINGS:
            self._warned_at = time.monotonic()
        elif number in signals.CANCELS:
            self._cancelled_at = time.monotonic()

    def _look(self, older: set[int], earlier_forks: int) -> None:
        start, exposed = time.monotonic(), set[int]()
        while not self._closed.wait(exposure.pause_between_looks(time.monotonic() - start)):
            with self._lock:
                family = exposure.descendants(os.getpid()) - {self._canary.process if self._canary else 0}
            # A program that shields itself is exposed as it starts, so the last look at each one counts.
            for process in family if exposed <= family else ():
                if (verdict := exposure.is_exposed(process)) is not None:
                    (exposed.add if verdict else exposed.discard)(process)
            self._exposed = bool(exposed)
            self._seen |= bool(family - older)
            # Code that forks may wait until it has no child left, so it gets no canary.
            if self._canary or (family and forks.count == earlier_forks):
                self._keep_canary()

    def _harmed(self, since: float, ran_programs: bool, used_processes: bool) -> bool:
        if canary := self._canary:
            if used_processes:  # they may have been quicker to act on the signal than the canary is to die
                self._hear(exposure.signal_on_its_way(canary.process))
            self._keep_canary()
        if self._cancelled_at > since:
            return True
        warned = self._warned_at > since or (self._warned_here and not self._canary)
        return warned and (self._exposed or (ran_programs and not self._seen))
