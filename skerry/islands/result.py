"""The answer of a run, merged over its islands."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from enum import StrEnum
from typing import Any

import numpy as np

from skerry.algorithms.convergence import Spot, joined
from skerry.algorithms.multi.parts import normalised
from skerry.algorithms.studies import is_study
from skerry.islands.archives.best import merged
from skerry.islands.archives.minimax import safest_design
from skerry.islands.archives.niching.optima import distinct_optima
from skerry.islands.confirmation import Confirmed
from skerry.islands.covariance import covariance_at
from skerry.islands.scipy_result import AsInScipy
from skerry.islands.snapshot import IslandResult, Snapshot
from skerry.problems.formulation import Formulation
from skerry.problems.outputs import stacked, unpacked
from skerry.problems.population import FIRST_REUSED_ID, NO_ID, Array, Population
from skerry.problems.valueless import with_infinity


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
    MISSPELT = "misspelt"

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
    Ending.MISSPELT: "An output's name is misspelt.",
    Ending.ALL_FAILED: "The first evaluations all failed.",
}


@dataclass(frozen=True, eq=False)
class Optima:
    """The distinct optima of a niching run, as `Result.optima`: each once, best first.

    x: one optimum a row.
    fun: the value of each.
    """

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
class Result(AsInScipy):
    """The best that a run found, as `solve`, `minimize` and `load` return it. Values keep your sign.

    With several objectives, `x`, `fun` and `constraints` hold the non-dominated set, one point a row, and
    `variables`, `outputs` and `id` hold arrays with one entry a point. As in SciPy, `result["x"]` and `"x" in result`
    work too, but there is no `jac`, `hess_inv` or `population`.

    x: the best point, or the least violating if none is feasible. NaN, or empty, if no evaluation gave a finite value.
    fun: its value, which is a float for one objective.
    constraints: its inequalities, which hold at 0 or below, and then its equalities. Those written as comparisons are
        scaled by their bounds, so look in `outputs` for your own units.
    variables: `x` as a dict by name, with the constants, an int for an `Integer` and the option itself for a `Choice`.
    outputs: a dict of every number and vector that the evaluation returned, if the objectives have names. With
        cases it has both `"cold.gain"` and `"gain"`, which is from the worst case.
    id: of that evaluation, which leads to its row in the run file and to a program's folder. -1 if it was reused, and
        None if it is not known.
    names: of the variables, in the order of `x`.

    How the run ended:

    finished: whether the budget or the space is used up, or the target is reached.
    feasible: whether `x` meets every constraint.
    success: both of those. It does not say that the search is done.
    converged: whether a local search met its own test of convergence at a feasible `x`, or every point was
        evaluated. False for a front, a minimax or noisy problem, a study, and a method that has no such test.
    message: why it stopped.
    maxcv: the most by which an entry of `constraints` is off, with no tolerance. None if there is no answer.
    nfev: the evaluations that count towards the budget.
    failures: how many of those failed.
    nit: the steps of all islands after their first points: generations of "de", batches of the default. Of a killed
        run, those up to its last checkpoint. None for a run that release 0.1.0 began.
    seed: the one given, or the one drawn.
    algorithm: the names of those that ran, which tells what "auto" chose.

    These are None, except for their kind of run:

    compromise: with several objectives, the row of the fuzzy best compromise.
    optima: of a niching run, its `Optima`.
    scenario: of a minimax run, the worst scenario found for `x`.
    fun_error: of a noisy run of the default for one objective, the standard error of `fun`. That, `constraints` and
        `outputs` are then means of repeats that had no say in the choice of `x`.
    standard_errors, covariance: of a fit, in the order and units of `x`, and scaled as by SciPy's `curve_fit`. An
        error is infinite if the data cannot fix that variable. It is NaN for one that is discrete or on a bound, and
        for all if too few points were evaluated near the answer.
    """

    x: Array
    fun: Any
    constraints: Array
    nfev: int
    failures: int
    success: bool
    message: str
    feasible: bool
    finished: bool
    seed: int
    names: tuple[str, ...]
    compromise: int | None = None
    optima: Optima | None = None
    scenario: Array | None = None
    algorithm: str = ""
    variables: dict[str, Any] = field(default_factory=dict)
    outputs: dict[str, Any] = field(default_factory=dict)
    id: Any = None
    standard_errors: Array | None = None
    covariance: Array | None = None
    fun_error: float | None = None
    converged: bool = False
    nit: int | None = None
    maxcv: float | None = None

    def __setstate__(self, state: dict[str, Any]) -> None:
        """A pickle of release 0.1.0 has fewer fields."""
        self.__dict__.update({"variables": {}, "outputs": {}} | state)


@dataclass(frozen=True)
class PlanSummary:
    """What making a result needs from the plan. A run file has it without creating any algorithm."""

    form: Formulation
    budget: int
    seed: int
    front_limit: int
    algorithm: str = ""

    def island_results(self, snapshots: Sequence[Snapshot]) -> list[IslandResult]:
        return [
            part.result(self.form, self.front_limit, number, len(snapshots)) for number, part in enumerate(snapshots)
        ]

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
            surveys = [part.archive for part in island_results if part.surveyed]
            pending = _PendingOptima(form, found, [best, *surveys])
            optima = pending if ending == Ending.NONE else Optima(pending.x, pending.fun)
    seen, confirmed = best, _confirmed(island_results) if ending != Ending.TARGET else None
    best = confirmed.mean if confirmed else best
    feasible = bool(len(best)) and bool(best.violation[0] == 0) and safe
    finished = ending in (Ending.COMPLETE, Ending.TARGET)
    message = _MESSAGES[ending]
    study = is_study(summary.algorithm)
    if study and ending == Ending.COMPLETE and (not exhausted or evaluations != form.variables.size):
        message = "The study is complete" + (
            ": it found no more points that are allowed and new." if exhausted else "."
        )
    elif exhausted:
        message = f"The space has only {form.variables.size:,} points, and all of them were evaluated."
        if evaluations < (form.variables.size or 0):
            message = "The space has few points that are allowed and new, and all of them were evaluated."
    if not len(best):
        message += " No evaluation gave a finite value."
    elif remark:
        message += remark
    elif not feasible:
        message += " No feasible point was found; this is the least violating."
    x, fun, constraints = best.x, with_infinity(best) * form.signs, best.g
    if form.objectives == 1:
        x, fun, constraints = (
            table[0] if len(best) else np.full(table.shape[1], np.nan) for table in (x, fun, constraints)
        )
    covariance, steps = None, [part.steps for part in island_results]
    if form.is_fit:
        kept = [part.shells for part in island_results if part.shells is not None]
        covariance = covariance_at(form, seen, [] if study else kept)  # a study's best point is no minimum
    complete = exhausted and bool(form.variables.size) and not study
    excess = replace(form, tolerance=0.0).excess(np.atleast_2d(constraints))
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
        variables=form.variables.named(x[..., : form.design_variables]),
        outputs=_outputs(form, best, [confirmed] if confirmed else island_results),
        id=_ids(form, best),
        standard_errors=None if covariance is None else np.sqrt(covariance.diagonal()),
        covariance=covariance,
        fun_error=confirmed.error if confirmed else None,
        converged=feasible and _is_converged(form, best, island_results, complete=complete),
        nit=None if None in steps else sum(count - 1 for count in steps if count),
        maxcv=float(excess.max(initial=0.0)) if len(best) else None,
    )


def spot_of(form: Formulation, x: Array, value: float) -> Spot:
    """Of a point in the user's coordinates, with its value as it is minimised."""
    variables = form.variables
    width = variables.upper - variables.lower
    return Spot(value, (variables.encode(x[None])[0] - variables.lower) / np.where(width > 0, width, 1.0))


def _is_converged(form: Formulation, best: Population, parts: Sequence[IslandResult], *, complete: bool) -> bool:
    if form.objectives > 1 or form.scenario_variables or form.noisy:
        return False
    known = joined(part.convergence for part in parts)
    return complete or (known is not None and known.holds_at(spot_of(form, best.x[0], best.f.item(0))))


def _confirmed(parts: Sequence[IslandResult]) -> Confirmed | None:
    """The repeats that it reports have no say in the choice between islands either."""
    return min(filter(None, (part.confirmed for part in parts)), key=lambda own: tuple(own.merit), default=None)


def _ids(form: Formulation, best: Population) -> Any:
    ids = np.full(len(best), NO_ID) if best.ids is None else np.where(best.ids <= FIRST_REUSED_ID, -1, best.ids)
    if form.objectives > 1:
        return None if NO_ID in ids else ids
    return int(ids[0]) if len(ids) and ids[0] != NO_ID else None


def _outputs(form: Formulation, best: Population, parts: Sequence[IslandResult | Confirmed]) -> dict[str, Any]:
    if form.goals is None or best.ids is None:
        return {}
    ids = best.ids[: 1 if form.objectives == 1 else None].tolist()
    found = {id: unpacked(part.outputs[id]) for part in parts for id in part.outputs.keys() & ids}
    rows = [found.get(id, {}) for id in ids]
    return stacked(rows) if form.objectives > 1 else next(iter(rows), {})


def best_compromise(f: Array) -> int:
    """The row with the largest sum of memberships, which fall from 1 at an objective's best to 0 at its worst."""
    return int(normalised(f).sum(axis=1).argmin())
