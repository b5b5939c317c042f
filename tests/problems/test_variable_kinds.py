"""Kinds of variable. The contract suite has two more tests: allowed values, and a space that runs out."""

import numpy as np
import pytest
from support import bits, read

import skerry
from skerry import Integer, Log, OneOf, Problem, testing
from skerry.algorithms.base import SteadyState
from skerry.algorithms.registry import create, registered
from skerry.problems.variables import Variables

GRID = [Integer(-1, 3), OneOf([0.5, 7, 0.1]), Integer(-200, -100), Integer(0, 2)]
TINY = [Integer(1, 2), (0.5, 0.5), OneOf([-130, 50]), Integer(0, 1)]
every_algorithm = pytest.mark.parametrize("name", registered())


def problem_for(name, *bounds, **options):
    return testing.problem_for(create(name), *bounds, **options)[0]


def islands_for(name, least=3):
    return testing.islands_for(create(name), least)


def remade(problem, bounds, **options):
    """The contract's problem with options that `problem_for` does not offer."""
    form = problem._form
    scenarios = form.variables.kinds[form.design_variables :] or None
    return Problem(problem.function, bounds, objectives=form.objectives, scenarios=scenarios, **options)


def paid(path):
    return np.column_stack([read(path, "evaluations/x"), read(path, "evaluations/island")])


@every_algorithm
def test_names_and_integrality_reach_the_objective_and_the_result(name):
    bounds = {"teeth": (-1.7, 3.2), "gauge": OneOf([0.5, 7, 0.1]), "load": (-200, 100), "rate": Log(1e-3, 2)}
    problem = remade(problem_for(name), bounds, integrality=[True, False, False, False])
    result = skerry.solve(problem, algorithm=name, budget=250, seed=1)
    seen = np.array(problem.function.seen)[:, :4]
    assert result.names == tuple(bounds)
    assert set(seen[:, 0]) <= {-1, 0, 1, 2, 3}
    assert set(seen[:, 1]) <= {0.1, 0.5, 7}
    assert (seen[:, 2] % 1).any()
    reported = np.vstack([result.x, *([] if result.optima is None else [result.optima.x])])
    assert set(map(tuple, reported)) <= set(map(tuple, seen))


def interrupted_run(name, **settings):
    problem = problem_for(name, GRID, interrupt_at=[settings["budget"] - 30])
    with pytest.raises(KeyboardInterrupt):
        skerry.solve(problem, algorithm=name, output="broken.h5", **settings)
    skerry.solve(problem, algorithm=name, output="broken.h5", **settings)
    return problem.function.seen


@every_algorithm
def test_no_island_pays_twice_for_a_point_even_across_an_interruption(name):
    islands = islands_for(name, 1)
    seen = interrupted_run(name, islands=islands, budget=230 * islands, seed=2)
    assert len(np.unique(paid("broken.h5"), axis=0)) == len(seen) == 230 * islands


@pytest.mark.parametrize("name", ["de", "nnrwbs", "rmea"])
def test_islands_on_a_grid_resume_to_the_same_bits(name):
    settings = {"islands": 2, "population": 10, "migration": skerry.Migration(every=1), "budget": 300, "seed": 2}
    skerry.solve(problem_for(name, GRID), algorithm=name, output="whole.h5", **settings)
    assert len(interrupted_run(name, **settings)) == len(np.unique(paid("broken.h5"), axis=0)) == 300
    assert bits("broken.h5") == bits("whole.h5")


@every_algorithm
def test_a_noisy_problem_pays_for_repeats_and_spends_its_budget(name):
    problem = remade(problem_for(name, TINY), TINY, noisy=True)
    assert skerry.solve(problem, algorithm=name, budget=250, seed=3).nfev == len(problem.function.seen) == 250


@pytest.mark.parametrize("name", [name for name, kind in registered().items() if issubclass(kind, SteadyState)])
def test_the_async_schedule_also_pays_once_and_ends_with_the_space(name):
    problem = problem_for(name, [GRID[0], *TINY[1:]])
    result = skerry.solve(problem, algorithm=name, budget=1000, seed=4, schedule="async")
    assert len(np.unique(problem.function.seen, axis=0)) == result.nfev == problem._form.variables.size
    assert "all of them were evaluated" in result.message


def test_random_points_weigh_each_value_and_each_decade_alike():
    variables = Variables({"a": Integer(-1, 2), "b": OneOf([1000, 0.1, 0.2, 0.1]), "c": Log(1e-3, 100)})
    whole, chosen, scaled = variables.decode(np.linspace(variables.lower, variables.upper, 6000)).T
    assert np.unique(whole, return_counts=True)[1] == pytest.approx([1500] * 4, abs=1)
    assert np.unique(chosen, return_counts=True)[1] == pytest.approx([2000] * 3, abs=1)
    assert np.histogram(scaled, [1e-3, 0.01, 0.1, 1, 10, 100])[0] == pytest.approx([1200] * 5, abs=1)


@pytest.mark.parametrize("name", ["auto", "de", "qros", "nnrwbs", "fep", "rmea"])
def test_a_mixed_problem_is_solved(name):
    def loss(x):
        return (x[:, 0] - 17) ** 2 / 10 + np.abs(x[:, 1] - 0.8) + np.log10(x[:, 2] / 3e-4) ** 2

    bounds = [Integer(10, 40), OneOf([0.5, 0.8, 1.2]), Log(1e-5, 1)]
    result = skerry.minimize(loss, bounds, vectorized=True, algorithm=name, budget=3000, seed=5)
    assert result.x.tolist() == [17, 0.8, pytest.approx(3e-4, rel=0.1)]


@pytest.mark.parametrize(
    ("make", "complaint"),
    [
        (lambda: Integer(0.5, 3), "whole number"),
        (lambda: Integer(3, 1), "swap"),
        (lambda: Log(0, 1), "above 0"),
        (lambda: OneOf([]), "at least one"),
        (lambda: OneOf(["steel", "oak"]), "number"),
        (lambda: Problem(sum, [(0.2, 0.8)], integrality=[True]), "no whole number"),
        (lambda: Problem(sum, [Log(1, 9)], integrality=True), "cannot apply"),
        (lambda: Problem(sum, [(0, 9)] * 3, integrality=[0, 2]), "true or false"),
        (lambda: skerry.minimize(sum, [Integer(0, 9)], budget=9, initial=[0.5]), "x0 = 0.5"),
    ],
)
def test_bad_variables_are_refused(make, complaint):
    with pytest.raises(skerry.InputError, match=complaint):
        make()
