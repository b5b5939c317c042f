"""The contract between an algorithm and the engine."""

from collections import abc
from dataclasses import asdict, dataclass, replace
from enum import Flag, auto
from typing import Any, ClassVar, Generic, Self, TypeAlias, TypeVar

import numpy as np
from numpy.random import Generator

from skerry import checks
from skerry.algorithms import ranking
from skerry.algorithms.convergence import Convergence
from skerry.algorithms.search import Search
from skerry.problems.formulation import Formulation
from skerry.problems.population import Array, Population

LARGEST_POPULATION = 1_000_000


class Solves(Flag):
    """The kinds of problem that an algorithm takes. Join them with `|`.

    ONE_OBJECTIVE, SEVERAL_OBJECTIVES: problems without scenarios.
    CONSTRAINTS: inequalities and equalities.
    MINIMAX: problems with scenarios.
    MANY_OPTIMA: no problem needs it. The result then lists distinct optima.
    """

    ONE_OBJECTIVE = auto()
    SEVERAL_OBJECTIVES = auto()
    CONSTRAINTS = auto()
    MINIMAX = auto()
    MANY_OPTIMA = auto()

    @staticmethod
    def needed_for(form: Formulation) -> "Solves":
        """What an algorithm must take to solve this problem."""
        needs = Solves.SEVERAL_OBJECTIVES if form.objectives > 1 else Solves.ONE_OBJECTIVE
        if form.scenario_variables:
            needs = Solves.MINIMAX | (needs & Solves.SEVERAL_OBJECTIVES)
        return needs | Solves.CONSTRAINTS if form.constraints else needs


@dataclass(frozen=True)
class State:
    """All that an algorithm knows on one island between two steps, as a frozen dataclass.

    Subclasses add arrays, numbers, text, None, and dataclasses, lists or tuples of these. Checkpoints store the fields
    by name and restore them by their annotations.

    population: the members, as a `Population`.
    """

    population: Population


StateT = TypeVar("StateT", bound=State)
# What `start` and `step` return.
Step: TypeAlias = abc.Generator[Array, Population, StateT]
T = TypeVar("T")
Asking: TypeAlias = abc.Generator[Array, Population, T]  # a part of a step, for `yield from`


@dataclass(frozen=True, kw_only=True)
class Algorithm(Generic[StateT]):
    """The base of a method: a frozen dataclass of its settings, with its rules for searching and migrating.

    It never evaluates, never owns the loop, and keeps all that changes in a `State`. A subclass sets `name` and
    `solves`, and defines `step`. The rules:

    - Change no array of a state in place: the state before a step is what a checkpoint saves during it.
    - Draw only from the `rng` argument.
    - Use the coordinates that come back. After a resume, or on a discrete problem, they can differ from the ask.
    - Expect failed points, with infinite `f` and `violation`, even a whole population of them.

    One setting is common to all, and the rest here are attributes of the class:

    population: the number of members. If None, `prepared` fills it in.
    name: as the summary and the run file show it.
    solves: the `Solves` that it takes. Other problems are refused.
    state_type: its subclass of `State`.
    reads_budget: set it if the method reads `Search.budget`. An extended run then differs from one long run.
    surveyed: if true, its island archives a sample of the landscape, for the result's optima.
    """

    name: ClassVar[str]
    solves: ClassVar[Solves]
    state_type: ClassVar[type[State]] = State
    reads_budget: ClassVar[bool] = False
    surveyed: ClassVar[bool] = False
    _remembers: ClassVar[bool] = False  # if so, its island answers a repeated point itself, whatever the variables
    _follows_parallel: ClassVar[bool] = False  # if so, it reads `Search.parallel`
    _reference: ClassVar[str | None] = None  # how a job file named a user's class, as "mine.py:Climber"

    population: int | None = None

    def __post_init__(self) -> None:
        if self.population is not None:
            name = f"the population of {self.name}"
            self._set(population=checks.whole_number(name, self.population, self.least_size, LARGEST_POPULATION))

    def _set(self, **clean: Any) -> None:
        """For `__post_init__`: store checked settings."""
        for key, value in clean.items():
            object.__setattr__(self, key, value)

    def describe(self) -> dict[str, Any]:
        """Its name and settings, as the run file keeps them. A resume refuses others."""
        return {"algorithm": self.name, **asdict(self)}

    # Before the run.

    def prepared(self, form: Formulation) -> Self:
        """A copy with the defaults that depend on the problem filled in. May refuse with `InputError`."""
        return self if self.population else replace(self, population=max(self.default_size(form), self.least_size))

    def default_size(self, form: Formulation) -> int:
        """The population, if the user sets none. `form` is as in `Search`."""
        return 100

    @property
    def least_size(self) -> int:
        """The smallest population that the method works with. A smaller one is refused."""
        return 1

    @property
    def size(self) -> int:
        """The population of a prepared algorithm."""
        assert self.population is not None
        return self.population

    @property
    def generation(self) -> int:
        """The evaluations that count as one generation for `Migration.every`."""
        return self.size

    @property
    def parallelism(self) -> int:
        """How many workers one island can usually fill."""
        return self.size

    @property
    def most_initial(self) -> int:
        """How many of the user's starting points one island can take."""
        return self.size

    def ensemble(self) -> "list[Algorithm[Any]]":
        """The algorithms of the islands that this one stands for."""
        return [self]

    def migration_defaults(self, form: Formulation) -> dict[str, Any]:
        """`select` and `replace` for "auto". Other `Migration` settings here apply if the user gives none."""
        if form.objectives > 1:
            return {"select": "random", "replace": "survival"}
        return {"select": "best", "replace": "worst"}

    def check_migration(self, select: str, replace: str) -> None:
        """Raise `InputError` for a way of migrating that would ruin the method."""

    # The search.

    def start(self, search: Search, rng: Generator) -> Step[StateT]:
        """The first step, which returns the first state. By default it asks for `size` first points."""
        population = yield search.first_points(self.size, rng)
        return self.first_state(population, search, rng)

    def first_state(self, population: Population, search: Search, rng: Generator) -> StateT:
        """The state that `start` returns, made from the evaluated first points."""
        return self.state_type(population)  # type: ignore[return-value]

    def step(self, state: StateT, search: Search, rng: Generator) -> Step[StateT]:
        """Yield points, one a row, and be sent them back as a `Population`, once or more. Return the new state."""
        raise NotImplementedError

    def _convergence(self, state: StateT, search: Search) -> Convergence | None:
        """None if it has no test."""
        return None

    def findings(self, state: StateT, search: Search) -> Population | None:
        """Points for the result that their values alone do not single out, such as distinct optima."""
        return None

    # Migration.

    def members(self, state: StateT) -> Population:
        """The points that may emigrate or be replaced."""
        return state.population

    def order(self, state: StateT, pool: Population, search: Search) -> Array:
        """The rows of `pool`, best first by this method's own measure."""
        return ranking.best_first(pool)

    def adopt(self, state: StateT, members: Population, arrived: Array, search: Search, rng: Generator) -> StateT:
        """The state after migration. The rows `arrived` of `members` are new; the others are as they were.

        By default a newcomer inherits whatever else the state holds for its row, such as step sizes.
        """
        return replace(state, population=members)


@dataclass(frozen=True, kw_only=True)
class SteadyState(Algorithm[StateT]):
    """An `Algorithm` that makes one trial for a member and can use its value at once, so it takes `schedule="async"`.

    Define `propose` and `accept` in place of `step`. The async schedule calls them directly, so other trials may be
    accepted between the two.

    batch: a step visits every member, so many at a time. By default all at once.
    """

    batch: int | None = None

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.batch is not None:
            self._set(batch=checks.whole_number("batch", self.batch, 1, LARGEST_POPULATION))

    @property
    def parallelism(self) -> int:
        return min(self.batch or self.size, self.size)

    def propose(self, state: StateT, members: Array, search: Search, rng: Generator) -> Array:
        """One trial point for each of these distinct member numbers."""
        raise NotImplementedError

    def accept(self, state: StateT, members: Array, trials: Population, search: Search, rng: Generator) -> StateT:
        """The state after the evaluated `trials`, which `propose` made for these member numbers."""
        raise NotImplementedError

    def step(self, state: StateT, search: Search, rng: Generator) -> Step[StateT]:
        everyone, batch = np.arange(self.size), self.parallelism
        for first in range(0, self.size, batch):
            members = everyone[first : first + batch]
            trials = yield self.propose(state, members, search, rng)
            state = self.accept(state, members, trials, search, rng)
        return state
