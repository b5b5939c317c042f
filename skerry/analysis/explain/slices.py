"""Slices through the answer: each output along each variable, as far as a model of the evaluations knows it."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from skerry.algorithms.defaults import warps
from skerry.algorithms.defaults.kriging import Prior
from skerry.algorithms.threads import quietly
from skerry.analysis.explain.nodes import standardised, thinned
from skerry.analysis.explain.observations import Observations
from skerry.analysis.explain.quantities import Quantity
from skerry.problems.population import Array

REACHES = (1.0, 0.25, 0.1, 0.03)  # to each side, as a share of a range; the widest that the model knows is taken
NODE_REACH, NODE_SPACING = 3.0, 0.03  # in reaches
MOST_NODES, MOST_PIECES = 200, 60
POINTS, MOST_OPTIONS = 12, 12  # to each side of the answer; and of a `Choice`
DEVIATIONS = 2.0  # to each side of a curve
WIDEST_BAND = 0.3  # of an output's whole change: a point that is less certain is left out
ENOUGH, TOO_LITTLE = 0.8, 0.4  # shares of the points that are known


class Cut(NamedTuple):
    """One variable's values along its slice."""

    name: str
    column: int
    places: Array  # in the unit cube, rising
    values: Array  # as `x` has them
    centre: int  # which of them is the answer's


class Slices(NamedTuple):
    cuts: list[Cut]
    # By quantity and cut: the lower edge, the model's value and the upper edge, as rows. NaN where it is not known.
    curves: list[tuple[Quantity, list[Array]]]


def slices(seen: Observations, wanted: Sequence[Quantity], most: int) -> Slices | None:
    """Along the first `most` variables. None if the evaluations are too few or too rough."""
    if not wanted or not 0 < 2 * seen.cube.dimension < MOST_NODES:
        return None
    best, known = None, TOO_LITTLE
    with quietly():
        points = seen.coordinates(seen.places)[0]
        offsets = points - points[0]
        for reach in REACHES:
            cuts = [_cut(seen, number, reach) for number in range(min(seen.cube.dimension, most))]
            places = np.tile(seen.places[0], (sum(len(cut.places) for cut in cuts), 1))
            ends = np.cumsum([len(cut.places) for cut in cuts])
            for number, (cut, end) in enumerate(zip(cuts, ends, strict=True)):
                places[end - len(cut.places) : end, number] = cut.places
            steps, models = seen.coordinates(places)[0] - points[0], _Models(offsets, reach)
            bands = [_known(models.band(quantity, steps)) for quantity in wanted]
            shares = [np.isfinite(band[1]).mean() for band in bands]
            if np.mean(shares) > known or (best is None and max(shares) > ENOUGH):
                curves = zip(wanted, bands, shares, strict=True)
                kept = [(own, np.split(band, ends[:-1], axis=1)) for own, band, share in curves if share > TOO_LITTLE]
                best, known = Slices(cuts, kept), float(np.mean(shares))
            if known >= ENOUGH:
                break
    return best


def _cut(seen: Observations, number: int, reach: float) -> Cut:
    cube, variables = seen.cube, seen.form.variables
    own, step, column = seen.places[0, number], cube.grid_step[number], int(cube.columns[number])
    reach = MOST_OPTIONS // 2 * step if variables.unordered[column] else max(reach, step)
    sides = [np.linspace(own, np.clip(own + way * reach, 0, 1), POINTS + 1) for way in (-1, 1)]
    places = np.tile(seen.places[0], (2 * POINTS + 2, 1))
    places[:, number] = np.concatenate(sides)
    points = variables.snap(cube.points(places))
    along, rows = np.unique(cube.places(points)[:, number].round(9), return_index=True)
    return Cut(
        seen.names[number], column, along, variables.decode(points)[rows, column], int(np.abs(along - own).argmin())
    )


class _Models:
    """Owns the nodes within some reach of the answer. Quantities that have values at the same ones share a prior."""

    def __init__(self, offsets: Array, reach: float) -> None:
        self._offsets, self._reach, self._priors = offsets, reach, dict[bytes, Prior]()
        near = np.flatnonzero(np.abs(offsets).max(axis=1) <= NODE_REACH * reach)
        # They are densest near the answer, where all slices meet.
        spacing = NODE_SPACING * reach + 0.1 * np.linalg.norm(offsets[near], axis=1)
        self._rows = near[thinned(offsets[near], MOST_NODES, spacing)]

    def band(self, quantity: Quantity, steps: Array) -> Array:
        table = quantity.table[self._rows]
        table = table if table.shape[1] <= MOST_PIECES else quantity.worst(table)[:, None]
        good = np.asarray(np.isfinite(table).all(axis=1))
        if not good[0] or good.sum() < 2 * self._offsets.shape[1] + 3:
            return np.full((3, len(steps)), np.nan)
        if good.tobytes() not in self._priors:
            self._priors[good.tobytes()] = Prior(self._offsets[self._rows[good]])
        prior, (changes, units) = self._priors[good.tobytes()], standardised(table[good])
        model = prior.fitted(changes, warps.BOTH)
        assert model.warps is not None
        # What the model takes for noise may be ripples that it cannot resolve, so that widens the band too.
        spreads = {noise: np.sqrt(prior.deviations(steps, noise) ** 2 + noise) for noise in set(model.noise.tolist())}
        doubts = DEVIATIONS * model.amplitude * np.column_stack([spreads[noise] for noise in model.noise.tolist()])
        middle = model.predict(steps)
        edges = [quantity.worst(table[0] + units * model.warps.undone(middle + way * doubts)) for way in (-1, 0, 1)]
        return np.sort(edges, axis=0)


def _known(band: Array) -> Array:
    """The whole change is that of the points that stay, so that a wild guess cannot vouch for the others."""
    kept, widths = (np.abs(band) < np.finfo(float).max / 2).all(axis=0), band[2] - band[0]
    while kept.any() and (wide := kept & ~(widths <= WIDEST_BAND * np.ptp(band[1, kept]))).any():
        kept &= ~wide
    return np.where(kept & (widths > 0), band, np.nan)
