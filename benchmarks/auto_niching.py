"""The peak ratio of `auto-niching` on the 20 problems of the CEC 2013 niching suite, at the official budgets.

    python benchmarks/auto_niching.py [--runs 3] [--problem 6 7] [--islands 8] [--budget N] [--full] [--jobs N]
    python benchmarks/auto_niching.py --rough [--runs 3] [--problem 2 4]

Every problem gets the default settings. What is scored is `result.optima.x`, by the organisers' rule, as the mean
over their five accuracies. The method was tuned on seeds below 2,000.

Where the record finds all peaks in nearly every run, a run stops once it has them all, unless `--full` is given. The
last column then holds the median evaluations that this took, rounded up by at most a tenth.

`--rough` rounds the values of a few problems, or gives them an error that is fixed by the point. A peak then counts as
found if a listed point lies within a third of the way to the next peak, and any further such point as a duplicate.
"""

import argparse
import math
import sys
import zlib
from concurrent.futures import ProcessPoolExecutor
from functools import partial

import numpy as np

import skerry
from skerry.indicators import peak_ratio

FIRST_SEED = 2001
ACCURACIES = [1e-1, 1e-2, 1e-3, 1e-4, 1e-5]
BUDGETS = [50_000] * 5 + [200_000] * 2 + [400_000] * 2 + [200_000] * 4 + [400_000] * 7
# RS-CMSA-ESII in the competition of 2020, over 50 runs.
RECORD = [1, 1, 1, 1, 1, 1, 0.999, 0.996, 0.989, 1, 1, 1, 0.997, 0.853, 0.75, 0.83, 0.75, 0.667, 0.718, 0.613]
ROUGH_BUDGETS = {2: 1500, 4: 2500, 5: 1500, 10: 8000}
ROUGHNESSES = [(17, 0), (6, 0), (4, 0), (6, 1e-5), (5, 1e-4), (4, 1e-3)]  # digits, and the largest relative error


def rough_run(number, digits, error, seed):
    """The share of the peaks that are listed, the duplicates, and the evaluations until all were listed."""
    exact, first = skerry.problems.create(f"cec2013-niching-f{number}"), []
    peaks, variables = exact.optimum.x, exact._form.variables
    reach = np.sort(np.linalg.norm(peaks[:, None] - peaks, axis=2))[:, 1] / 3

    def function(x):
        errors = np.array([zlib.crc32(row.tobytes()) ** 2 % 65521 / 32760 - 1 for row in x])
        return [float(f"{value:.{digits}g}") for value in np.ravel(exact.function(x)) * (1 + error * errors)]

    def counts(result):
        return (np.linalg.norm(result.optima.x[:, None] - peaks, axis=2) < reach).sum(axis=0)

    def watch(result):
        if not first and result.nfev % 64 < 16 and result.optima is not None and counts(result).all():
            first.append(result.nfev)

    bounds = list(zip(variables.lower, variables.upper, strict=True))
    problem = skerry.Problem(function, bounds, maximize=True, vectorized=True)
    budget = ROUGH_BUDGETS[number]
    found = counts(skerry.solve(problem, algorithm="auto-niching", budget=budget, seed=seed, callback=watch))
    return (found > 0).mean(), np.maximum(found - 1, 0).sum(), min(first, default=budget) / budget


def show_rough(options):
    print("Digits  Error  Peak ratio  Duplicates a run  Share of the budget to find all")
    numbers = [number for number in options.problem if number in ROUGH_BUDGETS]
    for digits, error in ROUGHNESSES:
        runs = [rough_run(n, digits, error, FIRST_SEED + turn) for n in numbers for turn in range(options.runs)]
        print("{:6}  {:5.0e}  {:10.3f}  {:16.2f}  {:.2f}".format(digits, error, *np.mean(runs, axis=0)), flush=True)


def run(options, case):
    """The peak ratio, and the evaluations after which the run stopped with all peaks."""
    seed, number = case
    name, looked = f"cec2013-niching-f{number}", 0

    def has_all(result):
        nonlocal looked
        if result.nfev < 1.1 * looked or result.optima is None:
            return False
        looked = result.nfev
        return peak_ratio(name, [result.optima.x], min(ACCURACIES)) == 1

    result = skerry.solve(
        skerry.problems.create(name),
        algorithm="auto-niching",
        budget=options.budget or BUDGETS[number - 1],
        islands=options.islands,
        seed=seed,
        progress=False,
        callback=has_all if RECORD[number - 1] >= 0.997 and not options.full else None,
    )
    ratio = np.mean([peak_ratio(name, [result.optima.x], accuracy) for accuracy in ACCURACIES])
    print(f"seed {seed}, problem {number}: {ratio:.4f} in {result.nfev:,} evaluations", file=sys.stderr, flush=True)
    return ratio, math.inf if result.finished else result.nfev


def show(label, record, ratios, evaluations=math.inf):
    effort = f"{evaluations:,.0f}" if evaluations < math.inf else ""
    print(f"{label:>7}  {record:.4f}  {np.mean(ratios):.4f}  {min(ratios):.4f}  {max(ratios):.4f}  {effort:>11}")


def main():
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("--runs", type=int, default=3)
    parser.add_argument("--problem", type=int, nargs="+", choices=range(1, 21), default=range(1, 21), metavar="N")
    parser.add_argument("--islands", type=int, default=1)
    parser.add_argument("--budget", type=int, help="in place of the official ones")
    parser.add_argument("--full", action="store_true", help="spend every budget to its end")
    parser.add_argument("--jobs", type=int, default=1, help="runs at once")
    parser.add_argument("--rough", action="store_true", help="rounded and rough values")
    options = parser.parse_args()
    if options.rough:
        show_rough(options)
        return
    cases = [(FIRST_SEED + turn, number) for turn in range(options.runs) for number in options.problem]
    with ProcessPoolExecutor(options.jobs) as pool:
        outcomes = list((pool.map if options.jobs > 1 else map)(partial(run, options), cases))
    ratios, evaluations = np.reshape(outcomes, (options.runs, -1, 2)).T
    records = [RECORD[number - 1] for number in options.problem]
    print("Problem  Record    Mean   Worst    Best  Evaluations")
    for row in zip(options.problem, records, ratios, np.median(evaluations, axis=1), strict=True):
        show(*row)
    show("Mean", np.mean(records), ratios.mean(axis=0))


if __name__ == "__main__":
    main()
