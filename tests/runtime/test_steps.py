"""While an island computes, its host goes on. Steps here wait for events, so that nothing depends on speed."""

import signal
import sys
import threading
import time
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import pytest
import threadpoolctl
from launching import Launch, calls, mpi, run, until
from support import Recorder, bits, sphere

import skerry
from skerry.algorithms import Algorithm, Solves, State
from skerry.algorithms.threads import one_thread
from skerry.farm.policy import Policy
from skerry.farm.queue import Queue
from skerry.io.checkpoints import CheckpointDraft

BOX = [(-1, 1)] * 2
APART = {"islands": 2, "migration": skerry.Migration("none")}


def thinker(think):
    @dataclass(frozen=True, kw_only=True)
    class Thinker(Algorithm):
        name, solves = "thinker", Solves.ONE_OBJECTIVE

        def step(self, state, search, rng):
            think(search)
            return State((yield search.uniform(self.size, rng)))

    return Thinker(population=4)


def slowly(function):
    return lambda x: time.sleep(0.006) or function(x)


@pytest.mark.parametrize("schedule", ["sync", "async"])
def test_one_island_spends_its_whole_share_during_a_step_of_another(schedule):
    function, seen_meanwhile = Recorder(sphere), []

    def think(search):
        if search.island == 0 and not seen_meanwhile:
            seen_meanwhile.append(until(lambda: len(function.seen) >= 44, 60))

    class Steady(type(skerry.algorithms.create("de"))):
        def propose(self, state, members, search, rng):
            think(search)
            return super().propose(state, members, search, rng)

    method = thinker(think) if schedule == "sync" else Steady(population=4)
    before = sys.getswitchinterval()
    settings = {"algorithm": method, "schedule": schedule, "workers": 2, "isolate": False, **APART}
    assert skerry.minimize(slowly(function), BOX, budget=80, **settings).nfev == 80
    assert seen_meanwhile == [True]
    assert sys.getswitchinterval() == before


def test_cheap_steps_of_a_cheap_objective_stay_in_the_loops_thread():
    threads = []
    skerry.minimize(sphere, BOX, budget=4000, algorithm=thinker(lambda _: threads.append(threading.current_thread())))
    assert threads.count(threading.main_thread()) > len(threads) / 2


def test_an_objective_in_the_calling_process_never_runs_beside_a_step():
    thinking, overlaps = [], []

    def think(_):
        thinking.append(True)
        time.sleep(0.03)
        thinking.pop()

    skerry.minimize(lambda x: overlaps.append(len(thinking)) or 0.0, BOX, budget=40, algorithm=thinker(think), **APART)
    assert overlaps == [0] * 40


@pytest.mark.parametrize("workers", [1, 2])
def test_a_time_limit_ends_a_step_and_its_thread(workers):
    def think(_):
        while True:
            time.sleep(0.01)

    result = skerry.minimize(
        sphere, BOX, budget=80, algorithm=thinker(think), time_limit=1, isolate=False, workers=workers
    )
    assert (result.nfev, result.finished) == (4, False)
    until(lambda: all(thread.name != "skerry-steps" for thread in threading.enumerate()), 20)


@pytest.mark.parametrize("spent", [4, 400])  # in a thread, and in the loop's own
def test_an_error_in_a_step_keeps_its_type_and_the_work(spent):
    with pytest.raises(ZeroDivisionError):
        method = thinker(lambda search: 1 / (search.spent - spent))
        skerry.minimize(sphere, BOX, budget=800, algorithm=method, output="run.h5")
    assert skerry.load("run.h5").nfev == spent


@pytest.mark.filterwarnings("error")
def test_a_step_may_yield_within_errstate():
    @dataclass(frozen=True, kw_only=True)
    class Lenient(Algorithm):
        name, solves = "lenient", Solves.ONE_OBJECTIVE

        def step(self, state, search, rng):
            with np.errstate(divide="ignore"):
                population = yield search.uniform(self.size, rng)
                assert np.isinf(np.ones(1) / 0)
            return State(population)

    modes = set()
    skerry.minimize(lambda x: modes.add(np.geterr()["divide"]) or 0.0, BOX, budget=202, algorithm=Lenient(population=4))
    assert modes == {"warn"}


def test_blas_stays_on_one_thread_until_the_last_island_has_finished_computing():
    def counts():
        return {pool["num_threads"] for pool in threadpoolctl.threadpool_info() if pool["user_api"] == "blas"}

    first, second = one_thread(), one_thread()
    with threadpoolctl.threadpool_limits(2):
        first.__enter__(), second.__enter__(), first.__exit__(None, None, None)
        assert counts() == {1}
        second.__exit__(None, None, None)
        assert counts() == {2}


SCRIPT = """
import os, sys, time
from dataclasses import dataclass
import numpy as np
import skerry
from skerry.algorithms import Algorithm, Solves, State

def objective(x):
    with open("calls.log", "a") as log:
        log.write(x.tobytes().hex() + "\\n")
    time.sleep(float(os.environ["DELAY"]))
    return x @ x

@dataclass(frozen=True, kw_only=True)
class Thinker(Algorithm):
    name, solves = "thinker", Solves.ONE_OBJECTIVE

    def step(self, state, search, rng):
        if search.spent == 160 and (how := os.environ.get("THINK")):
            open("thinking", "w").close()
            while True:
                {"sleep": lambda: time.sleep(100), "python": lambda: 0, "blas": lambda: np.linalg.eigh(MATRIX)}[how]()
        return State((yield search.uniform(4, rng)))

MATRIX = np.random.default_rng(0).random((1500, 1500))
skerry.minimize(objective, [(-1, 1)] * 2, algorithm=Thinker(population=4), budget=180, seed=1,
                workers=int(sys.argv[2]), output=sys.argv[1])
"""


@pytest.mark.parametrize(
    ("how", "delay", "workers", "ranks", "number"),
    [
        ("sleep", 0, 1, 0, signal.SIGTERM),
        ("python", 0, 2, 0, signal.SIGINT),
        ("blas", 0.006, 1, 0, signal.SIGTERM),
        ("sleep", 0.006, 2, 0, signal.SIGUSR1),
        ("sleep", 0, 1, 0, signal.SIGKILL),
        pytest.param("python", 0, 1, 2, signal.SIGTERM, marks=mpi),
    ],
)
def test_a_signal_ends_an_endless_step_and_nothing_is_paid_again(how, delay, workers, ranks, number):
    Path("script.py").write_text(SCRIPT)
    options = {"program": ["script.py"], "environment": {"DELAY": "0"}}
    thinking = {"DELAY": str(delay), "THINK": how}
    with Launch("run.h5", workers, ranks=ranks, **options | {"environment": thinking}) as launch:
        until(Path("thinking").exists)
        launch.signal(number, launch.hosts()[-1:])  # of two ranks, the one that is not thinking
        launch.wait(-number if number == signal.SIGKILL else 75, 40)
    assert skerry.load("run.h5").nfev == 160
    run("run.h5", 1, **options)
    assert len(calls()) == len(set(calls())) == 180
    run("whole.h5", 1, **options)
    assert bits("run.h5") == bits("whole.h5")


def test_workers_are_fed_while_a_checkpoint_is_built_and_while_it_is_written(monkeypatch):
    function, counts = Recorder(sphere), {"add": [], "write": []}
    add, write = CheckpointDraft.add, CheckpointDraft.write

    def slow_add(*arguments):
        counts["add"].append(len(function.seen))
        time.sleep(0.003)
        add(*arguments)

    def slow_write(*arguments):
        before = len(function.seen)
        counts["write"].append(until(lambda: len(function.seen) >= min(before + 20, 2000), 60) and before)
        write(*arguments)

    monkeypatch.setattr(CheckpointDraft, "add", slow_add)
    monkeypatch.setattr(CheckpointDraft, "write", slow_write)
    with ThreadPoolExecutor(4) as executor:
        job = {"algorithm": "de", "population": 4, "islands": 40, "output": "run.h5", "checkpoint_seconds": 0}
        skerry.minimize(function, BOX, budget=2000, executor=executor, **job)
    assert counts["add"][0] < counts["add"][39] <= counts["write"][0] < 1900


def test_handing_out_a_point_looks_at_few_of_many_islands():
    looks = []

    class Source:
        def __init__(self, number):
            self.number, self.done, self.left = number, 0, 2

        @property
        def available(self):
            looks.append(self.number)
            return self.left

        def take(self, limit):
            self.done, self.left = self.done + 1, self.left - 1
            return np.array([self.done]), np.zeros((1, 2))

    queue = Queue(skerry.Problem(sphere, BOX)._form, 1000, Policy(), 1, None)
    for number in range(1000):
        queue.offer(Source(number))
    assert [queue.pop(0.0).island for _ in range(2000)] == [*range(1000)] * 2
    assert len(looks) < 4 * 2000
