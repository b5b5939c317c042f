"""Random orthogonal search."""

import numpy as np
import pytest
from bare import Bare

import skerry
from skerry import Integer, Problem, problems
from skerry.algorithms import create
from skerry.algorithms.single.orthogonal import redrawn

EVEN = (np.arange(100_000) + 0.5) / 100_000
METHODS = ["pros", "tros", "qros"]


@pytest.mark.parametrize(
    ("name", "values", "mean"),
    [("pros", [0.1, 0.6], 0.5), ("tros", [0.141421, 0.434315], 0.4), ("qros", [0.158740, 0.365040], 0.35)],
)
def test_the_sampler_has_the_published_density(name, values, mean):
    degree = create(name).degree
    assert redrawn(0.2, 0.0, 1.0, degree, np.array([0.1, 0.6])) == pytest.approx(values, abs=1e-6)
    draws = redrawn(0.2, 0.0, 1.0, degree, EVEN)
    assert (draws.mean(), (draws < 0.2).mean()) == pytest.approx((mean, 0.2), abs=1e-5)
    for peak in (0, 1):
        assert np.abs(redrawn(peak, 0.0, 1.0, degree, EVEN) - peak).mean() == pytest.approx(1 / (degree + 2))


def mean_error(name, function, lower, upper):
    """The published loop on our sampler, with one run for each row of the bounds and all of them side by side."""
    rng, runs, degree = np.random.default_rng(1), np.arange(len(lower)), create(name).degree
    x = rng.uniform(lower, upper)
    values = function(x)
    for _ in range(2499):
        cells, trials = (runs, rng.integers(5, size=len(runs))), x.copy()
        trials[cells] = redrawn(x[cells], lower[cells], upper[cells], degree, rng.random(len(runs)))
        wins = (new := function(trials)) < values
        x[wins], values[wins] = trials[wins], new[wins]
    return values.mean()


@pytest.mark.parametrize(
    ("name", "low", "high"), [("pros", 2.6e-3, 5.6e-3), ("tros", 6.7e-4, 1.45e-3), ("qros", 2.9e-4, 6.2e-4)]
)
def test_the_sampler_gives_the_published_sphere_means(name, low, high):
    side = np.full((100, 5), 10.0)
    assert low < mean_error(name, problems.create("sphere").function, -side, side) < high


def test_the_sampler_gives_the_published_mean_on_shifted_rastrigin():
    """A sampler that tosses a coin for the side passes the sphere, but gives 0.11 here."""
    lower = np.random.default_rng(2).uniform(-10.24, 0, (200, 5))
    assert 0.19 < mean_error("qros", problems.create("rastrigin").function, lower, lower + 10.24) < 0.40


@pytest.mark.parametrize("name", METHODS)
def test_a_batch_of_one_is_the_published_loop(name):
    run = Bare(problems.create("step", dimension=4, box=[-5, 5]), name, batch=1)
    assert len(run.batches[0]) == 1
    axes, ties = [], 0
    for _ in range(400):
        current = run.state.population
        [trial] = run.step().batches
        [[axis]] = [np.flatnonzero(x != current.x[0]) for x in trial.x]
        assert (run.state.population.x == (trial if trial.f < current.f else current).x).all()
        axes.append(axis)
        ties += trial.f[0, 0] == current.f[0, 0]
    assert ties
    assert np.bincount(axes) == pytest.approx([100] * 4, abs=30)
    assert np.mean(np.diff(axes) == 0) == pytest.approx(0.25, abs=0.08)  # drawn anew, not taken in turn


@pytest.mark.parametrize("merge", [True, False])
def test_good_moves_are_merged_and_evaluated_before_they_count(merge):
    problem = problems.create("sphere", dimension=6, shift=[0] * 6)
    run = Bare(problem, "pros", population=1, initial=[100] * 6)
    run.algorithm = create("pros", population=40, merge=merge)
    [trials] = run.step().batches
    assert run.state.population.f == trials.f.min()
    best_moves = trials.x[np.abs(trials.x).argmin(axis=0), np.arange(6)]
    [trials] = run.step().batches
    assert (trials.x == best_moves).all(axis=1).sum() == merge
    assert len(trials) == 40


def test_a_discrete_variable_is_never_redrawn_to_its_own_value():
    problem = Problem(lambda x: np.zeros(len(x)), [Integer(0, 3), (2, 2)], vectorized=True)
    run = Bare(problem, "qros", population=500, initial=[1, 2])
    assert set(np.rint(run.step().batches[0].x[:, 0])) == {0, 2, 3}


@pytest.mark.parametrize(("name", "published"), [("pros", 4.65e-3), ("tros", 1.06e-3), ("qros", 4.13e-4)])
def test_the_defaults_give_the_published_sphere_mean_off_centre(name, published):
    spheres = [problems.create("sphere", dimension=5, box=[-10, 10], shift=seed) for seed in range(30)]
    errors = [Bare(sphere, name, seed=seed).values(2500).min() for seed, sphere in enumerate(spheres)]
    assert published / 2 < np.mean(errors) < 2 * published


@pytest.mark.parametrize("settings", [{"batch": 0}, {"merge": "no"}, {"degree": 3}], ids=str)
def test_bad_settings_are_refused(settings):
    with pytest.raises(skerry.InputError, match=next(iter(settings))):
        create("qros", **settings)
