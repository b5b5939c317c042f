"""The error in an objective's values that is fixed by the point, as a mesh or an adaptive solver leaves it.

A restart that stalls is probed: a few points on a line from its best, of a tiny extent beside its own. If they differ
about as much as its generations do, the differences are no slope. A fractal's would have shrunk with the extent.
"""

from dataclasses import dataclass, field

import numpy as np

from skerry.algorithms.defaults.niching.cube import NichingCube
from skerry.algorithms.defaults.niching.restarts import BATCH_UNIT, Restarts
from skerry.problems.population import Array, Population

PROBES = BATCH_UNIT  # all in one batch, which then still fills its workers
SPACING = 1e-5  # of the restart's extent; a smooth or pointed objective is straight over so short a line
WIDEST = 0.1  # of the cube: a wider restart stalls because it is still choosing its basin
STEADY = 0.5  # of the change half a window before; on a smooth objective it falls much faster
LEAST_SHARE = 0.1  # of the change between generations that the probes must explain
ABSOLUTE = 10  # deviations: at a value this near to 0, the error cannot be a share of the value
MOST_PROBED = 2  # restarts in one step; what they show holds for all
MOST_KEPT = 16  # measurements; enough for the levels of the optima that are listed


@dataclass(frozen=True)
class Roughness:
    """Owns the latest measurements."""

    levels: Array = field(default_factory=lambda: np.empty(0))  # the size of the value; 0 if the error is absolute
    deviations: Array = field(default_factory=lambda: np.empty(0))
    smooth: int = 0  # lines in a row that showed none

    def at(self, values: Array | float) -> Array:
        """The standard deviation. Errors are mostly a share of the value, so less is assumed nearer to 0."""
        sizes = np.abs(np.asarray(values))[..., None]
        shares = np.divide(
            sizes, self.levels, out=np.ones((*sizes.shape[:-1], len(self.levels))), where=sizes < self.levels
        )
        return np.asarray((shares * self.deviations).max(axis=-1, initial=0.0))

    def suspects(self, restarts: Restarts, cube: NichingCube) -> Array:
        """The restarts to probe now: their values have stopped closing up. Each smooth line makes it wait longer."""
        half = restarts.window // 2
        due = (restarts.stalled >= half + min(self.smooth, restarts.window)) & (restarts.extent < WIDEST)
        due &= (restarts.stalled - min(self.smooth, restarts.window)) % half == 0
        if cube.search.form.noisy or not due.any():
            return np.empty(0, dtype=np.intp)
        with np.errstate(invalid="ignore", over="ignore"):
            changes = np.abs(np.diff(restarts.history))
            due &= changes[:, 1 - half :].mean(axis=1) > STEADY * changes[:, : half - 1].mean(axis=1)
        return np.flatnonzero(due & (restarts.best.violation == 0))[:MOST_PROBED]

    def measured(self, restarts: Restarts, probed: Population) -> "Roughness":
        """From the values at the `probes` of these restarts."""
        levels, deviations, smooth = self.levels, self.deviations, self.smooth
        for values, history in zip(probed.f.reshape(-1, PROBES), restarts.history, strict=True):
            values, history = values[np.isfinite(values)], history[-(restarts.window // 2) :]
            with np.errstate(invalid="ignore", over="ignore"):
                bends, pace = np.abs(np.diff(values, 2)), np.abs(np.diff(history)).mean()
            smooth += 1
            # One step or kink bends the line in two places.
            if len(bends) > 2 and np.sort(bends)[-3] > LEAST_SHARE * pace and np.isfinite(bends.sum()):
                deviation, level = bends.mean() / 2, abs(values[0])  # the mean bend of normal errors is 1.95 of it
                levels = np.append(levels, level if level > ABSOLUTE * deviation else 0.0)
                deviations, smooth = np.append(deviations, deviation), 0
        return Roughness(levels[-MOST_KEPT:], deviations[-MOST_KEPT:], smooth)


def probes(restarts: Restarts, cube: NichingCube) -> Array:
    """They lead away from the nearer bounds, and move only continuous variables."""
    search, x = cube.search, restarts.best.x
    directions = np.where(search.unit(x) < 0.5, 1, -1) * search.width * ~search.form.variables.discrete
    steps = SPACING * restarts.extent[:, None] * np.arange(1, PROBES + 1)
    return search.clip(x[:, None] + steps[..., None] * directions[:, None]).reshape(-1, search.dimension)
