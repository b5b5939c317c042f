"""The covariance matrix adaptation evolution strategy (Hansen and Ostermeier 2001), with restarts."""

import math
from dataclasses import dataclass, replace
from typing import Self

from numpy.random import Generator

from skerry import checks
from skerry.algorithms.base import State, Step
from skerry.algorithms.restarting import Asking, Restarting
from skerry.algorithms.search import Search
from skerry.algorithms.single.strategy import MOST_DOUBLINGS, MOST_FULL, Strategy
from skerry.errors import InputError
from skerry.problems.formulation import Formulation
from skerry.problems.population import Population

MOST_MATRIX_VARIABLES = 5000


@dataclass(frozen=True)
class CmaState(State):
    strategy: Strategy | None = None  # None between two runs
    runs: int = 0
    guest: Population | None = None  # a migrant that beat the island's best, for the next generation


@dataclass(frozen=True, kw_only=True)
class CmaEs(Restarting[CmaState]):
    """Learns the shape of the valley from the ranks of normally distributed samples.

    It has the active update, and doubles its population at each restart (Auger and Hansen 2005).

    step_size: the first deviation, as a share of each variable's range.
    diagonal: learn only each variable's scale, in linear time. By default, above 100 variables.
    """

    name = "cma-es"
    state_type = CmaState

    step_size: float = 0.2
    diagonal: bool | None = None

    def __post_init__(self) -> None:
        super().__post_init__()
        self._set(step_size=checks.real_number("step_size", self.step_size, 1e-12, 1))
        if self.diagonal is not None:
            self._set(diagonal=checks.flag("diagonal", self.diagonal))

    def default_size(self, form: Formulation) -> int:
        return 4 + int(3 * math.log(len(form.variables)))

    def prepared(self, form: Formulation) -> Self:
        count = len(form.variables)
        if self.diagonal is False and count > MOST_MATRIX_VARIABLES:
            raise InputError(f"a full covariance of {count:,} variables is too large to learn; set diagonal to true")
        return replace(super().prepared(form), diagonal=count > MOST_FULL if self.diagonal is None else self.diagonal)

    def step(self, state: CmaState, search: Search, rng: Generator) -> Step[CmaState]:
        outcome = yield from self._carry_out(self._generation(state, search, rng), search, rng)
        return CmaState(self._elite(state, outcome), outcome.result, state.runs + (state.strategy is None))

    def _generation(self, state: CmaState, search: Search, rng: Generator) -> Asking[Strategy | None]:
        strategy = state.strategy
        if strategy is None:
            point = search.uniform(1, rng)[0] if state.runs else state.population.x[0]
            batch = self.size * 2 ** min(state.runs, MOST_DOUBLINGS)
            strategy = Strategy.at(point, self.step_size, batch, search, diagonal=bool(self.diagonal), surrogate=False)
        strategy = yield from strategy.generation(search, rng, state.guest)
        return None if strategy.finished(search) else strategy

    def _overtaken(self, state: CmaState) -> CmaState:
        return replace(state, guest=state.population[:1])


ALGORITHMS = [CmaEs]
