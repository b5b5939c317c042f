"""Starting points from a table, from another run's file, or from values with names."""

import contextlib
import os
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from skerry.algorithms import ranking
from skerry.algorithms.multi.parts import spread
from skerry.errors import InputError, warn
from skerry.io.runfile import RunFile, is_hdf5
from skerry.islands.plan import Plan, make_plan
from skerry.problems.formulation import Formulation
from skerry.problems.points import has_names, initial_points
from skerry.problems.population import Array, Population, distinct_rows
from skerry.runs.columns import objective_titles, own_title
from skerry.runs.output import output_path
from skerry.runs.reader import read_run
from skerry.tables import read_table
from skerry.text import LARGEST_FILE


class _Listed(NamedTuple):
    columns: dict[str, Array]  # by variable
    places: list[str]  # of each row, for messages
    f: Array | None = None  # minimised, and NaN where it failed; None if the file gives no values
    violation: Array | float = 0.0
    untried: Array | bool = False  # rows that someone added to a table of values
    remarks: tuple[str, ...] = ()  # on how the file was read


def needs_reading(initial: Any) -> bool:
    """Whether `initial` must go through `starting_points`."""
    return isinstance(initial, str | os.PathLike) or has_names(initial)


def starting_points(form: Formulation, decisive: dict[str, Any], output: Any) -> Array:
    """A run keeps the points that it began with, whatever has become of their file."""
    if has_names(decisive["initial"]):
        return _from_names(decisive["initial"], form, output)
    if not os.fspath(decisive["initial"]) or "\0" in str(decisive["initial"]):
        raise InputError(f"initial must be points, or the path of a CSV or run file, not {decisive['initial']!r}")
    path = Path(os.path.expanduser(decisive["initial"]))
    plan = make_plan(form, **decisive | {"initial": None, "seed": 0})
    output = output and output_path(output)
    if output and os.path.realpath(path) == str(output):
        raise InputError(
            f"initial and output are both {path}. To carry on with that run, leave initial out; "
            "to start a new one from its result, choose another output"
        )
    stored = _stored_points(output, form)
    try:
        points, remarks = _chosen(_from_run(path, form) if is_hdf5(path) else _from_table(path, form), plan)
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
    names = theirs.variables.names
    if missing := [name for name in form.variables.names[: form.design_variables] if name not in names]:
        raise InputError(
            f"that run has no variable {missing[0]!r}, only {', '.join(names[:20])}. Use the same names, or "
            "write a CSV with `skerry export` and add the column"
        )
    if not len(answers):
        raise InputError("that run has no result yet; let it run, or leave initial out")
    places = [f"point {row} of the result" for row in range(len(answers))]
    return _Listed(dict(zip(names, answers.x.T, strict=True)), places, answers.f)


def _from_table(path: Path, form: Formulation) -> _Listed:
    if os.path.isfile(path) and path.stat().st_size > LARGEST_FILE:
        raise InputError(f"it is larger than {LARGEST_FILE // 2**20} MB. Keep fewer rows, or name the run file itself")
    names, designs = form.variables.names, form.design_variables
    objectives, violation, status = objective_titles(form), own_title("violation", form), own_title("status", form)
    table = read_table(
        path, names[:designs], optional=[*names[designs:], *objectives, violation, status], exact_wins=True
    )
    given = [*names[:designs], *filter(table.has, names[designs:])]
    places = [f"line {row.line}" for row in table.rows]
    if form.scenario_variables or not all(map(table.has, objectives)):  # one scenario's value ranks no design
        return _Listed(table.numbers(given), places, remarks=table.remarks)
    numbers = table.numbers(given, patchy=[*objectives, *filter(table.has, [violation])])
    notes = zip(*map(table.cells, [*objectives, *filter(table.has, [status])]), strict=True)
    f = np.column_stack([numbers[title] for title in objectives]) * form.signs
    untried = np.array([not any(cells) for cells in notes])
    return _Listed(numbers, places, f, numbers.get(violation, 0.0), untried, table.remarks)


def _chosen(listed: _Listed, plan: Plan) -> tuple[Array, list[str]]:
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
        raise InputError(
            f"{listed.places[row]} has {variables.names[column]} = {float(x[row, column])!r}, which is not in "
            f"{variables.kinds[column]}. Mend the point or the bounds"
        )
    sizes = [algorithm.most_initial if listed.f is None else algorithm.size for algorithm in plan.algorithms]
    room = min(size * plan.islands + island for island, size in enumerate(sizes))  # they are dealt round
    if untried.sum() > room:
        raise InputError(
            f"it has {untried.sum():,} points without values, and the populations hold {room:,}. Keep fewer rows, "
            f"raise population or islands, or rank the rows in a column {objective_titles(plan.form)[0]}"
        )
    rows = np.flatnonzero(inside)
    remarks = [f"{count - len(rows):,} of its {count:,} points lie outside the bounds, and are left out"]
    remarks = [*listed.remarks, *remarks * (len(rows) < count)]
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
