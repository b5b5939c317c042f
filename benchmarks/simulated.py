"""Drives the real hosts and scheduler with a simulated clock, workers and network. Its figures are simulated.

    python benchmarks/simulated.py [--ranks 100 1000 10000] [--layout many few few-sync] [--picture FILE.png]
    python benchmarks/simulated.py --ranks 1000 --layout default --sigma 0.5 --mean 10
    python benchmarks/simulated.py --check 16 --mean 0.1     # beside a real run of the same job

Each rank has one worker, and run times are lognormal. A host is charged the CPU time that its turn
really takes here, pickling included, plus the measured cost of MPI's calls for each packet and of the pipe for each
task. It sees a packet at its first poll after the network's delay.
"""

import argparse
import gc
import heapq
import math
import pickle
import random
import time
import timeit
from collections import Counter, deque
from multiprocessing import Pipe

import busy_share
import numpy as np

import skerry
from skerry.farm.calls import Outcome
from skerry.farm.policy import Policy
from skerry.farm.pool import Pool
from skerry.io.journal import SYNC_SECONDS, Journal
from skerry.islands.planning import make_plan
from skerry.islands.snapshot import blank
from skerry.runtime.checkpointer import Checkpointer
from skerry.runtime.cluster.link import Link
from skerry.runtime.host import Host
from skerry.runtime.scheduler import Placement, Scheduler
from skerry.runtime.steps import StepRunner

LATENCY, BYTES_A_SECOND = 50e-6, 1e9  # 10 Gb Ethernet; InfiniBand is quicker
FSYNC_SECONDS, CHECKPOINT_SECONDS = 0.006, 0.03  # that a shared file system may hold a host up


def layout(name, ranks):
    """The settings, and the span of time in mean evaluations over which the busy share is taken."""
    return {
        "default": ({"algorithm": "auto", "islands": 1, "parallel": ranks}, (10, 40)),
        "many": ({"islands": ranks // 2, "population": 16}, (3, 25)),
        "few": ({"islands": 4, "population": ranks // 4, "schedule": "async"}, (1, 10)),
        "few-sync": ({"islands": 4, "population": 2 * ranks}, (10, 60)),
    }[name]


def measured_costs():
    """Seconds for one end of an MPI packet, and for handing a task to an evaluator and back."""
    from mpi4py import MPI

    world, (near, far) = MPI.COMM_SELF, Pipe()

    def packet():
        request = world.issend(None, 0)
        while not (found := world.improbe()):
            pass
        found.recv(), request.wait()

    def task():
        near.send(None), far.recv(), far.send(None), near.recv()

    return [min(timeit.repeat(action, number=200, repeat=5)) / 200 for action in (packet, task)]


class Node(Link, Pool, Journal):
    """One rank's network, worker and disk."""

    slots, durable, added, dirty, next_sync = 1, True, False, False, 0.0

    def __init__(self, world, host):
        self.world, self.host = world, host
        self.inbox, self.running, self.peers, self.counts = [], None, set(), Counter()
        self.free_at = self.charge = 0.0
        self.wake, self.patience = math.inf, 0.001

    def send(self, host, messages):
        data, other = pickle.dumps(messages), self.world.nodes[host]
        self.world.later.append((other, self.host, data))
        self.charge += self.world.packet_cost + len(data) / BYTES_A_SECOND
        for one, peer in ((self, host), (other, self.host)):
            one.peers.add(peer)
            one.counts["packets"] += 1

    def poll(self):
        while self.inbox and self.inbox[0][0] <= self.world.now:
            _, _, source, data = heapq.heappop(self.inbox)
            self.charge += self.world.packet_cost
            for message in pickle.loads(data):
                yield source, message

    def start(self, task):
        self.charge += self.world.task_cost
        self.world.started = task

    def wait(self, seconds):
        if self.running is None or self.running[2] > self.world.now:
            return []
        (task, start, end), self.running = self.running, None
        return [task.ended(Outcome(np.array([[busy_share.value(task.x[0])]]), np.array([start, end])), 0)]

    def add(self, *_):
        self.added = True

    add_start = add_arrivals = add

    def flush(self):
        self.counts["appends"] += self.added
        self.added, self.dirty = False, self.dirty or self.added

    def sync_if_due(self, now):
        if self.dirty and now >= self.next_sync:
            self.dirty, self.next_sync = False, now + SYNC_SECONDS
            self.counts["syncs"] += 1
            self.world.held_up += FSYNC_SECONDS


class Saver(Checkpointer):
    """Takes the snapshots, and writes none."""

    def _save(self):
        node, islands, self._saved_steps = self._journal, self._scheduler.islands, self._scheduler.steps
        node.counts["checkpoints"] += 1
        node.world.held_up += CHECKPOINT_SECONDS
        self._scheduler.saved({number: island.snapshot().migration.taken for number, island in islands.items()})
        yield from ()


class InThisThread(StepRunner):
    """So that a host is charged for its steps."""

    def _hand_over(self, life):
        life.compute()


class World:
    def __init__(self, ranks, mean, budget, settings, sigma=1.0):
        self.sigma = sigma
        self.packet_cost, self.task_cost = measured_costs()
        self.now, self.mean, self.events, self.spans, self.later = 0.0, mean, [], [], deque()
        self._rng, self._sent = random.Random(1), 0
        form = skerry.Problem(busy_share.value, busy_share.BOUNDS)._form
        plan = make_plan(form, budget=budget, seed=1, **{"algorithm": "de"} | settings)
        self.nodes, self.hosts = [Node(self, host) for host in range(ranks)], []
        for node in self.nodes:
            own = dict.fromkeys(range(node.host, plan.islands, ranks), blank(form))
            placement = Placement(node.host, ranks, 1, node.host)
            scheduler = Scheduler(plan, placement, Policy(), own, node, InThisThread())
            saver = Saver(scheduler, None, node, 60, 0.0)
            self.hosts.append(Host(scheduler, node, node, checkpointer=saver, clock=lambda: self.now))
            self._wake(node, 0.0)

    def run(self, until=math.inf):
        gc.disable()  # or one host would be charged for collecting the garbage of all
        while self.events and self.events[0][0] < until:
            self.now, number = heapq.heappop(self.events)
            if self.nodes[number].wake == self.now and not self.hosts[number].scheduler.shutdown.closed:
                self._turn(self.nodes[number], self.hosts[number])
        gc.enable()
        return np.array(self.spans)

    def _turn(self, node, host):
        node.wake, node.charge, self.started, self.held_up = math.inf, 0.0, None, 0.0
        before = time.thread_time()
        host.turn(0.0)
        end = self.now + node.charge + time.thread_time() - before
        node.counts["seconds"] += end - self.now
        node.free_at = end + self.held_up
        if task := self.started:
            node.running = task, end, end + busy_share.run_time(task.x[0], self.mean, self.sigma)
            self.spans.append(node.running[1:])
        while self.later:
            other, source, data = self.later.popleft()
            self._sent += 1
            heapq.heappush(other.inbox, (end + LATENCY, self._sent, source, data))
            self._wake_at_a_poll(other, end + LATENCY)
        if node.running:
            self._wake(node, node.running[2])
        if node.inbox:
            self._wake_at_a_poll(node, node.inbox[0][0])

    def _wake_at_a_poll(self, node, arrival):
        now, self.now = self.now, arrival
        patience, self.now = self.hosts[node.host].patience(), now
        self._wake(node, arrival + self._rng.random() * patience)

    def _wake(self, node, moment):
        if (moment := max(moment, node.free_at)) < node.wake:
            node.wake = moment
            heapq.heappush(self.events, (moment, node.host))


def report(name, ranks, mean, sigma):
    settings, window = layout(name, ranks)
    world, (low, high) = World(ranks, mean, 10**12, settings, sigma), np.multiply(window, mean)
    spans = world.run(until=high)
    counts, evaluations = [node.counts for node in world.nodes], len(spans)
    total = sum(counts, Counter())
    print(f"Simulated: {ranks:,} ranks, {settings}, {evaluations:,} evaluations")
    figures = {
        "busy share": np.diff(spans.clip(low, high)).sum() / (high - low) / ranks,
        "most peers of a host": max(len(node.peers) for node in world.nodes),
        "most packets a second, a host": max(count["packets"] for count in counts) / high,
    }
    for label, figure in figures.items():
        print(f"  {label:31}{figure:.4g}")
    print(f"  most CPU share of a host       {max(count['seconds'] for count in counts) / high:.2%}")
    print(f"  files in the live folder       {3 * min(ranks, settings['islands']) + 1:,} at most; one open on a host")
    for kind in ("appends", "syncs", "checkpoints"):
        print(f"  {kind + ' a second, in all':31}{total[kind] / high:.1f}", flush=True)
    return figures


def draw(results, ranks, path):
    from matplotlib.figure import Figure

    figure, labels = Figure((9, 3), layout="constrained"), list(next(iter(results.values()))[0])
    for axes, label in zip(figure.subplots(1, len(labels)), labels, strict=True):
        for name, rows in results.items():
            axes.semilogx(ranks, [row[label] for row in rows], "o-", label=f"{name} islands")
        axes.set(title=label, xlabel="simulated ranks", ylim=(0.95, 1) if label == "busy share" else (0, None))
    axes.legend()
    figure.savefig(path, dpi=100)


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--ranks", type=int, nargs="+", default=[100, 1000, 10_000])
    parser.add_argument("--mean", type=float, default=60.0)
    parser.add_argument("--layout", choices=["default", "many", "few", "few-sync"], nargs="+", default=["many", "few"])
    parser.add_argument("--sigma", type=float, default=1.0)
    parser.add_argument("--picture")
    parser.add_argument("--check", type=int, metavar="RANKS")
    options = parser.parse_args()
    if ranks := options.check:
        budget, settings = 100 * ranks, {"islands": ranks // 2, "population": busy_share.POPULATION}
        simulated = busy_share.middle_share(World(ranks, options.mean, budget, settings).run(), ranks)
        real = busy_share.middle_share(busy_share.measure("mpi", options.mean, budget, ranks)[0], ranks)
        print(f"{ranks} ranks, busy share in the middle 80%: simulated {simulated:.3f}, real {real:.3f}")
        return
    results = {
        name: [report(name, ranks, options.mean, options.sigma) for ranks in options.ranks] for name in options.layout
    }
    if options.picture:
        draw(results, options.ranks, options.picture)


if __name__ == "__main__":
    main()
