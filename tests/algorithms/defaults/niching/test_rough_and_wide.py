"""`auto-niching` on a simulator's outputs, and on many workers."""

import zlib

import numpy as np
import pytest

import skerry
from skerry.algorithms.defaults.niching.roughness import Roughness
from skerry.islands.planning import make_plan

BOX = [(-6, 6)] * 2
ROOTS = np.array([(3, 2), (-2.805118, 3.131312), (-3.779310, -3.283186), (3.584428, -1.848126)])


def himmelblau(x):
    return (x[:, 0] ** 2 + x[:, 1] - 11) ** 2 + (x[:, 0] + x[:, 1] ** 2 - 7) ** 2


def rough(digits, error):
    def function(x):
        errors = np.array([np.random.default_rng(zlib.crc32(row.tobytes())).uniform(-error, error) for row in x])
        return np.char.mod(f"%.{digits}g", (100 + himmelblau(x)) * (1 + errors)).astype(float)

    return function


def stepped(function, count, parallel=None):
    plan = make_plan(skerry.Problem(sum, BOX)._form, budget=1, seed=1, algorithm="auto-niching", parallel=parallel)
    method, search, rng, state, sizes = plan.algorithms[0], plan.search(0), plan.generator(0), None, []
    for _ in range(count):
        step = method.step(state, search, rng) if state else method.start(search, rng)
        sizes.append(len(points := next(step)))
        with pytest.raises(StopIteration) as end:
            step.send(plan.form.population(points, function(points)[:, None]))
        state = end.value.value
    return state, sizes, method.width(search)


@pytest.mark.parametrize("seed", range(2))
@pytest.mark.parametrize(("digits", "error"), [(4, 0), (6, 1e-5), (5, 1e-4), (4, 1e-3)])
def test_equal_optima_are_all_global_and_listed_once(digits, error, seed):
    problem = skerry.Problem(rough(digits, error), BOX, vectorized=True)
    method = skerry.algorithms.create("auto-niching", keep=1)
    found = skerry.solve(problem, algorithm=method, budget=2000, seed=seed).optima.x
    assert len(found) == 4
    assert np.linalg.norm(found[:, None] - ROOTS, axis=2).min(axis=0).max() < 0.2


def test_the_roughness_is_measured():
    assert stepped(rough(17, 1e-4), 100)[0].roughness.at(100.0) == pytest.approx(0.01 / 3**0.5, rel=0.6)


@pytest.mark.parametrize(
    "function",
    [
        lambda x: himmelblau(x) ** 0.5,
        lambda x: np.floor(himmelblau(x)),
        lambda x: sum(0.5**k * (1 - np.cos(3**k * x)).sum(axis=1) for k in range(21)),
    ],
)
def test_a_cone_steps_and_a_fractal_are_not_rough(function):
    assert not len(stepped(function, 300)[0].roughness.levels)


def test_a_relative_error_shrinks_towards_zero_and_an_absolute_one_does_not():
    values = np.array([0, -50, 400])
    assert Roughness(np.array([100.0]), np.array([0.2])).at(values).tolist() == [0, 0.1, 0.2]
    assert Roughness(np.zeros(1), np.array([0.2])).at(values).tolist() == [0.2] * 3


@pytest.mark.parametrize(("parallel", "expected"), [(None, [8, 8, 8]), (1, [8, 8, 8]), (100, [100, 200, 100])])
def test_parallel_sets_the_sample_and_the_restarts(parallel, expected):
    _, sizes, width = stepped(himmelblau, 2, parallel)
    assert [*sizes, width] == [*expected[:2], parallel or expected[2]]


def test_a_narrower_parallel_lets_the_open_restarts_finish():
    job = {"algorithm": "auto-niching", "seed": 1, "output": "run.h5"}
    for budget, parallel in [(300, 16), (3000, 1)]:
        result = skerry.solve(skerry.Problem(himmelblau, BOX, vectorized=True), budget=budget, parallel=parallel, **job)
    assert np.linalg.norm(result.optima.x[:, None] - ROOTS, axis=2).min(axis=0).max() < 1e-3
