"""Differential evolution for several objectives under one constraint handler, or an ensemble of three (Qu 2011)."""

from dataclasses import dataclass, replace
from typing import Any, Self

from numpy.random import Generator

from skerry import checks
from skerry.algorithms.base import Algorithm, Step
from skerry.algorithms.constrained.handlers import HANDLERS, Handled, Handler, checked_until
from skerry.algorithms.multi import parts
from skerry.algorithms.multi.snov import Pooling
from skerry.algorithms.search import Search
from skerry.errors import InputError
from skerry.problems.formulation import Formulation
from skerry.problems.population import Array, Population

_MIXED = {"feasibility": (0.1, 0.1), "epsilon": (0.5, 0.3), "penalty": (0.9, 0.5)}  # scale and crossover rate


@dataclass(frozen=True, kw_only=True)
class HandledMode(Pooling[Handled]):
    """The best members have a child each. A handler rewrites the pool, and non-domination selects from it."""

    state_type = Handled

    children: int | None = None  # in a generation; by default half the population
    scale: float | None = 0.3  # None takes the handler's value in the ensemble
    crossover_rate: float | None = 0.3

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.children is not None:
            self._set(children=checks.whole_number("children", self.children))
        if self.scale is not None:
            self._set(scale=checks.real_number("scale", self.scale, most=2, positive=True))
        if self.crossover_rate is not None:
            self._set(crossover_rate=checks.real_number("crossover_rate", self.crossover_rate, 0, 1))

    @property
    def _handler(self) -> Handler:
        raise NotImplementedError

    def prepared(self, form: Formulation) -> Self:
        ready = super().prepared(form)
        if ready.generation > ready.size:
            raise InputError(
                f"{self.name} cannot have {self.children} children from a population of {ready.size}, because a "
                "member has at most one. Lower children, or raise population"
            )
        return ready

    @property
    def least_size(self) -> int:
        return parts.DONORS

    @property
    def generation(self) -> int:
        return self.children or (self.size + 1) // 2

    @property
    def parallelism(self) -> int:
        return self.generation

    def first_state(self, population: Population, search: Search, rng: Generator) -> Handled:
        return self._handler.first_state(population, search)

    def order(self, state: Handled, pool: Population, search: Search) -> Array:
        return self._ranked(self._handler.rewritten(state, pool, search), None)

    def step(self, state: Handled, search: Search, rng: Generator) -> Step[Handled]:
        (scale, rate), x = _MIXED[self._handler.name], state.population.x
        scale = scale if self.scale is None else self.scale
        rate = rate if self.crossover_rate is None else self.crossover_rate
        targets = x[self.order(state, state.population, search)[: self.generation]]
        children = yield parts.de_trials(targets, x, scale, rate, search, rng)
        pool = Population.join([state.population, children])
        return replace(state, population=pool[self.order(state, pool, search)[: self.size]])


@dataclass(frozen=True, kw_only=True)
class ModeSf(HandledMode):
    """Differential evolution for several objectives, in which a feasible point beats every infeasible one.

    Infeasible points go by their violation, each constraint's scaled by the worst in the pool.
    """

    name = "mode-sf"

    @property
    def _handler(self) -> Handler:
        return Handler("feasibility")


@dataclass(frozen=True, kw_only=True)
class ModeSp(HandledMode):
    """Differential evolution for several objectives, with a penalty that adapts to the share of feasible points."""

    name = "mode-sp"

    @property
    def _handler(self) -> Handler:
        return Handler("penalty")


@dataclass(frozen=True, kw_only=True)
class ModeEc(HandledMode):
    """Differential evolution for several objectives, in which a small violation at first counts as none.

    The allowance shrinks to nothing when the share `epsilon_until` of the budget is spent.
    """

    name = "mode-ec"
    reads_budget = True

    epsilon_until: float = 0.3

    def __post_init__(self) -> None:
        super().__post_init__()
        self._set(epsilon_until=checked_until(self.epsilon_until))

    @property
    def _handler(self) -> Handler:
        return Handler("epsilon", self.epsilon_until)


@dataclass(frozen=True, kw_only=True)
class EchmMode(ModeEc):
    """An ensemble of three islands, one for each constraint handler, that offer every child to each other.

    Each handler has its own `scale` and `crossover_rate`, as in the author's program. The thesis gives 0.3 for
    both on all islands, which stalls more often. `handler` names a single island of the ensemble.
    """

    name = "echm-mode"

    handler: str = "all"
    scale: float | None = None
    crossover_rate: float | None = None

    def __post_init__(self) -> None:
        super().__post_init__()
        self._set(handler=checks.choice("handler", self.handler, ["all", *HANDLERS]))

    @property
    def _handler(self) -> Handler:
        return Handler(self.handler, self.epsilon_until)

    def ensemble(self) -> list[Algorithm[Any]]:
        return [replace(self, handler=handler) for handler in HANDLERS if self.handler in ("all", handler)]

    def migration_defaults(self, form: Formulation) -> dict[str, Any]:
        return {"topology": "complete", "every": 1, "select": "offspring", "replace": "survival", "lag": 0}


ALGORITHMS = [ModeSf, ModeEc, ModeSp, EchmMode]
