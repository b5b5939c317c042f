"""Repeats that tell how good a noisy run's answer really is.

The best value seen is the luckiest draw. So now and then the search's favourites *race* the last answer with a few
repeats each, and the winner gets fresh repeats. Only those are reported, since they had no say in the choice.
"""

from dataclasses import dataclass, field, replace

import numpy as np

from skerry.algorithms.overlapping import SHORT_LAG, Batch
from skerry.problems.formulation import Formulation
from skerry.problems.outputs import joined, split
from skerry.problems.population import Array, Population, distinct_rows

RACE, REPEATS = -2, -3  # as lanes
FIRST_ROUND, USUAL_GAP, GAP_SHARE = 28, 80, 0.15  # in evaluations, and as a share of those so far
BEATEN, BEATEN_GAP = 4.0, 40  # once a value is so many deviations better than the answer, the next round comes sooner
LEAST_REPEATS = 11  # with fewer, two standard errors cover the truth in under 92.5% of runs
REPEAT_SHARE, RACE_SHARE = 0.012, 0.25  # of the evaluations so far; and of those repeats, for each favourite


@dataclass(frozen=True)
class Confirmed:
    """An island's answer. Its points are in the user's coordinates."""

    mean: Population  # one row, with the id of the first repeat
    error: float  # the standard error of its objective
    merit: Array  # the violation and the value by which it was chosen, which may be compared between islands
    outputs: dict[int, bytes] = field(default_factory=dict)  # their means, under that id

    @property
    def id(self) -> int:
        assert self.mean.ids is not None
        return int(self.mean.ids[0])


@dataclass(frozen=True)
class Confirmation:
    """Where an island stands in its rounds. Its points are in search coordinates."""

    last_round: int = 0  # the evaluations that had been asked for then
    beaten: bool = False  # whether a value since then has been better than luck can explain
    evidence: Population | None = None  # all repeats of the latest winner
    owed: bool = False  # whether that winner has yet to get its fresh repeats
    confirmed: Confirmed | None = None

    def is_due(self, asked: int) -> bool:
        gap = (BEATEN_GAP if self.beaten else USUAL_GAP) if self.last_round else FIRST_ROUND
        return self.owed or asked >= self.last_round + max(gap, GAP_SHARE * self.last_round)

    def seen(self, results: Population) -> "Confirmation":
        """After values of the search's own."""
        if self.confirmed is None or not self.evidence or not (feasible := results[results.violation == 0]):
            return self
        bar = np.inf if self.confirmed.mean.violation[0] else self.evidence.f.mean() - BEATEN * self.evidence.f.std()
        return replace(self, beaten=True) if feasible.f.min() < bar else self

    def batch(self, favourites: Array, asked: int) -> Batch | None:
        repeats = max(LEAST_REPEATS, int(REPEAT_SHARE * asked))
        if self.owed and self.evidence:
            return Batch(self.evidence.x[:1].repeat(repeats, axis=0), REPEATS, SHORT_LAG)
        if not len(favourites):
            return None
        return Batch(favourites[distinct_rows(favourites)].repeat(round(RACE_SHARE * repeats), axis=0), RACE, SHORT_LAG)

    def raced(self, results: Population, asked: int, form: Formulation) -> "Confirmation":
        """The search learns as it goes, so the last answer stays only if it is clearly the better."""
        later = replace(self, last_round=asked, beaten=False)
        pool = Population.join([results, self.evidence or results[:0]])
        if not (pool := pool[~pool.failed]):
            return later
        rivals = [pool[(pool.x == point).all(axis=1)] for point in pool.x[distinct_rows(pool.x)]]
        merits = np.array([_merit(rival, form) for rival in rivals])
        if self.evidence and len(rivals) > 1:
            merits[-1, 1] += rivals[-1].f.std() / np.sqrt(len(rivals[0]))
        return replace(later, evidence=rivals[np.lexsort(merits.T[::-1])[0]], owed=True)

    def repeated(
        self, results: Population, paid: Population, outputs: dict[int, bytes], form: Formulation
    ) -> "Confirmation":
        """`paid` are the `results` in the user's coordinates, with their ids."""
        sound = ~results.failed & (results.x == results.x[0]).all(axis=1)
        if sound.sum() < 2 or not self.evidence or not np.array_equal(self.evidence.x[0], results.x[0]):
            return replace(self, owed=False, evidence=None)
        paid = paid[sound]
        assert paid.ids is not None
        mean = form.population(paid.x[:1], np.hstack([paid.f * form.signs, paid.g]).mean(axis=0, keepdims=True))
        mean.ids, error = paid.ids[:1], float(paid.f.std(ddof=1) / np.sqrt(len(paid)))
        own = [outputs[id] for id in paid.ids.tolist() if id in outputs]
        confirmed = Confirmed(
            mean, error, _merit(self.evidence, form), {paid.ids.item(0): _mean_of(own)} if own else {}
        )
        return replace(self, evidence=Population.join([self.evidence, results[sound]]), owed=False, confirmed=confirmed)


def _merit(repeats: Population, form: Formulation) -> Array:
    return np.array([form.excess(repeats.g.mean(axis=0, keepdims=True)).sum(), repeats.f.mean()])


def _mean_of(outputs: list[bytes]) -> bytes:
    """Of those that have the first one's names and lengths."""
    layouts, rows = zip(*map(split, outputs), strict=True)
    return joined(
        layouts[0], np.mean([row for own, row in zip(layouts, rows, strict=True) if own == layouts[0]], axis=0)
    )
