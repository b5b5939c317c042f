"""The top of the page: the answer in one line, what was asked, and whether the search is done."""

from skerry.analysis.report.digest import Digest
from skerry.analysis.report.markup import Markup, join, note, tag
from skerry.runs.answer import free_columns, objective_names
from skerry.runs.wording import MEAN_WORDS, brief, change_text, mean_text, place_text

_MOST_CHANGES = 20
_MOST_AIMS = 4  # objectives that are named, of each sign


def heading(digest: Digest) -> Markup:
    form, state = digest.form, digest.state
    mood = {"finished": "good", "failed": "bad", "killed": "bad"}.get(state, "")
    facts = [
        *_aims(digest),
        counted(len(free_columns(form)), "variable"),
        *[counted(form.objectives, "objective")] * (form.objectives > 1),
        *[counted(form.constraints, "constraint")] * bool(form.constraints),
        *[counted(len(form.cases), "case")] * bool(form.cases),
        counted(digest.result.nfev, "evaluation"),
    ]
    return tag(
        "header",
        tag("div", digest.path.name, tag("span", state, kind=f"state {mood}")),
        tag("h1", _answer(digest)),
        note(" \u00b7 ".join(facts)),
        _ending(digest),
        _verdict(digest),
        _changes(digest),
    )


def counted(count: int, noun: str) -> str:
    return f"{count:,} {noun}{'s' * (count != 1)}"


def _answer(digest: Digest) -> Markup:
    form, result, answer = digest.form, digest.result, digest.answer
    if not answer:
        return tag("b", "No answer" if result.finished or digest.state == "failed" else "No answer yet")
    name, _, maximized, case = answer.objective(0)
    name, figure = brief(name, 40), mean_text(float(result.fun), result.fun_error) if form.objectives == 1 else ""
    remarks = [MEAN_WORDS * (result.fun_error is not None), case and f"worst {place_text(case)}"]
    title = f"{'Highest' if maximized else 'Lowest'} {name}" if form.goals else "Best value"
    if form.objectives > 1:
        title, figure, remarks = "Front", counted(len(result.x), "point"), ["none is feasible" * (not result.feasible)]
    elif not result.feasible:
        return join([tag("b", "No feasible point"), " ", tag("small", f"the least violating has {name} {figure}")])
    elif form.scenario_variables:
        title = f"Worst {name if form.goals else 'case'} found"
        remarks.append("the true one may be worse")
    if result.optima is not None:
        remarks.append(f"the best of {len(result.optima.x):,} distinct optima" * (len(result.optima.x) > 1))
    return join([f"{title}: ", tag("b", figure), " ", tag("small", "; ".join(filter(None, remarks)))])


def _ending(digest: Digest) -> Markup:
    """Why the run is not finished. The result alone cannot tell a live run from a killed one."""
    if digest.state == "finished":
        return Markup()
    result = digest.result
    known = {"running": "The run is in progress.", "killed": "The run was killed; run its job again to carry on."}
    message = known.get(digest.state, result.message)
    return tag("p", message if result.nfev else "Nothing has been evaluated yet.")


def _verdict(digest: Digest) -> Markup:
    if not (found := digest.verdict) or not digest.result.nfev:
        return Markup()
    lines = [tag("p", line) for line in (found.headline, *found.details)]
    return tag(
        "div", *lines, found.command and tag("pre", found.command), kind="verdict" + " doubtful" * found.doubtful
    )


def _aims(digest: Digest) -> list[str]:
    form = digest.form
    worst = " the worst case of" * bool(form.scenario_variables or form.cases)
    if form.goals is None:
        return [
            f"{'Maximise' if form.maximize else 'Minimise'}{worst} {digest.header.settings['objective']['name'][:200]}"
        ]
    if form.fit:
        residuals = f"{form.fit.count:,} residuals" if form.fit.count else brief(", ".join(form.fit.residuals), 200)
        return [f"Minimise the sum of squares of {residuals}{' over all cases' * bool(form.cases)}"]
    names, count = list(map(brief, objective_names(form))), len(form.goals.minimize)
    return [
        f"{verb}{worst} {', '.join(own[:_MOST_AIMS])}{', ...' * (len(own) > _MOST_AIMS)}"
        for verb, own in (("Minimise", names[:count]), ("Maximise", names[count:]))
        if own
    ]


def _changes(digest: Digest) -> Markup:
    if not (changes := digest.model_changes):
        return Markup()
    listed = "; ".join(map(change_text, changes[:_MOST_CHANGES])) + "; ..." * (len(changes) > _MOST_CHANGES)
    return tag("p", tag("span", "model changed", kind="flag"), f" The run mixes old and new values: {listed}.")
