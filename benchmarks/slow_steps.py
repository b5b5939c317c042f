"""What a host still does while an island computes or many are saved, beside the same run without that.

python benchmarks/slow_steps.py
"""

import os
import signal
import tempfile
import threading
import time
from dataclasses import dataclass
from pathlib import Path

import h5py
import numpy as np
from busy_share import middle_share

import skerry
from skerry.algorithms import Algorithm, Solves, State

BOUNDS, WORKERS, EVALUATION_SECONDS = [(-1, 1)] * 4, 4, 0.05
APART = skerry.Migration("none")


def objective(x):
    time.sleep(EVALUATION_SECONDS)
    return x @ x


def in_python(seconds):
    end = time.monotonic() + seconds
    while time.monotonic() < end:
        pass


def in_blas(seconds):
    end, matrix = time.monotonic() + seconds, np.eye(700)
    while time.monotonic() < end:
        matrix @ matrix


@dataclass(frozen=True, kw_only=True)
class Thinker(Algorithm):
    name, solves = "thinker", Solves.ONE_OBJECTIVE
    seconds: float = 0.0
    how: str = "python"

    def step(self, state, search, rng):
        {"python": in_python, "blas": in_blas}[self.how](self.seconds)
        return State((yield search.uniform(self.size, rng)))


def busy_share(**settings):
    with tempfile.TemporaryDirectory() as folder:
        output = Path(folder, "run.h5")
        skerry.minimize(objective, BOUNDS, budget=10**6, workers=WORKERS, output=output, progress=False, **settings)
        with h5py.File(output) as file:
            start, seconds = file["evaluations/start"][()], file["evaluations/seconds"][()]
    return middle_share(np.column_stack([start, start + seconds]), WORKERS)


def seconds_to_stop(how):
    sent = []
    threading.Timer(3, lambda: (sent.append(time.monotonic()), os.kill(os.getpid(), signal.SIGTERM))).start()
    try:
        busy_share(algorithm=Thinker(population=8, seconds=20, how=how))
    except skerry.Paused:
        return time.monotonic() - sent[0]


def microseconds_a_task(islands):
    problem, start = skerry.Problem(lambda x: x[:, 0], BOUNDS, vectorized=1), time.process_time()
    settings = {"algorithm": Thinker(population=50), "islands": islands, "migration": APART, "progress": False}
    skerry.solve(problem, budget=100_000, **settings)
    return (time.process_time() - start) * 10


def main():
    for seconds, how in [(0, "python"), (1, "python"), (1, "blas")]:
        methods = [Thinker(population=16), Thinker(population=1, seconds=seconds, how=how)]
        share = busy_share(algorithm=methods, migration=APART, time_limit=8)
        print(f"busy share beside steps of {seconds} s in {how:8}{share:8.2f}", flush=True)
    for seconds in (1000, 1):
        share = busy_share(algorithm=Thinker(population=1), islands=1000, checkpoint_seconds=seconds, time_limit=15)
        print(f"busy share of 1,000 islands, saved every {seconds:4} s{share:7.2f}", flush=True)
    for how in ("python", "blas"):
        print(f"seconds from TERM to the end, in a step in {how:7}{seconds_to_stop(how):5.2f}", flush=True)
    for islands in (1, 1000):
        print(f"µs a task with {islands:4} islands{microseconds_a_task(islands):8.0f}", flush=True)


if __name__ == "__main__":
    main()
