"""Wall time until 16 workers find a point within 1e-3 of a bbob function's optimum, with sleeps of uneven length.

    python benchmarks/time_to_target.py [--mean SECONDS] [--instances 11 12 ...] [--functions 1 6 ...]

The clock starts at the first evaluation. A run that is not there after 600 mean evaluations' time counts as that
long. The workers only sleep, so the solvers run side by side, each in a process of its own.
"""

import argparse
import contextlib
import os
import tempfile
import time
from concurrent.futures import ProcessPoolExecutor, ThreadPoolExecutor
from functools import cache, partial
from multiprocessing import get_context
from pathlib import Path

import ioh
import numpy as np
from busy_share import WORKERS, pygmo_islands, run_time

DIMENSION, ERROR, LONGEST = 5, 1e-3, 600
BOUNDS = [(-5, 5)] * DIMENSION


class Over(Exception):
    pass


@cache
def bbob(function, instance):
    return ioh.get_problem(function, instance, DIMENSION, ioh.ProblemClass.BBOB)


class Objective:
    """It keeps the time itself, in files, so that no library reports on itself. Once all is over it stops sleeping."""

    def __init__(self, function, instance, mean, folder):
        self.key, self.mean, self.begun, self.found = (function, instance), mean, folder / "begun", folder / "found"

    def __call__(self, x):
        with contextlib.suppress(FileExistsError):
            self.begun.touch(exist_ok=False)
        problem = bbob(*self.key)
        value = problem(np.asarray(x).tolist())
        if not self.over():
            time.sleep(run_time(np.asarray(x), self.mean))
            if value <= problem.optimum.y + ERROR:
                with contextlib.suppress(FileExistsError):
                    self.found.touch(exist_ok=False)
        return value

    def seconds(self):
        end = self.found.stat().st_mtime if self.found.exists() else time.time()
        return min(end - self.begun.stat().st_mtime, LONGEST * self.mean)

    def over(self):
        return self.found.exists() or (self.begun.exists() and self.seconds() >= LONGEST * self.mean)

    def of_all(self, pool, points):
        if self.over():
            raise Over
        return list(pool.map(self, points))


def with_skerry(objective, pool, seed, **settings):
    import skerry

    stop = {"callback": lambda _: objective.over()}
    skerry.minimize(objective, BOUNDS, budget=10**6, seed=seed, executor=pool, progress=False, **stop, **settings)


def with_cma(objective, pool, seed, size):
    import cma

    rng = np.random.default_rng(seed)
    while True:
        options = {"bounds": [-5, 5], "popsize": size, "verbose": -9, "seed": int(rng.integers(1, 2**31))}
        strategy, size = cma.CMAEvolutionStrategy(rng.uniform(-4, 4, DIMENSION), 2, options), 2 * size
        while not strategy.stop():
            points = strategy.ask()
            strategy.tell(points, objective.of_all(pool, points))


def with_scipy(objective, pool, seed):
    from scipy.optimize import differential_evolution

    rng = np.random.default_rng(seed)
    settings = {"popsize": 32 // DIMENSION, "updating": "deferred", "tol": 0, "atol": 1e-6, "polish": False}
    while True:
        differential_evolution(objective, BOUNDS, workers=lambda _, x: objective.of_all(pool, x), rng=rng, **settings)


def with_pymoo(objective, pool, seed):
    from pymoo.algorithms.soo.nonconvex.de import DE
    from pymoo.core.problem import Problem
    from pymoo.optimize import minimize

    class Pooled(Problem):
        def _evaluate(self, x, out):
            out["F"] = objective.of_all(pool, x)

    minimize(Pooled(DIMENSION, xl=-5.0, xu=5.0), DE(32, CR=0.9), ("n_gen", 10**6), seed=seed)


def with_pygmo(objective, pool, seed):
    import pygmo

    method = partial(pygmo.cmaes, gen=5, sigma0=0.2, ftol=0, xtol=0, memory=True, force_bounds=True)
    pygmo_islands(objective, BOUNDS, method, 6, LONGEST // 30, seed).wait_check()


SOLVERS = {
    "Skerry": partial(with_skerry, parallel=WORKERS),
    "Skerry, async": partial(with_skerry, parallel=WORKERS, schedule="async"),
    "cma, population 16": partial(with_cma, size=16),
    "cma, population 40": partial(with_cma, size=40),
    "SciPy DE, 30": with_scipy,
    "pymoo DE, 32": with_pymoo,
    "pygmo CMA-ES, 16 islands of 6": with_pygmo,
}


def times_of(name, functions, instances, mean):
    """The geometric mean over instances, for each function."""
    times = []
    for function in functions:
        for instance in instances:
            with tempfile.TemporaryDirectory() as folder, ThreadPoolExecutor(WORKERS) as pool:
                objective = Objective(function, instance, mean, Path(folder))
                with contextlib.suppress(Over):
                    SOLVERS[name](objective, pool, 100 * instance + function)
                times.append(objective.seconds())
    if "pygmo" in name:
        import pygmo

        pygmo.mp_island.shutdown_pool(), pygmo.mp_bfe.shutdown_pool()
    return np.exp(np.log(times).reshape(len(functions), -1).mean(axis=1))


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--mean", type=float, default=0.05)
    parser.add_argument("--functions", type=int, nargs="+", default=[1, 6, 8, 10, 14, 17, 21])
    parser.add_argument("--instances", type=int, nargs="+", default=[11, 12, 13, 14])
    options = parser.parse_args()
    os.environ["OMP_NUM_THREADS"] = "1"
    with ProcessPoolExecutor(len(SOLVERS), get_context("spawn")) as pool:
        rows = dict(zip(SOLVERS, pool.map(partial(times_of, **vars(options)), SOLVERS), strict=True))
    means = {name: np.exp(np.log(row).mean()) for name, row in rows.items()}
    best = min(mean for name, mean in means.items() if "Skerry" not in name)
    print(
        "seconds".ljust(30) + "".join(f"f{number}".rjust(7) for number in options.functions), "  mean  over best peer"
    )
    for name, row in rows.items():
        print(f"{name:30}{''.join(f'{seconds:7.1f}' for seconds in row)}{means[name]:7.1f}{means[name] / best:7.2f}")


if __name__ == "__main__":
    main()
