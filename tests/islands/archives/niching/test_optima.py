"""`result.optima`, and the archive that it is picked from."""

import pickle

import numpy as np
import pytest
from support import Recorder, bits, read

import skerry
from skerry import Integer, Log, Problem
from skerry.algorithms.niching.neighbours import distances
from skerry.analysis.reproduction.runs import Call, Setup, perform
from skerry.indicators import peaks_found
from skerry.islands.archives.niching import survey
from skerry.islands.archives.niching.optima import distinct_optima
from skerry.problems.suites.niching import LANDSCAPES, himmelblau


def optima_of(function, bounds, budget=5000, algorithm="ncde", **form):
    problem = Problem(function, bounds, vectorized=True, **form)
    return skerry.solve(problem, algorithm=algorithm, population=50, budget=budget, seed=1).optima


def are(found, expected, tolerance):
    """The same points, in any order."""
    return len(found) == len(expected) and distances(expected, found).min(axis=1).max() < tolerance


@pytest.mark.parametrize(("name", "islands"), [("ncde", 1), ("nsde", 1), ("msdesa", 1), ("lips", 1), ("ncde", 4)])
def test_himmelblaus_peaks_come_first(name, islands):
    problem = skerry.problems.create("himmelblau")
    result = skerry.solve(
        problem,
        algorithm=name,
        population=50,
        islands=islands,
        budget=10_000 if islands == 1 else 24_000,
        seed=1,
        output="run.h5",
    )
    x, fun = result.optima.x, result.optima.fun
    assert peaks_found("himmelblau", x[:4], 5e-4) == 4
    assert (fun[4:] < 199).all()
    assert (fun == himmelblau(x)).all() and (np.diff(fun) <= 0).all()
    assert (x[0] == result.x).all()
    assert (read("run.h5", "result/optima/f") == fun).all() and (skerry.load("run.h5").optima.x == x).all()


def test_lower_peaks_and_peaks_on_a_bound_are_listed():
    trap = LANDSCAPES["five-uneven-peak-trap"]()
    assert are(optima_of(trap.function, trap.box, maximize=True).x, trap.peaks, 0.01)


def test_an_optimum_that_the_population_loses_is_kept():
    setup = Setup(algorithm="r3pso", problem="decreasing-maxima", population=50, budget=20_000)
    held = Call("peaks-held", {"peaks": "all", "accuracy": 0.01, "near": 0.01})
    assert perform(setup, 1, [held])[held.key] <= 2
    result = skerry.solve(setup.make_problem(1), algorithm="r3pso", population=50, budget=20_000, seed=1)
    assert are(result.optima.x, LANDSCAPES["decreasing-maxima"]().peaks, 0.01)


def test_a_narrow_ridge_has_one_optimum_and_a_shallow_valley_between_steep_walls_two():
    def across(x):
        return 30 * (x[:, 0] - x[:, 1]) ** 2

    assert are(optima_of(lambda x: x.sum(axis=1) ** 2 + across(x), [(-3, 3)] * 2).x, [[0, 0]], 0.1)
    wells = optima_of(lambda x: (x.mean(axis=1) ** 2 - 1) ** 2 + across(x), [(-3, 3)] * 2)
    assert are(wells.x, [[1, 1], [-1, -1]], 0.1)


def test_optima_on_a_constraint_are_feasible():
    def in_a_disc(x):
        return np.column_stack([-(x.prod(axis=1) ** 2), (x**2).sum(axis=1) - 2])

    x = optima_of(in_a_disc, [(-2, 2)] * 2, 10_000, inequalities=1).x
    assert are(x[:4], [[1, 1], [1, -1], [-1, 1], [-1, -1]], 0.1)
    assert ((x**2).sum(axis=1) <= 2).all()


def test_failures_part_optima_and_are_never_listed():
    x = optima_of(lambda x: np.where(np.abs(x[:, 0]) < 1, np.nan, x[:, 0] ** 2), [(-3, 3)]).x
    assert are(x, [[-1], [1]], 0.01)


def test_with_nothing_feasible_only_the_least_violating_point_is_listed():
    x = optima_of(lambda x: np.column_stack([x[:, 0], 2 + np.cos(9 * x[:, 0])]), [(0, 3)], inequalities=1).x
    assert len(x) == 1


@pytest.mark.parametrize("bounds", [[(0, 1), (0, 1)], [(2, 2)]])
def test_a_flat_objective_has_one(bounds):
    assert len(optima_of(lambda x: 0 * x[:, 0], bounds).x) == 1


def test_kinds_of_variable():
    def function(x):
        return (np.abs(x[:, 0]) - 4) ** 2 + (np.log10(x[:, 1]) ** 2 - 9) ** 2 / 9

    x = optima_of(function, [Integer(-9, 9), Log(1e-5, 1e5), (7, 7)]).x
    assert are(np.column_stack([x[:, 0], np.log10(x[:, 1])]), [[4, 3], [4, -3], [-4, 3], [-4, -3]], 0.01)


def test_a_budget_that_ends_in_the_first_step_still_lists_optima():
    problem = skerry.problems.create("equal-maxima")
    x = skerry.solve(problem, algorithm="ncde", population=500, budget=400, seed=1).optima.x
    assert are(x, problem.optimum.x, 0.02)


def test_interruptions_change_no_bit_of_them():
    settings = {"algorithm": "nsde", "population": 50, "budget": 5003, "seed": 1}  # the archive is thinned twice
    skerry.minimize(lambda x: -himmelblau(x), [(-6, 6)] * 2, output="whole.h5", **settings)
    function = Recorder(lambda x: -himmelblau(x), interrupt_at=[2020, 3333])
    for _ in range(2):
        with pytest.raises(KeyboardInterrupt):
            skerry.minimize(function, [(-6, 6)] * 2, output="broken.h5", **settings)
    skerry.minimize(function, [(-6, 6)] * 2, output="broken.h5", **settings)
    assert bits("broken.h5") == bits("whole.h5")


def test_a_callback_can_read_and_keep_them():
    seen = []
    problem = skerry.problems.create("equal-maxima")
    skerry.solve(problem, algorithm="nsde", population=50, budget=1000, seed=1, callback=seen.append)
    assert are(pickle.loads(pickle.dumps(seen[-1])).optima.x, problem.optimum.x, 0.01)
    assert seen[0].optima.fun[0] == seen[0].fun < seen[-1].optima.fun[0]


def test_the_archive_stays_bounded_and_keeps_an_early_needle():
    form, rng = Problem(sum, [(0, 1)] * 3)._form, np.random.default_rng(1)

    def batch(x):
        needle = np.exp(-(((x - 0.9) / 0.002) ** 2).sum(axis=1, keepdims=True))
        return form.population(x, ((x - 0.2) ** 2).sum(axis=1, keepdims=True) - needle)

    archive = batch(0.9 + 0.001 * rng.normal(size=(100, 3)))
    for _ in range(40):
        archive = survey.updated(form, [archive, batch(rng.random((500, 3)))], 50)
        assert len(archive) <= 2 * survey.LEAST_KEPT
    assert are(distinct_optima(form, [], [archive]).x, [[0.2] * 3, [0.9] * 3], 0.05)


def test_findings_need_no_evidence_and_merge_with_other_islands_copies():
    form = Problem(sum, [(0, 1)])._form
    first, second = (
        form.population(np.array(x)[:, None], np.array(f)[:, None])
        for x, f in (([0.1, 0.5, 0.504], [0.0, 1.0, 2.0]), ([0.102, 0.5041, 0.9], [0.1, 1.9, 3.0]))
    )
    assert distinct_optima(form, [first, second], []).x[:, 0].tolist() == [0.1, 0.5, 0.5041, 0.9]


def test_other_methods_list_none():
    assert optima_of(lambda x: x[:, 0], [(0, 1)], 100, "de") is None
