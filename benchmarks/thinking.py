"""The default's own CPU time, in ms an evaluation, on rough outputs that keep its models at work.

    python benchmarks/thinking.py

The two figures are of a run's first and last fifth. COBYQA stands beside it as a measure of the machine.
"""

import time

import numpy as np
from peers import SOLVERS, Task, metered


def costs(solver, variables, budget, constraints):
    moments = []

    def function(x):
        moments.extend([time.process_time()] * len(x))
        turned = np.cumsum(x - 0.3, axis=1)
        values = np.column_stack([(np.abs(turned) ** 1.5).sum(axis=1) + 1, 0.1 - np.tanh(turned[:, :constraints])])
        return np.rint(values * 1e5) / 1e5

    metered(SOLVERS[solver], Task("", function, [(-1, 1)] * variables, -np.inf, constraints), budget, 1)
    fifth = budget // 5
    return 1e3 * np.array([moments[fifth] - moments[0], moments[-1] - moments[-fifth]]) / fifth, moments[-1] - moments[
        0
    ]


def main():
    print("solver   variables  limits  evaluations  first  last  seconds in all")
    for solver, variables, budget, constraints in [
        ("auto", 10, 20_000, 0),
        ("auto", 30, 1000, 0),
        ("auto", 30, 1000, 10),
        ("frugal", 30, 500, 10),
        ("cobyqa", 30, 500, 10),
        ("auto", 100, 1000, 10),
        ("frugal", 100, 400, 10),
    ]:
        (first, last), total = costs(solver, variables, budget, constraints)
        print(f"{solver:8}{variables:10}{constraints:8}{budget:13}{first:7.1f}{last:6.1f}{total:9.0f}", flush=True)


if __name__ == "__main__":
    main()
