"""From the setting `reuse` to the rows that a run begins with."""

import contextlib
import os
from pathlib import Path
from typing import Any

import numpy as np

from skerry.errors import InputError, warn
from skerry.io.output_table import OutputColumns
from skerry.io.runfile import RunFile, is_hdf5
from skerry.problems.formulation import Formulation
from skerry.problems.population import Array, row_keys
from skerry.problems.problem import Problem
from skerry.problems.requirements import Requirements
from skerry.problems.reused import Reused
from skerry.runs.compatibility import same_problem
from skerry.runs.output import output_path
from skerry.runs.reader import read_run
from skerry.runs.recovery import stored_reuse
from skerry.runs.reuse.from_run import harvest_run
from skerry.runs.reuse.from_table import harvest_table
from skerry.runs.reuse.rows import Harvest, Rows
from skerry.runs.sheets import FileSheet, Sheet, is_table

LARGEST_TABLE = 128 * 2**20  # reading takes about ten times as much memory
IN_MEMORY = "a table in memory"
SAME_VALUE = 1e-6  # relative; a table's rounding makes no second opinion
MOST_REASONS = 5


def reused_rows(problem: Problem, reuse: Any, output: Any) -> Reused | None:
    """A run keeps the rows that it began with, and never looks at their files again."""
    if isinstance(reuse, Reused):
        return reuse
    if not (sources := _sources(reuse)):
        return None
    form, output = problem._form, output and output_path(output)
    names = [str(source) if isinstance(source, Path) else IN_MEMORY for source in sources]
    if output and (stored := _stored(output, form, names)) is not None:
        return stored
    if output and any(isinstance(source, Path) and _same_file(source, output) for source in sources):
        raise InputError(
            f"reuse and output both name {output}. To carry on with that run, leave it out of reuse; "
            "to start a new one from its evaluations, choose another output"
        )
    if output and is_hdf5(output):
        return Reused.none(form)  # it holds another job, and its owner will name the differences
    harvests = []
    for name, source in zip(names, sources, strict=True):
        try:
            harvests.append(_harvest(source, problem))
        except InputError as error:
            raise InputError(f"reuse {name}: {error}") from None
    return _gathered(problem, names, harvests)


def _sources(reuse: Any) -> list[Any]:
    if reuse is None:
        return []
    single = isinstance(reuse, str | os.PathLike) or is_table(reuse)
    if isinstance(reuse, set | frozenset):
        raise InputError("reuse must not be a set, as the order of its files counts; use sorted(...)")
    sources = []
    for entry in [reuse] if single or not hasattr(reuse, "__iter__") else reuse:
        if is_table(entry):
            sources.append(entry)
        elif isinstance(entry, str | os.PathLike) and os.fspath(entry) and "\0" not in str(entry):
            sources.append(Path(os.path.expanduser(entry)).absolute())
        else:
            raise InputError(
                "reuse must list paths of run files or tables, or in Python data frames or dicts of columns by name, "
                f"not {repr(entry)[:200]}"
            )
    return sources


def _same_file(source: Path, output: Path) -> bool:
    with contextlib.suppress(OSError):
        return source.samefile(output)
    return os.path.realpath(source) == str(output)


def _stored(output: Path, form: Formulation, names: list[str]) -> Reused | None:
    if not is_hdf5(output):
        return None
    with contextlib.closing(RunFile(output)) as file:
        stored = stored_reuse(file) if same_problem(file.header.settings, form) else None
    # The job's folder may have moved.
    old = [] if stored is None else [os.path.basename(source["name"]) for source in stored.sources]
    if stored is not None and old != [os.path.basename(name) for name in names]:
        warn(
            f"{output} began by reusing {', '.join(old[:10])}, and keeps those rows. To reuse others, choose another "
            f"output, and add {output.name} to reuse"
        )
    return stored


def _harvest(source: Any, problem: Problem) -> Harvest:
    if not isinstance(source, Path):
        return harvest_table(Sheet.of(source, problem._form))
    if is_hdf5(source):
        return read_run(source, lambda run: harvest_run(run, problem))
    if os.path.isfile(source) and source.stat().st_size > LARGEST_TABLE:
        raise InputError(f"it is larger than {LARGEST_TABLE // 2**20} MB. Split it, or name the run file itself")
    return harvest_table(FileSheet(source, problem._form, LARGEST_TABLE))


def _gathered(problem: Problem, names: list[str], harvests: list[Harvest]) -> Reused:
    """Of a point that comes twice, the first row counts."""
    form, none = problem._form, Reused.none(problem._form)
    parts = [(0, Rows(none.x, none.values, np.empty(0, dtype=np.int64), []))]
    parts += [(number, part) for number, harvest in enumerate(harvests) for part in harvest.parts]
    x, values = np.concatenate([part.x for _, part in parts]), np.concatenate([part.values for _, part in parts])
    origins = np.concatenate([np.column_stack([np.full(len(part.x), number), part.origins]) for number, part in parts])
    outputs = [data for _, part in parts for data in part.outputs]
    # A live run lists its rows as they finished, and that must not decide anything here.
    order = np.lexsort(origins.T[::-1])
    first: dict[bytes, int] = {}
    twins = np.empty(len(x), dtype=np.intp)
    twins[order] = [first.setdefault(key, row) for key, row in zip(row_keys(x[order]), order.tolist(), strict=True)]
    kept = np.fromiter(first.values(), dtype=np.intp, count=len(first))
    differing = ~np.isclose(values, values[twins], rtol=SAME_VALUE, atol=0).all(axis=1) & (not form.noisy)
    barred = _barred(problem, x[kept])
    sources = []
    for number, (name, harvest) in enumerate(zip(names, harvests, strict=True)):
        own, taken = origins[:, 0] == number, origins[kept, 0] == number
        harvest.leave(int((differing & own).sum()), "repeat an earlier point with other values")
        losers = {reason: int((mask & taken).sum()) for reason, mask in barred.items()}
        for remark in _remarks(harvest, int(taken.sum()), losers, empty=not own.any()):
            warn(f"reuse {name}: {remark}")
        counts = {"rows": int(taken.sum()), "left_out": dict(harvest.left_out)}
        sources.append({"name": name, "run": harvest.run} | counts)
    named = {row: data for row, old in enumerate(kept.tolist()) if (data := outputs[old]) is not None}
    eligible = ~np.any(list(barred.values()), axis=0)
    return Reused(x[kept], values[kept], eligible, OutputColumns.as_stored(named), origins[kept], tuple(sources))


def _barred(problem: Problem, x: Array) -> dict[str, Array]:
    """The rows that cannot win, by reason."""
    variables, allowed = problem._form.variables, problem._form.variables.allowed(x)
    inside = np.asarray(allowed.all(axis=1))
    culprits = ", ".join(variables.names[column] for column in np.flatnonzero(~allowed.all(axis=0)))
    rounded, refused = np.zeros((2, len(x)), dtype=bool)
    # The program would be given another point, whose value nobody knows.
    rounded[inside] = (variables.rounded(x[inside]) != x[inside]).any(axis=1)
    refused[inside & ~rounded] = ~Requirements(problem._require, problem._form).hold(x[inside & ~rounded])
    return {
        f"lie outside the bounds of {culprits[:200]}": ~inside,
        "have more digits than the template's format writes": rounded,
        "break require": refused,
    }


def _remarks(harvest: Harvest, taken: int, losers: dict[str, int], *, empty: bool) -> list[str]:
    remarks = list(harvest.remarks)
    if harvest.left_out:
        reasons = [f"{count:,} that {reason}" for reason, count in harvest.left_out.most_common(MOST_REASONS)]
        remarks.append(f"{taken:,} rows are taken, and {harvest.left_out.total():,} left out: {'; '.join(reasons)}")
    elif empty:
        remarks.append("it has no successful evaluation, so nothing is taken")
    if any(losers.values()):
        reasons = [f"{count:,} {reason}" for reason, count in losers.items() if count]
        remarks.append(f"{sum(losers.values()):,} of its {taken:,} rows cannot win: {'; '.join(reasons)}")
    return remarks
