"""Makes many runs on Skerry's own farm: each is one evaluation of an outer `solve`, at the number of its job."""

import time
import warnings
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from numpy.random import Generator

from skerry.algorithms.base import Algorithm, Solves, State, Step
from skerry.algorithms.search import Search
from skerry.analysis.reproduction.runs import Call, Setup, perform
from skerry.analysis.reproduction.store import Store
from skerry.api.solve import solve
from skerry.errors import InputError, RunError
from skerry.islands.migration import Migration
from skerry.islands.plan import MOST_ISLANDS
from skerry.islands.result import Result
from skerry.problems.evaluation_error import EvaluationError
from skerry.problems.population import Array
from skerry.problems.problem import Problem
from skerry.runtime.progress import ProgressLine


class SeededRun(NamedTuple):
    setup: Setup
    seed: int
    scores: list[Call]


@dataclass(frozen=True, kw_only=True)
class _Sweep(Algorithm[State]):
    """Deals the jobs round the islands. A step is one job, so that the callback hears of each."""

    name = "sweep"
    solves = Solves.ONE_OBJECTIVE

    def start(self, search: Search, rng: Generator) -> Step[State]:
        return State((yield np.array([[float(search.island + search.spent * search.islands)]])))

    def step(self, state: State, search: Search, rng: Generator) -> Step[State]:
        return self.start(search, rng)


@dataclass(frozen=True)
class _Worker:
    jobs: list[SeededRun]
    store: Store

    def __call__(self, x: Array) -> float:
        setup, seed, scores = self.jobs[int(x[0])]
        label = f"{setup.algorithm} on {setup.problem} with seed {seed}"
        try:
            self.store.write(setup, seed, perform(setup, seed, scores))
        except (InputError, RunError) as error:
            raise EvaluationError(f"{label}: {error}") from None
        except Exception as error:
            error.add_note(f"while running {label}")
            raise
        return 0.0


class _Progress(ProgressLine):
    def describe(self, result: Result) -> list[str]:
        return [f"{result.nfev:,}/{self._budget:,} runs"]

    def __call__(self, result: Result) -> None:
        if (now := time.monotonic()) >= self.due:
            self.show(result, now)


def sweep(jobs: list[SeededRun], store: Store, workers: int, hosts: int) -> None:
    """Every host calls this with the same jobs. Raises `Paused` after a signal."""
    progress = _Progress(len(jobs), 0, time.monotonic())
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "the islands can fill only")  # there are just few jobs left
        try:
            solve(
                Problem(_Worker(jobs, store), [(0, len(jobs))]),
                algorithm=_Sweep(population=1),
                islands=min(len(jobs), max(64, 8 * workers * hosts), MOST_ISLANDS),
                migration=Migration(topology="none"),
                budget=len(jobs),
                seed=0,
                workers=workers,
                progress=False,
                callback=progress,
                on_failure="stop",
            )
        except RunError as error:
            # The first line speaks of the outer run, which the user does not know of.
            cause = str(error).split(":\n", 1)[-1]
            error.args = (f"a run failed; the finished ones are kept.\n{cause}",)
            raise
        finally:
            progress.close()
