"""The contract of the defaults, which ask for more points while earlier ones are still out.

The island keeps a *window* of points out. It asks while there is room, and otherwise waits for the batch that is due
first. That order follows from counts alone, so the bits do not depend on timing. Under the async schedule it asks when
a worker is free, and tells each batch as soon as it is whole.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass

from numpy.random import Generator

from skerry.algorithms.base import Algorithm, StateT, Step
from skerry.algorithms.search import Search
from skerry.algorithms.threads import quietly
from skerry.problems.population import Array, Population

DEFAULT_PARALLEL = 8  # fills a workstation
NO_LANE = -1  # of points that no search waits for, such as those of a first sample
SHORT_LAG = 0.44  # of a small batch that others wait for: it is back sooner than the slowest point of a wide window
FRUGAL_EVALUATIONS = 50  # for each variable: until then every value counts, and few workers have no more points out
NARROW_WINDOW = 1.5  # times so few workers; a wider one would cost more evaluations than it saves time
# On more workers it covers this share of the slowest of their run times, if those are lognormal with this sigma.
COVERED, USUAL_SIGMA = 0.88, 0.5


@dataclass(frozen=True)
class Batch:
    """Points in search coordinates. They come back together, and in this order."""

    points: Array
    lane: int = NO_LANE  # the algorithm's own mark for whose they are
    lag: float = 1.0  # the share of the window that is asked for before it is due


@dataclass(frozen=True, kw_only=True)
class Overlapping(Algorithm[StateT]):
    """`ask` and `tell` return a new state, and change no old one. After a kill, an async run forgets what was out."""

    _remembers = True
    _follows_parallel = True

    def width(self, search: Search) -> int:
        """The workers that it is to keep busy."""
        return search.parallel or self.parallelism

    def window(self, search: Search) -> int:
        """How many points it keeps out, so that one slow point leaves few workers idle."""
        if (width := self.width(search)) <= DEFAULT_PARALLEL:
            return width if search.spent < FRUGAL_EVALUATIONS * search.dimension else int(NARROW_WINDOW * width)
        return int(COVERED * width * math.exp(USUAL_SIGMA * math.sqrt(2 * math.log(width))))

    def _fills(self, search: Search) -> bool:
        """Whether it would rather run a less telling point than leave a worker idle. On few workers each one counts."""
        return search.eager or self.width(search) > DEFAULT_PARALLEL

    def opening(self, number: int, search: Search, rng: Generator) -> Array | None:
        """A batch for the time before there is a state. Number 0 has the user's points. None to wait."""
        raise NotImplementedError

    def ask(self, state: StateT, out: Sequence[Batch], search: Search, rng: Generator) -> tuple[StateT, Batch | None]:
        """No batch means that it would rather wait for one of those that are `out`."""
        raise NotImplementedError

    def tell(self, state: StateT, lane: int, results: Population, search: Search, rng: Generator) -> StateT:
        raise NotImplementedError

    def favourites(self, state: StateT, search: Search) -> Array:
        """Under noise: a few points of which one may be the best, for the island to confirm by repeats."""
        return search.initial[:0]

    # For those who drive a method themselves, one batch at a time.

    def start(self, search: Search, rng: Generator) -> Step[StateT]:
        points = self.opening(0, search, rng)
        assert points is not None
        return self.first_state((yield points), search, rng)

    def step(self, state: StateT, search: Search, rng: Generator) -> Step[StateT]:
        with quietly():
            state, batch = self.ask(state, (), search, rng)
        assert batch is not None
        results = yield batch.points
        with quietly():
            return self.tell(state, batch.lane, results, search, rng)
