"""What hosts tell each other about their workers' health, and when an outage ends the run."""

import math
from collections.abc import Callable

from skerry.farm.evidence import Lessons
from skerry.farm.health import CheckedPool, Condition
from skerry.islands.result import Ending
from skerry.runtime.cluster.messages import HealthMessage, Message, NothingRuns, NothingWorks, RollCall, Stop
from skerry.runtime.cluster.stealing import thieves_of, victims_of
from skerry.runtime.cluster.tree import children_of, parent_of
from skerry.runtime.scheduler import Scheduler

ROLL_CALL_SECONDS = 0.5  # for a host that is idle only because its first points are still on their way


class Outages:
    """Owns this host's part in three things that no host can decide alone.

    Control points and kinds of failure spread along the tree. The first failures wait until a point has succeeded
    somewhere, or nothing runs anywhere. And an owner of islands stops the run once every host that could run its
    points has given up. On host 0, `notify` hears of each host's condition.
    """

    def __init__(
        self, scheduler: Scheduler, pool: CheckedPool, notify: Callable[[int, Condition], None] | None = None
    ) -> None:
        self._scheduler, self._pool, self._notify = scheduler, pool, notify
        self._host, hosts = scheduler.placement.host, scheduler.placement.hosts
        self._parent, self._children = parent_of(self._host), children_of(self._host, hosts)
        self._victims = victims_of(self._host, scheduler.owners)
        self._thieves = set(thieves_of(self._host, scheduler.owners, hosts) if scheduler.islands else ())
        self._gave_up: dict[int, Condition] = {}
        self._condition = Condition()
        self._patience = ROLL_CALL_SECONDS if hosts > 1 else 0.0
        self._called, self._answer_at, self._unanswered = False, math.inf, set(self._children)
        self._untested = not pool.evidence.has_control

    def receive(self, source: int, message: HealthMessage, now: float) -> None:
        match message:
            case Lessons():
                if self._pool.evidence.learn(message):
                    self._spread(message, source)
            case Condition():
                self._note(source, message, now)
            case RollCall():
                self._call_roll(source, now)
            case NothingRuns():
                self._unanswered.discard(source)
            case NothingWorks():
                self._let_failures_stand(source)

    def turn(self, now: float) -> None:
        pool, scheduler, evidence = self._pool, self._scheduler, self._pool.evidence
        if evidence.news.controls or evidence.news.kinds:
            news, evidence.news = evidence.news, Lessons([], {})
            self._spread(news, None)
        if self._untested:
            self._before_first_success(now)
        if pool.eventful or self._condition.down:
            pool.eventful = False
            self._report(pool.condition(now), now)
        if scheduler.shutdown.begun:
            for task in pool.wind_down():
                scheduler.finished(task, now)

    def _before_first_success(self, now: float) -> None:
        pool = self._pool
        if pool.evidence.has_control:
            self._scheduler.open_gates()
            self._untested, self._answer_at = False, math.inf
        elif pool.awaits_first_success:
            self._call_roll(None, now)
        if now >= self._answer_at and not (pool.running or self._unanswered):
            self._answer_at = math.inf
            if self._parent:
                self._scheduler.mail[self._parent[0]].append(NothingRuns())
            else:
                self._let_failures_stand(None)

    def _call_roll(self, source: int | None, now: float) -> None:
        if self._untested and not self._called:
            self._called, self._answer_at = True, now + self._patience
            self._spread(RollCall(), source)

    def _let_failures_stand(self, source: int | None) -> None:
        self._pool.unchecked = True
        self._spread(NothingWorks(), source)

    def _spread(self, message: Message, source: int | None) -> None:
        for host in self._parent + self._children:
            if host != source:
                self._scheduler.mail[host].append(message)

    def _report(self, condition: Condition, now: float) -> None:
        before, self._condition = self._condition, condition
        if condition == before:
            return
        for host in {0, *(self._victims if condition.gave_up != before.gave_up else ())}:
            if host == self._host:
                self._note(host, condition, now)
            else:
                self._scheduler.mail[host].append(condition)

    def _note(self, host: int, condition: Condition, now: float) -> None:
        if self._notify:
            self._notify(host, condition)
        if not (condition.gave_up and host in self._thieves):
            self._gave_up.pop(host, None)
            return
        self._gave_up[host] = condition
        if len(self._gave_up) == len(self._thieves) and not self._scheduler.all_finished:
            self._scheduler.shutdown.begin(Stop(Ending.OUTAGE, message=condition.cause), now)
