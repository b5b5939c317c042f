"""What a function returns is read as it was meant, or the user is told."""

import warnings
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from launching import mpi, run
from scipy.optimize import NonlinearConstraint, rosen
from support import bits, read

import skerry
from skerry import InputError, Problem, RunError
from skerry.errors import SkerryWarning

pytestmark = pytest.mark.filterwarnings("error::skerry.errors.SkerryWarning")
BOX = [(0, 5)] * 3
DE = {"algorithm": "de", "population": 12, "budget": 120, "seed": 1}


@pytest.mark.parametrize(
    ("function", "variables", "population", "workers"),
    [(rosen, 12, 12, 1), (rosen, 12, 12, 2), (rosen, 5, 12, 1), (lambda x: x[0] + x[1] * x[3], 4, 4, 1)],
)
def test_a_function_of_columns_stops_the_run(function, variables, population, workers):
    job = DE | {"population": population, "workers": workers, "islands": workers}
    with pytest.warns(SkerryWarning, match="as columns") as caught, pytest.raises(RunError):
        skerry.minimize(function, [(-2, 2)] * variables, vectorized=True, **job)
    assert len(caught) == 1


def test_values_returned_as_columns_are_not_read_as_rows():
    problem = Problem(lambda x: np.array([x[:, 0], x[:, 1]]), BOX, objectives=2, vectorized=2)
    with pytest.warns(SkerryWarning, match="tuple of columns"), pytest.raises(RunError):
        skerry.solve(problem, budget=100)


def test_square_batches_cost_no_evaluation_and_give_the_same_bits_on_any_workers():
    heights = []

    def function(x):
        heights.append(len(x))
        return rosen(x.T) + 1e-3 * len(x)

    for workers in (1, 2):
        job = DE | {"islands": 2, "workers": workers, "output": f"{workers}.h5"}
        skerry.minimize(function, [(-2, 2)] * 12, vectorized=True, **job)
    assert (sum(heights), heights[-1]) == (120, 12)
    assert bits("1.h5") == bits("2.h5")


@pytest.mark.parametrize("pack", [list, tuple, np.array, np.column_stack])
@pytest.mark.parametrize("vectorized", [True, 2])
@pytest.mark.parametrize("upper", [0, [0, 0]])
def test_a_vectorised_constraint_keeps_each_value_with_its_point(pack, vectorized, upper):
    limit = NonlinearConstraint(lambda x: pack([x[:, 0], x[:, 1]]), -np.inf, upper)
    skerry.minimize(lambda x: x.sum(axis=1), BOX, constraints=limit, vectorized=vectorized, output="run.h5", **DE)
    assert (read("run.h5", "evaluations/g") == read("run.h5", "evaluations/x")[:, :2]).all()


@pytest.mark.parametrize("limit", [lambda x: x[0] * x[1], lambda x: x.sum(axis=0), lambda x: [x.min(0), x.max(0)]])
def test_a_constraint_of_columns_is_refused_before_any_evaluation(limit):
    with pytest.raises(InputError, match="each point is a row"):
        skerry.minimize(pytest.fail, BOX, constraints=NonlinearConstraint(limit, 0, 4), vectorized=True, **DE)


def test_a_constraint_of_columns_with_listed_limits_is_told():
    limit = NonlinearConstraint(lambda x: [x.min(0), x.max(0)], [0, 0], [4, 4])
    with pytest.warns(SkerryWarning, match="as columns"), pytest.raises(RunError, match="a constraint got 1 points"):
        skerry.minimize(lambda x: x.sum(axis=1), BOX, constraints=limit, vectorized=True, **DE)


def test_a_masked_value_stays_a_failure_beside_a_constraint():
    with pytest.raises(RunError, match="NaN"):
        skerry.minimize(lambda x: np.ma.masked, BOX, constraints={"type": "ineq", "fun": sum}, **DE)


@pytest.mark.parametrize(
    ("function", "vectorized"),
    [
        (lambda x: (x.sum(), x[0] * x[1] > 4), False),
        (lambda x: [x.sum(), bool(x[0] * x[1] > 4)], False),
        (lambda x: (x.sum(), x[:1] * x[1] > 4), False),
        (lambda x: np.array([x.sum(), x[0] * x[1] > 4]), False),
        (lambda x: (x.sum(axis=1), x[:, 0] * x[:, 1] > 4), True),
        (lambda x: [(row.sum(), row[0] * row[1] > 4) for row in x], True),
        (lambda x: np.column_stack([x.sum(axis=1), x[:, 0] * x[:, 1] > 4]), True),
        (lambda x: pd.DataFrame({"f": x.sum(axis=1), "g": x[:, 0] * x[:, 1] > 4}), True),
    ],
)
def test_true_stays_a_violation_and_is_told_once(function, vectorized):
    with pytest.warns(SkerryWarning, match="True.*breaks it") as caught:
        result = skerry.solve(Problem(function, BOX, inequalities=1, vectorized=vectorized), **DE)
    assert len(caught) == 1
    assert result.x[0] * result.x[1] <= 4


@pytest.mark.parametrize(
    ("constraint", "words"),
    [
        ({"type": "ineq", "fun": lambda x: x[0] * x[1] > 4}, "never broken"),
        ({"type": "eq", "fun": lambda x: x[0] == x[1]}, "Return the difference"),
        (NonlinearConstraint(lambda x: [x[0] - 1, x[1] > 2], [0, 0], np.inf), "never broken"),
    ],
)
def test_a_comparison_as_scipys_constraint_is_told_from_workers(constraint, words):
    with pytest.warns(SkerryWarning, match=words) as caught:
        skerry.minimize(np.sum, BOX, constraints=constraint, workers=2, **DE)
    assert len(caught) == 1


def test_ordinary_values_draw_no_warning():
    for function in (
        lambda x: (x[0] > 1, 4 - x[1]),
        lambda x: (x.sum(), int(x[0] > 2)),
        lambda x: np.array([x.sum(), max(x[0] - 4, 0)]),
        lambda x: np.array([x.sum(), 0]),
    ):
        skerry.solve(Problem(function, BOX, inequalities=1), **DE)
    skerry.minimize(np.sum, BOX, constraints=NonlinearConstraint(lambda x: x[0] > 2, 1, np.inf), **DE)
    skerry.solve(Problem(lambda x: np.array([x.sum(), x[0] * x[1]]), [skerry.Integer(0, 1)] * 8, inequalities=1), **DE)


def test_true_is_told_to_the_owner_of_an_optimizer():
    with skerry.Optimizer(BOX, inequalities=1, **DE) as optimizer, warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        for x in optimizer.ask():
            optimizer.tell(x, (x.sum(), x[0] > 2))
    assert ["True or False" in str(entry.message) for entry in caught] == [True]


@mpi
def test_ranks_and_their_workers_give_each_warning_once():
    Path("model.py").write_text("def loss(x):\n    return x.sum(), x[0] > 2")
    Path("job.toml").write_text(
        'budget = 60\nislands = 2\n[problem]\nfunction = "model.py:loss"\ninequalities = 1\nbounds = [[0, 0], [4, 5]]'
    )
    output = run("run", "job.toml", ranks=2)
    assert (output.count("True or False"), output.count("zip(lower, upper)")) == (1, 1)
