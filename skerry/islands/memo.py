"""The points whose values an island knows, so that it never pays for one twice."""

import itertools
import math

import numpy as np
from numpy.random import Generator

from skerry.algorithms.search import Search
from skerry.problems.formulation import Formulation
from skerry.problems.population import Array, Population, row_keys
from skerry.problems.reused import Reused

# Where variables are continuous there is no end of points, and every checkpoint holds the memo. At either limit it
# forgets its older half.
MOST_POINTS, MOST_NUMBERS, LEAST_POINTS = 50_000, 2_000_000, 1000
MOST_RESIDUALS, LEAST_FIT_POINTS = 8_000_000, 50  # likewise for a fit, whose every point may take a megabyte
MOST_DRAWS = 100  # of random points, in search of an unknown one
MOST_WALKED = 10**8  # points of a grid


def room(form: Formulation) -> int:
    return min(MOST_POINTS, max(MOST_NUMBERS // (len(form.variables) + form.outputs), LEAST_POINTS))


class Memo:
    """Owns a table of known points, and finds a point in it by the bits that the objective would see.

    `shared` is a memo of other runs' rows, which all islands read. One that never `learns` knows only those.
    """

    def __init__(self, search: Search, known: Population, shared: "Memo | None" = None, *, learns: bool = True) -> None:
        self._search, self._variables, self._shared, self.learns = search, search.form.variables, shared, True
        self._grid = self._variables.size if learns else None  # all points of a finite space
        allowed = search.requirements.count if search.requirements else None
        self._size = self._grid if allowed is None or not learns else allowed
        self._room = math.inf if self._grid else room(search.form)
        self._rows: dict[bytes, int] = {}
        self._used, self._table = 0, known[:0]  # with spare rows, so that adding does not copy it all
        self.add(known)
        self.learns = learns

    def __len__(self) -> int:
        return self._used

    @property
    def full(self) -> bool:
        return self._size is not None and len(self) + len(self._shared or ()) >= self._size

    def trim(self) -> None:
        """Call this between steps, so that a resume forgets at the same moments."""
        most = self._room
        if not self._grid and (residuals := _widths(self._table)[1]):
            most = min(most, max(MOST_RESIDUALS // residuals, LEAST_FIT_POINTS))
        if len(self) > most:
            kept = self._table[len(self) - int(most) // 2 : len(self)]
            self._rows, self._used, self._table = {}, 0, kept[:0]
            self.add(kept)

    def first(self, count: int) -> Population:
        return self._table[:count]

    def keys(self, points: Array) -> list[bytes]:
        return row_keys(self._variables.decode(points))

    def knows(self, points: Array) -> list[bool]:
        return [key in self for key in self.keys(points)]

    def __contains__(self, key: bytes) -> bool:
        return key in self._rows or (self._shared is not None and key in self._shared)

    def unknown(self, points: Array, awaited: Array | None = None) -> Array:
        """The rows that are worth paying for: not known, not `awaited`, and not repeats of an earlier row."""
        if not self.learns:
            return np.flatnonzero(~np.array(self.knows(points), dtype=bool))
        first = dict.fromkeys([] if awaited is None else self.keys(awaited), -1)
        for row, key in enumerate(self.keys(points)):
            if key not in self:
                first.setdefault(key, row)
        return np.array([row for row in first.values() if row >= 0], dtype=np.intp)

    def add(self, points: Population) -> None:
        if not self.learns:
            return
        new, used = points[self.unknown(points.x)], len(self)
        if used + len(new) > len(self._table) or _widths(new) != _widths(self._table):
            self._table = Population.join([self._table[:used], new, self._table[:used]])
        else:
            for name in ("x", "f", "g", "violation", "margins", "residuals"):
                if (column := getattr(new, name)) is not None:
                    getattr(self._table, name)[used : used + len(new)] = column
        self._rows.update(zip(self.keys(new.x), itertools.count(used)))
        self._used += len(new)

    def recall(self, points: Array) -> Population:
        keys = self.keys(points)
        if self._shared is None or all(key in self._rows for key in keys):
            return self._table[[self._rows[key] for key in keys]].at(points)
        own = np.array([key in self._rows for key in keys])
        both = Population.join([self.recall(points[own]), self._shared.recall(points[~own])])
        return both[np.argsort(np.argsort(~own, kind="stable"))]

    def unseen(self, count: int, rng: Generator, awaited: Array | None = None) -> Array:
        """Up to `count` random points that are worth paying for; at least one, if any is left."""
        known = len(self) + len(self._shared or ()) + count + (0 if awaited is None else len(awaited))
        for _ in range(MOST_DRAWS if self._size is None or self._size > 4 * known else 0):
            points = self._search.uniform(count, rng)
            if len(rows := self.unknown(points, awaited)):
                return points[rows]
        if self._grid is None or self._grid > MOST_WALKED:  # such as a range that holds only a few floats
            return self._search.uniform(count, rng)
        # Few are left, so random draws would mostly miss. Walk the whole grid in random order.
        order = rng.permutation(self._grid)
        for first in range(0, self._grid, 4 * count):
            points = self._variables.grid(order[first : first + 4 * count])
            points = points[self._search.allows(points)]
            if len(rows := self.unknown(points, awaited)):
                return points[rows[:count]]
        return np.empty((0, len(self._variables)))


class ReusedMemo(Memo):
    """The rows of other runs that may win. All islands read it, and none adds to it."""

    def __init__(self, search: Search, reused: Reused) -> None:
        super().__init__(search, search.form.nobody(), learns=False)
        self._reused, self._table, self._places = reused, reused.candidates(search.form), reused.eligible.nonzero()[0]
        self._used, x = len(self._table), self._table.x
        # The way through a logarithm can change the last digit, and a point must be known with either.
        self._rows = dict(zip(self.keys(self._variables.encode(x)), itertools.count()))
        self._rows.update(zip(row_keys(x), itertools.count()))

    def recall(self, points: Array) -> Population:
        """Margins and residuals are worked out only now, as few of many rows are ever asked for."""
        rows = np.array([self._rows[key] for key in self.keys(points)], dtype=np.intp)
        return self._reused.points(self._search.form, self._places[rows]).at(points)


def _widths(points: Population) -> list[int]:
    return [0 if table is None else table.shape[1] for table in (points.margins, points.residuals)]
