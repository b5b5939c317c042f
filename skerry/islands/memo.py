"""The points whose values an island knows, so that it never pays for one twice."""

import itertools
import math

import numpy as np
from numpy.random import Generator

from skerry.algorithms.search import Search
from skerry.problems.formulation import Formulation
from skerry.problems.population import Array, Population, row_keys

# Where variables are continuous there is no end of points, and every checkpoint holds the memo. At either limit it
# forgets its older half.
MOST_POINTS, MOST_NUMBERS, LEAST_POINTS = 50_000, 2_000_000, 1000
MOST_DRAWS = 100  # of random points, in search of an unknown one


def room(form: Formulation) -> int:
    return min(MOST_POINTS, max(MOST_NUMBERS // (len(form.variables) + form.outputs), LEAST_POINTS))


class Memo:
    """Owns the table of known points, and finds a point in it by its bits."""

    def __init__(self, search: Search, known: Population) -> None:
        self._search, self._variables, self._size = search, search.form.variables, search.form.variables.size
        self._room = math.inf if self._size else room(search.form)
        self._rows: dict[bytes, int] = {}
        self._table = known[:0]  # with spare rows, so that adding does not copy it all
        self.add(known)

    def __len__(self) -> int:
        return len(self._rows)

    @property
    def full(self) -> bool:
        return self._size is not None and len(self) >= self._size

    def trim(self) -> None:
        """Call this between steps, so that a resume forgets at the same moments."""
        if len(self) > self._room:
            kept = self._table[len(self) - int(self._room) // 2 : len(self)]
            self._rows, self._table = {}, kept[:0]
            self.add(kept)

    def first(self, count: int) -> Population:
        return self._table[:count]

    def keys(self, points: Array) -> list[bytes]:
        return row_keys(self._variables.decode(points))

    def knows(self, points: Array) -> list[bool]:
        return [key in self._rows for key in self.keys(points)]

    def unknown(self, points: Array, awaited: Array | None = None) -> Array:
        """The rows that are worth paying for: not known, not `awaited`, and not repeats of an earlier row."""
        first = dict.fromkeys([] if awaited is None else self.keys(awaited), -1)
        for row, key in enumerate(self.keys(points)):
            if key not in self._rows:
                first.setdefault(key, row)
        return np.array([row for row in first.values() if row >= 0], dtype=np.intp)

    def add(self, points: Population) -> None:
        new = points[self.unknown(points.x)]
        used = len(self)
        if used + len(new) > len(self._table):
            self._table = Population.join([self._table[:used], new, self._table[:used]])
        for name in ("x", "f", "g", "violation"):
            getattr(self._table, name)[used : used + len(new)] = getattr(new, name)
        self._rows.update(zip(self.keys(new.x), itertools.count(used)))

    def recall(self, points: Array) -> Population:
        return self._table[[self._rows[key] for key in self.keys(points)]].at(points)

    def unseen(self, count: int, rng: Generator, awaited: Array | None = None) -> Array:
        """Up to `count` random points that are worth paying for; at least one, if any is left."""
        if self._size is None or self._size > 4 * (len(self) + count + (0 if awaited is None else len(awaited))):
            for _ in range(MOST_DRAWS):
                points = self._search.uniform(count, rng)
                if len(rows := self.unknown(points, awaited)):
                    return points[rows]
        if self._size is None:  # a range so narrow that it holds only a few floats
            return points
        # Few are left, so random draws would mostly miss. Walk the whole grid in random order.
        spans = (self._variables.last - self._variables.first).astype(np.int64) + 1
        strides = np.cumprod(spans) // spans
        start = np.where(self._variables.discrete, self._variables.first, self._variables.lower)
        order = rng.permutation(self._size)
        for first in range(0, self._size, 4 * count):
            points = start + order[first : first + 4 * count, None] // strides % spans
            if len(rows := self.unknown(points, awaited)):
                return points[rows[:count]]
        return np.empty((0, len(spans)))
