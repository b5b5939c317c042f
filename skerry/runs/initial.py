"""Starting points from a table, from another run's file, or from values with names."""

import contextlib
import os
from collections.abc import Callable
from dataclasses import replace
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from skerry.algorithms import ranking
from skerry.algorithms.multi.parts import spread
from skerry.errors import InputError, warn
from skerry.io.runfile import RunFile, is_hdf5
from skerry.islands.plan import Plan
from skerry.islands.planning import make_plan
from skerry.problems.formulation import Formulation
from skerry.problems.points import has_names, initial_points
from skerry.problems.population import Array, Population, distinct_rows
from skerry.problems.requirements import Requirements
from skerry.runs.columns import objective_titles, own_title
from skerry.runs.matching import constants, matched_columns, require_variables
from skerry.runs.output import output_path
from skerry.runs.reader import read_run
from skerry.runs.reuse.from_table import judge_rows, value_places
from skerry.runs.reuse.rows import Harvest
from skerry.runs.sheets import FileSheet, Sheet, wanted_outputs
from skerry.text import LARGEST_FILE


class _Listed(NamedTuple):
    columns: dict[str, Array]  # by variable
    places: list[str]  # of each row, for messages
    stranger: Callable[[str, int], str]  # words for a variable's unknown option in a row, where its column has NaN
    f: Array | None = None  # minimised, and NaN where it failed; None if the file gives no values
    violation: Array | float = 0.0
    untried: Array | bool = False  # rows that someone added to a table of values
    remarks: tuple[str, ...] = ()  # on how the file was read


def needs_reading(initial: Any) -> bool:
    """Whether `initial` must go through `starting_points`."""
    return isinstance(initial, str | os.PathLike) or has_names(initial)


def starting_points(form: Formulation, decisive: dict[str, Any], output: Any, require: Any = ()) -> Array:
    """A run keeps the points that it began with, whatever has become of their file."""
    if has_names(decisive["initial"]):
        return _from_names(decisive["initial"], form, output)
    if not os.fspath(decisive["initial"]) or "\0" in str(decisive["initial"]):
        raise InputError(f"initial must be points, or the path of a CSV or run file, not {decisive['initial']!r}")
    path = Path(os.path.expanduser(decisive["initial"]))
    plan = make_plan(form, **decisive | {"initial": None, "seed": 0, "reuse": None})
    output = output and output_path(output)
    if output and os.path.realpath(path) == str(output):
        raise InputError(
            f"initial and output are both {path}. To carry on with that run, leave initial out; "
            "to start a new one from its result, choose another output"
        )
    stored = _stored_points(output, form)
    try:
        listed = _from_run(path, form) if is_hdf5(path) else _from_table(path, form)
        points, remarks = _chosen(listed, plan, Requirements(require, form))
    except InputError as error:
        if stored is None:
            raise InputError(f"initial {path}: {error}") from None
        warn(f"initial {path}: {error}. {output} carries on with the starting points that it has stored")
        return stored
    if stored is None:
        for remark in remarks:
            warn(f"initial {path}: {remark}")
        return points
    if not np.array_equal(stored, points):
        warn(
            f"{path} now gives other starting points than {output} began with. The run keeps its own; "
            "to start from the new ones, choose another output"
        )
    return stored


def _from_names(initial: Any, form: Formulation, output: Any) -> Array:
    """Release 0.1 took such values by position, and a run that began so carries on."""
    stored = _stored_points(output and output_path(output), form)
    as_begun = False
    with contextlib.suppress(TypeError, ValueError):
        as_begun = stored is not None and np.array_equal(initial_points(np.array(initial, dtype=float), form), stored)
    if stored is None or not as_begun:
        return initial_points(initial, form)
    with contextlib.suppress(InputError):
        if np.array_equal(initial_points(initial, form), stored):
            return stored
    warn(
        f"{output} began with the values of initial taken by position, not by name. The run keeps those points; "
        "to start from the named ones, choose another output"
    )
    return stored


def _stored_points(output: Path | None, form: Formulation) -> Array | None:
    """None unless this problem has begun there from given points. Any other difference is named later."""
    if not (output and is_hdf5(output)):
        return None
    with contextlib.closing(RunFile(output)) as stored:
        settings = stored.header.settings
    same = settings["problem"]["variables"] == form.variables.describe()
    return np.array(settings["initial"], dtype=float) if same and settings["initial"] else None


def _from_run(path: Path, form: Formulation) -> _Listed:
    """Its result alone: the last population of a converged run would leave the new one no room to move."""
    theirs, answers = read_run(path, lambda run: (run.form, run.answers()))
    fixed, old = constants(form.variables), constants(theirs.variables)
    designs = form.variables.names[: form.design_variables]
    require_variables([name for name in designs if name not in fixed], theirs.variables)
    if not len(answers):
        raise InputError("that run has no result yet; let it run, or leave initial out")
    places = [f"point {row} of the result" for row in range(len(answers))]
    columns = matched_columns(answers.x, theirs.variables, form.variables)
    # The points are run anew, so a constant takes today's value.
    columns |= {
        name: np.full(len(places), value) for name, value in fixed.items() if name in old or name not in columns
    }

    def stranger(name: str, row: int) -> str:
        option = theirs.variables.named(answers.x[row])[name]
        return f"{places[row]} has {name} = {option!r}, which this problem lacks. Add it, or leave initial out"

    return _Listed(columns, places, stranger, answers.f)


def _from_table(path: Path, form: Formulation) -> _Listed:
    if os.path.isfile(path) and path.stat().st_size > LARGEST_FILE:
        raise InputError(f"it is larger than {LARGEST_FILE // 2**20} MB. Keep fewer rows, or name the run file itself")
    sheet, names, designs = FileSheet(path, form), form.variables.names, form.design_variables
    given = [*names[:designs], *(name for name in names[designs:] if sheet.place(name) is not None)]
    plain = _Listed({}, [*map(sheet.where, range(len(sheet)))], sheet.unknown_option, remarks=sheet.remarks)
    # One scenario's value ranks no design.
    judged = None if form.scenario_variables else _judged_by(sheet)
    objectives = [place for title in objective_titles(form) if (place := sheet.place(title)) is not None]
    if judged is None and (form.scenario_variables or len(objectives) < form.objectives):
        return plain._replace(columns=sheet.variables(given, [])[0])
    violation, status = (sheet.place(own_title(name, form, wanted_outputs(form))) for name in ("violation", "status"))
    places = objectives if judged is None else value_places(sheet, judged)
    columns, numbers = sheet.variables(given, [*places, *([] if violation is None else [violation])])
    notes = zip(*map(sheet.cells, [*places, *([] if status is None else [status])]), strict=True)
    untried = np.array([not any(cells) for cells in notes])
    excess = 0.0 if violation is None else numbers[violation]
    if judged is None:
        f = np.column_stack([numbers[place] for place in places]) * form.signs
    else:
        values = _values(sheet, judged, np.column_stack([columns[name] for name in names]), numbers)
        f = values[:, judged.f_columns] * form.signs
        excess = judged.excess(values[:, judged.g_columns]).sum(axis=1) if judged.constraints else excess
    return plain._replace(columns=columns, f=f, violation=excess, untried=untried)


def _judged_by(sheet: Sheet) -> Formulation | None:
    """The problem, if the table has all outputs that it names; else its objectives alone, if it has theirs."""
    if (goals := (form := sheet.form).goals) is None:
        return None
    for part in (form, replace(form, goals=replace(goals, constraints=()), inequalities=0, equalities=0)):
        assert part.goals is not None
        titles = zip(wanted_outputs(part), part.goals.names * part.runs, strict=True)
        if part.goals.needed and all(title in sheet.outputs for title, name in titles if name in goals.needed):
            return part
    return None


def _values(sheet: Sheet, form: Formulation, x: Array, numbers: dict[int, Array]) -> Array:
    """NaN where a row lacks an output."""
    harvest, values = Harvest(form), np.full((len(x), form.outputs), np.nan)
    judge_rows(sheet, harvest, x, np.flatnonzero(~np.isnan(x).any(axis=1)), numbers)
    for part in harvest.parts:
        values[np.searchsorted(sheet.lines, part.origins)] = part.values
    return values


def _chosen(listed: _Listed, plan: Plan, requirements: Requirements) -> tuple[Array, list[str]]:
    """A plain list is used whole or refused. Points with values are candidates, and the best that fit are used."""
    variables, count = plan.form.variables, len(listed.places)
    middle = variables.decode(((variables.lower + variables.upper) / 2)[None])[0]  # for a scenario that is left out
    x = np.column_stack(
        [listed.columns.get(name, np.full(count, value)) for name, value in zip(variables.names, middle, strict=True)]
    )
    allowed, untried = variables.allowed(x), np.broadcast_to(listed.f is None or listed.untried, count)
    inside = allowed.all(axis=1)
    for row in np.flatnonzero(~inside & (untried | ~inside.any()))[:1]:
        column = allowed[row].argmin()
        if np.isnan(x[row, column]):
            raise InputError(listed.stranger(variables.names[column], row))
        raise InputError(
            f"{listed.places[row]} has {variables.names[column]} = {float(x[row, column])!r}, which is not in "
            f"{variables.kinds[column]}. Mend the point or the bounds"
        )
    x[inside] = variables.rounded(x[inside])
    outside, refused = int((~inside).sum()), np.zeros(count, dtype=bool)
    refused[inside] = ~requirements.hold(x[inside])
    inside &= ~refused
    for row in np.flatnonzero(refused & (untried | ~inside.any()))[:1]:
        raise InputError(f"{listed.places[row]} is not allowed by require; mend one of the two")
    sizes = [algorithm.most_initial if listed.f is None else algorithm.size for algorithm in plan.algorithms]
    room = min(size * plan.islands + island for island, size in enumerate(sizes))  # they are dealt round
    if untried.sum() > room:
        raise InputError(
            f"it has {untried.sum():,} points without values, and the populations hold {room:,}. Keep fewer rows, "
            f"raise population or islands, or rank the rows in a column {objective_titles(plan.form)[0]}"
        )
    rows = np.flatnonzero(inside)
    reasons = {"lie outside the bounds": outside, "break require": int(refused.sum())}
    remarks = [f"{n:,} of its {count:,} points {reason}, and are left out" for reason, n in reasons.items() if n]
    remarks = [*listed.remarks, *remarks]
    if listed.f is not None and len(rows) > room:
        violation = np.where(np.isnan(listed.f).any(axis=1), np.inf, np.nan_to_num(listed.violation, nan=np.inf))
        tried = Population(x, listed.f, np.empty((count, 0)), violation)[inside & ~untried]
        best = _best(tried, room - int(untried.sum()))
        x = np.concatenate([x[untried], best])
        return x, [*remarks, f"the populations cannot hold its {len(rows):,} points, so the best {len(x):,} are used"]
    return x[rows], remarks


def _best(points: Population, count: int) -> Array:
    """Distinct points, best first. A front that is too large is thinned evenly."""
    points = points[ranking.best_first(points)]
    points = points[distinct_rows(points.x)]
    if points.f.shape[1] > 1:
        feasible = points[points.violation == 0]
        if len(front := feasible[ranking.non_dominated(feasible.f)]) > count > 0:
            return front.x[spread(front.f, count)]
    return points.x[:count]
