"""The points of a study, in order of id: the user's own, and then the design's that are allowed and new."""

import bisect
import math
import threading
from functools import cached_property, lru_cache

import numpy as np
from numpy.random import Generator

from skerry.algorithms.search import Search
from skerry.algorithms.studies.design import Candidates, Design
from skerry.islands.memo import ReusedMemo
from skerry.problems.population import Array, row_keys
from skerry.problems.requirements import MOST_COUNTED

MOST_FRUITLESS = 2**18  # candidates in a row, after which an endless design is taken to have no more points
PATIENCE = 32  # times the points of a finite space, in addition: chance then misses the last one once in 10**14
BLOCKS_KEPT = 4  # the islands of a host are seldom further apart


class StudyPoints:
    """The same on every host, and shared by its islands. It keeps a bit for each candidate, and makes them anew.

    `initial` is in the user's coordinates. `search` is that of the whole study.
    """

    def __init__(
        self, design: Design, search: Search, initial: Array, known: ReusedMemo | None, rng: Generator
    ) -> None:
        self._design, self._search, self._initial, self._known, self._rng = design, search, initial, known, rng
        variables, requirements = search.form.variables, search.requirements
        self._may_repeat = design.endless and bool(variables.size or variables._formats)
        self._seen: set[bytes] = set()  # the user's points, and the design's if it may repeat them
        self._kept: list[Array] = []  # of each block, a bit for each row. Block 0 has the user's points
        self._starts = [0]  # the id of each block's first point, and the next id
        self._space = (requirements and requirements.count) or variables.size or math.inf
        self._fruitless, self._patience = 0, MOST_FRUITLESS + PATIENCE * min(variables.size or 0, MOST_COUNTED)
        self._ended, self._lock = False, threading.Lock()
        self._block = lru_cache(BLOCKS_KEPT)(self._made)

    def count(self, most: float = math.inf) -> int:
        """How many points it has, up to `most`."""
        with self._lock:
            while self._starts[-1] < most and not self._ended:
                self._sift()
            return int(min(self._starts[-1], most))

    def points(self, ids: Array) -> Array:
        """In the user's coordinates. The `ids` are rising, and those past the end are left out."""
        ids, parts = ids[ids < self.count(ids[-1] + 1)], [self._initial[:0]]
        with self._lock:
            while len(ids):
                number = bisect.bisect(self._starts, ids[0]) - 1
                own, ids = np.split(ids, [np.searchsorted(ids, self._starts[number + 1])])
                rows = np.flatnonzero(np.unpackbits(self._kept[number]))
                parts.append(self._block(number)[rows[own - self._starts[number]]])
        return np.concatenate(parts)

    @cached_property
    def _candidates(self) -> Candidates:
        return self._design.candidates(self._search, self._rng)

    def _made(self, number: int) -> Array:
        return self._candidates(number - 1) if number else self._initial

    def _sift(self) -> None:
        """The next block."""
        search, known, number = self._search, self._known or (), len(self._kept)
        x = self._block(number)
        kept = search.requirements.hold(x) if search.requirements and len(x) else np.ones(len(x), dtype=bool)
        learns = (self._may_repeat or not number) and not search.form.noisy  # under noise a repeat is worth its price
        if learns or self._seen or known:
            for row, key in zip(np.flatnonzero(kept).tolist(), row_keys(x[kept]), strict=True):
                if key in self._seen or key in known:
                    kept[row] = False
                elif learns:
                    self._seen.add(key)
        self._kept.append(np.packbits(kept))
        self._starts.append(self._starts[-1] + int(kept.sum()))
        self._fruitless = 0 if kept.any() or not self._design.endless else self._fruitless + len(x)
        used_up = len(self._seen) + len(known) >= self._space
        self._ended = used_up or self._fruitless >= self._patience or bool(number and not len(x))
