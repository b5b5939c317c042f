"""When a restart has run its course."""

from typing import NamedTuple

import numpy as np

from skerry.algorithms.defaults.niching.archive import VALUE_ROUNDING, OptimaArchive, Tolerances
from skerry.algorithms.defaults.niching.restarts import THINNEST, Restarts
from skerry.problems.population import Array

TOO_SLOW = 0.04  # a restart whose values change by less than this share of a gap will not close it
SETTLED = 1e-4  # the same share, at which a local optimum is located well enough
WIDE_STRICTNESS = (
    1e-3  # on the tolerance of a restart that is still wide, in case the objective blows up and the depth is huge
)
VIOLATION_TOLERANCE = 1e-6  # relative; a violation that changes less will not reach zero
ROUGH_DEVIATIONS = 2  # by which roughness alone makes the best values of a few generations differ
LOCATED = 1e-3  # of the cube: a restart of this extent has found where its optimum is, if not yet its value
CLOSE_TIES = 10  # its values may still span this many ties, if the budget ends and it is to be listed
COLLAPSED = 1e-15  # of the cube: the draws differ only by rounding
STALL_WINDOWS = 8  # without a better point; an elite can stand for long while the distribution adapts
SHORT_STALL_WINDOWS = 2  # where waiting is no use: the elite is a lucky value, or every point has failed


class Termination(NamedTuple):
    """Which restarts end, and how: a mask of them for each verdict."""

    found: Array  # at an optimum that earns a place
    abandoned: Array  # as it will earn none
    local: Array  # too slow to catch up with the best optimum
    close: Array  # to an optimum

    @staticmethod
    def of(restarts: Restarts, archive: OptimaArchive, tolerances: Tolerances, *, noisy: bool) -> "Termination":
        best, window, extent, threshold = restarts.best, restarts.window, restarts.extent, archive.threshold(tolerances)
        feasible = best.violation == 0
        value = np.where(feasible, best.f[:, 0], best.violation)
        with np.errstate(invalid="ignore", over="ignore"):  # what is not finite fails every comparison
            recent = restarts.history[:, -(window // 2) :]
            span = np.ptp(np.column_stack([recent, value]), axis=1)
            # A best point that turns taboo is dropped. Among many taboo regions that could go on for ever.
            driven_back = np.isfinite(span) & (value >= recent.max(axis=1))
            pace = np.abs(np.diff(restarts.history)).mean(axis=1)
            enough = np.maximum(
                tolerances.converged * np.where(extent < tolerances.narrow, 1, WIDE_STRICTNESS),
                VALUE_ROUNDING * np.abs(value),
            )
            enough = np.maximum(enough, ROUGH_DEVIATIONS * tolerances.roughness.at(value))
            converged = np.isfinite(span) & (span <= np.where(feasible, enough, VIOLATION_TOLERANCE * value))
            unhindered = feasible & (restarts.clear >= window)
            gap = value - archive.best - tolerances.tie
            abandoned = unhindered & (pace < TOO_SLOW * (value - threshold))
            local = unhindered & (pace < TOO_SLOW * gap)
            settled = local & (pace < SETTLED * gap)
            close = feasible & (extent < LOCATED) & (span <= CLOSE_TIES * tolerances.tie) & (value <= threshold)
        collapsed = (extent < COLLAPSED) | (restarts.lengths[:, 0] < THINNEST * restarts.lengths[:, -1])
        stalled = restarts.stalled >= window * np.where(noisy | best.failed, SHORT_STALL_WINDOWS, STALL_WINDOWS)
        over = converged | settled | collapsed | stalled
        # A restart that is stuck against a taboo region is at no optimum.
        found = over & (converged | unhindered) & feasible & (value <= threshold)
        if best.g.size and not noisy:  # nor is one that has jammed on the edge of the feasible region
            found &= converged | (gap <= 0) | (settled & (extent < LOCATED))
        return Termination(found, (over | abandoned | driven_back) & ~found, local, close)
