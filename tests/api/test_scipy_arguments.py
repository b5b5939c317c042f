"""Each of SciPy's arguments has SciPy's meaning, and Skerry's own calls keep theirs."""

import inspect
import itertools
import math
import multiprocessing
import operator
import os
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
from scipy import optimize
from scipy.optimize import Bounds, LinearConstraint, NonlinearConstraint
from support import Recorder, bits, control_runs, read, sphere

import skerry
from skerry import InputError, RunError, SkerryWarning, differential_evolution, minimize
from skerry.api.minimize import _scipys_minimize
from skerry.api.scipy_settings import translated

pytestmark = pytest.mark.filterwarnings("error::UserWarning")
BOX = [(-2, 2)] * 2
DE = {"algorithm": "de", "population": 10, "budget": 50, "seed": 1}


@pytest.mark.parametrize(
    ("ours", "theirs"),
    [(differential_evolution, optimize.differential_evolution), (_scipys_minimize, optimize.minimize)],
)
def test_the_arguments_are_scipys_in_scipys_order(ours, theirs):
    ours, theirs = (
        [(entry.name, entry.kind) for entry in inspect.signature(function).parameters.values()]
        for function in (ours, theirs)
    )
    assert ours[:-1] == [entry for entry in theirs if entry[0] != "seed"]


PAIR = np.array([3, 4])


@pytest.mark.parametrize(
    ("call", "count"),
    [
        (lambda f: minimize(f, BOX, args=[3, 4], **DE), 2),
        (lambda f: minimize(f, BOX, args=PAIR, **DE), 1),
        (lambda f: minimize(f, BOX, PAIR, **DE), 2),
        (lambda f: differential_evolution(f, BOX, args=PAIR, **DE), 2),
        (lambda f: differential_evolution(f, BOX, None, **DE), 0),
        (lambda f: minimize(f, [0, 0], [3, 4], bounds=BOX, **DE), 1),
        (lambda f: minimize(f, x0=[0, 0], args=[3, 4], bounds=BOX, **DE), 1),
        (lambda f: minimize(f, [0, 0], (3, 4), None, None, None, None, BOX, **DE), 2),
    ],
)
def test_args_are_unpacked_as_by_the_function_that_was_meant(call, count):
    assert call(lambda x, *args: len(args)).fun == count


@pytest.mark.parametrize("bounds", [((0, 1), (2, 3)), np.array([[0, 1], [2, 3]]), Bounds([0, 2], [1, 3])])
def test_a_second_argument_that_can_be_bounds_is_bounds(bounds):
    for given in (bounds, zip([0, 2], [1, 3], strict=True)):
        assert minimize(sum, given, initial=[0, 2], **DE).x.tolist() == [0, 2]


@pytest.mark.parametrize(
    ("call", "first"),
    [
        (lambda f: minimize(f, 0.25, bounds=[(0, 1)], **DE), [[0.25]]),
        (lambda f: minimize(f, (9, 0.5), bounds=[(0, 1)], **DE), [[1, 0.5]]),
        (lambda f: minimize(f, BOX, x0=[1, 0.5], **DE), [[1, 0.5]]),
        (lambda f: differential_evolution(f, [(0.2, 3)] * 2, x0=[0.3, 1.7], integrality=True, **DE), [[1, 2]]),
        (lambda f: differential_evolution(f, BOX, init=[[0, 0], [5, 1]], x0=[1, 1], **DE), [[1, 1], [2, 1]]),
    ],
)
def test_starting_points_come_first(call, first):
    call(objective := Recorder(sphere))
    assert np.array(objective.seen[: len(first)]).tolist() == first


@pytest.mark.parametrize("make", [np.random.default_rng, np.random.RandomState, np.random.PCG64])
@pytest.mark.parametrize("name", ["rng", "seed"])
def test_a_generator_fixes_the_run_and_moves_on(make, name):
    job, generator = DE | {"seed": None}, make(5)
    first, second, again = (minimize(sphere, BOX, **job | {name: one}) for one in (generator, generator, make(5)))
    assert first.fun == again.fun == minimize(sphere, BOX, **job | {"seed": first.seed}).fun != second.fun


@pytest.mark.parametrize(
    ("call", "complaint"),
    [
        (lambda f: minimize(f, [0.5, 0.5], **DE), r"bounds is missing.*bounds=\["),
        (lambda f: minimize(f, x0=np.zeros(2), **DE), "bounds is missing"),
        (lambda f: minimize(f, BOX, bounds=BOX, **DE), "second argument is x0"),
        (lambda f: minimize(f, [0, 0], bounds=[(0, 1), (0, None)], **DE), "variable 1 .*finite limits"),
        (lambda f: minimize(f, [0, 0], bounds=Bounds(lb=0), **DE), "variable 0 .*finite limits"),
        (lambda f: differential_evolution(f, np.array([[0, np.inf]]), **DE), "finite limits"),
        (lambda f: minimize(f, [0, 0, 0], bounds=BOX, **DE), "x0 must be one point of 2 values"),
        (lambda f: differential_evolution(f, BOX, x0=[0, 9], **DE), "x1 = 9"),
        (lambda f: differential_evolution(f, BOX, init=np.zeros((5, 3)), **DE), "init must have one point a row"),
        (lambda f: minimize(f, BOX, x0=[0, 0], initial=[0, 0], **DE), "only one"),
        (lambda f: minimize(f, BOX, rng=1, **DE), "only one"),
        (lambda f: minimize(f, BOX, rng=object(), budget=9), "NumPy's generators"),
        (lambda f: minimize(f, [0, 0], bounds=BOX, options="quick", **DE), "options must be a dict"),
        (lambda f: minimize(f, BOX, callback=lambda a, b, c: None, **DE), "callback"),
        (lambda f: differential_evolution(f, BOX), "budget is missing"),
        (lambda f: skerry.solve(skerry.Problem(f, BOX), maxiter=10), "maxiter: give budget"),
    ],
)
def test_bad_arguments_are_refused_with_a_cure(call, complaint):
    with pytest.raises(InputError, match=complaint):
        call(pytest.fail)


@pytest.mark.parametrize(
    ("given", "progress"), [({"disp": 1}, True), ({"options": {"disp": True}}, True), ({"disp": 0, "jac": False}, None)]
)
def test_disp_asks_for_progress(given, progress):
    assert translated(given, None).get("progress") is progress


def test_each_kind_of_callback_gets_what_it_expects():
    seen = []

    def optional(xk, convergence=None):
        seen.append((xk.shape, convergence))
        return convergence >= 0.6

    assert minimize(sphere, BOX, callback=optional, **DE).nfev == 30
    assert seen == [((2,), 0.2), ((2,), 0.4), ((2,), 0.6)]
    for door in (minimize, differential_evolution):
        assert door(sphere, BOX, callback=lambda result, extra=1: result.nit == 1, **DE).nfev == 20
        assert door(sphere, BOX, callback=lambda *, intermediate_result: intermediate_result.nit, **DE).nfev == 20
    local = DE | {"bounds": BOX}
    assert minimize(sphere, [0, 0], callback=lambda xk: len(xk), **local).success
    assert minimize(sphere, [0, 0], callback=lambda intermediate_result: intermediate_result.nfev, **local).success
    assert minimize(sphere, [0, 0], callback=lambda xk: next(iter(())), **local).status == 1
    with pytest.warns(SkerryWarning, match="method"):
        assert minimize(sphere, [0, 0], (), "trust-constr", callback=lambda xk, state: state.nit, **local).nfev == 20


def test_points_are_columns_only_for_differential_evolution():
    minimize(lambda x: (x**2).sum(axis=1), BOX * 5, vectorized=True, output="rows.h5", **DE)
    differential_evolution(lambda x: (x.T**2).sum(axis=1), BOX * 5, vectorized=True, output="columns.h5", **DE)
    assert bits("rows.h5") == bits("columns.h5")
    with pytest.raises(RunError, match="one a column"):
        differential_evolution(lambda x: x.sum(axis=1), BOX, vectorized=True, **DE)


def test_any_map_serves_as_workers_with_the_same_bits():
    here, batches = os.getpid(), []

    def own_map(function, items):
        batches.append(len(items))
        return [function(item) for item in items]

    expected = differential_evolution(sphere, BOX, **DE).fun
    with multiprocessing.get_context("spawn").Pool(2) as pool, ThreadPoolExecutor(2) as threads:
        for workers in (map, own_map, threads.map):
            assert differential_evolution(sphere, BOX, workers=workers, **DE).fun == expected
        assert differential_evolution(lambda x: float(os.getpid() == here), BOX, workers=pool.map, **DE).fun == 0
    assert sum(batches) > 1
    with pytest.raises(RunError, match="ZeroDivisionError"):
        differential_evolution(sphere, BOX, workers=lambda function, items: 1 / 0, **DE)


def test_nit_counts_generations_as_scipy_does():
    theirs = optimize.differential_evolution(sphere, BOX, popsize=5, maxiter=4, tol=0, polish=False)
    ours = minimize(sphere, BOX, **DE)
    assert (ours.nit, ours.nfev) == (theirs.nit, theirs.nfev)
    assert minimize(sphere, BOX, **DE | {"islands": 2, "budget": 105}).nit == 8


@pytest.mark.parametrize("algorithm", ["auto", "de"])
def test_nit_is_the_same_when_stored_resumed_or_on_other_workers(algorithm):
    job = {"algorithm": algorithm, "population": 8, "budget": 60, "seed": 1}
    whole = minimize(sphere, BOX, **job).nit
    with ThreadPoolExecutor(3) as executor:
        minimize(sphere, BOX, output="run.h5", **job | {"budget": 21})
        early = minimize(sphere, BOX, output="run.h5", callback=lambda result: result.nfev > 30, **job).nit
        resumed = minimize(sphere, BOX, output="run.h5", executor=executor, **job).nit
    assert 0 < early < resumed == whole == skerry.load("run.h5").nit


def test_a_result_reads_like_scipys():
    limits = [LinearConstraint([[1, 0]], 5, np.inf), {"type": "EQ", "fun": lambda x: x[1] - 9}]
    result = minimize(sphere, [2, 2], bounds=BOX, constraints=limits, output="run.h5", **DE)
    for one in (result, skerry.load("run.h5")):
        assert (one["status"], one["success"], one.maxcv, one["constr_violation"]) == (2, False, 7, 7)
        assert dict(one)["x"] is one.x
        assert ("jac" in one, one.get("jac", 0), one.get("nfev")) == (False, 0, 50)
    with pytest.raises(KeyError):
        operator.getitem(result, "keys")
    assert np.array([result, result]).shape == (2,)
    assert len({result, skerry.load("run.h5")}) == 2


def depth(x):
    """It has a value in a disc that is a ten-thousandth of the box."""
    return 0.056**2 - ((x - 3) ** 2).sum(axis=-1)


def refusing(x):
    if np.any(depth(x) < 0):
        raise RuntimeError("the mesh is tangled")
    return x.sum(axis=-1)


@pytest.mark.parametrize(
    ("function", "settings"),
    [
        (lambda x: x.sum() + 0 * math.sqrt(depth(x)), {}),
        (lambda x: x.sum() + 0 * float(depth(x)) ** 0.5, {}),
        (lambda x: np.where(depth(x) < 0, np.nan, x.sum(axis=1)), {"vectorized": True}),
        (refusing, {"vectorized": True}),
    ],
    ids=["raises", "complex", "nan", "whole call"],
)
def test_an_objective_needs_no_value_outside_the_constraints(function, settings):
    limit = NonlinearConstraint(depth, 0, np.inf)
    job = {"budget": 250, "seed": 1, "output": "run.h5", "outage_seconds": 0, "on_failure": "stop"}
    result = minimize(function, [(-5, 5)] * 2, constraints=limit, **job, **settings)
    assert (result.success, result.failures) == (True, 0)
    assert result.fun == pytest.approx(6 - 0.056 * 2**0.5, abs=1e-3)
    assert (read("run.h5", "evaluations/g")[:, 0] == -depth(read("run.h5", "evaluations/x"))).all()


@pytest.mark.parametrize("retries", [0, 1])
def test_an_outage_is_not_taken_for_a_lack_of_value_outside_the_constraints(retries):
    calls = itertools.count()

    def unsteady(x):
        if 20 <= next(calls) < 26:
            raise RuntimeError("no licence")
        return x @ x

    job = DE | {"constraints": LinearConstraint([[1, 1]], 3, np.inf), "retries": retries}
    minimize(lambda x: x @ x, BOX, output="sound.h5", **job)
    with pytest.warns(skerry.SkerryWarning, match="environment is at fault|objective works"):
        minimize(unsteady, BOX, output="run.h5", **job)
    assert control_runs() and bits("run.h5") == bits("sound.h5")


@pytest.mark.parametrize(("keep", "settings"), [(True, {}), (False, {"polish": False})])
@pytest.mark.parametrize("vectorized", [False, True])
def test_the_objective_is_not_called_where_scipy_would_not_call_it(keep, settings, vectorized):
    seen, limit = [], LinearConstraint([[1, 1]], 1, np.inf, keep_feasible=keep)

    def function(x):
        seen.extend(np.atleast_1d(x[0] + x[1]))
        return (x**2).sum(axis=0)

    assert differential_evolution(function, BOX, constraints=limit, vectorized=vectorized, **DE, **settings).success
    assert min(seen) >= 1
    assert len(seen) < 50


def test_a_point_without_a_value_shows_none():
    result = minimize(lambda x: math.sqrt(-1), BOX, constraints=LinearConstraint([[1, 0]], 3, 4), **DE)
    assert (result.fun, result.feasible, result.maxcv) == (math.inf, False, 3 - result.x[0])


def test_constraints_hide_no_broken_objective():
    limit = LinearConstraint([[1, 0]], 0, 4)
    with pytest.raises(RunError, match="NameError"):
        minimize(lambda x: sphear(x), BOX, constraints=limit, **DE)  # noqa: F821
    with pytest.raises(RunError, match="returned 2 values"):
        minimize(lambda x: x, BOX, constraints=limit, **DE)
    objective = Recorder(lambda x: x[2])
    with pytest.raises(RunError, match="IndexError"):
        minimize(objective, BOX, constraints=limit, output="run.h5", **DE | {"budget": 10_000})
    assert len(objective.seen) < 1000
    assert not os.listdir()
