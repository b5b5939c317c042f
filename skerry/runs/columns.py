"""The titles and options in an exported table, which `initial` and `reuse` read back."""

from collections import Counter
from collections.abc import Iterable

from skerry.problems.formulation import Formulation
from skerry.problems.variables import Choice
from skerry.runs.answer import free_columns, objective_names
from skerry.table_titles import as_title

OWN_COLUMNS = ("violation", "status", "island", "id", "worker", "start", "seconds", "message", "compromise")
FUN_ERROR = "fun_error"  # of a result that is a mean of repeats


def error_titles(form: Formulation) -> list[str]:
    """Of a fit's standard errors, one for each variable that is no constant."""
    return [f"{form.variables.names[column]}_standard_error" for column in free_columns(form)] if form.is_fit else []


def own_title(title: str, form: Formulation, outputs: Iterable[str] = ()) -> str:
    """A variable or an output keeps its name, so a column of Skerry's with the same one gives way."""
    taken = {name.strip().lower() for name in (*form.variables.names, *outputs)}
    while title in taken:
        title += "_"
    return title


def output_titles(names: list[str], form: Formulation) -> list[str]:
    """An output gives way to a variable."""
    variables = {*form.variables.names, *(name.strip().lower() for name in form.variables.names)}
    taken, seen, titles = variables.union(names), set(variables), []
    for title in names:
        if title in seen:
            while title in taken:
                title += "_"
        taken.add(title)
        seen.add(title)
        titles.append(title)
    return titles


def objective_titles(form: Formulation) -> list[str]:
    if form.goals:
        return output_titles(objective_names(form), form)
    titles = ["objective"] if form.objectives == 1 else [f"objective_{number}" for number in range(form.objectives)]
    return [own_title(title, form) for title in titles]


def constraint_titles(form: Formulation) -> list[str]:
    """Constraints by name have none: they follow from the outputs."""
    counts = {} if form.goals else {"inequality": form.inequalities, "equality": form.equalities}
    return [own_title(f"{kind}_{number}", form) for kind, count in counts.items() for number in range(count)]


def option_cells(kind: Choice) -> list[str]:
    """Distinct, and never empty. A text gives way to a number that reads the same."""
    cells = [as_title(option) if isinstance(option, str) else str(option).lower() for option in kind.options]
    counts = Counter(["", *cells])
    for number, option in enumerate(kind.options):
        if isinstance(option, str) and counts[cells[number]] > 1:
            while cells[number] in counts:
                cells[number] += "_"
            counts[cells[number]] = 1
    return cells
