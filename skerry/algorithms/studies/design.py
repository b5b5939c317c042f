"""What a design of experiments owes the engine: numbered candidates. `islands/study_points.py` chooses among them."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, ClassVar, Self, TypeAlias

from numpy.random import Generator

from skerry.algorithms.base import LARGEST_POPULATION, Algorithm, Solves, State
from skerry.algorithms.search import Search
from skerry.errors import InputError
from skerry.problems.formulation import Formulation
from skerry.problems.population import Array

BLOCK = 4096  # candidates that are made at once. Sobol's balance needs a power of two
LEAST_FRONT = 100  # points that the result keeps of a front, like a usual population
# From a block's number to its candidates, in the user's coordinates. Past the design's end there are none.
Candidates: TypeAlias = Callable[[int], Array]


@dataclass(frozen=True, kw_only=True)
class Design(Algorithm[State]):
    """It takes no steps and has no state."""

    solves = Solves.ONE_OBJECTIVE | Solves.SEVERAL_OBJECTIVES | Solves.CONSTRAINTS
    endless: ClassVar[bool] = True  # whether it has candidates for any budget. These may repeat a discrete point

    def __post_init__(self) -> None:
        if self.population is not None:
            raise InputError(f"a {self.name} study has no population: budget sets its size. Leave out population")

    def describe(self) -> dict[str, Any]:
        return {key: value for key, value in super().describe().items() if key != "population"}

    def prepared(self, form: Formulation) -> Self:
        return self

    def sized(self, form: Formulation, count: int) -> Self:
        """A copy for a budget that leaves it `count` points. May refuse with `InputError`."""
        return self

    def candidates(self, search: Search, rng: Generator) -> Candidates:
        """`search` is that of the whole study, whose `budget` is the count that the design was sized for."""
        raise NotImplementedError

    @property
    def size(self) -> int:
        return LEAST_FRONT

    @property
    def most_initial(self) -> int:
        return LARGEST_POPULATION
