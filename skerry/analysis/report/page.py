"""The report: one HTML file with no script, which loads nothing."""

import time
from collections.abc import Callable
from pathlib import Path

import numpy as np

from skerry.analysis.causes import Cause
from skerry.analysis.explain import quantities
from skerry.analysis.explain.limits import active_limits
from skerry.analysis.explain.slices import slices
from skerry.analysis.report import course, fit, landscape, style
from skerry.analysis.report.answer import answer_tables, optima_table
from skerry.analysis.report.digest import Digest
from skerry.analysis.report.heading import counted, heading
from skerry.analysis.report.markup import Markup, join, note, picture, table, tag
from skerry.analysis.report.outputs import outputs_table
from skerry.analysis.report.reasons import limits_table, shares_table
from skerry.analysis.report.repeat import job_text, staged_commands
from skerry.analysis.report.slices import MOST_CUTS, slices_table
from skerry.errors import InputError
from skerry.problems.headlines import headline
from skerry.runs.reader import STATUS_WORDS
from skerry.runs.widths import stages
from skerry.runs.wording import (
    brief,
    parallel_text,
    value_text,
)
from skerry.runtime.progress import span

_HEAD = """<meta charset="utf-8"><meta name="viewport" content="width=device-width, initial-scale=1">
<meta http-equiv="Content-Security-Policy" content="default-src 'none'; img-src data:; style-src 'unsafe-inline'">
<link rel="icon" href="data:,">"""
_MOST_CAUSES = 20
_MOST_QUANTITIES = 8  # objectives, constraints and outputs that are modelled


def page(digest: Digest) -> str:
    with style.matplotlib.rc_context():
        style.matplotlib.rcdefaults()  # the page looks the same whatever the user's own plots look like
        sections = _answer(digest) | _reasons(digest) | _course(digest)
    sections = {title: content for title, content in sections.items() if content}
    anchors = {title: title.lower().replace(" ", "-") for title in sections}
    body = tag(
        "main",
        heading(digest),
        tag("nav", *(tag("a", title, href=f"#{anchor}") for title, anchor in anchors.items())),
        *(tag("section", tag("h2", title), content, id=anchors[title]) for title, content in sections.items()),
    )
    sheet = Markup(Path(__file__).with_name("page.css").read_text())
    head = tag("head", Markup(_HEAD), tag("title", f"{digest.path.name} \u00b7 Skerry"), tag("style", sheet))
    return f"<!DOCTYPE html>\n{tag('html', head, tag('body', body), lang='en')}\n"


def _plot(digest: Digest, draw: Callable[[Digest, style.Figure], None]) -> Markup:
    try:
        with style.styled() as figure:
            draw(digest, figure)
            return picture(figure, draw.__name__)
    except InputError as reason:
        return note(f"No plot: {reason}.")


def _answer(digest: Digest) -> dict[str, Markup]:
    form = digest.form
    if not digest.answer:
        return {}
    if form.objectives > 1:
        return {"Front": _plot(digest, landscape.front), "Compromise": answer_tables(digest)}
    if digest.result.optima is not None:
        return {"Optima": join([_plot(digest, landscape.optima), optima_table(digest)]), "Best": answer_tables(digest)}
    sections = {"Answer": answer_tables(digest)}
    return sections | ({"Worst case": _plot(digest, landscape.scenarios)} if form.scenario_variables else {})


def _reasons(digest: Digest) -> dict[str, Markup]:
    if not (seen := digest.observations):
        return {}
    form, answer, sections = seen.form, seen.answer, {}
    if limits := active_limits(seen, digest.header.settings.get("require", ())):
        sections["What holds it back"] = limits_table(answer, limits)
    if form.is_fit:
        sections["Fit"] = join([_plot(digest, fit.residuals), fit.correlations_table(answer)])
    if answer.outputs and (not form.flat_residuals or form.cases):
        sections["Outputs"] = outputs_table(answer)
    wanted = quantities.telling(seen, _MOST_QUANTITIES)
    sections["What matters"] = shares_table(seen, wanted)
    if found := slices(seen, wanted, MOST_CUTS):
        sections["Slices"] = slices_table(form, found, wanted)
    return sections


def _course(digest: Digest) -> dict[str, Markup]:
    result, sections = digest.result, {"The run": _run(digest)}
    if digest.listed and digest.answer:
        sections["Convergence"] = _plot(digest, course.convergence)
    if result.failures:
        sections["Failures"] = _failures(digest)
    if digest.listed:
        sections["Variables"] = _plot(digest, landscape.variables)
        sections["Workers"] = join([_plot(digest, course.timeline), _durations(digest)])
    if digest.header.islands > 1:
        sections["Migration"] = join([_plot(digest, course.migrations), _routes(digest)])
    if not digest.answer and result.failures:  # then they are the story
        sections = {"Failures": sections["Failures"]} | sections
    return sections | {"Settings": _settings(digest)}


def _run(digest: Digest) -> Markup:
    result, settings = digest.result, digest.header.settings
    methods = list(dict.fromkeys(entry["algorithm"] for entry in settings["islands"]))
    islands = f"{counted(digest.header.islands, 'island')} of " * (digest.header.islands > 1)
    facts = [
        settings["objective"]["name"][:200] * bool(digest.form.goals),  # else the heading has it
        f"{islands}{', '.join(methods[:6])}{', ...' * (len(methods) > 6)}",
        parallel_text(stages(settings)),
        f"seed {result.seed}",
    ]
    remark = ""
    if result.nfev and not digest.listed:
        remark = "It was run with history = false, so all that needs its evaluations is missing."
    elif digest.listed < result.nfev:
        remark = f"The plots cover the {digest.listed:,} evaluations that its files listed when they were read."
    notes = note(" \u00b7 ".join(filter(None, facts))), note(result.message * (digest.state == "finished"), remark)
    return join([tag("div", *_tiles(digest), kind="tiles"), *notes])


def _share(part: float) -> str:
    """Never rounded to none or to all."""
    return "under 0.1%" if 0 < part < 0.001 else "over 99.9%" if 0.999 < part < 1 else f"{100 * part:.3g}%"


def _tiles(digest: Digest) -> list[Markup]:
    def tile(title: str, figure: str, remark: str, bad: bool = False) -> Markup:
        return tag("div", tag("small", title), tag("b", figure), tag("small", remark), kind=f"tile{' bad' * bad}")

    result, line, tiles = digest.result, digest.timeline, []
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
            tile("Busy", f"{line.busy:.0%}", f"of {'up to ' * (digest.starts > 1)}{counted(line.workers, 'worker')}")
        )
    return tiles


def _failures(digest: Digest) -> Markup:
    def details(cause: Cause) -> Markup:
        named = digest.form.variables.named(cause.x[:40]).items()
        point = [f"{brief(name)} = {value if isinstance(value, float) else value_text(value)}" for name, value in named]
        place = f"The first has the id {cause.id}: {', '.join(point)}{', ...' * (len(cause.x) > 40)}"
        return tag("details", tag("summary", headline(cause.message)), tag("pre", cause.message), note(place))

    causes = digest.causes[:_MOST_CAUSES]
    rows = [[f"{cause.count:,}", STATUS_WORDS[cause.status], details(cause)] for cause in causes]
    if rest := digest.result.failures - sum(cause.count for cause in causes):
        rows.append([f"{rest:,}", "", "other messages" if len(digest.causes) > len(causes) else "not recorded"])
    hint = "Messages that differ only in their numbers count as one. Open one to see it all."
    return join([table(["count", "kind", "message"], rows, len(rows)), note(hint * bool(causes))])


def _durations(digest: Digest) -> Markup:
    assert digest.timeline is not None
    line = digest.timeline
    least, median, most = map(span, np.quantile(line.times["seconds"], [0, 0.5, 1]).tolist())
    began = time.strftime("%Y-%m-%d %H:%M UTC", time.gmtime(line.first))
    text = f"An evaluation took from {least} to {most}, with a median of {median}. The first began at {began}."
    return note(text, f"The run was stopped for {span(line.stopped)} in all." * bool(line.stopped))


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
            note(f"Run with {versions}." * bool(versions)),
        ]
    )
