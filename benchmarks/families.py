"""The figures of docs/choosing.md: a member of each published family beside the default.

python benchmarks/families.py single|fronts|niching [--runs N]
"""

import argparse

import numpy as np
from niching import measure, show

import skerry
from skerry.algorithms import create
from skerry.indicators import hypervolume

SINGLE = {name: name for name in ("auto", "qros", "rwbs", "fep", "rmea")} | {
    f"{name}, mer": create(name, crossover="mer") for name in ("de", "sade")
}
FRONTS = {name: name for name in ("auto", "nsga2", "acgde-nsga2", "mode-snov-ds", "echm-mode", "pareto-rwbs")}


def error(name, dimension, seed, **settings):
    problem = skerry.problems.create(name, dimension=dimension, shift=seed)
    return skerry.solve(problem, seed=seed, **settings).fun - problem.optimum.fun


def gap(name, seed, **settings):
    """The hypervolume that the result lacks, with the true front scaled to the unit square."""
    problem = skerry.problems.create(name)
    best, span = problem.front.min(axis=0), np.ptp(problem.front, axis=0)
    fronts = problem.front, skerry.solve(problem, seed=seed, **settings).fun
    return np.subtract(*(hypervolume((front - best) / span, [1.1, 1.1]) for front in fronts))


def table(score, methods, tasks, runs):
    show("", methods)
    for *problem, budget in tasks:
        scores = [
            [score(*problem, seed, algorithm=method, budget=budget) for seed in range(1, runs + 1)]
            for method in methods.values()
        ]
        show(" ".join(map(str, [*problem, budget])), [f"{median:.2g}" for median in np.median(scores, axis=1)])


def single(runs):
    sizes = ((10, 500), (30, 100_000))
    table(error, SINGLE, [(name, *size) for size in sizes for name in ("rastrigin", "schwefel-1-2")], runs)


def fronts(runs):
    table(gap, FRONTS, [(name, 20_000) for name in ("uf2", "wfg4", "ctp6")], runs)


def niching(runs):
    """On the problems of docs/methods/niching.md, which has the published methods."""
    ratios = [measure(number, runs, algorithm="auto-niching", budget=20_000)[0] for number in (1, 4, 6, 7, 12, 16)]
    show("auto-niching", [f"{ratio:.2f}" for ratio in (*ratios, np.mean(ratios))])


if __name__ == "__main__":
    studies = {study.__name__: study for study in (single, fronts, niching)}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("study", choices=studies)
    parser.add_argument("--runs", type=int, default=3)
    options = parser.parse_args()
    studies[options.study](options.runs)
