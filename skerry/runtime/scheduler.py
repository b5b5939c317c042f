"""One host's decisions: events in, actions out, and no clock or socket.

A turn is `finished` and `receive` for what has happened, then `step`, then `dispatch`. A result is in the journal
before an algorithm sees it and before its worker gets another task, so a kill costs a worker at most one task.
"""

import math
from collections import defaultdict
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from skerry.algorithms.overlapping import Overlapping
from skerry.farm.calls import CHUNK_SECONDS
from skerry.farm.policy import Policy
from skerry.farm.queue import Queue
from skerry.farm.task import Task
from skerry.io.journal import Journal
from skerry.islands.island import Island
from skerry.islands.migration.messages import MigrationMessage
from skerry.islands.overlapping import OverlappingIsland
from skerry.islands.plan import Plan
from skerry.islands.result import Ending
from skerry.islands.snapshot import Snapshot
from skerry.islands.stepping import SteppingIsland
from skerry.islands.streaming import StreamingIsland
from skerry.islands.study import StudyIsland, page_size
from skerry.problems.evaluations import Evaluations, evaluation_ids
from skerry.problems.fit import UNEQUAL_LENGTHS
from skerry.problems.goals import NO_SUCH_OUTPUT, TWO_MEANINGS
from skerry.problems.population import Population
from skerry.runtime.cluster import messages
from skerry.runtime.cluster.messages import HostStatus, Mail, Message, Stop
from skerry.runtime.cluster.shutdown import Shutdown
from skerry.runtime.cluster.stealing import Thief, Victim
from skerry.runtime.steps import StepRunner

STUCK_SECONDS = 0.05  # points that looked too cheap to send are sent after all when no worker here comes free
NAME_EVALUATIONS = 8  # of island 0, whose verdict needs no other host
CHEAP_SECONDS = 0.005  # beside a quicker evaluation, the hand-over of a step to a thread would show


@dataclass(frozen=True)
class Placement:
    """A host's place in the run. Island i lives on host i mod `hosts`."""

    host: int = 0
    hosts: int = 1
    slots: int = 1
    first_worker: int = 0


class Scheduler:
    """Owns one host's islands, and decides which point goes to which worker and when the run is over."""

    def __init__(
        self,
        plan: Plan,
        placement: Placement,
        policy: Policy,
        saved: dict[int, Snapshot],
        journal: Journal,
        runner: StepRunner,
    ) -> None:
        self.plan, self.placement, self.journal, self.runner = plan, placement, journal, runner
        self.slots = placement.slots
        # An async island has no batch to share out, and a long chunk would breed from a stale population.
        self._policy = policy if plan.schedule == "sync" else replace(policy, chunk_seconds=CHUNK_SECONDS)
        self.islands: dict[int, Island] = {
            number: _kind(plan, number)(plan, number, snapshot, durable=journal.durable)
            for number, snapshot in saved.items()
        }
        self.mail: Mail = defaultdict(list)
        self.shutdown = Shutdown(placement.host, placement.hosts, self.mail)
        self.owners = min(placement.hosts, plan.islands)
        self.steps, self.unspent = 0, sum(plan.share(number) - island.done for number, island in self.islands.items())
        workers = placement.hosts * placement.slots
        self._queue = Queue(plan.form, plan.islands, self._policy, workers, self._advance, plan.seed)
        self._thief, self._victim = Thief(placement.host, self.owners, self.mail), Victim(self.mail)
        self._running, self._last_start = 0, 0.0
        self._woken = dict(reversed(self.islands.items()))  # those that may be able to go on; the last goes first
        self._unreported = set(self.islands)
        self._unfinished, self._hopeful = set(self.islands), set(self.islands)  # the latter have not `all_failed`
        self._status = HostStatus(finished=False, all_failed=False)
        self._finished_hosts: set[int] = set()
        self._failed_hosts: set[int] = set()
        self._lacking_names: set[int] = set()
        self._wrong_length = ""  # the first message about one
        earlier = (text for snapshot in saved.values() for text in snapshot.unused.messages.values())
        self._first_failure = next(earlier, "")
        for number, island in self.islands.items():
            runner.add(number, island.life)
            if policy.target is not None:
                self._check_target(island.result().archive, 0.0)

    @property
    def news(self) -> tuple[int, int, int]:
        """Changes when a report would."""
        return self.unspent, self.steps, len(self._queue.out)

    def report(self, now: float) -> messages.Report:
        changed, self._unreported = self._unreported, set()
        results = {number: self.islands[number].result() for number in changed}
        return messages.Report(results, self.steps, self._queue.busy_seconds(now), len(self._queue.out))

    @property
    def all_finished(self) -> bool:
        return not self._unfinished

    @property
    def expects_reply(self) -> bool:
        return bool(self._thief.asking or self._thief.unjournalled)

    def finished(self, task: Task, now: float) -> None:
        """A worker of this host has ended a task."""
        assert task.outcome is not None
        self._running -= 1
        task.worker += self.placement.first_worker
        if self.shutdown.begun and (self.shutdown.drained or task.outcome.signalled):
            return
        if task.island in self.islands:
            self._settle(task, now)
        else:
            self.mail[task.island % self.placement.hosts].append(messages.Done(task))
            self._thief.unjournalled += 1

    def receive(self, source: int, message: Message, now: float) -> None:
        match message:
            case messages.Steal():
                self._victim.thieves.append(source)
            case messages.Work():
                self._thief.offered(source, message, room=self._unbooked > 0)
            case messages.NoWork():
                self._thief.refused(source)
            case messages.Returned(task):
                self._queue.put_back(task)
            case messages.Done(task):
                self.mail[source].append(messages.Journalled())
                self._settle(task, now)
            case messages.Journalled():
                self._thief.unjournalled -= 1
            case messages.ForIsland(number, content):
                self._deliver(number, content)
            case HostStatus():
                self._note_status(source, message, now)
            case Stop():
                self.shutdown.begin(message, now)
            case messages.Drained():
                self.shutdown.child_drained(source)
            case messages.Close():
                self.shutdown.close()

    def close_gates(self) -> None:
        """Until something succeeds, hand out only the points by which a typo is judged. So timing has no say."""
        first, plan = self.plan.first_evaluations, self.plan
        if plan.design:  # a study may be one round of all workers, so none waits for the first success
            calls = math.ceil(self.placement.hosts * self.slots / (plan.islands * plan.form.runs))
            first = max(first, calls * min(self._policy.block or 1, page_size(plan.islands)))
        for island in self.islands.values():
            # With steps of unequal length, a redistribution may wait for a neighbour's points beyond the gate.
            island.gate = None if island.migrator.redistributes and plan.interval < first else first

    def open_gates(self) -> None:
        for island in self.islands.values():
            island.gate = None
            self._queue.offer(island)

    def saved(self, rounds: dict[int, int]) -> None:
        """A checkpoint is on the disk, in which each island has taken in that many rounds of migrants."""
        for number, taken in rounds.items():
            self.islands[number].migrator.saved(taken)
            self._pass_on(self.islands[number])

    def step(self) -> None:
        """Let the islands use what has come. One can wake a neighbour, which then goes on too."""
        self.journal.flush()
        for number in self.runner.begin_turn():
            self._advance(number)
        while self._woken:
            self._advance(self._woken.popitem()[0])

    def dispatch(self, now: float) -> list[Task]:
        """The tasks to start on this host's workers. `mail` may be sent once this has returned."""
        starts = [] if self.shutdown.begun else self._hand_out(now)
        while self._woken:  # by an async island that ended in place of proposing
            self._advance(self._woken.popitem()[0])
        self._report_status(now)
        if self.shutdown.begun and self._is_quiet(now):
            self.shutdown.quiet()
        self.journal.flush()
        return starts

    def _settle(self, task: Task, now: float) -> None:
        evaluations, island = self._queue.settle(task), self.islands[task.island]
        if self.plan.form.cases and len(evaluations):
            case = task.id % self.plan.form.runs
            self.journal.add_case(task.island, case, evaluations)
            evaluations = island.case_runs.add(case, evaluations)
        if not (count := len(evaluations.rows)):
            return
        self.journal.add(task.island, evaluations)
        island.give(evaluations)
        self.unspent -= count
        self._woken[task.island] = island
        if self._policy.target is not None:
            self._check_target(self.plan.form.population(evaluations.rows["x"], evaluations.rows["values"]), now)
        if evaluations.messages and not task.island and self.plan.form.goals:
            self._check_names(evaluations, now)
        if evaluations.messages and (self._policy.stop_on_failure or not self._first_failure):
            self._first_failure = self._describe_failure(task.island, evaluations)
            if self._policy.stop_on_failure:
                cause = f'on_failure is "stop", and {self._first_failure}'
                self.shutdown.begin(Stop(Ending.ERROR, message=cause), now)

    def _advance(self, number: int) -> None:
        island = self.islands[number]
        if island.ready and (not self.shutdown.begun or self._finishing):
            before = island.steps
            self.runner.advance(number, cheap=self._queue.seconds < CHEAP_SECONDS and self.placement.hosts == 1)
            self.steps += island.steps - before
            self._queue.offer(island)
            if island.finished:
                self._unfinished.discard(number)
            if island.migrator.outbox or island.migrator.arrivals:
                self._pass_on(island)
        self._unreported.add(number)
        (self._hopeful.discard if island.all_failed else self._hopeful.add)(number)

    def _pass_on(self, island: Island) -> None:
        migrator = island.migrator
        if migrator.arrivals:
            self.journal.add_arrivals(island.number, migrator.arrivals)
        outbox, migrator.outbox, migrator.arrivals = migrator.outbox, [], []
        for target, message in outbox:
            if target in self.islands:
                self._deliver(target, message)
            else:
                self.mail[target % self.placement.hosts].append(messages.ForIsland(target, message))

    def _deliver(self, number: int, message: MigrationMessage) -> None:
        self._woken[number] = self.islands[number]
        self.islands[number].receive(message)

    @property
    def _unbooked(self) -> int:
        return self.slots - self._running - len(self._thief.ready)

    def _hand_out(self, now: float) -> list[Task]:
        thief, starts = self._thief, []
        while self._running + thief.unjournalled < self.slots:
            if (task := thief.ready.popleft() if thief.ready else self._pop(now)) is None:
                break
            starts.append(task)
            self._running, self._last_start = self._running + 1, now
        if self.placement.hosts > 1:
            while thief.ready and self._unbooked < 0:  # a worker has gone down since
                task = thief.ready.pop()
                self.mail[task.island % self.placement.hosts].append(messages.Returned(task))
            self._victim.serve(partial(self._spare, now))
            if self._unbooked > 0 and not self._queue:
                thief.ask(self._unbooked)
        return starts

    def _pop(self, now: float) -> Task | None:
        if (task := self._queue.pop(now)) is not None and self._queue.chunk == 1:
            self.journal.add_start(task.island, task.id // self.plan.form.runs)
        return task

    def _spare(self, now: float, asked: bool) -> messages.Work | None:
        if self.slots and now < self._last_start + STUCK_SECONDS and self._queue.too_cheap_to_send:
            return None
        task = self._pop(now)
        return None if task is None else messages.Work(task, asked, self.islands[task.island].done)

    @property
    def _finishing(self) -> bool:
        """Whether a stop found the budget here spent. The last steps are then worth waiting for."""
        return not self.unspent and self.shutdown.reason.ending.yields_to_completion

    def _is_quiet(self, now: float) -> bool:
        if self._thief.unjournalled or (self._finishing and self.runner.pending):
            return False
        return not self._running or now >= self.shutdown.deadline

    def _describe_failure(self, island: int, evaluations: Evaluations) -> str:
        row = evaluations.rows[evaluations.rows["status"] != 0][0]
        number = evaluation_ids(island, row["index"], self.plan.islands)
        point = np.array2string(row["x"], threshold=20, separator=", ", max_line_width=1000, floatmode="unique")
        return f"evaluation {number} failed at x = {point}:\n{evaluations.messages[int(row['index'])]}"

    def _check_names(self, evaluations: Evaluations, now: float) -> None:
        """An output that the first points all lack is misspelt. One alone may be a point where the model gave up.

        So it is with a fit's output that has a column's name, or always the same wrong length.
        """
        if self.plan.design and self.plan.islands > 1:  # every nth point of a design may lie in one corner of the box
            return
        lacking = {}
        for index, text in evaluations.messages.items():
            if UNEQUAL_LENGTHS in text and index < NAME_EVALUATIONS:
                self._wrong_length = self._wrong_length or text
            if NO_SUCH_OUTPUT in text[:200] or TWO_MEANINGS in text[:200] or text == self._wrong_length != "":
                lacking[index] = text
        self._lacking_names.update(index for index in lacking if index < NAME_EVALUATIONS)
        if lacking and len(self._lacking_names) == min(NAME_EVALUATIONS, self.plan.share(0)):
            self.shutdown.begin(Stop(Ending.MISSPELT, message=next(iter(lacking.values()))), now)

    def _check_target(self, points: Population, now: float) -> None:
        assert self._policy.target is not None
        if ((points.violation == 0) & (points.f[:, 0] <= self._policy.target * self.plan.form.sign)).any():
            self.shutdown.begin(Stop(Ending.TARGET), now)

    def _report_status(self, now: float) -> None:
        finished, all_failed = not self._unfinished, not self._hopeful
        if (finished, all_failed) != (self._status.finished, self._status.all_failed) and self.islands:
            self._status = HostStatus(finished, all_failed)
            if self.placement.host:
                self.mail[0].append(self._status)
            else:
                self._note_status(0, self._status, now)

    def _note_status(self, host: int, status: HostStatus, now: float) -> None:
        for hosts, holds in ((self._finished_hosts, status.finished), (self._failed_hosts, status.all_failed)):
            (hosts.add if holds else hosts.discard)(host)
        if len(self._failed_hosts) == self.owners:
            self.shutdown.begin(Stop(Ending.ALL_FAILED, message=self._first_failure), now)
        elif len(self._finished_hosts) == self.owners:
            self.shutdown.begin(Stop(Ending.COMPLETE), now)


def _kind(plan: Plan, island: int) -> type[Island]:
    if plan.design:
        return StudyIsland
    if isinstance(plan.algorithms[island], Overlapping):
        return OverlappingIsland
    return SteppingIsland if plan.schedule == "sync" else StreamingIsland
