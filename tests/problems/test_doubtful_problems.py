"""Bounds, and other libraries' problems, that could be read in two ways."""

import inspect

import numpy as np
import pytest
from pymoo.core.problem import ElementwiseProblem
from pymoo.problems.single.flowshop_scheduling import create_random_flowshop_problem
from pymoo.problems.single.traveling_salesman import create_random_tsp_problem
from scipy.optimize import Bounds

import skerry
from skerry import InputError, Problem
from skerry.errors import SkerryWarning
from skerry.problems import catalogue

pytestmark = pytest.mark.filterwarnings("error::skerry.errors.SkerryWarning")


@pytest.mark.parametrize(
    "bounds",
    [
        [np.full(2, -5.0), np.full(2, 5.0)],
        [np.array([-4, 0]), np.array([6, 9])],
        ([-4, 0], [6, 9]),
        ((-5, -5), (5, 5)),
        [[0, 0], [3, 9]],
        np.array([[0, 0], [1, 1]]),
    ],
)
def test_two_sides_stay_two_pairs_and_are_told(bounds):
    with pytest.warns(SkerryWarning, match=r"zip\(lower, upper\)"):
        variables = Problem(sum, bounds)._form.variables
    assert np.column_stack([variables.first, variables.last]).tolist() == np.array(bounds).tolist()


@pytest.mark.parametrize(
    "bounds",
    [
        [(-4, 0), (6, 9)],
        [(-5, -5), (5, 5)],
        ((-4, 0), (6, 9)),
        [[-4, 0], [6, 9]],
        np.array([[-4, 0], [6, 9]]),
        [np.array([-5, 5])] * 2,
        [np.array([0, 9]), np.array([1, 2])],
        Bounds([0, 3], [0, 5]),
        {"a": np.array([-4, 0]), "b": np.array([6, 9])},
    ],
)
def test_ordinary_pairs_draw_no_warning(bounds):
    Problem(sum, bounds)


@pytest.mark.parametrize("bounds", [[np.zeros(3), np.ones(3)], [[3, 0], [4, 1]]])
def test_two_sides_that_are_no_pairs_are_refused_with_the_cure(bounds):
    with pytest.raises(InputError, match=r"zip\(lower, upper\)"):
        Problem(sum, bounds)


def test_no_built_in_problem_draws_a_warning():
    for name, maker in catalogue.makers().items():
        sized = "dimension" in inspect.signature(maker).parameters
        for settings in [{}, {"shift": 1}] + [{"dimension": 2}, {"dimension": 2, "shift": 1}] * sized:
            try:
                catalogue.create(name, **settings)
            except InputError:
                continue


@pytest.mark.parametrize("problem", [create_random_flowshop_problem(3, 6, seed=1), create_random_tsp_problem(6)])
def test_pymoos_permutation_problems_are_refused_with_a_cure_that_works(problem):
    with pytest.raises(InputError, match="takes a permutation") as refusal:
        skerry.solve(problem, budget=50)
    cure = str(refusal.value).rpartition("order: ")[2][:-1] + ", budget=50)"
    result = eval(cure, {"minimize": skerry.minimize, "problem": problem})
    assert result.fun == problem.evaluate(result.x.argsort())[0]


class Plain(ElementwiseProblem):
    def _evaluate(self, x, out):
        out["F"] = x.sum()


class Tour(Plain):
    pass


def test_pymoos_other_types():
    box = {"n_var": 4, "xl": 0, "xu": 3}
    with pytest.warns(SkerryWarning, match="seems to take a permutation"):
        skerry.solve(Tour(vtype=int, **box), budget=5)
    for hint in ({"vtype": np.int64}, {"vtype": np.bool_}, {"type_var": int}):
        with pytest.warns(SkerryWarning, match="set vtype=int"):
            skerry.solve(Plain(**box, **hint), budget=5)
    for kind in (int, float, np.float64, None):
        skerry.solve(Plain(vtype=kind, **box), budget=5)
    assert skerry.solve(Plain(n_var=3, vtype=bool), budget=8, seed=1).x.tolist() == [0, 0, 0]


class Corner:
    def __init__(self, equalities):
        self.equalities = equalities

    def fitness(self, x):
        return [-x.sum(), x[0] - 3, x[1] - 4]

    def get_bounds(self):
        return [0, 0], [9, 9]

    def get_nec(self):
        return self.equalities

    def get_nic(self):
        return 2 - self.equalities


@pytest.mark.parametrize(
    ("equalities", "c_tol", "answer"),
    [(0, [0.5, 0.5], [3.5, 4.5]), (2, [0.5, 0.05], [3.5, 4.05]), (1, [0.1, 1], [3.1, 5]), (2, [0.5, 0], [3.5, 4.0001])],
)
def test_each_of_pygmos_constraints_has_its_own_tolerance(equalities, c_tol, answer):
    pygmo = pytest.importorskip("pygmo", reason="pygmo has wheels only for Linux")
    problem = pygmo.problem(Corner(equalities))
    problem.c_tol = c_tol
    assert skerry.solve(problem, budget=1500, seed=1).x == pytest.approx(answer, abs=1e-3)


def test_a_run_that_began_with_one_tolerance_for_all_carries_on():
    problem, job = Corner(2), {"seed": 1, "output": "run.h5", "algorithm": "de"}
    problem.c_tol = [0.05, 0.05]
    skerry.solve(problem, budget=100, **job)
    problem.c_tol = [0.5, 0.05]
    with pytest.warns(SkerryWarning, match="carries on with Corner within c_tol|mixes old and new values") as caught:
        assert skerry.solve(problem, budget=200, **job).nfev == 200
    assert any("within c_tol" in str(warning.message) for warning in caught)
