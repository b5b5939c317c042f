"""One host's decisions: events in, actions out, and no clock, file or socket.

After `advance`, the caller must journal `records` before it sends `mail` or begins `starts`. Then each worker
has at most one task that a kill could lose.
"""

from collections import defaultdict
from dataclasses import dataclass, replace

import numpy as np

from skerry.farm.calls import CHUNK_SECONDS, Outcome
from skerry.farm.pool import Finished
from skerry.farm.queue import Queue, Rules, Task
from skerry.io.journal import ARRIVAL, Record, Started
from skerry.islands.island import Island
from skerry.islands.plan import Plan
from skerry.islands.result import Ending
from skerry.islands.snapshot import Snapshot
from skerry.islands.stepping import SteppingIsland
from skerry.islands.streaming import StreamingIsland
from skerry.problems.evaluations import Evaluations, evaluation_ids
from skerry.problems.population import Population
from skerry.runtime.cluster import messages
from skerry.runtime.cluster.messages import Mail, Message, Standing, Stop
from skerry.runtime.cluster.shutdown import Shutdown
from skerry.runtime.cluster.stealing import Borrower, Lender

_STUCK_SECONDS = 0.05  # points that looked too cheap to lend are lent after all when no worker here comes free


@dataclass(frozen=True)
class Seat:
    """A host's place in the run. Island i lives on host i mod `hosts`."""

    host: int = 0
    hosts: int = 1
    slots: int = 1
    first_worker: int = 0


@dataclass(frozen=True)
class Policy:
    rules: Rules
    target: float | None = None
    stop_on_failure: bool = False
    durable: bool = False


class Scheduler:
    def __init__(self, plan: Plan, seat: Seat, policy: Policy, saved: dict[int, Snapshot]) -> None:
        self.plan, self.seat, self._policy = plan, seat, policy
        kind = SteppingIsland if plan.schedule == "sync" else StreamingIsland
        self.islands: dict[int, Island] = {
            number: kind(plan, number, snapshot, durable=policy.durable) for number, snapshot in saved.items()
        }
        self.mail: Mail = defaultdict(list)
        self.starts: list[Task] = []
        self.records: list[Record | Started] = []
        self.shutdown = Shutdown(seat.host, seat.hosts, self.mail)
        self.owners = min(seat.hosts, plan.islands)
        # An async island has no batch to share out, and a long chunk would breed from a stale population.
        rules = policy.rules if plan.schedule == "sync" else replace(policy.rules, chunk_seconds=CHUNK_SECONDS)
        self._queue = Queue(self.islands.values(), plan.form, plan.islands, rules, seat.hosts * seat.slots)
        self._borrower = Borrower(seat.host, self.owners, self.mail)
        self._lender = Lender(self._queue, lambda number: self.islands[number].done, self.mail)
        self._running, self._last_start = 0, 0.0
        self._stirred = dict(self.islands)  # those that may have letters or arrivals
        self._unfinished, self._fertile = set(self.islands), set(self.islands)
        self._standing = Standing(finished=False, barren=False)
        self._finished_hosts: set[int] = set()
        self._barren_hosts: set[int] = set()
        earlier = (text for snapshot in saved.values() for text in snapshot.unused.messages.values())
        self._first_failure = next(earlier, "")
        for island in self.islands.values() if policy.target is not None else ():
            self._check_target(island.harvest().archive, 0.0)
        self.deliver()

    @property
    def steps(self) -> int:
        return sum(island.steps for island in self.islands.values())

    @property
    def news(self) -> tuple[int, int]:
        """Changes when a report would."""
        return sum(island.done for island in self.islands.values()), len(self._queue.out)

    def report(self, now: float) -> messages.Report:
        harvests = {number: island.harvest() for number, island in self.islands.items()}
        return messages.Report(harvests, self.steps, self._queue.busy_seconds(now), len(self._queue.out))

    @property
    def expects_reply(self) -> bool:
        return bool(self._borrower.asking or self._borrower.unrecorded)

    def finished(self, finished: Finished, now: float) -> None:
        task, outcome, worker = finished.task, finished.outcome, self.seat.first_worker + finished.slot
        self._running -= 1
        if self.shutdown.drained or (outcome.signalled and self.shutdown.begun):
            return
        if task.island in self.islands:
            self._settle(task, outcome, worker, now)
        else:
            self.mail[task.island % self.seat.hosts].append(messages.Done(task, outcome, worker))
            self._borrower.unrecorded += 1

    def receive(self, source: int, message: Message, now: float) -> None:
        match message:
            case messages.Want():
                self._lender.askers.append(source)
            case messages.Work():
                self._borrower.offered(source, message, room=self._unbooked > 0)
            case messages.NoWork():
                self._borrower.refused(source)
            case messages.Returned(task):
                self._queue.put_back(task)
            case messages.Done(task, outcome, worker):
                self.mail[source].append(messages.Recorded())
                self._settle(task, outcome, worker, now)
            case messages.Recorded():
                self._borrower.unrecorded -= 1
            case messages.Delivery(number, letter):
                self._stirred[number] = self.islands[number]
                self.islands[number].receive(letter)
            case Standing():
                self._judge(source, message, now)
            case Stop():
                self.shutdown.begin(message, now)
            case messages.Drained():
                self.shutdown.child_drained(source)
            case messages.Close():
                self.shutdown.close()

    def saved(self) -> None:
        """A checkpoint of all islands is on the disk."""
        for island in self.islands.values():
            island.harbour.saved()
        self._stirred |= self.islands

    def deliver(self) -> None:
        """Pass on the islands' letters. One can wake a neighbour, which may then have letters of its own."""
        while self._stirred:
            number, island = self._stirred.popitem()
            if island.finished:
                self._unfinished.discard(number)
            (self._fertile.discard if island.barren else self._fertile.add)(number)
            harbour = island.harbour
            if not (harbour.letters or harbour.arrivals):
                continue
            if harbour.arrivals:
                self.records.append(Record(number, np.array(harbour.arrivals, ARRIVAL)))
            letters, harbour.letters, harbour.arrivals = harbour.letters, [], []
            for target, letter in letters:
                if target in self.islands:
                    self._stirred[target] = self.islands[target]
                    self.islands[target].receive(letter)
                else:
                    self.mail[target % self.seat.hosts].append(messages.Delivery(target, letter))

    def advance(self, now: float) -> None:
        self.deliver()
        self._report_standing(now)
        if not self.shutdown.begun:
            self._dispatch(now)
        elif not self._borrower.unrecorded and (not self._running or now >= self.shutdown.deadline):
            self.shutdown.quiet()

    @property
    def _unbooked(self) -> int:
        return self.seat.slots - self._running - len(self._borrower.ready)

    def _dispatch(self, now: float) -> None:
        borrower = self._borrower
        while self._running + borrower.unrecorded < self.seat.slots:
            if (task := borrower.ready.popleft() if borrower.ready else self._queue.pop(now)) is None:
                break
            self.starts.append(task)
            self._running, self._last_start = self._running + 1, now
        if self.seat.hosts > 1:
            self._lender.serve(now, keep_trifles=now < self._last_start + _STUCK_SECONDS)
            if self._unbooked and not self._queue:
                borrower.ask(self._unbooked)
        if self._queue.ran_dry:
            self._stirred |= {number: self.islands[number] for number in self._queue.ran_dry}
            self._queue.ran_dry.clear()
            self.advance(now)
        if self._queue.slow_starts:
            self.records += [Started(task.island, task.id) for task in self._queue.slow_starts]
            self._queue.slow_starts.clear()

    def _settle(self, task: Task, outcome: Outcome, worker: int, now: float) -> None:
        evaluations = self._queue.settle(task, outcome, worker)
        if not len(evaluations):
            return
        self.records.append(Record(task.island, evaluations))
        self._stirred[task.island] = self.islands[task.island]
        self.islands[task.island].give(evaluations)
        if self._policy.target is not None:
            self._check_target(self.plan.form.population(evaluations.rows["x"], evaluations.rows["values"]), now)
        if evaluations.messages and (self._policy.stop_on_failure or not self._first_failure):
            self._first_failure = self._describe_failure(task.island, evaluations)
            if self._policy.stop_on_failure:
                cause = f'on_failure is "stop", and {self._first_failure}'
                self.shutdown.begin(Stop(Ending.ERROR, message=cause), now)

    def _describe_failure(self, island: int, evaluations: Evaluations) -> str:
        row = evaluations.rows[evaluations.rows["status"] != 0][0]
        number = evaluation_ids(island, row["index"], self.plan.islands)
        point = np.array2string(row["x"], threshold=20, separator=", ", max_line_width=1000, floatmode="unique")
        return f"evaluation {number} failed at x = {point}:\n{evaluations.messages[int(row['index'])]}"

    def _check_target(self, points: Population, now: float) -> None:
        assert self._policy.target is not None
        if ((points.violation == 0) & (points.f[:, 0] <= self._policy.target * self.plan.form.sign)).any():
            self.shutdown.begin(Stop(Ending.TARGET), now)

    def _report_standing(self, now: float) -> None:
        finished, barren = not self._unfinished, not self._fertile
        if self.islands and (finished, barren) != (self._standing.finished, self._standing.barren):
            self._standing = Standing(finished, barren)
            if self.seat.host:
                self.mail[0].append(self._standing)
            else:
                self._judge(0, self._standing, now)

    def _judge(self, host: int, standing: Standing, now: float) -> None:
        for hosts, holds in (
            (self._finished_hosts, standing.finished),
            (self._barren_hosts, standing.barren),
        ):
            (hosts.add if holds else hosts.discard)(host)
        if len(self._barren_hosts) == self.owners:
            self.shutdown.begin(Stop(Ending.HOPELESS, message=self._first_failure), now)
        elif len(self._finished_hosts) == self.owners:
            self.shutdown.begin(Stop(Ending.COMPLETE), now)
