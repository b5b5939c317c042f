"""How near to the best worst case a minimax run ends, and how often it claims more than is true.

python benchmarks/constrained_minimax.py [NAME ...] [--budget 200 500] [--runs 10] [--algorithm mmde] [--rough]

The constrained problems' true worst values and worst constraints are closed forms, and those of the built-in ones come
from a dense search. Of all these, only minimax-f1, f3 and f5 served to set tuning numbers.
"""

import argparse
from collections.abc import Callable
from functools import partial
from typing import NamedTuple

import numpy as np

import skerry
from skerry.analysis.reproduction.scores.minimax import true_worst_case

FIRST_SEED = 100
POPULATION = 40  # of mmde, as in the default
ROUGH_ERROR = 1e-6  # relative, and fixed by the point; the sum is then rounded to six digits
UNDERSTATED = 1e-4  # a true worst case that is further above `fun` counts


class Known(NamedTuple):
    columns: Callable  # the value, then the constraints; it takes one pair a row
    bounds: list
    scenarios: list
    worst_value: Callable
    worst_constraint: Callable
    best: float
    counts: tuple = (1, 0)  # inequalities and equalities


def resonance(s, centre, width):
    return 1 / (1 + ((s - centre) ** 2).sum(axis=1) / width**2)


def hidden(size, width):
    """A spike that stands on a slope, which leads away from it. The worst value is in another corner."""

    def columns(x, s):
        spike = 4 * np.exp(-((s - [0.71, 0.37, 0.58][:size]) ** 2).sum(axis=1) / width**2)
        return [(x**2).sum(axis=1) + s.mean(axis=1), np.maximum(1 - s[:, 0], spike) - x[:, 0] - 2 * x[:, 1]]

    return Known(columns, [(0, 3)] * 2, [(0, 1)] * size, lambda x: x @ x + 1, lambda x: 4 - x[0] - 2 * x[1], 4.2)


PROBLEMS = {
    "tolerances": Known(
        lambda x, s: [(x + s).sum(axis=1), 1 - (x + s).prod(axis=1), x[:, 0] + s[:, 0] - 0.9],
        [(0.2, 4)] * 2,
        [(-0.1, 0.1)] * 2,
        lambda x: x.sum() + 0.2,
        lambda x: max(1 - (x - 0.1).prod(), x[0] - 0.8),
        1.1 + 1 / 0.7,
        (2, 0),
    ),
    "moving": Known(
        lambda x, s: [x[:, 1] - x[:, 0] + s[:, 0] / 10, 2 * x[:, 0] * s[:, 0] - s[:, 0] ** 2 - x[:, 1]],
        [(-2, 2)] * 2,
        [(-3, 3)],
        lambda x: x[1] - x[0] + 0.3,
        lambda x: x[0] ** 2 - x[1],
        0.05,
    ),
    "resonance": Known(
        lambda x, s: [(x**2).sum(axis=1) + s[:, 0], 3 * resonance(s, [0.31, 0.83], 0.005) - x.sum(axis=1)],
        [(0, 3)] * 3,
        [(0, 1)] * 2,
        lambda x: x @ x + 1,
        lambda x: 3 - x.sum(),
        4,
    ),
    "spike-1": hidden(1, 0.005),
    "spike-2": hidden(2, 0.02),
    "spike-3": hidden(3, 0.02),
    "equality": Known(
        lambda x, s: [((x - s) ** 2).sum(axis=1), (x[:, 0] - x[:, 1] - 1) * s[:, 0]],
        [(-2, 2)] * 2,
        [(-1, 1)],
        lambda x: x @ x + 2 * abs(x.sum()) + 2,
        lambda x: abs(x[0] - x[1] - 1) - 1e-4,
        2.5,
        (0, 1),
    ),
}


def built_in(name):
    problem = skerry.problems.create(name)
    variables, split = problem._form.variables, problem._form.design_variables
    bounds = list(zip(variables.lower, variables.upper, strict=True))
    return Known(
        lambda x, s: [problem.function(x, s)],
        bounds[:split],
        bounds[split:],
        partial(true_worst_case, problem),
        lambda x: 0,
        problem.optimum.fun,
        (0, 0),
    )


PROBLEMS |= {name: built_in(name) for name in [*(f"minimax-f{number}" for number in range(1, 7)), "robust-ilc"]}


def row(known, budget, options):
    def function(x, s):
        values = np.column_stack(known.columns(x, s))
        if not options.rough:
            return values
        values = values * (1 + ROUGH_ERROR * np.sin(1e9 * (x.sum(axis=1) + 0.7 * s.sum(axis=1))))[:, None]
        return np.char.mod("%.6g", values).astype(float)

    counts = dict(zip(["inequalities", "equalities"], known.counts, strict=True))
    problem = skerry.Problem(function, known.bounds, scenarios=known.scenarios, vectorized=True, **counts)
    settings = {"budget": budget, "islands": options.islands, "parallel": options.parallel, "progress": False}
    if options.algorithm != "auto":
        settings |= {"algorithm": options.algorithm, "population": POPULATION}
    results = [skerry.solve(problem, seed=FIRST_SEED + turn, **settings) for turn in range(options.runs)]
    claimed = [result for result in results if result.feasible]
    sound = [(known.worst_value(result.x), result.fun) for result in claimed if known.worst_constraint(result.x) <= 0]
    gap = np.median([max(worst - known.best, 0) for worst, _ in sound] or [np.nan])
    return (
        f"{len(sound)} / {len(claimed) - len(sound)} / {len(results) - len(claimed)}, {gap:.0e}, "
        f"{sum(worst - fun > UNDERSTATED for worst, fun in sound)}"
    )


def main():
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("names", nargs="*", metavar="NAME", help=", ".join(PROBLEMS))
    parser.add_argument("--budget", type=int, nargs="+", default=[200, 500, 5000])
    parser.add_argument("--runs", type=int, default=10)
    parser.add_argument("--islands", type=int, default=1)
    parser.add_argument("--parallel", type=int)
    parser.add_argument("--algorithm", default="auto")
    parser.add_argument("--rough", action="store_true", help="six digits, of which the last is in error")
    options = parser.parse_args()
    print(f"At {options.budget}: truly feasible / falsely so / none found, median gap, runs that understate")
    for name in options.names or PROBLEMS:
        print(name, *(row(PROBLEMS[name], budget, options) for budget in options.budget), sep=" | ", flush=True)


if __name__ == "__main__":
    main()
