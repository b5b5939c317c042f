"""No island of a default pays for a point that it knows."""

import numpy as np
import pytest
from support import Recorder, bits, read

import skerry
from skerry import Integer, Log, Problem
from skerry.islands import memo

MIXED = [Integer(1, 9), Integer(1, 9), (0, 2)]
JOBS = {
    "corner": (lambda x: x @ [2, -1, 3, -4], [(1, 4)] * 4, {}, {}),
    "mixed": (lambda x: np.abs(x - 4.4).sum(), MIXED, {}, {}),
    "line": (lambda x: (x[0] - 1.7) ** 2, [(0, 5)], {}, {}),
    "logarithms": (lambda x: ((x - 1) ** 2).sum(), [Log(0.1, 10)] * 2, {}, {}),
    "constrained": (lambda x: (x.sum(), 5 - x[0] - x[2]), MIXED, {"inequalities": 1}, {"islands": 2}),
    "front": (lambda x: (x.sum(), x[2] - x[0]), MIXED, {"objectives": 2}, {}),
    "niching": (lambda x: -np.abs(x - 4.4).sum(), MIXED, {}, {"algorithm": "auto-niching"}),
    "minimax": (lambda x, s: x[0] * s[0] + x[0], [(1, 2)], {"scenarios": [(0, 1)]}, {}),
    "async": (lambda x: x @ [2, -1], [(1, 4)] * 2, {}, {"schedule": "async"}),
}


@pytest.mark.parametrize("name", JOBS)
def test_no_point_is_repeated_even_across_an_extension(name):
    function, bounds, shape, settings = JOBS[name]
    recorder = Recorder(function)
    for budget in (400, 1000):
        skerry.solve(Problem(recorder, bounds, **shape), budget=budget, seed=1, output="run.h5", **settings)
    paid = np.column_stack([read("run.h5", f"evaluations/{name}") for name in ("x", "island")])
    assert len(np.unique(paid, axis=0)) == len(recorder.seen) == 1000


def test_a_noisy_problem_and_a_named_method_still_repeat():
    function, bounds, _, _ = JOBS["corner"]
    for shape, algorithm in (({"noisy": True}, "auto"), ({}, "cma-es")):
        recorder = Recorder(function)
        skerry.solve(Problem(recorder, bounds, **shape), budget=600, seed=1, algorithm=algorithm)
        assert len(np.unique(recorder.seen, axis=0)) < 600


def test_a_short_batch_is_not_filled_with_random_points():
    with skerry.Optimizer([(0, 5)] * 5, budget=100, seed=1, algorithm="sqp") as optimizer:
        first = optimizer.ask()
        optimizer.tell(first, (first**2).sum(axis=1))
        differences = optimizer.ask()
    assert np.abs(differences - optimizer.result.x).max() < 1e-3


def test_a_full_memo_forgets_alike_in_a_resumed_run(monkeypatch):
    monkeypatch.setattr(memo, "MOST_POINTS", 50)
    function, bounds, _, _ = JOBS["corner"]
    skerry.minimize(function, bounds, budget=900, seed=1, output="whole.h5")
    for budget in (173, 420, 900):
        skerry.minimize(function, bounds, budget=budget, seed=1, output="run.h5")
    assert bits("run.h5") == bits("whole.h5")
    assert len(read("run.h5", "islands/0/memo/x")) <= 50
