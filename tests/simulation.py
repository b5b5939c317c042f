"""Drives the real hosts, scheduler, journal and checkpoints through a seeded schedule of delays, kills and faults.

Only time, the workers, the steps' threads and the wires are simulated.
"""

import contextlib
import heapq
import math
import os
import random
import shutil
import warnings
import zlib
from collections import Counter, defaultdict, deque
from concurrent.futures import Future
from functools import cache
from pathlib import Path
from unittest import mock

import numpy as np
from support import bits, messages, read, sphere

import skerry
from skerry import Integer, Migration
from skerry.farm.calls import Outcome
from skerry.farm.evidence import Evidence
from skerry.farm.health import CONTROL, CheckedPool
from skerry.farm.policy import Policy
from skerry.farm.pool import Pool
from skerry.io import claim, files, journal
from skerry.io.journal import Journal, JournalWriter
from skerry.io.live import live_files
from skerry.islands.planning import make_plan
from skerry.islands.result import Ending, PlanSummary, make_result
from skerry.problems.evaluation_error import Status
from skerry.runs.owner import RunOwner
from skerry.runtime import checkpointer
from skerry.runtime.checkpointer import Checkpointer
from skerry.runtime.cluster import relay
from skerry.runtime.cluster.link import Link
from skerry.runtime.cluster.messages import Stop
from skerry.runtime.host import Host
from skerry.runtime.outages import Outages
from skerry.runtime.scheduler import Placement, Scheduler
from skerry.runtime.workers import earlier_controls

BOX = [(-1, 1)] * 2
STEADY = skerry.algorithms.create("de", batch=2)
JOBS = [
    (BOX, {"algorithm": "de", "population": [4, 7], "islands": 3, "migration": Migration(every=1)}),
    (BOX, {"algorithm": [STEADY, "nsga2"], "population": [5, 6], "migration": Migration("complete", 1, 2, lag=0)}),
    (
        BOX,
        {"algorithm": "de", "population": 4, "islands": 3, "migration": Migration("star", 1, select="random", lag=2)},
    ),
    (
        BOX,
        {
            "algorithm": "de",
            "population": 5,
            "islands": 2,
            "migration": Migration("complete", 2, 1, "all", "regroup", 0),
        },
    ),
    (
        BOX,
        {
            "algorithm": "nsga2",
            "population": 4,
            "islands": 2,
            "migration": Migration("complete", 1, 1, "offspring", "survival", 0),
        },
    ),
    (
        [Integer(0, 20)] * 2,
        {"algorithm": "de", "population": [4, 5], "migration": Migration(every=2, replace="nearest")},
    ),
    (BOX, {"algorithm": "de", "population": 5, "islands": 2, "migration": Migration(every=1), "schedule": "async"}),
]
# The defaults think for longer, so they get fewer schedules.
DEFAULT_JOBS = [
    (BOX, {}),
    (BOX, {"parallel": 20, "islands": 2, "migration": Migration(every=1)}),
    ([Integer(0, 9), Integer(0, 11)], {"parallel": 12}),
    (BOX, {"islands": 2, "migration": Migration("complete", 1, 1, "all", "regroup", 0)}),
    (BOX, {"algorithm": ["auto", "de"], "population": [4, 5], "migration": Migration("complete", 2, lag=0)}),
    (BOX, {"islands": 2, "migration": Migration(every=1), "schedule": "async"}),
]
BUDGET = 79


class Killed(BaseException):
    pass


def fragile(x):
    return math.nan if zlib.crc32(x.tobytes()) % 11 == 0 else sphere(x)


@cache
def unbroken(job, objective):
    (bounds, settings), output = (JOBS + DEFAULT_JOBS)[job], f"unbroken-{job}-{objective.__name__}.h5"
    skerry.minimize(objective, bounds, budget=BUDGET, seed=job, output=output, **settings)
    return bits(output)


class World:
    """One attempt at the run: some hosts, their workers, and the messages in between."""

    def __init__(self, rng, paid, objective, faults):
        self.rng, self.paid, self.objective, self.faults, self.now = rng, paid, objective, faults, 0.0
        self.wakes, self.wires, self.tasks, self.journalled = [], {}, [], set()
        self.received = defaultdict(set)
        self.step_seconds = rng.choice([0, 1e-2, 1])
        self.work_seconds, self.wire_seconds = rng.choice([1e-4, 1e-2, 1]), rng.choice([1e-5, 1e-2, 1])
        self.successes, self.frozen_until = 0, defaultdict(float)
        self.outage_ends = math.inf if "outage" in faults else 0.0
        self.onset = rng.randint(1, 40)  # successes before an outage begins
        self.sick, self.sick_onset = set(), 0 if "sick from the start" in faults else rng.randint(1, 40)
        if self.sick_onset == 0:  # an idle host is waited for, but not for as long as the slowest wires take
            self.wire_seconds, self.step_seconds = min(self.wire_seconds, 1e-3), 0

    def fault(self, host, task):
        """What keeps a task that starts now from working. An outage lasts until some time after it was noticed."""
        if self.successes >= self.onset and self.now < self.outage_ends:
            if task.island == CONTROL and self.outage_ends == math.inf:
                self.outage_ends = self.now + self.rng.uniform(300, 600) * max(self.wire_seconds, self.work_seconds)
            return "the licence server is down"
        return "no such file" if host in self.sick and self.successes >= self.sick_onset else None

    def later(self, host, scale, not_before=0.0):
        moment = max(not_before, self.now + scale * self.rng.lognormvariate(0, 1.5))
        heapq.heappush(self.wakes, (moment, host))
        return moment


class Wires(Link):
    def __init__(self, world, host):
        self.world, self.host = world, host

    def send(self, host, packet):
        wire = self.world.wires.setdefault(host, {}).setdefault(self.host, deque())
        wire.append((self.world.later(host, self.world.wire_seconds, wire[-1][0] if wire else 0.0), packet))

    def poll(self):
        for source, wire in self.world.wires.get(self.host, {}).items():
            while wire and wire[0][0] <= self.world.now:
                for message in wire.popleft()[1]:
                    yield source, message


class Workers(Pool):
    def __init__(self, world, host, slots):
        self.world, self.host, self.slots, self.running, self.at_risk = world, host, slots, {}, []
        self.calls = Counter()  # of each worker's process

    def start(self, task):
        world = self.world
        assert task.worker in set(range(self.slots)) - set(self.running), "more tasks than workers"
        self.calls[task.worker] += 1
        poisoned = "poison" in world.faults and self.calls[task.worker] > 5
        fault = world.fault(self.host, task) or ("too many open files" if poisoned else None)
        if task.island != CONTROL and not fault:
            world.paid.update(task.ids.tolist())
            if not np.isnan([world.objective(x) for x in task.x]).any():  # a failure waits for a test of its worker
                self.at_risk = [key for key in self.at_risk if key not in world.journalled]
                assert len(self.at_risk) < self.slots, "a worker has two tasks that a kill would lose"
                self.at_risk.append((task.island, task.indices[0]))
                world.tasks.append(set(task.ids.tolist()))
        self.running[task.worker] = task, fault, world.now, world.later(self.host, world.work_seconds)

    def replace(self, worker):
        self.calls[worker] = 0

    def wait(self, seconds):
        finished = []
        for slot, (task, fault, start, end) in list(self.running.items()):
            if end <= self.world.now:
                values = np.array([[math.nan]] if fault else [[self.world.objective(x)] for x in task.x])
                times = np.linspace(start, end, len(values) + 1)
                finished.append(task.ended(Outcome(values, times, Status.RAISED if fault else 0, fault or ""), slot))
                self.world.successes += bool(np.isfinite(values).any())
                del self.running[slot]
        return finished


class Steps:
    """Some computations take a while. They are done at the start, so whatever they change in place shows early."""

    def __init__(self, world, host):
        self.world, self.host, self.lives, self.pending, self.values = world, host, {}, {}, {}

    def add(self, number, life):
        self.lives[number] = life

    def begin_turn(self):
        ended = [number for number, end in self.pending.items() if end <= self.world.now]
        self.pending = {number: end for number, end in self.pending.items() if number not in ended}
        return ended

    def advance(self, number, cheap):
        with contextlib.suppress(StopIteration):
            while number not in self.pending and (work := self.lives[number].send(self.values.pop(number, None))):
                assert self.world.received[number] <= self.world.journalled, "a step came before the journal"
                self.values[number] = work()
                if self.world.step_seconds and self.world.rng.random() < 0.3:
                    self.pending[number] = self.world.later(self.host, self.world.step_seconds)


class WatchedJournal(JournalWriter):
    def __init__(self, path, world):
        super().__init__(path)
        self.world, self.added = world, set()

    def add(self, island, evaluations):
        super().add(island, evaluations)
        keys = {(island, index) for index in evaluations.rows["index"]}
        self.added |= keys
        self.world.received[island] |= keys

    def flush(self):
        super().flush()
        self.world.journalled |= self.added


class AtOnce:
    def submit(self, function, *arguments):
        future = Future()
        future.set_result(function(*arguments))
        return future


class Disk:
    """Tears the write at which the kill comes, and knows how much of each journal a power cut would leave."""

    def __init__(self, rng):
        self.rng, self.writes_left, self.synced = rng, math.inf, {}
        self._write = files.write_all

    def write(self, descriptor, data):
        self.writes_left -= 1
        if self.writes_left < 0:
            self._write(descriptor, bytes(data)[: self.rng.randrange(len(data))])
            raise Killed
        self._write(descriptor, data)

    def sync(self, descriptor):
        status = os.fstat(descriptor)
        self.synced[status.st_ino] = status.st_size

    def cut_power(self, output, attempt):
        for file in live_files(output):
            if file.path.suffix == ".bin" and file.attempt == attempt:
                status = file.path.stat()
                os.truncate(
                    file.path, self.rng.randint(min(self.synced.get(status.st_ino, 0), status.st_size), status.st_size)
                )
                os.truncate(file.path, status.st_size)  # the lost part reads as zeros


def attempt(plan, output, world, disk, fate):
    """Returns the number of workers and of the attempt."""
    rng = world.rng
    slots = [rng.randint(1, 3) for _ in range(rng.randint(1, 6))]
    owner = RunOwner(output, plan, skerry.Problem(sphere, BOX), {}, seed_given=True)
    with contextlib.ExitStack() as cleanup, contextlib.suppress(Killed):
        cleanup.callback(owner.release)
        owner.open()
        if owner.settled:
            return 0, 0
        hosts, savers, outages, controls = [], {}, [], earlier_controls(plan, owner.snapshots)
        if {"sick", "sick from the start"} & world.faults:
            world.sick = set(rng.sample(range(len(slots)), len(slots) // 2))
        policy, clock = Policy(outage_seconds=1e6), lambda: world.now
        for number, count in enumerate(slots):
            own = {island: owner.snapshots[island] for island in range(number, plan.islands, len(slots))}
            log = WatchedJournal(owner.attempt.journal_path(number), world) if own else Journal()
            placement = Placement(number, len(slots), count, sum(slots[:number]))
            scheduler = Scheduler(plan, placement, policy, own, log, Steps(world, number))
            if own:
                savers[number] = Checkpointer(scheduler, owner.attempt, log, 0.0, 0.0, AtOnce())
                cleanup.callback(os.close, log._descriptor)
                cleanup.callback(savers[number].close)
            workers, evidence = Workers(world, number, count), Evidence(plan.form, controls or [])
            pool = CheckedPool(workers, plan.form, policy, evidence, clock, first_control_id=BUDGET, work_seconds=0.01)
            outages.append(Outages(scheduler, pool))
            if controls is None:
                scheduler.close_gates()
            hosts.append(Host(scheduler, Wires(world, number), pool, outages=outages[-1], clock=clock))
            world.later(number, world.wire_seconds)
        disk.writes_left = rng.randrange(30) if fate == "tear" else math.inf
        last_task = rng.randrange(45) if fate not in ("tear", "finish") else math.inf
        while not all(host.scheduler.shutdown.closed for host in hosts):
            assert world.wakes, "deadlock"
            world.now, number = heapq.heappop(world.wakes)
            assert world.now < 1e5, "deadlock, but for sick workers that try again"
            host = hosts[number]
            if "suspension" in world.faults and rng.random() < 0.01 and world.now >= world.frozen_until[number]:
                # A host that sleeps through the rest of an outage has nothing to tell it by.
                asleep_in_outage = world.now < world.outage_ends and world.successes >= world.onset
                world.frozen_until[number] = 0.0 if asleep_in_outage else world.later(number, 100.0)
            if world.now < world.frozen_until[number]:
                continue
            if len(world.tasks) > last_task:
                if fate != "pause":
                    raise Killed
                host.scheduler.shutdown.begin(Stop(Ending.PAUSED, grace=math.inf), world.now)
                last_task = math.inf
            if not host.scheduler.shutdown.closed:
                host.turn(0.0)
                if host._pool._holding and not host.scheduler.shutdown.closed:  # it acts on what that turn brought
                    host.turn(0.0)
                # A real host polls. Here it is woken when a pause of its own ends.
                for due in (host._pool.due, outages[number]._answer_at):
                    if world.now <= due < math.inf and (due + 1e-6, number) not in world.wakes:
                        heapq.heappush(world.wakes, (due + 1e-6, number))
                if fate != "finish" and number in savers and rng.random() < (0.5 if savers[number].busy else 0.05):
                    savers[number].turn(world.now)
                    world.later(number, 0.0)
        disk.writes_left = math.inf
        snapshots = [hosts[number % len(hosts)].scheduler.islands[number].snapshot() for number in range(plan.islands)]
        ending = hosts[0].scheduler.shutdown.reason.ending
        assert ending in (Ending.COMPLETE, Ending.PAUSED), ending
        summary = PlanSummary(plan.form, plan.budget, plan.seed, plan.front_limit)
        island_results = summary.island_results(snapshots)
        result = make_result(summary, island_results, ending)
        owner.fold(snapshots, result, ending, history=True)
        return 0, owner.attempt.number
    disk.writes_left = math.inf
    return sum(slots), owner.attempt.number


def simulate(seed, faults=frozenset(), *, default=False):
    objective = sphere if "sick from the start" in faults else fragile
    rng, job = random.Random(seed), len(JOBS) + seed % len(DEFAULT_JOBS) if default else seed % len(JOBS)
    bounds, settings = (JOBS + DEFAULT_JOBS)[job]
    folder = Path(f"schedule-{seed}").absolute()
    folder.mkdir()
    output, disk, paid = folder / "run.h5", Disk(rng), Counter()
    fates = [*rng.choices(["kill", "tear", "damage", "power", "pause"], [4, 3, 2, 1, 1], k=rng.randint(1, 3)), "finish"]
    budgets = (
        [BUDGET] * len(fates) if rng.random() < 0.8 else [*sorted(rng.randint(20, BUDGET) for _ in fates[1:]), BUDGET]
    )
    with (
        mock.patch.object(journal, "write_all", disk.write),
        mock.patch.object(files, "write_all", disk.write),
        mock.patch.object(checkpointer, "SLICE_SECONDS", 0.0),  # one island a turn
        mock.patch.object(claim, "Heartbeat"),  # a process for each attempt, which only other machines would notice
        mock.patch.object(os, "fsync", disk.sync),
        mock.patch.object(relay, "BASE", rng.choice([2, 64])),  # so that six hosts need relays too
        warnings.catch_warnings(),
    ):
        expected = unbroken(job, objective)
        warnings.filterwarnings("error")
        warnings.filterwarnings("ignore", ".*is damaged; falling back")
        earlier = []
        for fate, budget in zip(fates, budgets, strict=True):
            plan = make_plan(skerry.Problem(objective, bounds)._form, budget=budget, seed=job, **settings)
            world = World(rng, paid, objective, faults)
            excused, number = attempt(plan, output, world, disk, fate)
            again = set().union(*world.tasks)
            assert len(again) == sum(map(len, world.tasks)), "a point went to two workers"
            # Each earlier task that is paid for again uses up one excuse of the attempt that it belonged to.
            for excuses in earlier:
                repeated = [ids for ids in excuses["tasks"] if ids & again]
                excuses["tasks"] = [ids for ids in excuses["tasks"] if not ids & again]
                excuses["left"] -= len(repeated)
                assert excuses["left"] >= 0, "a finished evaluation was lost"
            earlier.append({"tasks": world.tasks, "left": math.inf if fate == "power" else excused})
            if fate == "power":
                disk.cut_power(output, number)
            checkpoints = [file.path for file in live_files(output) if file.path.suffix == ".h5"]
            for path in (
                rng.sample(checkpoints, rng.randint(1, len(checkpoints))) if fate == "damage" and checkpoints else ()
            ):
                os.truncate(path, rng.randrange(path.stat().st_size or 1))
    assert set(messages(output).values()) <= {"the objective returned NaN"}, "a point was blamed"
    assert sorted(paid) == sorted(read(output, "evaluations/id")) == list(range(BUDGET))
    if settings.get("schedule") == "async":
        assert skerry.load(output).fun == np.nanmin(read(output, "evaluations/f"))
    else:
        assert bits(output) == expected, "other bits"
    shutil.rmtree(folder)
