"""The rows of another run: its own evaluations, and those that it reused."""

from collections.abc import Iterator

import numpy as np

from skerry.errors import InputError
from skerry.problems.formulation import Formulation
from skerry.problems.outputs import split
from skerry.problems.population import Array
from skerry.problems.problem import Problem
from skerry.runs.matching import constants, matched_cases, matched_columns, require_variables
from skerry.runs.model.watch import ModelWatch
from skerry.runs.reader import RunReader
from skerry.runs.recovery import stored_reuse
from skerry.runs.reuse.rows import Harvest, Rows


def harvest_run(run: RunReader, problem: Problem) -> Harvest:
    theirs, form = run.form, problem._form
    harvest = Harvest(form, run.header.run, tuple(title for title, _ in theirs.cases))
    fixed = _check_variables(theirs, harvest)
    by_name = theirs.goals is not None and form.goals is not None
    if form.is_fit and not by_name:
        raise InputError("that run kept no outputs by name, so its residuals are unknown. Give the file as initial")
    factors = None if by_name else _by_position(theirs, harvest)
    cases = matched_cases(theirs, form)
    lack = _lacking_case(theirs, form, cases, by_name=by_name)
    for x, values, ids, outputs in _successes(run, harvest):
        if lack:
            harvest.leave(len(x), lack)
            continue
        columns = {name: np.full(len(x), value) for name, value in fixed.items()}
        columns |= matched_columns(x, theirs.variables, form.variables)
        x = np.column_stack([columns[name] for name in form.variables.names])
        known = ~np.isnan(x).any(axis=1)
        harvest.leave(int((~known).sum()), "have an option that the problem lacks")
        if factors is not None:
            harvest.add(x[known], values[known] * factors, ids[known])
            continue
        groups: dict[bytes | None, list[int]] = {}
        for row in np.flatnonzero(known).tolist():
            data = outputs[row]
            groups.setdefault(data and data[: len(data) - split(data)[1].nbytes], []).append(row)
        for head, rows in groups.items():
            if head is not None:
                table = np.array([split(outputs[row] or head)[1] for row in rows])
                harvest.judge(x[rows], ids[rows], split(head)[0], table, {key: str(old) for key, old in cases.items()})
            elif theirs.describe()["goals"] == form.describe()["goals"] and len(theirs.cases) == len(form.cases):
                harvest.add(x[rows], values[rows], ids[rows])  # that run took them by position
            else:
                harvest.leave(len(rows), "have no named outputs")
    harvest.remarks += ModelWatch(problem, run.path).doubts_about(run.stored)
    return harvest


def _successes(run: RunReader, harvest: Harvest) -> Iterator[Rows]:
    """In the run's own terms."""
    form, parts, listed = run.form, [], 0
    for block in run.blocks():
        good, listed = np.flatnonzero(block.rows["status"] == 0), listed + len(block.rows)
        outputs = [block.outputs[row] if block.outputs else None for row in good.tolist()]
        yield Rows(block.rows["x"][good], block.rows["values"][good], block.ids[good], outputs)
    if listed < run.result.nfev:
        harvest.remarks.append(
            f"it lists only {listed:,} of its {run.result.nfev:,} evaluations, as after history=False. Of the others, "
            "only the best are known"
        )
        parts = run.island_results()
    for part in parts:
        best = part.archive[~part.archive.failed]
        if best.ids is not None and len(best := best[best.ids >= 0]) and best.ids is not None:
            values = np.hstack([best.f * form.signs, best.g])
            yield Rows(best.x, values, best.ids, [*map(part.outputs.get, best.ids.tolist())])
    if reused := stored_reuse(run.stored):
        yield Rows(reused.x, reused.values, np.full(len(reused), -1), [*map(reused.outputs.get, range(len(reused)))])


def _check_variables(theirs: Formulation, harvest: Harvest) -> dict[str, float]:
    """Returns the problem's constants that the run did not have."""
    ours = harvest.form.variables
    fixed = {name: value for name, value in constants(ours).items() if name not in theirs.variables.names}
    require_variables([name for name in ours.names if name not in fixed], theirs.variables)
    old = constants(theirs.variables)
    for name in theirs.variables.names:
        if name not in ours.names and name not in old:
            raise InputError(
                f"that run also varied {name}, so its values depend on it. Add {name} to the variables, as a constant "
                "if it is to stay fixed"
            )
    set_by_cases = {key for _, values in harvest.form.cases for key, _ in values}
    if unknown := [name for name in fixed if name not in set_by_cases]:
        harvest.remarks.append(
            f"that run has no {', '.join(unknown[:20])}, so its rows count as run with today's value"
        )
    return fixed


def _by_position(theirs: Formulation, harvest: Harvest) -> Array:
    """The factor for each of its values."""
    form = harvest.form
    old, new = ((side.objectives, side.inequalities, side.equalities) for side in (theirs, form))
    if old != new:
        raise InputError(
            "without named outputs on both sides, values match by position, but that run has {} objectives, {} "
            "inequalities and {} equalities, and this problem {}, {} and {}. ".format(*old, *new)
            + "Give the file as initial, or write a table with `skerry export --all` and name its columns"
        )
    turned = theirs.signs * form.signs
    if not (theirs.goals or form.goals):
        if (turned < 0).any():
            harvest.remarks.append("that run had another maximize. Its values are taken as its function returned them")
        return np.ones(form.outputs)
    # A flat list maximises one objective of several by negating it, and a name needs no such trick.
    remark = "only one of the two problems names its outputs, so objectives and constraints match by position"
    if form.constraints:
        remark += ", and a limit that has changed is not applied to these rows"
    if (turned < 0).any():
        remark += ". An objective that was minimised and is now maximised, or the reverse, changes its sign"
    harvest.remarks.append(remark)
    return np.concatenate([turned, np.ones(form.constraints)])


def _lacking_case(theirs: Formulation, form: Formulation, cases: dict[str, str | None], *, by_name: bool) -> str:
    """Why no row will do, if none will."""
    for title in (title for title, old in cases.items() if old is None):
        return f"lack the case {title!r}, which is new or has other values"
    if theirs.cases and not form.cases:
        return "were run in cases, and this problem has none"
    if not by_name and None in matched_cases(form, theirs).values():
        return "hold only their worst value, over cases that this problem lacks"
    return ""
