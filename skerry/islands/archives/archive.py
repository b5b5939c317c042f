"""An island's bounded archive, of the kind that its problem and method need."""

from collections.abc import Sequence
from typing import NamedTuple

from skerry.islands.archives import best
from skerry.islands.archives.minimax import worst_of_each
from skerry.islands.archives.niching import survey
from skerry.problems.formulation import Formulation
from skerry.problems.population import Array, Population


class Archive(NamedTuple):
    """The points that an island keeps for the result, and the newer ones that are yet to be merged in.

    When it merges follows from the points alone, so a resumed one goes the same way.
    """

    parts: tuple[Population, ...]
    rows: int
    outputs: dict[int, bytes]  # by id, if they have names
    shells: Population | None = None  # of a fit

    @staticmethod
    def of(points: Population, outputs: dict[int, bytes], shells: Population | None) -> "Archive":
        return Archive((points,), len(points), outputs_of(points, outputs), shells)

    def extended(self, parts: Sequence[Population], outputs: dict[int, bytes]) -> "Archive":
        rows = self.rows + sum(map(len, parts))
        return Archive((*self.parts, *parts), rows, self.outputs | outputs if outputs else self.outputs, self.shells)

    @property
    def points(self) -> Population:
        return Population.join(self.parts)


def outputs_of(points: Population, outputs: dict[int, bytes]) -> dict[int, bytes]:
    ids = points.ids.tolist() if outputs and points.ids is not None else ()
    return {id: outputs[id] for id in ids if id in outputs}


def room(form: Formulation, front_limit: int) -> int:
    """The rows that an archive may have before it is merged."""
    if form.scenario_variables or form.goals:  # outputs may be large, and are costly to work out anyway
        return 0
    return best.BACKLOG + (best.BEST_KEPT if form.objectives == 1 else 2 * front_limit)


def merged(
    form: Formulation, parts: Sequence[Population], front_limit: int, *, niching: bool, pinned: Array | None = None
) -> Population:
    """What is worth keeping of the old points and then the new ones. A minimax archive keeps the `pinned` designs."""
    if niching:
        return survey.updated(form, parts, front_limit)
    return worst_of_each(form, parts, pinned=pinned) if form.scenario_variables else best.merged(parts, front_limit)
