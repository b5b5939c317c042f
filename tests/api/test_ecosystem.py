"""Other libraries' problems, scripts and executors."""

import numpy as np
import pytest
from pymoo.core.problem import ElementwiseProblem
from pymoo.core.variable import Binary, Choice, Integer, Real
from pymoo.problems import get_problem
from support import read, sphere

import skerry


@pytest.mark.parametrize("name", ["g5", "osy", "ackley"])
def test_a_pymoo_problem_keeps_its_values(name):
    problem = get_problem(name)
    skerry.solve(problem, budget=60, seed=1, output="run.h5")
    f, g, h = problem.evaluate(read("run.h5", "evaluations/x"), return_values_of=["F", "G", "H"])
    assert read("run.h5", "evaluations/f") == pytest.approx(f)
    assert read("run.h5", "evaluations/g") == pytest.approx(np.hstack([g, h]))


def test_a_pymoo_problem_of_mixed_variables_runs_on_workers():
    class Mixed(ElementwiseProblem):
        def __init__(self):
            kinds = {"on": Binary(), "metal": Choice(options=["tin", "iron"]), "teeth": Integer(bounds=(1, 9))}
            super().__init__(vars=kinds | {"width": Real(bounds=(0, 1))}, n_obj=1)

        def _evaluate(self, x, out):
            out["F"] = (x["on"] is False) + (x["metal"] != "iron") + len("x" * abs(x["teeth"] - 4)) + x["width"]

    result = skerry.solve(Mixed(), algorithm="de", population=20, budget=600, seed=1, workers=2)
    assert result.names == ("on", "metal", "teeth", "width")
    assert result.x == pytest.approx([1, 1, 4, 0], abs=0.01)


def test_a_pygmo_problem_has_its_equalities_moved_last_and_keeps_its_integers():
    pygmo = pytest.importorskip("pygmo", reason="pygmo has wheels only for Linux")
    problem = pygmo.problem(pygmo.cec2006(5))  # 3 equalities, then 2 inequalities
    skerry.solve(problem, budget=40, seed=1, output="run.h5", workers=2)
    theirs = np.array([problem.fitness(x) for x in read("run.h5", "evaluations/x")])
    assert (read("run.h5", "evaluations/g") == theirs[:, [4, 5, 1, 2, 3]]).all()
    skerry.solve(pygmo.problem(pygmo.minlp_rastrigin(1, 2)), budget=40, seed=1, output="mixed.h5")
    assert (read("mixed.h5", "evaluations/x") % 1 == 0).all(axis=0).tolist() == [False, True, True]


def test_a_plain_pygmo_class_needs_no_pygmo():
    class Bowl:
        def fitness(self, x):
            return [sphere(x)]

        def get_bounds(self):
            return [-1, -1], [1, 1]

    assert skerry.solve(Bowl(), budget=500, seed=1).x == pytest.approx([0.3, 0.3], abs=1e-3)
    with pytest.raises(skerry.InputError, match="an instance"):
        skerry.solve(Bowl, budget=1)
