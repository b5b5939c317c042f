"""Whether `Result.converged` tells the truth, over bbob and the examples at several budgets.

    python benchmarks/convergence.py [--tasks bbob2 bbob5 bbob10 amplifier truss lynx-hare] [--seeds 11 ...]

A run *has reached a minimum* if SciPy's local solvers, started at its answer, gain under 0.1%. bbob's values have an
arbitrary offset, which makes that easy, so they are also run with a least value of 1. Seeds up to 10 served for tuning.
"""

import argparse
import tempfile
from collections import Counter
from dataclasses import replace
from functools import cache
from pathlib import Path

import bbob
import numpy as np
import programs
from peers import Task
from scipy.optimize import NonlinearConstraint, minimize

import skerry
from skerry.cli.jobfile import read_job
from skerry.problems.named import call, judged

GAIN = 1e-3
BBOB_BUDGETS, EXAMPLE_BUDGETS = (20, 50, 100, 200), (100, 150, 200, 300, 450)  # the first are for each variable


def polished(task, x, value):
    """The least feasible value that a local solver meets."""
    low, high = np.transpose(task.bounds)
    start, met = (x - low) / (high - low), [value]
    box = [(0, 1)] * len(x)

    @cache
    def values(place):
        row = np.nan_to_num(task.values(task.point(np.array(place))[None])[0], nan=1e9)
        met.append(row[0] if (row[1:] <= 0).all() else np.inf)
        return row

    def objective(place):
        return values(tuple(place))[0] / abs(value)

    if task.inequalities:  # six digits rule out differences
        limits = NonlinearConstraint(lambda place: values(tuple(place))[1:], -np.inf, -1e-5)
        options = {"initial_tr_radius": 0.01, "final_tr_radius": 1e-5, "maxfev": 25 * len(x)}
        minimize(objective, start, method="COBYQA", bounds=box, constraints=limits, options=options)
    else:
        simplex = np.vstack([start, start + 1e-4 * np.diag(np.where(start < 0.5, 1, -1))])
        options = {"initial_simplex": simplex, "maxfev": 150 * len(x), "xatol": 1e-8, "adaptive": True}
        minimize(objective, start, method="Nelder-Mead", bounds=box, options=options)
        minimize(objective, start, method="L-BFGS-B", bounds=box, options={"maxfun": 100 * len(x)})
    return min(met)


def verdicts(problem, budgets, seed, polish):
    """Whether it says that it has converged, and whether it has, at each budget of one extended run."""
    truth = {}
    with tempfile.TemporaryDirectory() as folder:
        for budget in budgets:
            result = skerry.solve(problem, budget=budget, seed=seed, output=Path(folder, "run.h5"))
            if result.feasible:
                if result.fun not in truth:
                    truth[result.fun] = result.fun - polish(result.x, result.fun) < GAIN * abs(result.fun)
                yield result.converged, truth[result.fun]


def on_bbob(dimension, seed, shifted):
    for function in range(1 + (seed + shifted) % 2, 25, 2):  # each form gets half of them
        plain, best = bbob.task(function, seed, dimension)
        task = replace(plain, function=lambda x, f=plain.function, least=best: f(x) - shifted * (least - 1))
        budgets = [dimension * budget for budget in BBOB_BUDGETS]
        yield from verdicts(task.problem(), budgets, seed, lambda x, value, task=task: polished(task, x, value))


def on_example(name, seed):
    problem = read_job(programs.EXAMPLES / name / "job.toml", ("budget", "seed", "timeout", "parallel")).problem
    form, variables = problem._form, problem._form.variables

    def place(x):
        return (variables.encode(x[None])[0] - variables.lower) / (variables.upper - variables.lower)

    def sums_of_squares(places):
        points = variables.decode(variables.lower + (variables.upper - variables.lower) * places)
        return [judged(form, x, None, call(problem.function, form, x, None, None))[0] for x in points]

    with tempfile.TemporaryDirectory() as folder:
        if form.is_fit:
            task = Task(name, sums_of_squares, [(0, 1)] * len(variables), -np.inf)
        else:
            task = programs.example(name, Path(folder), seed)[0]
        yield from verdicts(problem, EXAMPLE_BUDGETS, seed, lambda x, value: polished(task, place(x), value))


def show(title, counts):
    both = counts[True, True]
    right, found = f"{both} of {both + counts[True, False]}", f"{both} of {both + counts[False, True]}"
    print(f"{title:18}{counts.total():5} runs   right when true: {right:12} true at a minimum: {found}", flush=True)


def main():
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("--tasks", nargs="+", default=["bbob2", "bbob5", "bbob10", "amplifier", "truss", "lynx-hare"])
    parser.add_argument("--seeds", type=int, nargs="+", default=[11, 12])
    options, total = parser.parse_args(), Counter()
    for name in options.tasks:
        for shifted in (False, True) if name.startswith("bbob") else (False,):
            counts = Counter()
            for seed in options.seeds:
                counts.update(
                    on_bbob(int(name[4:]), seed, shifted) if name.startswith("bbob") else on_example(name, seed)
                )
            show(name + ", least 1" * shifted, counts)
            total += counts
    show("all", total)


if __name__ == "__main__":
    main()
