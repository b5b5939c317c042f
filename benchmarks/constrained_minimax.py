"""How often `auto` calls a minimax design feasible that is not, and how near to the best it ends.

python benchmarks/constrained_minimax.py [NAME ...]

Each problem's true worst value and worst constraint are closed forms. None of them served to set a tuning number.
"""

import sys
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

import skerry

SEEDS = range(100, 110)
RUNS = [(5000, 1), (30_000, 1), (40_000, 4)]  # budget and islands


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


def row(known, budget, islands):
    problem = skerry.Problem(
        lambda x, s: np.column_stack(known.columns(x, s)),
        known.bounds,
        scenarios=known.scenarios,
        inequalities=known.counts[0],
        equalities=known.counts[1],
        vectorized=True,
    )
    results = [skerry.solve(problem, budget=budget, islands=islands, seed=seed) for seed in SEEDS]
    claimed = [(result.x, known.worst_constraint(result.x)) for result in results if result.feasible]
    false = [excess for _, excess in claimed if excess > 0]
    gaps = [known.worst_value(x) - known.best for x, excess in claimed if excess <= 0] or [np.nan]
    return (
        f"{len(claimed) - len(false)} feasible, {len(false)} falsely so (by up to {max(false, default=0):.0e}), "
        f"{len(results) - len(claimed)} found none; median gap {np.median(gaps):.0e}"
    )


if __name__ == "__main__":
    for name in sys.argv[1:] or PROBLEMS:
        for budget, islands in RUNS:
            print(f"{name}, {budget:,} on {islands}: {row(PROBLEMS[name], budget, islands)}", flush=True)
