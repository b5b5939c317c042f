"""The report: one HTML file with no script, which loads nothing."""

import time
from collections.abc import Callable
from pathlib import Path

import numpy as np

from skerry.analysis.causes import Cause
from skerry.analysis.report import course, landscape, style
from skerry.analysis.report.answer import answer_tables, optima_table
from skerry.analysis.report.digest import Digest
from skerry.analysis.report.markup import Markup, join, picture, table, tag
from skerry.analysis.report.outputs import outputs_table
from skerry.analysis.report.repeat import job_text, staged_commands
from skerry.errors import InputError
from skerry.problems.headlines import headline
from skerry.runs.answer import free_columns, objective_names
from skerry.runs.reader import STATUS_WORDS
from skerry.runs.widths import stages
from skerry.runs.wording import (
    MEAN_WORDS,
    brief,
    change_text,
    constraint_text,
    mean_text,
    parallel_text,
    place_text,
    value_text,
)
from skerry.runtime.progress import span

_HEAD = """<meta charset="utf-8"><meta name="viewport" content="width=device-width, initial-scale=1">
<meta http-equiv="Content-Security-Policy" content="default-src 'none'; img-src data:; style-src 'unsafe-inline'">
<link rel="icon" href="data:,">"""
_MOST_CAUSES = _MOST_CHANGES = 20
_MOST_AIMS = 4  # objectives that the heading names, of each sign


def page(digest: Digest) -> str:
    with style.matplotlib.rc_context():
        style.matplotlib.rcdefaults()  # the page looks the same whatever the user's own plots look like
        sections = _sections(digest)
    anchors = {title: title.lower().replace(" ", "-") for title in sections}
    body = tag(
        "main",
        _heading(digest),
        tag("nav", *(tag("a", title, href=f"#{anchor}") for title, anchor in anchors.items())),
        tag("div", *_tiles(digest), kind="tiles"),
        *(tag("section", tag("h2", title), content, id=anchors[title]) for title, content in sections.items()),
    )
    sheet = Markup(Path(__file__).with_name("page.css").read_text())
    head = tag("head", Markup(_HEAD), tag("title", f"{digest.path.name} \u00b7 Skerry"), tag("style", sheet))
    return f"<!DOCTYPE html>\n{tag('html', head, tag('body', body), lang='en')}\n"


def _sections(digest: Digest) -> dict[str, Markup]:
    def plot(draw: Callable[[Digest, style.Figure], None]) -> Markup:
        try:
            with style.styled() as figure:
                draw(digest, figure)
                return picture(figure, draw.__name__)
        except InputError as reason:
            return tag("p", f"No plot: {reason}.", kind="note")

    form, result, sections = digest.form, digest.result, {}
    if not len(digest.answers):
        sections["Answer"] = tag("p", "There is none yet." if not result.finished else "There is none.", kind="note")
    elif form.objectives > 1:
        sections |= {"Front": plot(landscape.front), "Compromise": answer_tables(digest)}
    elif result.optima is not None:
        sections |= {"Optima": join([plot(landscape.optima), optima_table(digest)]), "Best": answer_tables(digest)}
    else:
        sections["Answer"] = answer_tables(digest)
        if form.scenario_variables:
            sections["Worst case"] = plot(landscape.scenarios)
    if digest.answer and digest.answer.outputs:
        sections["Outputs"] = outputs_table(digest.answer)
    if digest.listed:
        sections |= {"Convergence": plot(course.convergence), "Variables": plot(landscape.variables)}
    if result.failures:
        sections["Failures"] = _failures(digest)
    if digest.listed:
        sections["Workers"] = join([plot(course.timeline), _durations(digest)])
    if digest.header.islands > 1:
        sections["Migration"] = join([plot(course.migrations), _routes(digest)])
    return sections | {"Settings": _settings(digest)}


def _heading(digest: Digest) -> Markup:
    form, result, settings = digest.form, digest.result, digest.header.settings
    state, mood = digest.state, {"finished": "good", "failed": "bad", "killed": "bad"}.get(digest.state, "")
    methods = list(dict.fromkeys(entry["algorithm"] for entry in settings["islands"]))
    facts = [
        *_aims(digest),
        _counted(len(free_columns(form)), "variable"),
        *[_counted(form.objectives, "objective")] * (form.objectives > 1),
        *[_counted(form.constraints, "constraint")] * bool(form.constraints),
        *[_counted(len(form.cases), "case")] * bool(form.cases),
        f"{_counted(digest.header.islands, 'island')} of {', '.join(methods[:6])}{', ...' * (len(methods) > 6)}",
        *filter(None, [parallel_text(stages(settings))]),
        f"seed {result.seed}",
    ]
    # The result alone cannot tell a live run from a killed one.
    known = {"running": "The run is in progress.", "killed": "The run was killed; run its job again to carry on."}
    opening = result.message.partition(".")[0] + "."
    message = result.message.replace(opening, known.get(state, opening), 1)
    remarks = [message if result.nfev else "Nothing has been evaluated yet."]
    if form.goals and digest.answer:
        broken = [constraint for constraint in digest.answer.constraints(1) if not constraint.met]
        remarks += [f"Furthest off: {constraint_text(constraint)}." for constraint in broken]
    if result.nfev and not digest.listed:
        remarks.append("It was run with history = false, so the plots of its evaluations are missing.")
    elif digest.listed < result.nfev:
        remarks.append(f"The plots cover the {digest.listed:,} evaluations that its files listed when they were read.")
    return tag(
        "header",
        tag("h1", digest.path.name, tag("span", state, kind=f"state {mood}")),
        tag("p", " \u00b7 ".join(facts), kind="note"),
        tag("p", " ".join(remarks)),
        _changes(digest),
    )


def _aims(digest: Digest) -> list[str]:
    form, function = digest.form, digest.header.settings["objective"]["name"][:200]
    worst = " the worst case of" * bool(form.scenario_variables or form.cases)
    if form.goals is None:
        return [f"{'Maximise' if form.maximize else 'Minimise'}{worst} {function}"]
    if form.fit:
        residuals = f"{form.fit.count:,} residuals" if form.fit.count else brief(", ".join(form.fit.residuals), 200)
        return [f"Minimise the sum of squares of {residuals}{' over all cases' * bool(form.cases)}", function]
    names, count = list(map(brief, objective_names(form))), len(form.goals.minimize)
    aims = [
        f"{verb}{worst} {', '.join(own[:_MOST_AIMS])}{', ...' * (len(own) > _MOST_AIMS)}"
        for verb, own in (("Minimise", names[:count]), ("Maximise", names[count:]))
        if own
    ]
    return [*aims, function]


def _changes(digest: Digest) -> Markup:
    if not (changes := digest.model_changes):
        return Markup()
    listed = "; ".join(map(change_text, changes[:_MOST_CHANGES])) + "; ..." * (len(changes) > _MOST_CHANGES)
    return tag("p", tag("span", "model changed", kind="flag"), f" The run mixes old and new values: {listed}.")


def _counted(count: int, noun: str) -> str:
    return f"{count:,} {noun}{'s' * (count != 1)}"


def _share(part: float) -> str:
    """Never rounded to none or to all."""
    return "under 0.1%" if 0 < part < 0.001 else "over 99.9%" if 0.999 < part < 1 else f"{100 * part:.3g}%"


def _tiles(digest: Digest) -> list[Markup]:
    def tile(title: str, figure: str, remark: str, bad: bool = False) -> Markup:
        return tag("div", tag("small", title), tag("b", figure), tag("small", remark), kind=f"tile{' bad' * bad}")

    form, result, line, tiles = digest.form, digest.result, digest.timeline, []
    verdict = "not feasible" if not result.feasible else "feasible" if form.constraints else ""
    if len(digest.answers) and form.objectives > 1:
        tiles.append(tile("Front", _counted(len(result.x), "point"), verdict, not result.feasible))
    elif digest.answer:
        name, _, maximized, case = digest.answer.objective(0)
        title = "Worst case found" if form.scenario_variables else "Best value"
        if form.goals and form.scenario_variables:
            title = f"Worst {brief(name, 30)} found"
        elif form.goals:
            title = ("Highest " if maximized else "Lowest ") * result.feasible + brief(name, 30)
        verdict = "the true one may be worse" if form.scenario_variables and result.feasible else verdict
        mean = MEAN_WORDS * (result.fun_error is not None)
        remark = "; ".join(filter(None, [mean, verdict, case and f"worst {place_text(case)}"]))
        tiles.append(tile(title, mean_text(result.fun, result.fun_error), remark, not result.feasible))
        if result.optima is not None:
            tiles.append(tile("Distinct optima", f"{len(result.optima.x):,}", ""))
    budget = digest.header.settings["budget"]
    # A run that is being extended has not stored its new budget yet.
    tiles.append(tile("Evaluations", f"{result.nfev:,}", f"of a budget of {budget:,}" * (result.nfev <= budget)))
    failed = f"{_share(result.failures / result.nfev)} of all" if result.failures else ""
    tiles.append(tile("Failed", f"{result.failures:,}", failed, bool(result.failures)))
    if digest.control_runs:
        tiles.append(tile("Control runs", f"{digest.control_runs:,}", "outside the budget"))
    if line:
        tiles.append(tile("Running time", span(line.length), f"in {digest.starts} starts" * (digest.starts > 1)))
        tiles.append(
            tile("Busy", f"{line.busy:.0%}", f"of {'up to ' * (digest.starts > 1)}{_counted(line.workers, 'worker')}")
        )
    return tiles


def _failures(digest: Digest) -> Markup:
    def details(cause: Cause) -> Markup:
        named = digest.form.variables.named(cause.x[:40]).items()
        point = [f"{brief(name)} = {value if isinstance(value, float) else value_text(value)}" for name, value in named]
        place = f"The first has the id {cause.id}: {', '.join(point)}{', ...' * (len(cause.x) > 40)}"
        return tag(
            "details", tag("summary", headline(cause.message)), tag("pre", cause.message), tag("p", place, kind="note")
        )

    causes = digest.causes[:_MOST_CAUSES]
    rows = [[f"{cause.count:,}", STATUS_WORDS[cause.status], details(cause)] for cause in causes]
    if rest := digest.result.failures - sum(cause.count for cause in causes):
        rows.append([f"{rest:,}", "", "other messages" if len(digest.causes) > len(causes) else "not recorded"])
    note = tag("p", "Messages that differ only in their numbers count as one. Open one to see it all.", kind="note")
    return join([table(["count", "kind", "message"], rows, len(rows)), note if causes else ""])


def _durations(digest: Digest) -> Markup:
    assert digest.timeline is not None
    line = digest.timeline
    least, median, most = map(span, np.quantile(line.times["seconds"], [0, 0.5, 1]).tolist())
    began = time.strftime("%Y-%m-%d %H:%M UTC", time.gmtime(line.first))
    text = f"An evaluation took from {least} to {most}, with a median of {median}. The first began at {began}."
    return tag("p", text, f" The run was stopped for {span(line.stopped)} in all." * bool(line.stopped), kind="note")


def _routes(digest: Digest) -> Markup:
    width = 3 if digest.form.objectives > 1 else 4  # a front has no best member
    routes = sorted(digest.routes().items(), key=lambda route: -route[1][width - 1])
    rows = [
        [f"{source} \u2192 {target}", *(f"{count:,}" for count in counts[:width])]
        for (source, target), counts in routes[:8]
    ]
    titles = ["route, most helpful first", "parcels", "migrants", "accepted", "new bests"][: width + 1]
    return table(titles, rows, 8, len(routes)) if rows else Markup()


def _settings(digest: Digest) -> Markup:
    versions = ", ".join(f"{name} {version}" for name, version in digest.versions.items())
    promise = "With the same objective, libraries and CPU type, this job file repeats the run on any number of workers."
    if digest.header.settings["schedule"] == "async":
        promise = "This job file repeats the run, though not bit for bit: under its schedule, timing decides too."
    steps = []
    if commands := staged_commands(digest.header.settings):
        lead = "parallel was changed on the way. To change it at the same places, run these in turn:"
        steps = [tag("p", lead), tag("pre", "\n".join(commands))]
    return join(
        [
            tag("p", promise, " Save it in the folder of the run's own job."),
            tag("pre", job_text(digest.header.settings)),
            *steps,
            tag("p", f"Run with {versions}.", kind="note") if versions else "",
        ]
    )
