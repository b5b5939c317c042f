"""When a restart has run its course."""

from typing import NamedTuple

import numpy as np

from skerry.algorithms.defaults.niching.archive import ROUNDING, Known, Standards
from skerry.algorithms.defaults.niching.restarts import THINNEST, Restarts
from skerry.problems.population import Array

TOO_SLOW = 0.04  # a restart whose values change by less than this share of a gap will not close it
SETTLED = 1e-4  # the same share, at which a local optimum is located well enough


class Progress(NamedTuple):
    """Masks of the restarts."""

    arrived: Array  # at an optimum that earns a place
    hopeless: Array  # of earning one
    local: Array  # too slow to catch up with the best optimum
    close: Array  # to arriving

    @staticmethod
    def of(restarts: Restarts, known: Known, standards: Standards, *, noisy: bool) -> "Progress":
        best, window, extent, bar = restarts.best, restarts.window, restarts.extent, known.bar(standards)
        feasible = best.violation == 0
        value = np.where(feasible, best.f[:, 0], best.violation)
        with np.errstate(invalid="ignore", over="ignore"):  # what is not finite fails every comparison
            recent = restarts.history[:, -(window // 2) :]
            span = np.ptp(np.column_stack([recent, value]), axis=1)
            # A best point that turns taboo is dropped. Among many taboo regions that could go on for ever.
            driven_back = np.isfinite(span) & (value >= recent.max(axis=1))
            pace = np.abs(np.diff(restarts.history)).mean(axis=1)
            # An objective that blows up in most of the box has a huge depth, which must not end a wide search.
            enough = np.maximum(
                standards.converged * np.where(extent < standards.narrow, 1, 1e-3), ROUNDING * np.abs(value)
            )
            converged = np.isfinite(span) & (span <= np.where(feasible, enough, 1e-6 * value))
            unhindered = feasible & (restarts.clear >= window)
            gap = value - known.best - standards.tie
            hopeless = unhindered & (pace < TOO_SLOW * (value - bar))
            local = unhindered & (pace < TOO_SLOW * gap)
            settled = local & (pace < SETTLED * gap)
            close = feasible & (extent < 1e-3) & (span <= 10 * standards.tie) & (value <= bar)
        collapsed = (extent < 1e-15) | (restarts.lengths[:, 0] < THINNEST * restarts.lengths[:, -1])
        stalled = restarts.stalled >= window * np.where(noisy | best.failed, 2, 8)
        over = converged | settled | collapsed | stalled
        # A restart that is stuck against a taboo region is at no optimum.
        arrived = over & (converged | unhindered) & feasible & (value <= bar)
        if best.g.size and not noisy:  # nor is one that has jammed on the edge of the feasible region
            arrived &= converged | (gap <= 0) | (settled & (extent < 1e-3))
        return Progress(arrived, (over | hopeless | driven_back) & ~arrived, local, close)
