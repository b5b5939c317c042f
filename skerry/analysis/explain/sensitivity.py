"""Which variables matter: total Sobol indices of a Gaussian-process model, and how well that model predicts."""

import os
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from skerry.algorithms.defaults import warps
from skerry.algorithms.defaults.kriging import Model, Prior, squared_distances
from skerry.algorithms.threads import quietly
from skerry.analysis.explain import quantities
from skerry.analysis.explain.nodes import precision, standardised, thinned
from skerry.analysis.explain.observations import Observations, observe
from skerry.analysis.explain.quantities import Quantity
from skerry.errors import InputError
from skerry.problems.population import Array
from skerry.runs.reader import RunReader, read_run

GOOD_QUALITY = 0.75  # below it, the report shows no shares
MOST_NODES = 512  # the cost grows with the cube
PROBES = 1024  # random places of the box, at which the model will be asked
TWIN = 0.25  # of a probe's usual distance from the data: a node that is closer to another adds nothing at that scale
TUNING_NODES, TUNING_STEPS = 160, 10  # for the variables' weights, which need only be roughly right
# A weight is one over a length in the unit cube. They start high, or a wave would pass for noise and stay so.
FIRST_WEIGHT, FIRST_STRIDE = 6.0, 0.5  # the norm of all; and a step of one's logarithm
FOLDS, AMPLE = 3, 15  # with so many nodes a variable, one node has too little say in the weights to flatter itself
LEAST_WITNESSES = 10  # fewer may all agree with a model by luck
BEYOND = 0.2  # of a range: so far past the last node, a model may be trusted
PREDICTIONS = 2**14  # for the shares, which then have an error of about 0.02


@dataclass(frozen=True)
class Sensitivity:
    """What `sensitivity` returns.

    shares: a dict of each variable that is no constant, with its total share of the output's variance (Sobol's total
        index): what it causes alone and with others. So the shares add up to more than 1 where variables interact.
    quality: the cross-validated R² of the model behind them, over the whole box: 1 if it predicts perfectly, and 0 if
        no better than the mean. One standard error is taken off, so it errs low where few points are spread over the
        box. Below 0.75, do not rely on the shares.
    """

    shares: dict[str, float]
    quality: float


def sensitivity(path: str | os.PathLike[str], output: str | None = None) -> Sensitivity:
    """How much each variable matters to an output within the bounds, as a `Sensitivity`. It costs no evaluation.

    path: a run file in any state.
    output: by default the first objective. It may be an output's name, one in a case (`"cold.gain"`), an element
        (`"stress[3]"`), an expression, or a constraint or its left side, which is taken at its worst case and element.
        Any other vector is refused. A flat list has `"objective"`, `"inequality_0"` and so on, as in `history`.

    The shares come from a model of the successful evaluations, reused ones included. A search leaves most of the box
    unexplored, so check `quality`; a study with `algorithm="sobol"` gives a better model for its cost.
    """
    if not isinstance(path, str | os.PathLike):
        raise InputError('sensitivity needs a run file: give solve output="run.h5", and pass that path')
    if output is not None and not isinstance(output, str):
        raise InputError(f'output must be one name or expression, such as "gain", not {repr(output)[:200]}')
    seen = read_run(path, _observations)
    with quietly():
        quantity = quantities.objective(seen, 0) if output is None else quantities.named(seen, output.strip())
    model = BoxModel(seen, quantity)
    return Sensitivity(model.shares(), model.quality)


def _observations(run: RunReader) -> Observations:
    if (seen := observe(run)) is None:
        raise InputError(f"no evaluation of {run.path} has given a finite value, so there is nothing to model")
    if len(seen.x) == 1 < run.result.nfev and not any(True for _ in run.blocks()):
        raise InputError(f"{run.path} lists no evaluations to model. Run it without history=False")
    return seen


class BoxModel:
    """Owns a model of one quantity over the whole box. Raises `InputError` if the observations are too few for any."""

    def __init__(self, seen: Observations, quantity: Quantity) -> None:
        self._seen, values = seen, quantity.worst(quantity.table)
        rows, least = np.flatnonzero(np.isfinite(values)), seen.cube.dimension + 2
        if not seen.cube.dimension:
            raise InputError("all variables are constants, so none can matter")
        with quietly():
            if len(rows) >= least:
                points, self._owners = seen.coordinates(seen.places[rows])
                self._probes = self._coordinates(np.random.default_rng(0).random((PROBES, seen.cube.dimension)))
                spacing = TWIN * np.median(np.sqrt(squared_distances(self._probes, points).min(axis=1)))
                chosen = thinned(points, max(MOST_NODES, least), max(spacing, 1e-6))
                if len(chosen) < least:
                    chosen = thinned(points, least, 1e-12)
                self._nodes, rows = points[chosen], rows[chosen]
            if len(rows) < least:
                raise InputError(
                    f"{quantity.name} has a value at {len(rows):,} distinct points, and a model of "
                    f"{seen.cube.dimension:,} variables needs at least {least:,}. Raise the budget"
                )
            self._values = standardised(values[rows, None])[0]
        self.varies = bool(self._values.any())

    @cached_property
    def quality(self) -> float:
        """Each node stands for the part of the box that is nearest to it, and counts by that part's volume.

        It is predicted without the nodes that are closer to it than that part's places are. So the test is as hard as
        the model's real task, however the points crowd.
        """
        nodes, values = self._nodes, self._values[:, 0]
        if not self.varies:
            return 0.0
        with quietly():
            squares = squared_distances(self._probes, nodes)
            volumes = np.bincount(squares.argmin(axis=1), minlength=len(nodes)) / PROBES
            reaches = np.bincount(squares.argmin(axis=1), squares.min(axis=1), len(nodes)) / (PROBES * volumes)
            near = squared_distances(nodes, nodes) <= np.maximum(reaches, 1e-12)[:, None]
            count = 1 if len(nodes) >= AMPLE * (self._seen.cube.dimension + 2) else FOLDS
            folds, predicted = np.arange(len(nodes)) % count, values.copy()
            for fold in range(count):
                model = self._whole[1] if count == 1 else self._fitted(self._weights(np.flatnonzero(folds != fold)))
                assert model.warps is not None
                inverse, warped = precision(model.prior, model.noise[0]), model.warps(self._values)
                for node in np.flatnonzero((folds == fold) & (volumes > 0)):
                    out = np.flatnonzero(near[node])
                    miss = np.linalg.lstsq(inverse[np.ix_(out, out)], model.weights[out, 0])[0][out == node]
                    predicted[node] = self._plain(model, warped[node] - miss)[0]
            misses, spreads = volumes * (predicted - values) ** 2, volumes * (values - volumes @ values) ** 2
            unexplained = misses.sum() / spreads.sum()
            # Less its standard error, as a few nodes may stand for most of the box or of the variance.
            explained = 1 - unexplained - np.linalg.norm(misses - unexplained * spreads) / spreads.sum()
        witnesses = 1 / (volumes @ volumes)
        # No test on the nodes speaks for values of a variable that lie far beyond all of theirs.
        covered = (self._probes >= nodes.min(axis=0) - BEYOND) & (self._probes <= nodes.max(axis=0) + BEYOND)
        share = min(witnesses / LEAST_WITNESSES, covered.mean(axis=0).min())
        return float(np.nan_to_num(explained).clip(0, 1) * share)

    def shares(self) -> dict[str, float]:
        from scipy.stats import qmc, sobol_indices

        count = self._seen.cube.dimension
        if not self.varies or count == 1:
            return dict.fromkeys(self._seen.names, float(self.varies))
        with quietly():
            weights, model = self._whole

            def predicted(points: Array) -> Array:
                return self._plain(model, model.predict((points - self._nodes.mean(axis=0)) * weights)).T

            places = qmc.Sobol(2 * count, seed=0).random_base2(np.clip(np.log2(PREDICTIONS / count), 6, 10).astype(int))
            one, other = self._coordinates(places[:, :count]), self._coordinates(places[:, count:])
            mixed = [predicted(np.where(self._owners == number, other, one)) for number in range(count)]
            values = {"f_A": predicted(one), "f_B": predicted(other), "f_AB": np.array(mixed)}
            totals = sobol_indices(func=values, n=len(places)).total_order
        return dict(zip(self._seen.names, np.nan_to_num(totals).clip(0, 1).tolist(), strict=True))

    @cached_property
    def _whole(self) -> tuple[Array, Model]:
        weights = self._weights(np.arange(len(self._nodes)))
        return weights, self._fitted(weights)

    def _coordinates(self, places: Array) -> Array:
        """Of the allowed values whose shares hold these places."""
        cube = self._seen.cube
        return self._seen.coordinates(cube.places(self._seen.form.variables.snap(cube.points(places))))[0]

    def _fitted(self, weights: Array, rows: Array | slice = slice(None)) -> Model:
        nodes = (self._nodes[rows] - self._nodes.mean(axis=0)) * weights
        return _Matern(nodes, noisy=True).fitted(self._values[rows], warps.BOTH)

    def _plain(self, model: Model, warped: Array) -> Array:
        """Undoing a logarithm can blow a small error up, so no prediction goes far beyond the values seen."""
        assert model.warps is not None
        low, high = self._values.min(), self._values.max()
        return model.warps.undone(warped).clip(2 * low - high, 2 * high - low)

    def _weights(self, rows: Array) -> Array:
        """Of each coordinate: small where little depends on it. They climb the likelihood by Rprop's steps."""
        count, rows = self._seen.cube.dimension, rows[np.unique(np.arange(TUNING_NODES) * len(rows) // TUNING_NODES)]
        logarithms, strides = np.full(count, np.log(FIRST_WEIGHT / count**0.5)), np.full(count, FIRST_STRIDE)
        last = np.zeros(count)
        for _ in range(TUNING_STEPS):
            model = self._fitted(np.exp(logarithms)[self._owners], rows)
            signs = np.sign(np.nan_to_num(np.bincount(self._owners, _Matern.slopes(model))))
            strides, last = np.where(signs * last < 0, 0.5, 1.0) * strides, signs
            logarithms += strides * signs
        return np.exp(logarithms)[self._owners]


class _Matern(Prior):
    """Matern's kernel of order 5/2, with a length of 1, plus a quadratic trend.

    The searches' own kernel suits a small region, where an output is nearly quadratic. In a whole box it takes waves
    for noise.
    """

    def covariance(self, these: Array, those: Array) -> Array:
        reach = self.size * np.sqrt(5 * squared_distances(these, those))
        return (1 + reach + reach * reach / 3) * np.exp(-reach) + 1 + (1 + these @ those.T) ** 2

    @staticmethod
    def slopes(model: Model) -> Array:
        """In proportion to the likelihood's along the logarithm of each coordinate's weight, with the trend held."""
        nodes, weights = model.prior.nodes, model.weights / model.amplitude
        reach = model.prior.size * np.sqrt(5 * squared_distances(nodes, nodes))
        pairs = (precision(model.prior, model.noise[0]) - weights @ weights.T) * (1 + reach) * np.exp(-reach)
        return pairs.sum(axis=1) @ nodes**2 - (nodes * (pairs @ nodes)).sum(axis=0)
