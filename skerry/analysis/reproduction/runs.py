"""One seeded run at a paper's settings. It gives the bits of `solve`, and also shows the islands' insides."""

import inspect
import json
import math
from contextlib import closing, suppress
from dataclasses import asdict, dataclass, field, fields
from functools import cached_property
from typing import Any

import numpy as np

from skerry import checks, trees
from skerry.algorithms import registry
from skerry.analysis.reproduction.direct import DirectIsland, NeedsEngine
from skerry.analysis.reproduction.scores import registered
from skerry.errors import InputError
from skerry.io.journal import Journal
from skerry.islands.migration import Migration
from skerry.islands.plan import Plan
from skerry.islands.planning import make_plan
from skerry.islands.result import Ending, Result
from skerry.problems import catalogue
from skerry.problems.evaluations import Evaluations, evaluation_ids
from skerry.problems.population import Population
from skerry.problems.problem import Problem
from skerry.runtime.driver import Driver
from skerry.runtime.options import Options

_ENDLESS = 10**12  # the budget of a run that counts generations


@dataclass(frozen=True)
class Call:
    """A score with its settings."""

    name: str
    settings: dict[str, Any]

    @cached_property
    def key(self) -> str:
        return f"{self.name} {json.dumps(self.settings, sort_keys=True)}" if self.settings else self.name

    def __call__(self, run: "Run") -> Any:
        return np.asarray(registered()[self.name].function(run, **self.settings), dtype=float).tolist()


@dataclass(frozen=True, kw_only=True)
class Setup:
    """All that decides a run, except its seed."""

    algorithm: str
    problem: str
    algorithm_settings: dict[str, Any] = field(default_factory=dict)
    problem_settings: dict[str, Any] = field(default_factory=dict)
    migration: dict[str, Any] = field(default_factory=dict)
    dimension: int | None = None
    population: int | None = None
    islands: int | None = None
    budget: int | None = None
    generations: int | None = None  # steps after the first population
    stop: Call | None = None  # asked after every step

    @cached_property
    def key(self) -> str:
        return json.dumps(asdict(self), sort_keys=True)

    def make_problem(self, seed: int) -> Problem:
        name = checks.choice("problem", self.problem, catalogue.makers())
        settings = {key: seed if value == "{seed}" else value for key, value in self.problem_settings.items()}
        if self.dimension and "dimension" in inspect.signature(catalogue.makers()[name]).parameters:
            settings = {"dimension": self.dimension} | settings
        return catalogue.create(name, **settings)

    def settings(self, seed: int) -> dict[str, Any]:
        """As `solve` takes them."""
        checks.known_keys("migration setting", self.migration, [setting.name for setting in fields(Migration)])
        return {
            "budget": self.budget or _ENDLESS,
            "seed": seed,
            "algorithm": registry.create(self.algorithm, **self.algorithm_settings),
            "population": self.population,
            "islands": self.islands,
            "migration": Migration(**self.migration) if self.migration else None,
        }

    def make_plan(self, problem: Problem, seed: int) -> Plan:
        form = problem._form
        if self.dimension not in (None, form.design_variables):
            raise InputError(f"{self.problem} has {form.design_variables} variables, not {self.dimension}")
        plan = make_plan(form, **self.settings(seed))
        if self.generations and plan.islands > 1:
            raise InputError("islands keep step by evaluations, not by generations; give a budget instead")
        if not self.budget and plan.algorithms[0].reads_budget:
            raise InputError(f"{self.algorithm} reads its budget, so give one as well as the generations")
        return plan


class _History(Journal):
    """A journal in memory."""

    def __init__(self) -> None:
        self.parts: list[tuple[int, Evaluations]] = []

    def add(self, island: int, evaluations: Evaluations) -> None:
        self.parts.append((island, evaluations))


class Run:
    """What a score sees of a run. Points are in the user's coordinates, and a `Population`'s values minimised."""

    def __init__(self, problem: Problem, plan: Plan, maker: Driver | DirectIsland, history: _History) -> None:
        self.problem, self.plan, self.form = problem, plan, plan.form
        self._maker, self._history = maker, history

    @cached_property
    def result(self) -> Result:
        if isinstance(self._maker, DirectIsland):
            raise NeedsEngine
        over = self._maker.host.scheduler.shutdown.begun
        return self._maker.result_so_far(Ending.COMPLETE if over else Ending.CALLBACK)

    @property
    def feasible(self) -> bool:
        """As `result.feasible`, which takes longer."""
        return self._maker.least < math.inf if isinstance(self._maker, DirectIsland) else self.result.feasible

    @property
    def fun(self) -> float:
        """As `result.fun` of a feasible run with one objective."""
        return self._maker.least * self.form.sign if isinstance(self._maker, DirectIsland) else self.result.fun

    @cached_property
    def states(self) -> list[Any]:
        """Each island's state after its last whole step, in search coordinates; None before the first."""
        if isinstance(self._maker, DirectIsland):
            return [self._maker.state]
        pairs = zip(self.plan.algorithms, self._maker.host.scheduler.islands.values(), strict=True)
        return [trees.restore(algorithm.state_type, island.snapshot().state) for algorithm, island in pairs]

    @cached_property
    def population(self) -> Population:
        """The members of all islands."""
        pairs = zip(self.plan.algorithms, self.states, strict=True)
        parts = [algorithm.members(state) for algorithm, state in pairs if state is not None]
        members = Population.join(parts or [self.form.nobody()])
        return members.at(self.form.variables.decode(members.x))

    @cached_property
    def history(self) -> Population:
        """Every evaluation in order of asking, with the islands taking turns."""
        parts = [(island, part.rows) for island, part in self._history.parts]
        assert parts, "a score that reads the history must say so with history=True"
        ids = np.concatenate([evaluation_ids(island, rows["index"], self.plan.islands) for island, rows in parts])
        rows = np.concatenate([rows for _, rows in parts])[np.argsort(ids)]
        return self.form.population(rows["x"], rows["values"])


def perform(setup: Setup, seed: int, scores: list[Call]) -> dict[str, Any]:
    """Run in this process, and return each score by its key."""
    keeps_history = any(registered()[call.name].history for call in [*scores, setup.stop] if call)
    if not keeps_history:
        with suppress(NeedsEngine):
            return _perform_directly(setup, seed, scores)
    return _perform_on_engine(setup, seed, scores, keeps_history)


def _perform_directly(setup: Setup, seed: int, scores: list[Call]) -> dict[str, Any]:
    problem, history = setup.make_problem(seed), _History()
    plan = setup.make_plan(problem, seed)
    island = DirectIsland(problem, plan)
    for generations, _ in enumerate(island.steps()):
        if generations == setup.generations or (setup.stop and setup.stop(Run(problem, plan, island, history))):
            break
    run = Run(problem, plan, island, history)
    return {call.key: call(run) for call in scores}


def _perform_on_engine(setup: Setup, seed: int, scores: list[Call], keeps_history: bool) -> dict[str, Any]:
    problem, history = setup.make_problem(seed), _History()
    setup.make_plan(problem, seed)
    with closing(
        Driver(problem, setup.settings(seed), Options(), journal=history if keeps_history else None)
    ) as driver:
        driver.start()
        scheduler, steps = driver.host.scheduler, 0
        while not scheduler.shutdown.begun:
            driver.host.turn(0.0)
            before, steps = steps, min(island.steps for island in scheduler.islands.values())
            if setup.generations and steps > setup.generations:
                break
            if steps > before and setup.stop and setup.stop(Run(problem, driver.plan, driver, history)):
                break
        if scheduler.shutdown.reason.ending == Ending.ALL_FAILED:
            driver.finish()  # raises
        run = Run(problem, driver.plan, driver, history)
        return {call.key: call(run) for call in scores}
