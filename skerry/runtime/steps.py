"""Runs the islands' computations without holding up the host's loop.

A computation goes to another thread, and the loop waits a moment for it. Most are done by then. One that is not
runs on by itself, and its island carries on in a later turn.

The way to a thread and back costs as much as a cheap generation. So where evaluations are cheap too, an island
whose computations have been quick does them in the loop's own thread.
"""

import contextlib
import contextvars
import ctypes
import queue
import sys
import threading
import time
from collections import deque
from collections.abc import Callable
from typing import Any

from skerry.algorithms.threads import limits_of_this_thread
from skerry.farm.pool import Interrupted
from skerry.islands.coroutine import Computation, Coroutine

MOMENT_SECONDS = 0.002  # that the loop waits for one computation
TURN_SECONDS = 0.01  # that it spends on all of them before it looks after its workers again
QUICK_SECONDS = 0.02  # a computation that holds up the loop for this long does no harm
HAND_OVER_SECONDS = 0.001  # an island's record of a slow computation fades by this much with each quick one
PROBATION = 8  # computations that an island must do quickly before any runs in the loop's thread
MOST_THREADS = 8  # more would only crowd the loop out of the interpreter's lock
# After each system call the loop must win that lock back from a computation, which by default takes 5 ms.
SWITCH_SECONDS = 0.0002
LOOK_SECONDS = 0.05  # between two looks for a stop, by a loop that has nothing else to do


class _Life:
    """An island's coroutine, and the computation that it waits for."""

    def __init__(self, number: int, coroutine: Coroutine[None]) -> None:
        self.number, self.coroutine = number, coroutine
        # An algorithm may yield within `np.errstate`, which must then find its own context in any thread.
        self.context = contextvars.copy_context()
        self.slowness = QUICK_SECONDS + PROBATION * HAND_OVER_SECONDS  # the fading time of its slowest computation
        self.computation: Computation | None = None
        self.value: Any = None
        self.error: BaseException | None = None
        self.thread = 0  # that is computing
        self.done = threading.Event()

    def compute(self) -> None:
        computation, self.computation, start = self.computation, None, time.perf_counter()
        assert computation is not None
        self.value = self.context.run(computation)
        self.slowness = max(self.slowness - HAND_OVER_SECONDS, time.perf_counter() - start)


class StepRunner:
    """Owns the threads in which one host's islands compute.

    A host that evaluates in its own thread has nobody to feed, and gives `wait_until`. The loop then waits for each
    computation, unless that turns true. So its calls come in a fixed order, and never beside a step.
    """

    def __init__(self, wait_until: Callable[[], Any] | None = None) -> None:
        self._wait_until = wait_until
        self._lives: dict[int, _Life] = {}
        self.pending: set[int] = set()  # the islands that wait for a thread
        self._waiting: queue.SimpleQueue[_Life | None] = queue.SimpleQueue()
        self._done: deque[_Life] = deque()
        self._threads: list[threading.Thread] = []
        self._turn_ends = 0.0
        self._inline = self._stopped = False
        self._usual_switch: float | None = None

    def add(self, number: int, coroutine: Coroutine[None]) -> None:
        self._lives[number] = _Life(number, coroutine)

    def begin_turn(self) -> list[int]:
        """The islands whose computations have ended since the last turn. Each needs an `advance`."""
        self._turn_ends = time.perf_counter() + TURN_SECONDS
        if not self.pending and not self._done:
            return []
        for number in self.pending if self._wait_until else ():
            self._wait(self._lives[number])
        lives = [self._done.popleft() for _ in range(len(self._done))]
        ended = [life.number for life in lives if life.number in self.pending and life.done.is_set()]
        self.pending.difference_update(ended)
        if not self.pending:
            self._switch_as_usual()
        return ended

    def advance(self, number: int, *, cheap: bool) -> None:
        """Let an island go on until it must wait. `cheap` says that a hand-over would show beside its evaluations."""
        life = self._lives[number]
        while number not in self.pending and not self._stopped:
            if life.error is not None:
                error, life.error = life.error, None
                life.context.run(life.coroutine.close)
                raise error
            try:
                life.computation, life.value = life.context.run(life.coroutine.send, life.value), None
            except StopIteration:
                return
            if life.computation is None:
                return
            if cheap and life.slowness < QUICK_SECONDS and (self._wait_until or time.perf_counter() < self._turn_ends):
                self._compute_here(life)
            else:
                self._hand_over(life)

    def interrupt(self) -> None:
        """Called from a signal handler when the run must stop at once."""
        self._stopped = True
        if self._inline:
            raise Interrupted

    def close(self) -> None:
        """Abandon what is still computing."""
        self._stopped = True
        for _ in self._threads:
            self._waiting.put(None)
        for life in self._lives.values():
            if life.thread:  # Python has no other way to end a thread; it acts once the thread is out of C code
                ctypes.pythonapi.PyThreadState_SetAsyncExc(ctypes.c_ulong(life.thread), ctypes.py_object(Interrupted))
            else:
                life.computation = None
                life.context.run(life.coroutine.close)
        deadline = time.monotonic() + QUICK_SECONDS
        while self._threads:
            self._threads.pop().join(deadline - time.monotonic())
        self._switch_as_usual()

    def _compute_here(self, life: _Life) -> None:
        try:
            try:
                self._inline = True
                life.compute()
            finally:
                self._inline = False
        except BaseException as error:
            if not (self._stopped and isinstance(error, Interrupted)):
                life.error = error

    def _hand_over(self, life: _Life) -> None:
        life.done.clear()
        self.pending.add(life.number)
        if len(self._threads) < min(len(self.pending), MOST_THREADS):
            limits = limits_of_this_thread()
            self._threads.append(threading.Thread(target=self._serve, args=[limits], name="skerry-steps", daemon=True))
            self._threads[-1].start()
        self._waiting.put(life)
        if self._wait(life):
            self.pending.remove(life.number)
        elif self._usual_switch is None and sys.getswitchinterval() > 2 * SWITCH_SECONDS:
            self._usual_switch = sys.getswitchinterval()
            sys.setswitchinterval(SWITCH_SECONDS)

    def _wait(self, life: _Life) -> bool:
        if self._wait_until is None:
            return life.done.wait(max(0.0, min(MOMENT_SECONDS, self._turn_ends - time.perf_counter())))
        while not life.done.wait(LOOK_SECONDS):
            if self._wait_until():
                return False
        return True

    def _switch_as_usual(self) -> None:
        if self._usual_switch is not None:
            sys.setswitchinterval(self._usual_switch)
            self._usual_switch = None

    def _serve(self, apply_limits: Callable[[], None]) -> None:
        apply_limits()
        with contextlib.suppress(Interrupted):
            while (life := self._waiting.get()) is not None and not self._stopped:
                life.thread = threading.get_ident()
                try:
                    life.compute()
                except BaseException as error:
                    life.error = error  # the loop raises it
                life.thread = 0
                life.done.set()
                self._done.append(life)
