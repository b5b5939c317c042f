"""The answer of a run, merged over its islands."""

from collections.abc import Sequence
from dataclasses import dataclass
from enum import StrEnum
from typing import Any

import numpy as np

from skerry.algorithms.multi.parts import normalised
from skerry.islands.archives.best import merged
from skerry.islands.archives.minimax import safest_design
from skerry.islands.archives.niching.optima import distinct_optima
from skerry.islands.snapshot import IslandResult
from skerry.problems.formulation import Formulation
from skerry.problems.population import Array, Population


class Ending(StrEnum):
    """Why a run stopped. Where several hold, the later one here counts. Run files store the values."""

    NONE = "none"
    TIME = "time"
    CALLBACK = "callback"
    CLOSED = "closed"
    COMPLETE = "complete"
    TARGET = "target"
    PAUSED = "paused"
    INTERRUPTED = "interrupted"
    OUTAGE = "outage"
    ERROR = "error"
    ALL_FAILED = "hopeless"

    @property
    def weight(self) -> int:
        return list(Ending).index(self)

    @property
    def yields_to_completion(self) -> bool:
        """Whether a run that stopped so counts as complete, if its islands have all finished meanwhile."""
        return self in (Ending.TIME, Ending.CALLBACK, Ending.CLOSED, Ending.PAUSED)


_MESSAGES = {
    Ending.NONE: "The run is in progress, or was killed.",
    Ending.TIME: "The time limit was reached.",
    Ending.CALLBACK: "The callback stopped the run.",
    Ending.CLOSED: "The Optimizer was closed.",
    Ending.COMPLETE: "The budget is spent.",
    Ending.TARGET: "The target was reached.",
    Ending.PAUSED: "A signal paused the run.",
    Ending.INTERRUPTED: "A signal stopped the run.",
    Ending.OUTAGE: "The environment was broken for too long.",
    Ending.ERROR: "An error stopped the run.",
    Ending.ALL_FAILED: "The first evaluations all failed.",
}


@dataclass(frozen=True, eq=False)
class Optima:
    """Each distinct optimum once, best first, one a row."""

    x: Array
    fun: Array


class _PendingOptima(Optima):
    """Those of a run in progress. They are picked when first read, as most callbacks and progress lines never do."""

    def __init__(self, form: Formulation, found: Sequence[Population], archives: Sequence[Population]) -> None:
        self._sources = form, found, archives

    def __getattr__(self, name: str) -> Array:
        if name not in ("x", "fun"):
            raise AttributeError(name)
        peaks = distinct_optima(*self._sources)
        super().__init__(peaks.x, peaks.f[:, 0] * self._sources[0].sign)
        return getattr(self, name)


@dataclass(frozen=True, eq=False)
class Result:
    """The best that a run found. Values keep the user's sign.

    With several objectives, `x`, `fun` and `constraints` hold the non-dominated set, one point a row. If no
    point is feasible they hold the least violating, and `feasible` is false. If no evaluation has given a
    finite value they are NaN, or empty.
    """

    x: Array
    fun: Any  # a float for one objective
    constraints: Array  # inequalities, then equalities, as the objective returned them
    nfev: int
    failures: int  # how many of the `nfev` evaluations failed
    success: bool  # finished, with a feasible answer
    message: str
    feasible: bool
    finished: bool  # the budget or the space is used up, or the target is reached
    seed: int
    names: tuple[str, ...]  # of the variables
    compromise: int | None = None  # with several objectives: the row that is the fuzzy best compromise
    optima: Optima | None = None  # of a niching run
    scenario: Array | None = None  # of a minimax run: the worst case found for `x`
    algorithm: str = ""  # the names of those that ran, which tells what "auto" chose


@dataclass(frozen=True)
class PlanSummary:
    """What making a result needs from the plan. A run file has it without creating any algorithm."""

    form: Formulation
    budget: int
    seed: int
    front_limit: int
    algorithm: str = ""

    @staticmethod
    def of(settings: dict[str, Any]) -> "PlanSummary":
        form = Formulation.from_description(settings["problem"])
        names = ", ".join(dict.fromkeys(island["algorithm"] for island in settings["islands"]))
        return PlanSummary(form, settings["budget"], settings["seed"], settings["front_limit"], names)


def make_result(summary: PlanSummary, island_results: Sequence[IslandResult], ending: Ending) -> Result:
    """`island_results` are in order of island, which settles ties."""
    form = summary.form
    evaluations = sum(part.evaluations for part in island_results)
    exhausted = ending == Ending.COMPLETE and evaluations < summary.budget
    archives = [form.nobody(), *(part.archive for part in island_results)]
    found = [part.findings for part in island_results if part.findings is not None]
    optima, safe, remark = None, True, ""
    if form.scenario_variables:
        best, safe, remark = safest_design(form, found, archives, exhausted)
    else:
        best = merged(archives, summary.front_limit, final=True)
        if found and form.objectives == 1:
            # An island that lists its own optima keeps no survey: its archive's backlog would show false ones.
            surveys = [part.archive for part in island_results if part.findings is not None and not len(part.findings)]
            pending = _PendingOptima(form, found, [best, *surveys])
            optima = pending if ending == Ending.NONE else Optima(pending.x, pending.fun)
    feasible = bool(len(best)) and bool(best.violation[0] == 0) and safe
    finished = ending in (Ending.COMPLETE, Ending.TARGET)
    message = _MESSAGES[ending]
    if exhausted:
        message = f"The space has only {form.variables.size:,} points, and all of them were evaluated."
    if not len(best):
        message += " No evaluation gave a finite value."
    elif remark:
        message += remark
    elif not feasible:
        message += " No feasible point was found; this is the least violating."
    x, fun, constraints = best.x, best.f * form.sign, best.g
    if form.objectives == 1:
        x, fun, constraints = (
            table[0] if len(best) else np.full(table.shape[1], np.nan) for table in (x, fun, constraints)
        )
    return Result(
        x=x[..., : form.design_variables],
        fun=float(fun[0]) if form.objectives == 1 else fun,
        constraints=constraints,
        nfev=evaluations,
        failures=sum(part.failures for part in island_results),
        success=finished and feasible,
        message=message,
        feasible=feasible,
        finished=finished,
        seed=summary.seed,
        names=form.variables.names[: form.design_variables],
        compromise=best_compromise(best.f) if form.objectives > 1 and len(best) else None,
        optima=optima,
        scenario=x[form.design_variables :] if form.scenario_variables else None,
        algorithm=summary.algorithm,
    )


def best_compromise(f: Array) -> int:
    """The row with the largest sum of memberships, which fall from 1 at an objective's best to 0 at its worst."""
    return int(normalised(f).sum(axis=1).argmin())
