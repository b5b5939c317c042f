"""The batches that an overlapping island has out, and the evaluations that have come back for them."""

from collections.abc import Iterable
from dataclasses import dataclass, replace

import numpy as np

from skerry.algorithms.overlapping import Batch
from skerry.problems.evaluations import Evaluations
from skerry.problems.population import Array, row_keys


@dataclass(frozen=True)
class Flight:
    """A batch on its way. Its other rows cost nothing: they are known, refused, or another flight's too."""

    batch: Batch
    due: float  # in evaluations asked for
    paid: Array  # the rows that are evaluated
    indices: Array  # of those, rising
    x: Array  # of those, in the user's coordinates
    twins: Array  # indices in other flights, whose values it needs

    def moved(self, places: Array, x: Array, points: Array) -> "Flight":
        """With other points at these places among the paid ones."""
        own, asked = self.x.copy(), self.batch.points.copy()
        own[places], asked[self.paid[places]] = x, points
        return replace(self, batch=replace(self.batch, points=asked), x=own)


class Flights:
    """Owns the flights, each under a number of its own, in order of asking."""

    def __init__(self) -> None:
        self.all: dict[int, Flight] = {}
        self.size = 0  # their points
        self.index_of: dict[bytes, int] = {}  # by the bits that the objective sees
        self.results: dict[int, list[Evaluations]] = {}
        self._lacking: dict[int, int] = {}  # of each flight that is not whole: how many results
        self._waiting: dict[int, Array] = {}  # the places that nobody has taken
        self._number_of: dict[int, int] = {}  # by index
        self._added = 0

    def add(self, flight: Flight, known: Evaluations, budget: int) -> None:
        """`known` are results that it already has. No index beyond the budget is ever given out."""
        number, self._added = self._added, self._added + 1
        self.all[number], self.results[number], self.size = flight, [known], self.size + len(flight.batch.points)
        self.index_of.update(zip(row_keys(flight.x), indices := flight.indices.tolist(), strict=True))
        self._number_of.update(dict.fromkeys(indices, number))
        wanted = flight.indices < budget
        if len(known):
            wanted[np.searchsorted(flight.indices, known.rows["index"])] = False
        if len(places := wanted.nonzero()[0]):
            self._waiting[number], self._lacking[number] = places, len(places)

    def remove(self, number: int) -> None:
        flight = self.all.pop(number)
        del self.results[number]
        self.size -= len(flight.batch.points)
        for key, index in zip(row_keys(flight.x), flight.indices.tolist(), strict=True):
            self.index_of.pop(key, None)
            del self._number_of[index]

    def substitute(self, index: int, x: Array, point: Array) -> None:
        flight = self.all[number := self._number_of[index]]
        place = np.searchsorted(flight.indices, [index])
        self.index_of.pop(row_keys(flight.x[place])[0], None)
        self.all[number], self.index_of[row_keys(x[None])[0]] = flight.moved(place, x, point), index

    @property
    def outstanding(self) -> bool:
        return bool(self._lacking)

    def is_whole(self, number: int) -> bool:
        return number not in self._lacking

    def first_due(self, *, whole: bool) -> int | None:
        """Of those that need no other flight's values; with `whole`, only of those that have all their own."""
        numbers: Iterable[int] = [number for number in self.all if number not in self._lacking] if whole else self.all
        free = (number for number in numbers if not any(map(self._number_of.__contains__, self.all[number].twins)))
        return min(free, key=lambda number: self.all[number].due, default=None)

    def available(self, gate: int | None) -> int:
        if gate is None:
            return sum(map(len, self._waiting.values()))
        return sum(int((self.all[number].indices[places] < gate).sum()) for number, places in self._waiting.items())

    def take(self, limit: int, *, in_order: bool) -> tuple[Array, Array]:
        """From the flight that is due first, or else from the oldest."""
        number = min(
            self._waiting, key=lambda number: self.all[number].indices[0] if in_order else self.all[number].due
        )
        flight, places = self.all[number], self._waiting[number]
        if len(places) > limit:
            self._waiting[number] = places[limit:]
        else:
            del self._waiting[number]
        return flight.indices[places[:limit]], flight.x[places[:limit]]

    def keep(self, evaluations: Evaluations) -> bool:
        """They are of one flight. Whether that is now whole."""
        number = self._number_of[evaluations.rows["index"].item(0)]
        self.results[number].append(evaluations)
        self._lacking[number] -= len(evaluations)
        if not self._lacking[number]:
            del self._lacking[number]
        return self.is_whole(number)
