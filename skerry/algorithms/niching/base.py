"""What all niching methods share: their distances and their way of migrating."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import Any, ClassVar, Self

import numpy as np

from skerry import checks
from skerry.algorithms.base import LARGEST_POPULATION, Algorithm, Solves, StateT
from skerry.algorithms.search import Search
from skerry.errors import InputError
from skerry.problems.formulation import Formulation
from skerry.problems.population import Array

_RUINOUS = {
    "worst": "migrants from the highest peak would push out the members of every lower one",
    "survival": "only the fittest would stay, and they all end up on the highest peak",
    "random": "a migrant would push out a member from any peak, even its last one",
}


@dataclass(frozen=True, kw_only=True)
class Niching(Algorithm[StateT]):
    """Distances are taken in the box scaled to a unit cube. `scaled=False` is the published form."""

    solves = Solves.ONE_OBJECTIVE | Solves.CONSTRAINTS | Solves.MANY_OPTIMA
    surveyed = True

    scaled: bool = True

    def __post_init__(self) -> None:
        self._set(scaled=checks.flag("scaled", self.scaled))
        super().__post_init__()

    def places(self, points: Array, search: Search) -> Array:
        """The coordinates in which the method measures distances."""
        return search.unit(points) if self.scaled else points

    def migration_defaults(self, form: Formulation) -> dict[str, Any]:
        return {"select": "random", "replace": "nearest", "count": max(1, self.size // 10)}

    def check_migration(self, select: str, replace: str) -> None:
        if replace in _RUINOUS:
            raise InputError(
                f'replace="{replace}" destroys the niches of {self.name}: {_RUINOUS[replace]}. Use '
                'replace="nearest", or Migration(topology="complete", replace="regroup", lag=0)'
            )


@dataclass(frozen=True, kw_only=True)
class Batched(Niching[StateT]):
    """Makes `batch` trials before it uses their values; by default, a whole generation."""

    batch: int | None = None

    def __post_init__(self) -> None:
        if self.batch is not None:
            self._set(batch=checks.whole_number("batch", self.batch, 1, LARGEST_POPULATION))
        super().__post_init__()

    @property
    def parallelism(self) -> int:
        return min(self.batch or self.size, self.size)

    def batches(self, members: Array) -> Iterator[Array]:
        batch = self.batch or len(members)
        return (members[first : first + batch] for first in range(0, len(members), batch))


@dataclass(frozen=True, kw_only=True)
class WithRadius(Niching[StateT]):
    """`radius` is in the units of the method's distances. By default it is a share of the box's diagonal."""

    radius_share: ClassVar[float] = 0.02  # about the median of the radii that Qu (2011) sets by hand

    radius: float | None = None

    def __post_init__(self) -> None:
        if self.radius is not None:
            self._set(radius=checks.real_number("radius", self.radius, positive=True))
        super().__post_init__()

    def prepared(self, form: Formulation) -> Self:
        width = form.variables.upper - form.variables.lower
        diagonal = float(np.linalg.norm(np.sign(width) if self.scaled else width)) or 1.0
        if self.radius is not None and self.radius > diagonal:
            box = "scaled to a unit cube" if self.scaled else "itself"
            cure = ", or set scaled to false to use the variables' own units" if self.scaled else ""
            raise InputError(
                f"the radius {self.radius:g} of {self.name} would make one niche of everything: it is measured in "
                f"the box {box}, whose diagonal is {diagonal:.3g}. Lower it{cure}"
            )
        return replace(super().prepared(form), radius=self.radius or self.radius_share * diagonal)

    @property
    def reach(self) -> float:
        """The radius of a prepared algorithm."""
        assert self.radius is not None
        return self.radius
