"""A few hundred evaluations of smooth and rough functions: the share of targets reached, from 0 to 1.

    python benchmarks/small_budgets.py [--kinds smooth rough designs] [--dimensions 5] [--solvers auto cobyqa lq-cma]

Skerry asks for 8 points at a time. The peers see each value before they choose the next point.
bbob's instances 1 to 3 and the designs of `--tuning` served for tuning.
"""

import argparse
import time
import zlib
from dataclasses import replace

import applied_tasks
import bbob
import cec2006
import numpy as np
from peers import SOLVERS, add_solvers, progress

BBOB_BUDGET, DESIGN_BUDGET = 50, 30  # for each variable
ROUGH_ERRORS, GAPS = np.logspace(2, -2, 21), np.logspace(0, -3, 16)
# CEC 2006's problems with inequalities alone and at most 15 variables.
TUNING, REPORTED = (1, 6, 7, 10, 16, 24), (4, 8, 9, 12, 18, 19)


def jitter(x):
    """From -1 to 1 and fixed by the point, as an adaptive solver's error is."""
    return np.array([np.random.default_rng(zlib.crc32(point.tobytes())).uniform(-1, 1, len(point)) for point in x])


def printed(values, digits):
    return np.reshape([float(f"{value:.{digits}g}") for value in values.flat], values.shape)


def smooth(solver, options, dimension):
    for function in range(1, 25):
        for instance in options.instances:
            yield bbob.reached(solver, function, instance, dimension, [BBOB_BUDGET * dimension])[0]


def rough(solver, options, dimension):
    """The least value is 1. Values are off by up to 1e-3 of themselves and have 5 digits; the true ones are scored."""
    for function in range(1, 25):
        for instance in options.instances:
            task, best = bbob.task(function, instance, dimension)
            errors = []

            def simulate(x, task=task, best=best, errors=errors):
                errors.extend(true := task.function(x) - best)
                return printed((1 + true) * (1 + 1e-3 * jitter(x)[:, 0]), 5)

            seen = progress(solver, replace(task, function=simulate, target=0), BBOB_BUDGET * dimension, instance)
            yield (errors[seen.argmin()] <= ROUGH_ERRORS).mean()


def designs(solver, options, _):
    """Each variable is off by up to 1e-5 of its range, and outputs have 6 digits."""
    tasks = [cec2006.task(number) for number in (TUNING if options.tuning else REPORTED)]
    tasks += [task for task in applied_tasks.designs() if not task.integers][not options.tuning :: 2]
    for task in tasks:
        low, high = np.transpose(task.bounds)

        def simulate(x, task=task, low=low, high=high):
            return printed(task.values(np.clip(x + 1e-5 * (high - low) * jitter(x), low, high)), 6)

        for seed in options.instances:
            found = progress(solver, replace(task, function=simulate, target=-1e300), DESIGN_BUDGET * len(low), seed)
            yield (found[-1] <= task.target + GAPS * abs(task.target)).mean()


KINDS = {kind.__name__: kind for kind in (smooth, rough, designs)}


def main():
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("--kinds", nargs="+", choices=KINDS, default=list(KINDS))
    parser.add_argument("--dimensions", type=int, nargs="+", default=[5])
    parser.add_argument("--instances", type=int, nargs="+", default=[11, 12, 13], help="and the designs' seeds")
    parser.add_argument("--tuning", action="store_true")
    add_solvers(parser, "auto", "cobyqa", "lq-cma")
    options = parser.parse_args()
    print(f"{'score (CPU seconds)':20}", *(f"{name:>14}" for name in options.solvers))
    for kind in options.kinds:
        for dimension in [""] if kind == "designs" else options.dimensions:
            print(f"{f'{kind} {dimension}':20}", end="")
            for name in options.solvers:
                start = time.process_time()
                score = np.mean(list(KINDS[kind](SOLVERS[name], options, dimension)))
                print(f"{f'{score:.3f} ({time.process_time() - start:.0f})':>15}", end="", flush=True)
            print()


if __name__ == "__main__":
    main()
