"""Everything that decides a run's answer, checked and with all defaults filled in."""

import math
from dataclasses import asdict, dataclass, replace
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
from numpy.random import Generator, SeedSequence

from skerry.algorithms.base import Algorithm, Solves
from skerry.algorithms.search import Search
from skerry.algorithms.studies.design import Design
from skerry.islands.heirs import Heirs, for_models
from skerry.islands.memo import ReusedMemo
from skerry.islands.migration import Migration
from skerry.islands.migration.exchange import REDISTRIBUTIONS
from skerry.islands.migration.topology import Graph
from skerry.islands.snapshot import Snapshot, blank, seeded
from skerry.islands.study_points import StudyPoints
from skerry.problems.formulation import Formulation
from skerry.problems.population import Array, Population
from skerry.problems.requirements import Requirements
from skerry.problems.reused import Reused

TYPO_EVALUATIONS = 64  # where nine tenths of the box fail, these all do in one run of 850
TYPO_BATCH = 8  # of each island, at least, unless the user sets the population
MOST_ISLANDS = MOST_PARALLEL = 100_000
MOST_COORDINATES = 10**9  # of all populations together: 8 GB


class Width(NamedTuple):
    """A value of `parallel`."""

    since: int  # each island's evaluations before it
    workers: int  # 0 for the default
    counted: bool = False  # whether the user said "workers"


@dataclass(frozen=True)
class Plan:
    """The same on every host, and stored in the run file."""

    form: Formulation
    algorithms: tuple[Algorithm[Any], ...]  # one for each island
    migration: Migration
    budget: int
    seed: int
    initial: Array  # in the user's coordinates
    schedule: str
    automatic: str | None  # what "auto" was given, if it chose every algorithm
    first_evaluations: int  # of each island; if they all fail, the objective has a typo
    requirements: Requirements | None = None
    reused: Reused | None = None
    parallel: tuple[Width, ...] = ()  # as it was set and changed, oldest first
    chosen: tuple[int, ...] = ()  # the islands whose algorithm "auto" chose

    @property
    def islands(self) -> int:
        return len(self.algorithms)

    @property
    def design(self) -> Design | None:
        """Of a study."""
        return self.algorithms[0] if isinstance(self.algorithms[0], Design) else None

    @cached_property
    def sample(self) -> StudyPoints:
        """Of a study."""
        assert self.design is not None
        search = Search(self.form, self.initial[:0], self._designed, requirements=self.requirements)
        # With the seed of the study that it reuses, a sequence goes on, and a hypercube must be a new one.
        rng = self.generator(0, len(self.reused or ()) if self.design.reads_budget else 0)
        return StudyPoints(self.design, search, self.initial, self.reused_memo, rng)

    @property
    def _designed(self) -> int:
        """The part of a study's budget that the user's points leave."""
        return max(self.budget - len(self.initial), 1)

    def with_choices(self, choices: dict[int, Algorithm[Any]]) -> "Plan":
        """With other algorithms on these islands."""
        return replace(self, algorithms=tuple(choices.get(*entry) for entry in enumerate(self.algorithms)))

    def share(self, island: int) -> int:
        """Equal shares keep the islands in step, and none shrinks when the budget grows."""
        return self.budget // self.islands + (island < self.budget % self.islands)

    def generator(self, *key: int) -> Generator:
        return Generator(np.random.PCG64(SeedSequence(self.seed, spawn_key=key)))

    def search(self, island: int) -> Search:
        initial = self.form.variables.encode(self.starts(island))
        return Search(
            self.form,
            initial,
            self.share(island),
            island,
            self.islands,
            requirements=self.requirements,
            parallel=self.parallel_at(0),
            eager=self.schedule == "async",
            reused=self._models_rows if self.algorithms[island]._remembers else None,
        )

    def parallel_at(self, count: int) -> int:
        """Each island's part of it, after that many evaluations of its own."""
        workers = next((width.workers for width in reversed(self.parallel) if width.since <= count), 0)
        return math.ceil(workers / self.islands)

    @cached_property
    def _models_rows(self) -> Population | None:
        return for_models(self.form, self.reused) if self.reused else None

    def starts(self, island: int) -> Array:
        """The user's starting points, and then rows of other runs, which cost nothing."""
        given = self.initial[island :: self.islands]
        if not self.reused or self.design:
            return given
        return np.concatenate(
            [given, self.heirs.dealt(island, self.islands, self.algorithms[island].size - len(given))]
        )

    def blanks(self) -> list[Snapshot]:
        return [self._first_blank, *[blank(self.form)] * (self.islands - 1)]

    @cached_property
    def _first_blank(self) -> Snapshot:
        if not self.reused:
            return blank(self.form)
        return seeded(self.form, self.reused, self.front_limit, niching=self.surveys_reused)

    @property
    def surveys_reused(self) -> bool:
        """Whether island 0's archive keeps the evidence for optima among the reused rows."""
        one_value = self.form.objectives == 1 and not self.form.scenario_variables
        return bool(self.reused) and one_value and Solves.MANY_OPTIMA in self.algorithms[0].solves

    @cached_property
    def heirs(self) -> Heirs:
        points = self.reused.candidates(self.form) if self.reused else self.form.nobody()
        count = self.islands * max(algorithm.size for algorithm in self.algorithms)
        return Heirs.of(
            self.form, points, self.initial, count, self._first_blank.archive if self.surveys_reused else None
        )

    @cached_property
    def reused_memo(self) -> ReusedMemo | None:
        return ReusedMemo(Search(self.form, self.initial[:0], 0), self.reused) if self.reused else None

    @cached_property
    def graph(self) -> Graph:
        return Graph(self.migration.topology, self.islands, self.seed)

    @cached_property
    def interval(self) -> int:
        """An island's evaluations between two rounds of migration."""
        return self.migration.every * max(algorithm.generation for algorithm in self.algorithms)

    @cached_property
    def front_limit(self) -> int:
        return max(200 * (self.form.objectives - 1), *(algorithm.size for algorithm in self.algorithms))

    def remembers(self, island: int) -> bool:
        """Whether it keeps a memo. A published method that the user names pays for its repeats, as published."""
        default = self.algorithms[island]._remembers or self.automatic is not None or bool(self.reused)
        return not (self.form.noisy or self.design) and (default or self.form.variables.size is not None)

    def exchange(self, island: int) -> tuple[str, str]:
        """The island's `select` and `replace`."""
        defaults, migration = self.algorithms[island].migration_defaults(self.form), self.migration
        replacement = migration.replace
        if replacement == "auto":
            # A method that would rather redistribute can do so only if every island takes part.
            replacement = "nearest" if defaults["replace"] in REDISTRIBUTIONS else defaults["replace"]
        if replacement in REDISTRIBUTIONS:
            return "all", replacement
        return defaults["select"] if migration.select == "auto" else migration.select, replacement

    def describe(self) -> dict[str, Any]:
        optional: dict[str, Any] = {"require": self.requirements.describe()} if self.requirements else {}
        optional |= {} if self.reused is None else {"reuse": self.reused.describe()}
        optional |= {"parallel": [width._asdict() for width in self.parallel]} if self.parallel else {}
        references = [algorithm._reference for algorithm in self.algorithms]
        optional |= {"algorithm_files": references} if any(references) else {}
        return {
            "problem": self.form.describe(),
            "islands": [algorithm.describe() for algorithm in self.algorithms],
            "automatic": self.automatic,
            "migration": asdict(self.migration),
            "budget": self.budget,
            "seed": self.seed,
            "initial": self.initial.tolist(),
            "schedule": self.schedule,
            "front_limit": self.front_limit,
        } | optional
