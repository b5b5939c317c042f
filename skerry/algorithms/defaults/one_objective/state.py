"""All that the portfolio knows between two batches."""

from dataclasses import dataclass, field, replace

from skerry.algorithms.base import State
from skerry.algorithms.convergence import Convergence
from skerry.algorithms.defaults.one_objective import format_1
from skerry.algorithms.defaults.one_objective.lanes import Lane
from skerry.algorithms.overlapping import NO_LANE
from skerry.problems.population import Array, Population


@dataclass(frozen=True)
class PortfolioState(State):
    """The best points so far, the open runs, and the accounts that decide whose turn it is."""

    clocks: Array  # this and the next two have an entry for each arm
    credit: Array  # its share of the new finds, in which the latest counts half
    runs: Array  # how many it has begun
    recent: Population  # the latest points, oldest first
    first: Array  # the best of the first points that succeeded, which is no optimum and so has slopes
    lanes: tuple[Lane, ...] = ()
    lanes_begun: int = 0
    leader: int = NO_LANE  # the lane whose run found the incumbent
    polished: bool = False  # whether a local run has been to the incumbent
    rough: bool | None = None  # whether the outputs are, once that has been tested
    wide_best: Array | None = None  # the least violation and value at which a wide run has ended
    favourite: Array | None = None  # under noise: where the latest run ended
    convergence: Convergence = field(default_factory=Convergence)

    _upgraded = staticmethod(format_1.upgraded)

    def lane(self, number: int) -> Lane | None:
        return next((lane for lane in self.lanes if lane.number == number), None)

    def with_lane(self, number: int, lane: Lane | None) -> "PortfolioState":
        lanes = (lane if old.number == number else old for old in self.lanes)
        return replace(self, lanes=tuple(filter(None, lanes)))
