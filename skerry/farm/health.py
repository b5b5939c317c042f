"""Tells a broken machine from a bad point, so that only a point's own failure is ever recorded.

A failure is held until its worker has succeeded again, which usually costs nothing. Where there is no such chance
and the failure is in doubt, the worker makes a *control run* of a point that succeeded before. If that fails too,
the held failures are void and their points are queued again. The worker is then *down*: it gets a fresh process,
and tries again after growing pauses.

It never reads a clock of its own, so the tests can drive it through simulated outages.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from skerry.farm.calls import Outcome
from skerry.farm.evidence import Evidence, Kind, lasting_fault
from skerry.farm.policy import Policy
from skerry.farm.pool import Pool
from skerry.farm.task import Task
from skerry.problems.evaluation_error import Status
from skerry.problems.formulation import Formulation

MOST_HELD = 3  # failures of one worker; a kill would lose them
UNLIKELY = 0.02  # a streak of failures with a smaller chance is in doubt, so about this share of calls are controls
# Beyond that, mute failures get a control run while all those stay within this share of the evaluations. New kinds
# get one while there are no more kinds than that, and a few; else the messages differ by chance.
SPARE_SHARE, FEW_KINDS = 0.025, 8
REAL_WORK = 0.1  # of a control point's time: a quicker success may not have called the simulator, and proves nothing
CLOCK_SLACK = 0.001  # seconds; shorter times are mostly jitter
SHORTEST_PAUSE, PAUSE_SHARE, LONGEST_PAUSE = 0.1, 0.5, 60.0  # a pause is that share of the time that it has been down
FRESH_PROCESS_PAUSE = 5.0  # after a pause this long, starting a process anew costs little
FIRST_STRIKES = 2  # failed controls, in two processes and at two points, that end a start in which nothing has worked
SURVIVAL_SECONDS = 1.0  # a try that outlasts twice the last failure by this much seems to be working
LONGEST_HOLD = 10.0  # seconds for a failure that is not in doubt
CONTROL = -1  # the island of a control run


class _Held(NamedTuple):
    task: Task
    first: int  # the first of the rows that failed at its end
    kind: Kind


@dataclass(eq=False)
class _WorkerState:
    number: int
    task: Task | None = None
    started: float = 0.0
    serial: int = 0  # of its task, in the host's order of starting
    held: list[_Held] = field(default_factory=list)
    failed_at: float = 0.0
    failure_seconds: float = 0.0
    streak: int = 0  # its failures in a row
    unlikely: bool = False  # whether a held failure ended a streak that chance does not explain
    down_since: float | None = None
    strikes: int = 0  # since it went down
    rests_until: float = 0.0
    overdue: bool = False  # whether it has been down for too long


class Condition(NamedTuple):
    """How a host's workers are."""

    down: int = 0
    cause: str = ""  # the message of the latest fault
    replaced: bool = False  # whether the last worker to recover needed only a fresh process
    controls: int = 0
    gave_up: bool = False  # every worker has been down for too long
    absent: bool = False  # there is no worker at all, for which it waits without end


class CheckedPool(Pool):
    """Owns the choice of worker, and every failure until it is known whose fault it was.

    Control runs get the ids from `first_control_id` up.
    `work_seconds` is how long an idle worker waits for other hosts' points before it makes a control run.
    """

    def __init__(
        self,
        pool: Pool,
        form: Formulation,
        policy: Policy,
        evidence: Evidence,
        clock: Callable[[], float],
        *,
        first_control_id: int,
        work_seconds: float = 0.0,
    ) -> None:
        self._pool, self._form, self._policy, self.evidence, self._clock = pool, form, policy, evidence, clock
        self._first_control_id, self._work_seconds = first_control_id, work_seconds
        self.slots, self.inline = pool.slots, pool.inline
        self._workers = [_WorkerState(number) for number in range(pool.slots)]
        self._free = self._workers[::-1]  # the last is next
        self._holding: set[_WorkerState] = set()
        self._resting: set[_WorkerState] = set()
        self._down: set[_WorkerState] = set()
        self._ended: list[Task] = []
        self._owed = self.running = self._serial = 0  # tasks that the caller has yet to get back, and that run
        self._failed_serials: set[int] = set()
        self._last_good_start = self._last_success = -math.inf
        self.controls = self._controls_running = self._controls_failed = 0
        self._cause, self._winding_down, self._replaced = "", False, False
        self.unchecked = False  # whether failures pass as they are for as long as no point has succeeded
        self.due = math.inf  # when it next has something to do by itself
        self.eventful = False  # whether `condition` may have changed; the reader clears it

    @property
    def awaits_first_success(self) -> bool:
        return bool(self._holding) and not self.evidence.has_control

    @property
    def _present(self) -> int:
        return len(self._workers)

    def condition(self, now: float) -> Condition:
        gave_up = 0 < len(self._down) == self._present and all(
            worker.overdue
            and not (worker.task and now - worker.started > 2 * worker.failure_seconds + SURVIVAL_SECONDS)
            for worker in self._down
        )
        return Condition(len(self._down), self._cause, self._replaced, self.controls, gave_up)

    def start(self, task: Task) -> None:
        self._owed += 1
        self._run(self._free.pop(), task)

    def wait(self, seconds: float) -> list[Task]:
        if self._holding or self._resting:
            now = self._clock()
            self._attend(now)
            seconds = 0.0 if self._ended else min(seconds, max(self.due - now, 0.0))
        if not (self._ended and self.inline):
            for task in self._pool.wait(seconds):
                self._judge(self._workers[task.worker], task, self._clock())
        if self._resting:
            self._wake(self._clock())
        return self._hand_back()

    def wind_down(self) -> list[Task]:
        """The run is stopping, so there will be no control. Failures in doubt are left for the next start."""
        self._winding_down = True
        for worker in self._in_order(self._holding):
            if not self._in_doubt(worker):
                self._release(worker)
            elif worker.task is None:
                self._void(worker)
        return self._hand_back()

    def interrupt(self) -> None:
        self._pool.interrupt()

    def _hand_back(self) -> list[Task]:
        ended, self._ended = self._ended, []
        self._owed -= len(ended)
        self.slots = self._owed + len(self._free)
        return ended

    def _run(self, worker: _WorkerState, task: Task) -> None:
        self._serial, self.running = self._serial + 1, self.running + 1
        worker.task, worker.started, worker.serial, task.worker = task, self._clock(), self._serial, worker.number
        self._pool.start(task)

    # What an outcome shows.

    def _judge(self, worker: _WorkerState, task: Task, now: float) -> None:
        outcome = task.outcome
        assert outcome is not None
        worker.task, self.running = None, self.running - 1
        rows = len(outcome.values)
        failed = self.evidence.failed(outcome)
        if task.island == CONTROL:
            self._pool.discard(task.id)
            self._judge_control(worker, outcome, now, passed=failed is None or not failed.any())
        elif failed is None or not failed.any():
            if rows:
                self._succeeded(worker, task, now, 0)
            self._ended.append(task)
            self._free.append(worker)
        else:
            self._judge_failure(worker, task, failed, now)

    def _succeeded(self, worker: _WorkerState, task: Task, now: float, failures: int) -> None:
        assert task.outcome is not None
        if self._holding or self._down:
            controls = self.evidence.controls()
            if not controls or task.outcome.seconds >= REAL_WORK * controls[0].seconds - CLOCK_SLACK:
                self._proved_sound(worker, now)
        else:
            worker.streak, self._last_success = 0, now
        self.evidence.succeeded(task)
        self.evidence.count(len(task.outcome.values), failures)

    def _proved_sound(self, worker: _WorkerState, now: float) -> None:
        self._last_good_start, self._last_success = max(self._last_good_start, worker.started), now
        self._release(worker, confirmed=True)
        worker.streak = 0
        self._failed_serials = {serial for serial in self._failed_serials if serial > worker.serial}
        if worker in self._down:
            self._replaced = worker.strikes == 1 and self._pool.replaceable
            self._down.remove(worker)
            worker.down_since, worker.strikes = None, 0
        for other in (worker, *self._down):
            other.overdue = False
        self.eventful = True

    def _judge_failure(self, worker: _WorkerState, task: Task, failed: np.ndarray, now: float) -> None:
        outcome = task.outcome
        assert outcome is not None
        # A later success in the same chunk vouches for the rows before it, unless an outage may have ended there.
        first = len(failed) - int(np.argmin(failed[::-1])) if not failed.all() else 0
        if worker in self._down and not self._policy.block:
            first = int(failed.argmax())
        elif first and self._policy.block:
            first = len(failed)
        if first:
            self._succeeded(worker, task, now, int(failed[:first].sum()))
        worker.failed_at, worker.failure_seconds = now, now - worker.started
        retried = task.tries < self._policy.retries and (len(failed) == 1 or not self._policy.block)
        retried &= not outcome.finite
        if outcome.status in (Status.UNAVAILABLE, Status.NOT_STARTED) or lasting_fault(outcome):
            self._cut(_Held(task, first, Kind.of(outcome)))
            self._go_down(worker, outcome, now)
        elif first == len(failed) or retried or (self.unchecked and not self.evidence.has_control):
            self._ended.append(task)
            self._free.append(worker)
        else:
            self._hold(worker, _Held(task, first, Kind.of(outcome)), 1 if self._policy.block else len(failed) - first)

    def _hold(self, worker: _WorkerState, held: _Held, failures: int) -> None:
        worker.held.append(held)
        self._holding.add(worker)
        worker.streak += failures
        # Across the workers a streak is counted in order of starting, as quick failures overtake slow successes.
        self._failed_serials.add(low := worker.serial)
        high = low
        while low - 1 in self._failed_serials and high - low < len(self._workers):
            low -= 1
        while high + 1 in self._failed_serials and high - low < len(self._workers):
            high += 1
        worker.unlikely |= self.evidence.chance(max(worker.streak, high + 1 - low)) < UNLIKELY
        self.due = worker.failed_at
        if not self.evidence.has_control:
            return  # it takes nothing more, so that a sick one does not eat the first batch
        if worker in self._down or len(worker.held) >= MOST_HELD or self._policy.stop_on_failure:
            self._decide(worker)
        else:
            self._free.append(worker)

    def _judge_control(self, worker: _WorkerState, outcome: Outcome, now: float, *, passed: bool) -> None:
        self._controls_running, self.eventful, self.due = self._controls_running - 1, True, now
        if not passed:
            self._controls_failed += 1
            self.evidence.judged(Kind.of(outcome), points_own=False)
            self._go_down(worker, outcome, now)
            return
        if len(outcome.values):  # or it was cut short, and is made again
            self._proved_sound(worker, now)
        self._free.append(worker)

    def _go_down(self, worker: _WorkerState, outcome: Outcome, now: float) -> None:
        self._void(worker)
        self._down.add(worker)
        worker.down_since = now if worker.down_since is None else worker.down_since
        worker.strikes += 1 + (outcome.status == Status.UNAVAILABLE)  # that one is no fault of the process
        mute = "the objective gave no value where it had one before" if outcome.finite else "the objective returned NaN"
        worker.streak, self._cause, self.eventful = 0, outcome.message or mute, True
        # While others succeed, this one only lacks a turn at a licence, or is sick on its own.
        waited, limit = now - max(worker.down_since, self._last_success), self._policy.outage_seconds
        hopeless = self._last_success == -math.inf and outcome.status != Status.UNAVAILABLE
        worker.overdue = worker.strikes >= FIRST_STRIKES and (hopeless or waited >= limit)
        if fault := lasting_fault(outcome):
            self._cause, worker.overdue = fault, True
        pause = min(max(PAUSE_SHARE * (now - worker.down_since), SHORTEST_PAUSE), LONGEST_PAUSE)
        if outcome.status != Status.UNAVAILABLE and (worker.strikes == 1 or pause >= FRESH_PROCESS_PAUSE):
            self._pool.replace(worker.number)
        if worker.strikes == 1:
            self._free.append(worker)
        else:
            worker.rests_until = now + (min(pause, limit - waited) if waited < limit else pause)
            self._resting.add(worker)
            self.due = min(self.due, worker.rests_until)

    # What becomes of held failures.

    def _attend(self, now: float) -> None:
        """Decide for the workers that hold failures and were given nothing more to do."""
        self.due = min((worker.rests_until for worker in self._resting), default=math.inf)
        for worker in self._in_order(self._holding):
            if not (self.evidence.has_control or self.unchecked):
                continue
            if now >= (stands := self._stands_at(worker)):
                self._release(worker)
            elif stands < math.inf:
                self.due = min(self.due, stands)
            if worker.task is not None:
                continue
            if worker not in self._free:  # it waited for the first success, and may now get a free test
                worker.failed_at = self.due = now
                self._free.append(worker)
                if not self.evidence.has_control:
                    self._release(worker)
            elif not worker.held:
                continue
            elif now < worker.failed_at + self._work_seconds:
                self.due = min(self.due, worker.failed_at + self._work_seconds)
            elif not self._better_wait(worker):
                self._free.remove(worker)
                self._decide(worker)

    def _stands_at(self, worker: _WorkerState) -> float:
        """When its failures stand without a success, which may be hours away. In an outage more would have come."""
        if self._in_doubt(worker) or not self.running:
            return math.inf
        return worker.failed_at + min(2 * worker.failure_seconds + SURVIVAL_SECONDS, LONGEST_HOLD)

    def _better_wait(self, worker: _WorkerState) -> bool:
        """Whether a running task may settle the matter for nothing."""
        if worker.unlikely or worker in self._down:
            return False
        if self._controls_running:
            return True
        # Its island waits for those anyway, and if they fail too, the streak will show.
        islands = {held.task.island for held in worker.held}
        return not self._in_doubt(worker) and any(
            other.task and other.task.island in islands for other in self._workers
        )

    def _in_doubt(self, worker: _WorkerState) -> bool:
        if worker.unlikely or worker in self._down or self._last_success == -math.inf:
            return True
        known = [self.evidence.kinds.get(held.kind.key) for held in worker.held]
        few = len(self.evidence.kinds) < FEW_KINDS + SPARE_SHARE * self.evidence.evaluations
        return False in known or (None in known and few)

    def _can_spare(self) -> bool:
        """A control that fails costs little, and was needed."""
        return self.controls - self._controls_failed + 1 <= SPARE_SHARE * self.evidence.evaluations

    def _decide(self, worker: _WorkerState) -> None:
        unvouched = worker.failed_at > self._last_good_start and any(held.kind.mute for held in worker.held)
        if self._winding_down:
            self._free.append(worker)
        elif self._in_doubt(worker) or (unvouched and self._can_spare()):
            controls = self.evidence.controls()
            self.controls, self._controls_running = self.controls + 1, self._controls_running + 1
            control = controls[worker.strikes % len(controls)]
            ids = np.array([(self._first_control_id + worker.number) * self._form.runs + control.case])
            self._run(worker, Task(CONTROL, ids, ids, control.x[None], seeds=control.seeds))
        else:
            self._release(worker)
            self._free.append(worker)

    def _release(self, worker: _WorkerState, *, confirmed: bool = False) -> None:
        """The failures are their points' own."""
        for held in self._taken_from(worker):
            if (worker in self._down or self.evidence.kinds.get(held.kind.key) is False) and not held.task.doubted:
                held.task.doubted = True  # the outage may have ended just after it, so it gets one more run
                self._cut(held)
                continue
            if confirmed:
                self.evidence.judged(held.kind, points_own=True)
            assert held.task.outcome is not None
            failures = 1 if self._policy.block else len(held.task.outcome.values) - held.first
            self.evidence.count(failures, failures)
            self._ended.append(held.task)

    def _void(self, worker: _WorkerState) -> None:
        """The failures are the machine's."""
        for held in self._taken_from(worker):
            held.task.doubted = False
            self._cut(held)

    def _taken_from(self, worker: _WorkerState) -> list[_Held]:
        held, worker.held, worker.unlikely = worker.held, [], False
        self._holding.discard(worker)
        return held

    def _cut(self, held: _Held) -> None:
        """Hand the task back without its failed rows, so that the queue runs those again."""
        task, outcome = held.task, held.task.outcome
        assert outcome is not None
        for id in task.ids[held.first : len(outcome.values)].tolist():
            self._pool.discard(id)
        task.tries, task.outcome = 0, Outcome(outcome.values[: held.first], outcome.times[: held.first + 1])
        self._ended.append(task)

    def _wake(self, now: float) -> None:
        for worker in self._in_order(self._resting):
            if worker.rests_until <= now:
                self._resting.remove(worker)
                self._free.insert(0, worker)  # the sound ones go first

    @staticmethod
    def _in_order(workers: set[_WorkerState]) -> list[_WorkerState]:
        return sorted(workers, key=lambda worker: worker.number)
