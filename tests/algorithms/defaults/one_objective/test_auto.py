"""What "auto" promises for one objective, and the methods behind it."""

import os
import subprocess
import sys

import numpy as np
import pygmo
import pytest
from support import read

import skerry
from skerry import Integer, Log, OneOf
from skerry.algorithms.defaults.one_objective.quadratic import nearest_within

BEST = np.linspace(-3, 4, 6)
BOX = [(-5, 5)] * 6
TURN = np.linalg.qr(np.random.default_rng(0).normal(size=(6, 6)))[0]
WEIGHTS = np.logspace(0, 3, 6)


def valley(x):
    return (((x - BEST) @ TURN) ** 2 * WEIGHTS).sum(axis=-1)


# The valley's lowest value where its first variable is 1 above the best.
EDGE = 1 / np.linalg.inv(TURN * WEIGHTS @ TURN.T)[0, 0]


def rastrigin(x):
    return ((x - BEST) ** 2 + 10 * (1 - np.cos(2 * np.pi * (x - BEST)))).sum(axis=-1)


def run(function, budget, bounds=BOX, *, problem=None, seed=1, **settings):
    problem = skerry.Problem(function, bounds, vectorized=True, **problem or {})
    return skerry.solve(problem, budget=budget, seed=seed, **settings)


@pytest.mark.parametrize("schedule", ["sync", "async"])
def test_says_what_it_chose(schedule):
    problem = skerry.Problem(valley, BOX)
    assert skerry.solve(problem, budget=30, schedule=schedule, output="run.h5").algorithm == "portfolio"
    assert skerry.load("run.h5").algorithm == "portfolio"


@pytest.mark.parametrize(("factor", "constant"), [(1, 0), (1e-200, 0), (1e200, 0), (1, 1e7), (-3, 5)])
def test_the_objectives_unit_and_zero_do_not_matter(factor, constant):
    result = run(lambda x: factor * valley(x) + constant, 400, problem={"maximize": factor < 0})
    assert valley(result.x) < 1e-6


def test_the_variables_units_and_zeros_do_not_matter():
    units, zeros = np.logspace(-9, 9, 6), np.array([0, 0, 1e3, -1e6, 0, 0])
    result = run(lambda x: valley((x - zeros) / units), 400, zeros[:, None] + units[:, None] * [-5, 5])
    assert result.fun < 1e-6


@pytest.mark.parametrize("algorithm", ["auto", "sqp"])
def test_sees_through_output_with_six_digits(algorithm):
    result = run(lambda x: [float(f"{value:.6g}") for value in valley(x) + 1], 1000, algorithm=algorithm)
    assert valley(result.x) < 1e-4


def test_values_near_the_largest_float_do_no_harm():
    result = run(lambda x: np.where(x[:, 1] > 0, 1.7e308, valley(x)), 1500)
    assert result.fun < 1e-6


@pytest.mark.parametrize("constraints", [0, 2])
@pytest.mark.parametrize("seed", range(3))
def test_survives_values_of_every_size(seed, constraints):
    mixing = np.random.default_rng(seed).normal(size=(2, 3, 1 + constraints)) * 10.0 ** (3 * seed)

    def wild(x):
        return np.cos(x @ mixing[0]) * 10 ** (308.2 * np.sin(x @ mixing[1]))

    problem = {"inequalities": constraints // 2, "equalities": constraints // 2}
    assert run(wild, 700, BOX[:3], problem=problem, seed=seed).nfev == 700


def test_finds_the_lowest_of_many_minima_of_a_sum_of_terms():
    assert run(rastrigin, 2000, target=1e-6).fun <= 1e-6


def test_turns_to_cma_es_where_gradients_say_nothing():
    assert run(lambda x: np.floor(valley(x)), 3000, target=0).fun == 0


def test_reaches_an_optimum_at_the_edge_of_a_failing_region():
    result = run(lambda x: np.where(x[:, 0] < BEST[0] + 1, np.nan, valley(x)), 8000, target=EDGE * 1.001)
    assert EDGE <= result.fun <= EDGE * 1.001


def test_under_noise_gets_closer_than_one_deviation_of_it():
    noise = np.random.default_rng(1)
    problem = skerry.Problem(lambda x: valley(x) + 10 * noise.normal(size=len(x)), BOX, vectorized=True, noisy=True)
    assert np.median([valley(skerry.solve(problem, budget=2500, seed=seed).x) for seed in (1, 2, 3)]) < 10


@pytest.mark.parametrize("algorithm", ["auto", "sqp", "cma-es"])
@pytest.mark.parametrize("kind", ["inequalities", "equalities"])
def test_ends_on_a_constraint(algorithm, kind):
    budget = 15_000 if algorithm == "cma-es" else 500
    problem = {kind: 1, "tolerance": 1e-5}
    result = run(
        lambda x: np.column_stack([valley(x), BEST[0] + 1 - x[:, 0]]),
        budget,
        problem=problem,
        algorithm=algorithm,
        target=EDGE * (1 + 1e-4),
    )
    assert result.feasible
    assert result.fun == pytest.approx(EDGE, rel=1e-4)


@pytest.mark.parametrize("number", [1, 5, 7, 10, 14, 21, 23])
def test_solves_cec_2006_problems_in_a_hundredth_of_their_budget(number):
    definition = pygmo.cec2006(number)
    oracle = pygmo.problem(definition)
    oracle.c_tol = [1e-4] * oracle.get_nec() + [0] * oracle.get_nic()
    columns = np.r_[0, 1 + oracle.get_nec() + np.arange(oracle.get_nic()), 1 + np.arange(oracle.get_nec())]
    target = oracle.fitness(definition.best_known())[0] + 1e-4
    problem = {"inequalities": oracle.get_nic(), "equalities": oracle.get_nec()}
    bounds = np.transpose(oracle.get_bounds())
    result = run(lambda x: [oracle.fitness(row)[columns] for row in x], 5000, bounds, problem=problem, target=target)
    assert oracle.feasibility_x(result.x)
    assert oracle.fitness(result.x)[0] <= target


def test_gives_the_least_violation_where_nothing_is_feasible():
    result = run(lambda x: np.column_stack([x[:, 0], valley(x) + 1]), 1500, problem={"inequalities": 1})
    assert not result.feasible
    assert result.constraints[0] < 1.1


def test_mixes_all_kinds_of_variable():
    best = np.array([17, 0.8, 3e-4, 1.25, -4, 2])
    bounds = [Integer(0, 40), OneOf([0.5, 0.8, 1.2, 2]), Log(1e-6, 1), (0, 3), Integer(-9, 9), (2, 2)]
    result = run(lambda x: (((x / best - 1) @ TURN) ** 2 * np.arange(1, 7)).sum(axis=1), 5000, bounds, target=1e-10)
    assert result.x == pytest.approx(best, rel=1e-4)


@pytest.mark.parametrize("algorithm", ["auto", "sqp", "cma-es"])
def test_takes_many_initial_points_and_works_from_the_best(algorithm):
    initial = np.vstack([np.random.default_rng(0).uniform(-5, 5, (40, 6)), BEST + 0.01])
    if algorithm == "cma-es":
        algorithm = skerry.algorithms.create("cma-es", step_size=1e-3)
    result = run(lambda x: np.minimum(valley(x), 5), 2500, initial=initial, algorithm=algorithm, target=1e-6)
    assert result.fun <= 1e-6


@pytest.mark.parametrize(("population", "least"), [(None, 8), (24, 24)])
def test_it_has_at_least_its_population_ready_at_once(population, least):
    sizes = []
    with skerry.Optimizer(BOX, budget=1200, seed=1, population=population) as optimizer:
        while not optimizer.finished:
            sizes.append(len(points := optimizer.ask()))
            optimizer.tell(points, np.abs(np.sin(3 * points) + points / 7).sum(axis=1))
    assert np.median(sizes) >= least


def test_islands_never_ask_for_the_same_point():
    run(lambda x: rastrigin(BEST + (x - BEST) @ TURN), 6000, islands=6, output="run.h5")
    x, island = read("run.h5", "evaluations/x"), read("run.h5", "evaluations/island")
    assert read("run.h5", "migrations/accepted").sum() > 0
    assert len(np.unique(x, axis=0)) == len(np.unique(np.column_stack([x, island]), axis=0)) > 0.99 * len(x)


THREADED = """
import hashlib, numpy as np, skerry, threadpoolctl
digest, threads = hashlib.sha256(), set()
def function(x):
    digest.update(x.tobytes())
    threads.add(threadpoolctl.threadpool_info()[0]["num_threads"])
    return np.abs(np.cumsum(x - 0.3, axis=1)).sum(axis=1)
for algorithm, dimension, budget in ("auto", 20, 1500), ("sqp", 300, 1500), ("cma-es", 100, 300):
    skerry.minimize(function, [(0, 1)] * dimension, vectorized=True, algorithm=algorithm, budget=budget, seed=1)
print(digest.hexdigest(), threads == {threadpoolctl.threadpool_info()[0]["num_threads"]})
"""


def test_the_hosts_blas_threads_change_no_bit_and_stay_the_objectives():
    lines = [
        subprocess.check_output([sys.executable, "-c", THREADED], env=os.environ | {"OPENBLAS_NUM_THREADS": count})
        for count in "12"
    ]
    assert lines[0] == lines[1]
    assert lines[0].split()[1] == b"True"


@pytest.mark.parametrize(("algorithm", "budget"), [("cma-es", 4000), ("sqp", 300)])
def test_finds_an_optimum_that_lies_on_some_bounds_and_just_inside_others(algorithm, budget):
    centre = np.array([7, -6, 4.999, -4.999, 1, 5])
    result = run(lambda x: ((x - centre) ** 2).sum(axis=1), budget, algorithm=algorithm, target=5 + 1e-9)
    assert result.x == pytest.approx(centre.clip(-5, 5), abs=1e-4)


@pytest.mark.parametrize(
    ("name", "settings", "dimension", "words"),
    [
        ("cma-es", {"step_size": 0}, 2, "step_size"),
        ("cma-es", {"diagonal": "yes"}, 2, "true or false"),
        ("cma-es", {"diagonal": False}, 5001, "set diagonal to true"),
        ("sqp", {}, 1001, "use cma-es"),
        ("portfolio", {"population": 3}, 2, "at least 4"),
    ],
)
def test_refusals(name, settings, dimension, words):
    with pytest.raises(skerry.InputError, match=words):
        run(valley, 10, BOX[:1] * dimension, algorithm=skerry.algorithms.create(name, **settings))


@pytest.mark.parametrize("seed", range(20))
def test_the_quadratic_subproblem_meets_the_conditions_of_an_optimum(seed):
    rng = np.random.default_rng(seed)
    rows, target = rng.normal(size=(12, 5)), 10.0 ** rng.integers(5) * rng.normal(size=5)
    limits = rows @ rng.normal(size=5) + rng.random(12)
    z, multipliers = nearest_within(target, rows, limits)
    assert (rows @ z <= limits + 1e-9).all()
    assert (multipliers >= 0).all()
    assert (rows @ z - limits)[multipliers > 0] == pytest.approx(0, abs=1e-9)
    assert z + multipliers @ rows == pytest.approx(target, rel=1e-6, abs=1e-6)
    assert nearest_within(target, np.vstack([rows, -rows[0]]), np.append(limits, -limits[0] - 1)) is None
