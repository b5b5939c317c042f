"""Gaussian-process models of several outputs at the same nodes.

The kernel is Matern's of order 3/2, plus a linear and a quadratic one. So with few nodes a model has about the least
curvature that fits them, as in Powell's methods. Each output's noise and warp are those of greatest likelihood.
"""

from dataclasses import dataclass

import numpy as np

from skerry.algorithms import linalg
from skerry.algorithms.defaults.warps import Warps
from skerry.problems.population import Array

# Lengths are in units of the nodes' mean distance from the origin, and variances in that of the Matern kernel.
LENGTH = 3.0  # so long that it acts like a cubic spline
LINEAR, QUADRATIC = 0.5, 0.3  # small, since that kernel already holds much of a trend
BOWL = 10.0  # of equal curvature in all directions, which is what a well-shaped trust region expects
NOISES = np.logspace(-11, 1, 19)  # the least is above the decomposition's rounding
NOISE_DOUBT = 3.0  # log-likelihood that each larger noise must gain unless noise is expected, or few nodes look noisy


def squared_distances(these: Array, those: Array) -> Array:
    return np.maximum((these * these).sum(axis=1)[:, None] + (those * those).sum(axis=1) - 2 * these @ those.T, 0)


class Prior:
    """Owns the nodes and their covariance, which do not depend on any output.

    With `fading`, a node counts as noisier the farther it is from the origin, so that the model is best there.
    """

    def __init__(self, nodes: Array, fading: float = 0.0, *, noisy: bool = False) -> None:
        self._doubt = 0.0 if noisy else NOISE_DOUBT
        self.size = float(np.sqrt((nodes * nodes).sum(axis=1).mean())) or 1.0
        self.nodes = nodes / self.size
        self.squares = (self.nodes * self.nodes).sum(axis=1)
        matrix = self.covariance(self.nodes, self.nodes) + np.diag(fading * self.squares**2)
        variances, self.vectors = linalg.eigh(matrix)
        self.variances = np.maximum(variances, 0)

    def covariance(self, these: Array, those: Array) -> Array:
        """Of places in its own unit."""
        reach, products = np.sqrt(squared_distances(these, those)) / LENGTH, these @ those.T
        bowl = np.outer((these * these).sum(axis=1), (those * those).sum(axis=1))
        return (1 + reach) * np.exp(-reach) + LINEAR * (1 + products) + QUADRATIC * products**2 + BOWL * bowl

    def fitted(self, values: Array, family: Array) -> "Model":
        """A model of each column, under the likeliest warp of that family."""
        (count, outputs), kinds = values.shape, len(family)
        warps, repeated = Warps.candidates(values, family), values.repeat(kinds, axis=1)
        projected = self.vectors.T @ warps(repeated)
        likelihoods = self._likelihoods((projected**2).T) + warps.log_slopes(repeated).sum(axis=0)[:, None]
        best = np.nan_to_num(likelihoods, nan=-np.inf).reshape(outputs, -1).argmax(axis=1)
        chosen, noise = np.arange(outputs) * kinds + best // len(NOISES), NOISES[best % len(NOISES)]
        solved = projected[:, chosen] / (self.variances[:, None] + noise)
        amplitude = np.sqrt((solved * projected[:, chosen]).sum(axis=0) / count)
        return Model(self, self.vectors @ solved, noise, amplitude, warps[chosen])

    def pooled(self, values: Array) -> "Model":
        """For columns of one kind and unit, such as residuals: unwarped, and with one noise."""
        projected = self.vectors.T @ values
        noise = NOISES[self._likelihoods((projected**2).sum(axis=1)[None]).argmax()]
        solved = projected / (self.variances[:, None] + noise)
        amplitude = np.sqrt((solved * projected).sum(axis=0) / len(values))
        return Model(self, self.vectors @ solved, np.full(values.shape[1], noise), amplitude, None)

    def deviations(self, places: Array, noise: float) -> Array:
        """Of the posterior, for an amplitude of 1."""
        places = places / self.size
        explained = (self._whitened(places, noise) ** 2).sum(axis=0)
        squares = (places * places).sum(axis=1)
        return np.sqrt(np.maximum(1 + LINEAR * (1 + squares) + (QUADRATIC + BOWL) * squares**2 - explained, 0))

    def least_known(self, draws: Array, awaited: Array, count: int, noise: float) -> list[int]:
        """Rows of `draws`. Each has the greatest variance once the awaited places and the earlier rows are known."""
        places, first = np.vstack([awaited, draws]) / self.size, len(awaited)
        whitened = self._whitened(places, noise)
        matrix = self.covariance(places, places) - whitened.T @ whitened
        left, factor, rows = matrix.diagonal().copy(), np.zeros((first + count, len(places))), []
        for turn in range(first + count):  # a Cholesky decomposition, with pivots
            rows.append(row := turn if turn < first else first + int(left[first:].argmax()))
            factor[turn] = (matrix[row] - factor[:turn, row] @ factor[:turn]) / np.sqrt(max(left[row], 0) + 10 * noise)
            left -= factor[turn] ** 2
            left[row] = -np.inf
        return [row - first for row in rows[first:]]

    def _whitened(self, places: Array, noise: float) -> Array:
        return self.vectors.T @ self.covariance(self.nodes, places) / np.sqrt(self.variances + noise)[:, None]

    def _likelihoods(self, powers: Array) -> Array:
        """For each row of squared projections, and each noise. The amplitude is the likeliest for each."""
        variances = self.variances[:, None] + NOISES
        misfit = len(variances) * np.log(powers @ (1 / variances) + 1e-300) + np.log(variances).sum(axis=0)
        return -misfit / 2 - self._doubt * np.arange(len(NOISES))


@dataclass(frozen=True)
class Model:
    """The posterior mean of each output, in warped values."""

    prior: Prior
    weights: Array  # one column an output
    noise: Array  # its variance, for an amplitude of 1
    amplitude: Array
    warps: Warps | None

    def predict(self, places: Array) -> Array:
        return self.prior.covariance(places / self.prior.size, self.prior.nodes) @ self.weights

    def at(self, place: Array) -> tuple[Array, Array]:
        """Each output's value, and its gradient as a row."""
        prior = self.prior
        place = place / prior.size
        offsets, products = place - prior.nodes, prior.nodes @ place
        reach = np.sqrt((offsets * offsets).sum(axis=1)) / LENGTH
        decay, bowl = np.exp(-reach), BOWL * prior.squares
        kernel = (1 + reach) * decay + LINEAR + products * (LINEAR + QUADRATIC * products) + bowl * (place @ place)
        pulls = (LINEAR + 2 * QUADRATIC * products)[:, None] * prior.nodes + 2 * bowl[:, None] * place
        pulls -= (decay / LENGTH**2)[:, None] * offsets
        return kernel @ self.weights, self.weights.T @ pulls / prior.size

    def hessian(self, mixture: Array) -> Array:
        """At the origin, of the outputs' sum with these factors."""
        prior, weights = self.prior, self.weights @ mixture
        reach = np.sqrt(prior.squares) / LENGTH
        decay = np.exp(-reach) / LENGTH**2
        outer = weights * (decay / LENGTH**2 / np.where(reach > 0, reach, np.inf) + 2 * QUADRATIC)
        even = weights @ (2 * BOWL * prior.squares - decay)
        return ((prior.nodes.T * outer) @ prior.nodes + even * np.eye(prior.nodes.shape[1])) / prior.size**2

    def errors(self) -> Array:
        """Of each output: the median miss at a node, by the model of all other nodes."""
        prior = self.prior
        return np.median(
            np.abs(self.weights) / (prior.vectors**2 @ (1 / (prior.variances[:, None] + self.noise))), axis=0
        )

    def metric_gradient(self, shares: Array) -> Array:
        """How the outputs' mean log-likelihood, a node, rises as squared lengths grow by a small symmetric matrix."""
        prior, used = self.prior, (shares > 0) & (self.amplitude > 0)
        if not used.any():
            return np.zeros((prior.nodes.shape[1],) * 2)
        nodes, shares = prior.nodes, shares[used] / shares[used].sum()
        weights, precisions = (
            self.weights[:, used] / self.amplitude[used],
            1 / (prior.variances[:, None] + self.noise[used]),
        )
        surprise = (weights * shares) @ weights.T - (prior.vectors * (precisions @ shares)) @ prior.vectors.T
        pairs = surprise * np.exp(-np.sqrt(squared_distances(nodes, nodes)) / LENGTH) / (-2 * LENGTH**2)
        own = pairs.sum(axis=1) + BOWL * surprise @ prior.squares
        shared = surprise * (LINEAR / 2 + QUADRATIC * nodes @ nodes.T) - pairs
        return ((nodes.T * own) @ nodes + nodes.T @ shared @ nodes) / len(nodes)
