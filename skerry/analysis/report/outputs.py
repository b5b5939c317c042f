"""The page's table of the answer's outputs, case by case."""

from skerry.analysis.report.markup import Markup, join, note, table, tag
from skerry.runs.answer import Answer
from skerry.runs.wording import brief, value_text

_MOST_OUTPUTS, _MOST_CASES, _MOST_VALUES = 200, 10, 6


def outputs_table(answer: Answer) -> Markup:
    assert answer.form.goals is not None
    wanted = set(answer.form.goals.names)
    names = sorted(answer.output_names, key=lambda name: name not in wanted)[:_MOST_OUTPUTS]
    titles, rows = _by_case(answer, names) if answer.form.cases else _plain(answer, names)
    hidden = len(titles) - 1 < len(answer.form.cases)
    notes = [
        "Of the compromise." * (answer.form.objectives > 1),
        "Bold marks the case in which an objective or a constraint is worst." * bool(answer.form.cases),
        f"{len(titles) - 1} of {len(answer.form.cases):,} cases." * hidden,
        "skerry export gives every number.",
    ]
    listed = table(titles, rows, _MOST_OUTPUTS, len(answer.output_names))
    return tag("div", listed, note(*notes), kind="outputs")


def _plain(answer: Answer, names: list[str]) -> tuple[list[str], list[list[object]]]:
    return ["output", "value"], [[brief(name), value_text(answer.outputs[name], elements=12)] for name in names]


def _by_case(answer: Answer, names: list[str]) -> tuple[list[str], list[list[object]]]:
    form, cases = answer.form, answer.telling_cases(_MOST_CASES)
    worst = {(found.name, found.case) for found in map(answer.objective, range(form.objectives))}
    worst |= {(found.name, found.case) for found in answer.constraints(_MOST_OUTPUTS)}

    def cell(name: str, case: str) -> object:
        text = value_text(answer.outputs.get(f"{case}.{name}", ""), elements=3)
        return tag("b", text) if (name, case) in worst else text

    def title(case: str) -> Markup:
        values = dict(form.cases)[case]
        lines = [f"{brief(key, 30)} = {value_text(value)}" for key, value in values[:_MOST_VALUES]]
        lines += ["\u2026"] * (len(values) > _MOST_VALUES)
        return join([tag("b", brief(case)), *(tag("small", line) for line in lines)])

    return ["output", *map(title, cases)], [[brief(name), *(cell(name, case) for case in cases)] for name in names]
