"""The titles and options in an exported table, which `initial` and `reuse` read back.

Where names clash, a variable keeps its own, then an objective or an output, and Skerry's columns give way.
"""

from collections import Counter
from collections.abc import Collection, Iterable

from skerry.io.output_table import column_names
from skerry.problems.formulation import Formulation
from skerry.problems.outputs import Layout
from skerry.problems.variables import Choice
from skerry.runs.answer import objective_names
from skerry.tables import as_title


def own_title(title: str, form: Formulation, others: Iterable[str] = ()) -> str:
    """Of a column of Skerry's. `others` are the titles of the objectives and outputs."""
    return _apart(title, {name.strip().lower() for name in (*form.variables.names, *others)})


def objective_titles(form: Formulation) -> list[str]:
    if form.goals:
        return _distinct(objective_names(form), form)
    titles = ["objective"] if form.objectives == 1 else [f"objective_{number}" for number in range(form.objectives)]
    return [own_title(title, form) for title in titles]


def output_titles(form: Formulation, layout: Layout) -> list[str]:
    """One for each number. An output that is an objective has that one's title."""
    names, shared = column_names(layout), dict(zip(objective_names(form), objective_titles(form), strict=True))
    others = iter(_distinct([name for name in names if name not in shared], form, shared.values()))
    return [shared[name] if name in shared else next(others) for name in names]


def constraint_titles(form: Formulation) -> list[str]:
    """Constraints by name have none: they follow from the outputs."""
    counts = {} if form.goals else {"inequality": form.inequalities, "equality": form.equalities}
    return [own_title(f"{kind}_{number}", form) for kind, count in counts.items() for number in range(count)]


def option_cells(kind: Choice) -> list[str]:
    """Distinct, and never empty. A text gives way to a number that reads the same."""
    cells = [as_title(option) if isinstance(option, str) else str(option).lower() for option in kind.options]
    counts = Counter(cells)
    return [
        _apart(cell + "_", counts) if isinstance(option, str) and (counts[cell] > 1 or not cell) else cell
        for option, cell in zip(kind.options, cells, strict=True)
    ]


def _distinct(names: list[str], form: Formulation, reserved: Iterable[str] = ()) -> list[str]:
    taken, wanted, titles = {*form.variables.names, *reserved}, set(names), []
    for name in names:
        titles.append(_apart(name, taken, wanted) if name in taken else name)
        taken.add(titles[-1])
    return titles


def _apart(title: str, *taken: Collection[str]) -> str:
    while any(title in titles for titles in taken):
        title += "_"
    return title
