"""The defaults' Gaussian-process models."""

import numpy as np
import pytest
from scipy.linalg import expm
from scipy.optimize import approx_fprime
from scipy.stats import multivariate_normal

from skerry.algorithms.defaults import warps
from skerry.algorithms.defaults.kriging import Prior

NODES = np.random.default_rng(0).normal(size=(60, 3))
SMOOTH = np.column_stack([np.sin(NODES / 2).sum(axis=1), NODES @ [1, 2, 3]])


def test_a_model_has_its_nodes_values_and_its_own_derivatives():
    model, place = Prior(5 * NODES).fitted(SMOOTH, warps.NONE), np.array([0.5, -1, 2])
    assert model.warps.undone(model.predict(5 * NODES)) == pytest.approx(SMOOTH, abs=1e-5)
    assert model.at(place)[0] == pytest.approx(model.predict(place[None])[0])
    assert model.at(place)[1] == pytest.approx(approx_fprime(place, lambda x: model.at(x)[0], 1e-6), abs=1e-4)
    curvature = approx_fprime(np.zeros(3), lambda x: model.at(x)[1][0], 1e-6)
    assert model.hessian(np.array([1.0, 0])) == pytest.approx(curvature, abs=1e-4)


@pytest.mark.parametrize("deviation", [0.03, 0.3])
def test_it_measures_the_noise_of_each_output(deviation):
    values = SMOOTH + [deviation, 0] * np.random.default_rng(1).normal(size=SMOOTH.shape)
    model = Prior(NODES, noisy=True).fitted(values, warps.NONE)
    noise = model.amplitude * np.sqrt(model.noise) * model.warps.unit
    assert deviation / 2 < noise[0] < 2 * deviation
    assert noise[1] < 1e-3


@pytest.mark.parametrize(("bend", "power"), [(np.exp, 0), (np.sqrt, 2), (lambda bowl: bowl, 1)])
def test_it_finds_the_warp_under_which_an_output_is_a_bowl(bend, power):
    values = bend((NODES**2).sum(axis=1, keepdims=True))
    assert Prior(NODES).fitted(values, warps.UPPER).warps.power == [power]


def test_every_warp_rises_and_can_be_undone_beyond_the_values_too():
    candidates = warps.Warps.candidates(SMOOTH[:, :1], warps.BOTH)
    values = np.linspace(-9, 9, 50)[:, None].repeat(len(warps.BOTH), axis=1)
    assert (np.diff(candidates(values), axis=0) > 0).all()
    assert candidates.undone(candidates(values)) == pytest.approx(values)
    slopes = (candidates(values + 1e-7) - candidates(values)) / 1e-7
    assert np.exp(candidates.log_slopes(values)) == pytest.approx(slopes, rel=1e-4)


def test_the_metric_gradient_is_that_of_scipys_likelihood():
    prior, change = Prior(NODES, noisy=True), np.array([[1, 0.5, 0], [0.5, -2, 1], [0, 1, 0.3]])
    values = SMOOTH[:, :1] + 0.05 * np.random.default_rng(1).normal(size=(len(NODES), 1))
    model = prior.fitted(values, warps.NONE)

    def likelihood(step):
        nodes = prior.nodes @ expm(step * change / 2)
        covariance = model.amplitude[0] ** 2 * (prior.covariance(nodes, nodes) + model.noise[0] * np.eye(len(nodes)))
        return multivariate_normal(cov=covariance).logpdf(model.warps(values)[:, 0]) / len(nodes)

    slope = (likelihood(1e-4) - likelihood(-1e-4)) / 2e-4
    assert (model.metric_gradient(np.ones(1)) * change).sum() == pytest.approx(slope, rel=1e-3)


def test_probes_go_where_nothing_is_known_or_awaited():
    draws = np.array([NODES[0], [4.0, 0, 0], [4.01, 0, 0], [0, 4, 0], [0, 0, 4]])
    assert {*Prior(NODES).least_known(draws, draws[4:], 2, 1e-9)} in ({1, 3}, {2, 3})
