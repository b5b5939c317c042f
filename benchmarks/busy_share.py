"""The share of time that 16 workers spend evaluating, beside SciPy's differential evolution and pygmo's islands.

    python benchmarks/busy_share.py [--mean SECONDS] [--budget N] [--only CASE] [--picture FILE.png]
        [--propulate PYTHON]

Run times are lognormal with sigma 1. The objective logs its own start and end, so no library reports on itself.
Propulate pins an old NumPy, so it runs only when given the Python of an environment with `propulate` and `mpich`.
"""

import argparse
import os
import random
import subprocess
import sys
import tempfile
import time
import zlib
from functools import partial
from pathlib import Path

import numpy as np

WORKERS, POPULATION, DIMENSION = 16, 16, 8
BOUNDS = [(-5, 5)] * DIMENSION
CASES = {
    "scipy": "SciPy, workers=16, population 128",
    "pygmo": "pygmo, 16 islands of 8",
    "propulate": "Propulate, 16 ranks",
    "local": "Skerry, 16 local workers, 8 islands of 16",
    "mpi": "Skerry, 16 ranks, 8 islands of 16",
    "async": "Skerry, 16 local workers, async, 1 island of 32",
}


def value(x):
    return float(((x - 1) ** 2).sum())


def run_time(x, mean, sigma=1.0):
    return np.random.default_rng(zlib.crc32(x.tobytes())).lognormal(np.log(mean) - sigma**2 / 2, sigma)


def objective(x, mean, log):
    seconds, start = run_time(x, mean), time.time()
    time.sleep(seconds)
    with open(log, "a") as file:
        file.write(f"{start} {time.time()} {os.getpid()}\n")
    return value(x)


class ForPygmo:
    def __init__(self, function, bounds):
        self.function, self.bounds = function, bounds

    def fitness(self, x):
        return [self.function(x)]

    def get_bounds(self):
        return tuple(zip(*self.bounds, strict=True))


def pygmo_islands(function, bounds, method, size, rounds, seed=1):
    """Starts a ring with one island for each worker. First populations are evaluated in parallel too."""
    import pygmo

    pygmo.mp_island.init_pool(WORKERS)
    pygmo.mp_bfe.init_pool(WORKERS)
    problem = pygmo.problem(ForPygmo(function, bounds))
    first = pygmo.population(problem, WORKERS * size, b=pygmo.mp_bfe(), seed=seed)
    ring = pygmo.archipelago(t=pygmo.ring())
    for island in range(WORKERS):
        members = pygmo.population(problem)
        for x, f in zip(first.get_x()[island::WORKERS], first.get_f()[island::WORKERS], strict=True):
            members.push_back(x, f)
        ring.push_back(algo=method(seed=100 * seed + island), pop=members, udi=pygmo.mp_island())
    ring.evolve(rounds)
    return ring


def run(case, mean, budget, workers, folder):
    function = partial(objective, mean=mean, log=folder / "log")
    size = workers // 2 * POPULATION
    if case == "scipy":
        from scipy.optimize import differential_evolution

        shape = {"popsize": size // DIMENSION, "maxiter": budget // size - 1, "tol": 0, "polish": False}
        differential_evolution(function, BOUNDS, workers=workers, updating="deferred", seed=1, **shape)
    elif case == "pygmo":
        import pygmo

        method = partial(pygmo.de, gen=1, ftol=0, xtol=0)
        pygmo_islands(function, BOUNDS, method, size // WORKERS, budget // size - 1).wait_check()
    elif case == "propulate":
        import propulate
        from mpi4py import MPI

        limits, rng = {f"x{i}": (-5.0, 5.0) for i in range(DIMENSION)}, random.Random(MPI.COMM_WORLD.rank)
        propulate.Propulator(
            lambda point: function(np.array([point[name] for name in limits])),
            propulate.utils.get_default_propagator(2 * workers, limits, rng=rng),
            rng,
            generations=budget // workers,
            checkpoint_path=folder,
        ).propulate()
    else:
        import skerry

        shape = {"population": POPULATION, "islands": workers // 2}
        shape = {"population": 2 * workers, "schedule": "async"} if case == "async" else shape
        settings = {"budget": budget, "seed": 1, "output": folder / "run.h5", "progress": False, **shape}
        skerry.minimize(function, BOUNDS, algorithm="de", workers=1 if case == "mpi" else workers, **settings)


def measure(case, mean, budget, workers=WORKERS, python=sys.executable):
    """Each evaluation's start, end and process, in seconds from the launch; and the launch's whole time."""
    with tempfile.TemporaryDirectory() as folder:
        options = {"mean": mean, "budget": budget, "workers": workers, "only": case, "in": folder}
        command = [python, __file__, *(f"--{name}={value}" for name, value in options.items())]
        environment = os.environ | {"PATH": f"{Path(python).parent}{os.pathsep}{os.environ['PATH']}"}
        environment.pop("PYTHONDONTWRITEBYTECODE", None)  # or every process would compile its modules anew
        launcher, launched = ["mpiexec", "-n", str(workers)] * (case in ("mpi", "propulate")), time.time()
        subprocess.run(launcher + command, check=True, env=environment)
        return np.loadtxt(Path(folder, "log")) - [launched, launched, 0], time.time() - launched


def middle_share(spans, workers):
    spans = spans[:, :2]
    low, high = spans.min() + np.ptp(spans) * np.array([0.1, 0.9])
    return np.diff(spans.clip(low, high)).sum() / (high - low) / workers


def draw(timelines, path):
    from matplotlib.figure import Figure

    figure = Figure((8, 1.4 * len(timelines) + 0.4), layout="constrained")
    panels = figure.subplots(len(timelines), sharex=True, squeeze=False)[:, 0]
    for axes, (case, spans) in zip(panels, timelines.items(), strict=True):
        # pygmo's first populations have a pool of their own, whose rows are laid over the islands'.
        rows = np.unique(spans[:, 2], return_inverse=True)[1] % WORKERS
        axes.hlines(rows, spans[:, 0], spans[:, 1], linewidth=3, color="#1f6f8b" if "Skerry" in CASES[case] else "gray")
        axes.set_title(CASES[case], loc="left", fontsize=10)
        axes.set(yticks=[], ylabel="workers")
    panels[-1].set(xlabel="seconds from the launch; a bar is an evaluation", xlim=(0, None))
    figure.savefig(path, dpi=100)


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--mean", type=float, default=0.1)
    parser.add_argument("--budget", type=int, default=3840)
    parser.add_argument("--only", choices=CASES, action="append")
    parser.add_argument("--picture", type=Path)
    parser.add_argument("--propulate", metavar="PYTHON")
    parser.add_argument("--workers", type=int, default=WORKERS, help=argparse.SUPPRESS)
    parser.add_argument("--in", dest="folder", type=Path, help=argparse.SUPPRESS)
    options = parser.parse_args()
    if options.folder:
        run(options.only[0], options.mean, options.budget, options.workers, options.folder)
        return
    print(f"{'':50}{'middle 80%':>12}{'whole run':>12}")
    timelines = {}
    for case in options.only or CASES:
        if not (python := options.propulate if case == "propulate" else sys.executable):
            print(f"{CASES[case]:50}  not run: give --propulate PYTHON")
            continue
        timelines[case], wall = measure(case, options.mean, options.budget, python=python)
        middle, whole = middle_share(timelines[case], WORKERS), np.diff(timelines[case][:, :2]).sum() / wall / WORKERS
        print(f"{CASES[case]:50}{middle:12.3f}{whole:12.3f}", flush=True)
    if options.picture:
        draw(timelines, options.picture)


if __name__ == "__main__":
    main()
