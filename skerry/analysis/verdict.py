"""Whether a run's search is done, in plain words. docs/answer.md says what each verdict rests on."""

from collections.abc import Iterable
from typing import NamedTuple

import numpy as np

from skerry.algorithms.convergence import SAME_VALUE, joined
from skerry.algorithms.studies import is_study
from skerry.analysis.trend import Trend, conflicting, front_growth, trend_of
from skerry.islands.result import Ending, spot_of
from skerry.runs.answer import REUSED, Answer, answer_of
from skerry.runs.reader import RunReader
from skerry.runs.wording import brief, constraint_parts, place_text, value_text

GROWING_FRONT = 0.005  # of its hypervolume, in the last stretch
AT_LIMIT = 1e-3  # of a constraint's own size
MOST_NAMED, MOST_WEIGHED = 6, 200  # variables or constraints in a sentence; constraints in the search for a conflict
LEAST_FAILURES, FAILING_EDGE = 3, 0.2  # near the answer, and their share there, that are worth a word
MORE = 2  # times the budget, as advice


class RunVerdict(NamedTuple):
    kind: str  # docs/answer.md lists them, as scripts rely on them
    headline: str
    details: list[str]
    more: bool = False  # whether a larger budget is the next step
    command: str = ""  # that raises it, if the job file is known
    starts: tuple[int, int] | None = None  # the separate starts that reached the answer, and all of them

    @property
    def doubtful(self) -> bool:
        return self.more or self.kind not in ("converged", "exhausted", "target", "study", "steady")


def verdict(run: RunReader, command: str = "") -> RunVerdict:
    """`command` is the one that ran the job, without a budget."""
    if (answer := answer_of(run.form, run.result)) is None:
        return RunVerdict("none", "No answer: no evaluation has given a finite value.", [])
    found = _judged(run, answer, trend := trend_of(run, answer))
    edges = [] if found.kind in ("study", "exhausted", "flat") else _bounds(answer) + _failures(run, trend)
    details = found.details + edges
    if not (found.more and run.result.finished):  # otherwise the budget that there is comes first
        return found._replace(details=details)
    budget = MORE * run.header.settings["budget"]
    command = command and f"{command} --budget {budget}"
    how = ". Change the job file, or run:" if command else f": run it again with a budget of {budget}."
    return found._replace(details=[*details, f"Raise the budget, which pays for nothing twice{how}"], command=command)


def _judged(run: RunReader, answer: Answer, trend: Trend | None) -> RunVerdict:
    form, result = run.form, run.result
    if is_study(result.algorithm):
        feasible = "" if result.feasible else " No point was feasible."
        text = f"A study, not a search: this is the best of its points.{feasible}"
        return RunVerdict("study", text, ["To search on from them, give this run file to another job as reuse."])
    if not result.feasible and any(not constraint.met for constraint in answer.constraints(1)):
        return _infeasible(run, answer, trend)
    if run.header.ending == Ending.TARGET and not run.live:
        return RunVerdict("target", "The target was reached, so the search did not go on to a minimum.", [])
    if _is_exhausted(run):
        return RunVerdict("exhausted", "Complete: every allowed point was evaluated.", [])
    if trend and trend.flat and result.nfev - result.failures > 1 and not result.converged:
        text = f"No slope to follow: every evaluation gave the value {value_text(result.fun)}."
        return RunVerdict(
            "flat", text, ["Check that the variables reach the model, or give an initial point that differs."]
        )
    if form.scenario_variables:
        text = "Not proven: a search can miss the worst scenario, and has no test that says when it is done."
        return RunVerdict("unproven", text, ["If a larger budget leaves this answer, trust it more."], more=True)
    if form.noisy:
        text = "Not proven: under noise a search has no test that says when it is done."
        hint = "If a larger budget moves the value by less than two standard errors, trust it more."
        return RunVerdict("unproven", text, [hint] * (result.fun_error is not None), more=True)
    if result.converged:
        return _converged(run)
    return _front(run, trend) if form.objectives > 1 else _unconverged(run, answer, trend)


def _is_exhausted(run: RunReader) -> bool:
    result, size = run.result, run.form.variables.size
    return bool(size and result.finished and result.nfev < run.header.settings["budget"] and not run.form.noisy)


def _converged(run: RunReader) -> RunVerdict:
    result, record = run.result, joined(part.convergence for part in run.island_results())
    if result.optima is not None or record is None:
        more = ["Further optima may yet be found."] * (result.optima is not None)
        return RunVerdict("converged", "Converged: a local search ended at the best point.", more)
    # A search that went on from another's best point has that one's start to thank.
    reached = max(record.starts_at(spot_of(run.form, result.x, result.fun * run.form.sign)), 1)
    starts = max(record.starts, reached)
    if reached > 1:
        headline = f"Converged, and reached from {reached} of {starts} separate starts."
        others = ["The others ended at worse points, or were given up."] * (reached < starts)
        return RunVerdict("converged", headline, others, starts=(reached, starts))
    which = "one start" if starts == 1 else f"1 of {starts} separate starts"
    doubt = "No small change gains 0.1%, but a better optimum may lie elsewhere."
    return RunVerdict("converged", f"Converged, but reached from only {which}.", [doubt], more=True, starts=(1, starts))


def _unconverged(run: RunReader, answer: Answer, trend: Trend | None) -> RunVerdict:
    untested = joined(part.convergence for part in run.island_results()) is None
    why = (
        f"{run.result.algorithm} made no test of convergence."
        if untested
        else "No local search of this run has ended here yet."
    )
    if trend is None or answer.id == REUSED:
        subject = "the run file lists no evaluations" if trend is None else "nothing has beaten a reused evaluation"
        return RunVerdict("unconfirmed", f"Not confirmed, and {subject}.", [why], more=True)
    last, now = f"the last {trend.recent:,} evaluation{'s' * (trend.recent > 1)}", float(run.result.fun)
    if not len(trend.before) or trend.before.violation[0]:
        return RunVerdict("improving", f"Still improving: the first usable point came within {last}.", [], more=True)
    before = trend.before.f.item(0) * run.form.sign
    if (before - now) * run.form.sign <= SAME_VALUE * abs(now):
        return RunVerdict("unconfirmed", f"Not confirmed, though {last} gained under 0.1%.", [why], more=True)
    name = brief(answer.objective(0).name) if run.form.goals and not run.form.is_fit else "the value"
    change = f"{name} went from {value_text(before)} to {value_text(now)}"
    return RunVerdict("improving", f"Still improving: {change} in {last}.", [], more=True)


def _front(run: RunReader, trend: Trend | None) -> RunVerdict:
    growth = None
    if trend is not None:
        before = trend.before[trend.before.violation == 0]
        growth = front_growth(run.form, before.f, run.result.fun * run.form.signs)
    if trend is None or growth is None:
        return RunVerdict("unconfirmed", "Not confirmed: this front's progress cannot be measured.", [], more=True)
    last = f"the last {trend.recent:,} evaluations"
    if growth > GROWING_FRONT:
        return RunVerdict("improving", f"Still improving: {last} added {growth:.1%} of the hypervolume.", [], more=True)
    text = f"The front is steady: {last} added under {GROWING_FRONT:.1%} of its hypervolume."
    return RunVerdict("steady", text, ["That is no proof that it is the true front."])


def _infeasible(run: RunReader, answer: Answer, trend: Trend | None) -> RunVerdict:
    form, worst = run.form, answer.constraints(1)[0]
    found, wanted = constraint_parts(worst)
    place = f" {place_text(worst.case, worst.element)}".rstrip()
    headline = f"Nothing feasible. Furthest off is {brief(worst.name)}: it is {found}{place}, and should be {wanted}."
    details, more = [], True
    if trend is not None and len(trend.patterns) and not form.scenario_variables:
        details += _conflict(answer, trend)
        violation = form.excess(np.atleast_2d(run.result.constraints)[:1]).sum()
        more = not len(trend.before) or trend.before.violation[0] > (1 + 10 * SAME_VALUE) * violation
        last = f"in the last {trend.recent:,} evaluations"
        cure = "Ease a specification or widen a bound, and reuse this run."
        details.append(f"The violation still fell {last}." if more else f"The violation hardly fell {last}. {cure}")
    return RunVerdict("infeasible", headline, details, more)


def _conflict(answer: Answer, trend: Trend) -> list[str]:
    form = answer.form
    margins = np.atleast_2d(answer.result.constraints)[answer.result.compromise or 0]
    margins = np.where(np.arange(form.constraints) < form.inequalities, margins, np.abs(margins))
    tight = np.argsort(margins, kind="stable").tolist()[-MOST_WEIGHED:]
    if trend.patterns[:, tight].all(axis=1).any():  # too many to weigh, or the answer is a mean
        return []

    def named(numbers: Iterable[int]) -> str:
        return _listed([brief(form.goals.limits[n].text) if form.goals else answer.constraint(n).name for n in numbers])

    found = conflicting(trend.patterns, tight)
    if len(found) > 1:
        return [f"These conflict: {named(found)}. Each was met, but no evaluation met them together."]
    others = [number for number in tight[::-1] if number not in found and margins[number] > -AT_LIMIT]
    rivals = f" These stand in its way, as they are at or past their limits: {named(others)}." if others else ""
    return [f"No evaluation met {named(found)}.{rivals}"]


def _failures(run: RunReader, trend: Trend | None) -> list[str]:
    failed, near = trend.near if trend and run.form.objectives == 1 else (0, 0)
    if failed < LEAST_FAILURES or failed < FAILING_EDGE * near:
        return []
    return [f"Of the {near:,} evaluations within 1% of the answer, {failed:,} failed. Failures may be holding it back."]


def _bounds(answer: Answer) -> list[str]:
    if not (ends := answer.bounds):
        return []
    places = [f"{brief(name)} at its {side} bound, {value_text(answer.variables[name])}" for name, side in ends.items()]
    subject = "The compromise" if answer.result.compromise is not None else "The answer"
    return [f"{subject} has {_listed(places, '; ')}. A wider range may give a better one."]


def _listed(texts: list[str], comma: str = ", ") -> str:
    if len(texts) > MOST_NAMED:
        texts = [*texts[: MOST_NAMED - 1], f"{len(texts) - MOST_NAMED + 1:,} more"]
    return comma.join(texts[:-1]) + (comma.strip(", ") + " and ") * (len(texts) > 1) + texts[-1]
