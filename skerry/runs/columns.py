"""The titles of the columns that stand beside the variables in an exported table, which `initial` reads back."""

from skerry.problems.formulation import Formulation


def own_title(title: str, form: Formulation) -> str:
    """A variable keeps its name, so a column of Skerry's with the same one gives way."""
    taken = {name.strip().lower() for name in form.variables.names}
    while title in taken:
        title += "_"
    return title


def objective_titles(form: Formulation) -> list[str]:
    titles = ["objective"] if form.objectives == 1 else [f"objective_{number}" for number in range(form.objectives)]
    return [own_title(title, form) for title in titles]


def constraint_titles(form: Formulation) -> list[str]:
    counts = {"inequality": form.inequalities, "equality": form.equalities}
    return [own_title(f"{kind}_{number}", form) for kind, count in counts.items() for number in range(count)]
