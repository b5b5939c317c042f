"""Each recovery from failed linear algebra is provoked here, and none may hide a bug."""

from dataclasses import dataclass, replace

import numpy as np
import pytest
import scipy.optimize
from bare import Bare

import skerry
from skerry.algorithms import State, linalg
from skerry.algorithms.defaults.fronts import surrogate
from skerry.algorithms.defaults.fronts.coverage import Scale
from skerry.algorithms.defaults.one_objective.quadratic import nearest_within
from skerry.algorithms.restarting import Restarting, rank_key
from skerry.algorithms.search import Search
from skerry.algorithms.single.cma_es import CmaRun
from skerry.algorithms.single.lq_model import QuadraticSurrogate

BOX = [(-5, 5)] * 3
BOWL = skerry.Problem(lambda x: ((x - 1) ** 2).sum(axis=1), BOX, vectorized=True)


def search_of(problem):
    return Search(problem._form, np.empty((0, len(problem._form.variables))), 1000)


@pytest.fixture
def breakdowns(monkeypatch):
    """Grows by one for each `BreakdownError`."""
    raised = []
    monkeypatch.setattr(linalg.BreakdownError, "__init__", lambda self, text: raised.append(text))
    return raised


# A run whose model has overflowed ends, and the next one begins.


def test_a_hessian_that_overflows_on_a_cliff_ends_only_its_descent(breakdowns):
    recoveries = 0
    for seed in (10, 12, 22):
        side, slope = np.random.default_rng(seed).normal(size=(2, 3, 1)) * 10.0 ** (3 * (seed % 3))

        def cliff(x, side=side, slope=slope):
            return np.where(x @ side > 0, 1.7e308 / 3 * np.cos(x @ slope), 1e-300 * (x @ slope))

        bare = Bare(skerry.Problem(cliff, BOX, vectorized=True), "sqp", seed=seed)
        for _ in range(100):
            before = bare.state
            bare.step()
            if breakdowns:
                breakdowns.clear()
                recoveries += 1
                assert not np.isfinite(before.descent.hessian).all()
                assert bare.state.descent is None
                assert rank_key(bare.state.population) <= rank_key(before.population)
                assert bare.step().state.runs == before.runs + 1
    assert recoveries


def test_cma_es_restarts_when_its_samples_are_not_numbers():
    bare = Bare(BOWL, "cma-es").step()
    run, best = bare.state.run, bare.state.population
    bare.state = replace(bare.state, run=replace(run, gaussian=replace(run.gaussian, sigma=np.inf, D=np.zeros(3))))
    assert bare.step().batches == []
    assert bare.state.run is None
    assert np.array_equal(bare.state.population.x, best.x)
    assert bare.step().state.run.lambda_ == 2 * run.lambda_


@dataclass(frozen=True, kw_only=True)
class Failing(Restarting):
    """Its run asks for the optimum, and then calls `fault`."""

    name = "failing"
    fault: object

    def step(self, state, search, rng):
        def work():
            yield np.ones((1, 3))
            self.fault()
            return "the run goes on"

        done = yield from self._advance(work(), search, rng)
        assert done.run is None
        return State(self._elite(state, done))


def step_with(fault):
    bare = Bare(BOWL, "sqp")
    bare.algorithm = Failing(population=8, fault=fault)
    return bare.step().state


@pytest.mark.parametrize(
    "fault",
    [
        lambda: linalg.eigh(np.full((3, 3), np.nan)),
        lambda: linalg.least_squares(np.full((3, 3), np.nan), np.ones(3), 0),
    ],
)
def test_a_breakdown_keeps_the_points_that_its_step_paid_for(fault):
    assert step_with(fault).population.f[0, 0] == 0


@pytest.mark.parametrize(
    ("fault", "error"),
    [
        (lambda: np.linalg.eigh(np.ones((2, 3))), np.linalg.LinAlgError),
        (lambda: linalg.eigh(np.ones((2, 3))), AssertionError),
        (lambda: linalg.least_squares(np.ones((2, 3)), np.ones(3), 0), AssertionError),
        (lambda: linalg.solve(np.ones((2, 3)), np.ones(2)), AssertionError),
    ],
)
def test_a_wrong_shape_is_a_bug_and_no_breakdown(fault, error):
    with pytest.raises(error):
        step_with(fault)


# Without a model, a step goes on unscreened.


def test_points_on_one_bound_give_no_quadratic_model_and_cma_es_goes_on():
    search, rng = search_of(BOWL), np.random.default_rng(0)
    run = CmaRun.at(np.zeros(3), 0.2, 8, search, diagonal=False, surrogate=True)
    places, values = rng.random((20, 3)), rng.random(20)
    assert QuadraticSurrogate(places, values).predict(places, run.gaussian.whitened) is not None
    singular = QuadraticSurrogate(places * [0, 1, 1], values, tau=1.0)
    assert singular.predict(places, run.gaussian.whitened) is None

    generation = replace(run, surrogate=singular).generation(search, rng)
    points = next(generation)
    with pytest.raises(StopIteration) as end:
        generation.send(search.form.population(points, BOWL.function(points)[:, None]))
    assert len(points) == 8
    assert end.value.value.gaussian.g == 1


def test_a_singular_model_of_a_front_prefers_no_candidate_and_moves_none(monkeypatch):
    search = search_of(skerry.Problem(sum, BOX, objectives=2, inequalities=1, equalities=1))
    known = search.form.population(np.zeros((1, 3)), np.array([[1.0, 2, 3, 4]]))
    candidates = search.uniform(5, np.random.default_rng(0))
    # One point fixes no gradient, and only the ridge keeps the system regular.
    assert surrogate.RbfSurrogate(known, Scale.of(known.f), search)(candidates)[1].all()
    monkeypatch.setattr(surrogate, "RIDGE", 0.0)
    model = surrogate.RbfSurrogate(known, Scale.of(known.f), search)
    objectives, excess = model(candidates)
    assert not objectives.any()
    assert not excess.any()
    assert np.array_equal(model.projected(candidates), candidates)


# The quadratic subproblem says that it found nothing.


def test_limits_whose_norms_overflow_give_no_step():
    with np.errstate(all="ignore"):  # as in a run
        assert nearest_within(np.ones(2), np.full((1, 2), 1e200), np.zeros(1)) is None


def test_a_subproblem_that_runs_out_of_iterations_ends_only_its_descent(monkeypatch):
    problem = skerry.Problem(lambda x: np.column_stack([x.sum(axis=1), 4 - x]), BOX, inequalities=3, vectorized=True)
    subproblem, nnls = (np.ones(3), np.eye(3), np.zeros(3)), scipy.optimize.nnls
    assert nearest_within(*subproblem) is not None
    monkeypatch.setattr(scipy.optimize, "nnls", lambda a, b, maxiter: nnls(a, b, maxiter=1))
    assert nearest_within(*subproblem) is None
    bare = Bare(problem, "sqp")
    for _ in range(10):
        bare.step()
    assert bare.state.runs > 1


def test_a_singular_system_in_an_older_scipy_gives_no_step(monkeypatch):
    monkeypatch.setattr(scipy.optimize, "nnls", lambda a, b, maxiter: np.linalg.solve(np.zeros((4, 4)), b))
    assert nearest_within(np.ones(3), np.eye(3), np.zeros(3)) is None


def test_a_wrong_shape_in_the_subproblem_is_raised(monkeypatch):
    nnls = scipy.optimize.nnls
    monkeypatch.setattr(scipy.optimize, "nnls", lambda a, b, maxiter: nnls(a, b[1:], maxiter=maxiter))
    with pytest.raises(ValueError, match="dimensions"):
        nearest_within(np.ones(3), np.eye(3), np.zeros(3))


# These catch nothing, because their systems cannot be singular or overflow.


@pytest.mark.parametrize(
    ("name", "objectives"), [("auto-niching", 1), ("ncde", 1), ("pareto-portfolio", 2), ("cma-es", 1)]
)
def test_degenerate_variables_and_values_of_every_size_raise_nothing(name, objectives):
    mixing = np.random.default_rng(0).normal(size=(2, 3, objectives + 2))

    def wild(x):
        return np.cos(x @ mixing[0]) * 10 ** (308.2 * np.sin(x @ mixing[1]))

    bounds = [skerry.Integer(0, 1), (1, 1 + 1e-15), (-5, 5)]
    problem = skerry.Problem(wild, bounds, objectives=objectives, inequalities=1, equalities=1, vectorized=True)
    assert skerry.solve(problem, algorithm=name, budget=800, seed=1).nfev == 800
