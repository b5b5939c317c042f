"""What a run of format 1 lacks, made up from its table of evaluations. Its rows and states are read as they are."""

import contextlib
from collections.abc import Callable, Iterable
from dataclasses import replace

import numpy as np

from skerry.io.files import DamageError
from skerry.io.journal import Record
from skerry.io.runfile import RunFile
from skerry.islands import memo
from skerry.islands.plan import Plan
from skerry.islands.result import Result
from skerry.islands.snapshot import Snapshot
from skerry.problems.evaluations import Evaluations, evaluation_ids
from skerry.problems.formulation import Formulation
from skerry.problems.population import NO_ID, Array, row_keys


def upgraded(
    snapshots: list[Snapshot], form: Formulation, plan: Plan | None, records: Callable[[], Iterable[Record]]
) -> list[Snapshot]:
    """Archives gain their ids. With a plan, a default gains the memo that only discrete problems had."""
    old = {
        island for island, snapshot in enumerate(snapshots) if len(snapshot.archive) and snapshot.archive.ids is None
    }
    if not old:
        return snapshots
    snapshots = list(snapshots)
    wanted = [np.hstack([snapshots[island].archive.x, snapshots[island].archive.f * form.signs]) for island in old]
    ids = _ids_of(np.concatenate(wanted), form, len(snapshots), records())
    for island, part in zip(old, np.split(ids, np.cumsum([len(rows) for rows in wanted])[:-1]), strict=True):
        snapshots[island] = replace(snapshots[island], archive=replace(snapshots[island].archive, ids=part))
    lacking = {
        island: [Evaluations.none(form)]
        for island in old
        if plan and plan.remembers(island) and not len(snapshots[island].memo)
    }
    for island, content, _ in records() if lacking else ():
        if island in lacking and isinstance(content, Evaluations):
            lacking[island].append(content[~snapshots[island].lacks(content.rows["index"])])
    for island, parts in lacking.items():
        rows = Evaluations.merge(parts).rows[-memo.room(form) :]
        known = form.population(form.variables.encode(rows["x"]), rows["values"])
        snapshots[island] = replace(snapshots[island], memo=known)
    return snapshots


def with_id(result: Result, stored: RunFile) -> Result:
    """It stays None if the run kept no history."""
    scenario = np.empty(0) if result.scenario is None else result.scenario
    rows = np.hstack([result.x, result.fun] if result.x.ndim == 2 else [result.x, scenario, result.fun])
    with contextlib.suppress(DamageError):
        stored.verify_history()
        ids = _ids_of(np.atleast_2d(rows), stored.header.form, stored.header.islands, stored.history())
        if NO_ID not in ids:
            return replace(result, id=ids if result.x.ndim == 2 else int(ids[0]))
    return result


def _ids_of(wanted: Array, form: Formulation, islands: int, records: Iterable[Record]) -> Array:
    """For rows of variables and then objectives, the first evaluation that had them."""
    found = dict.fromkeys(row_keys(wanted), NO_ID)
    for island, content, _ in records:
        if isinstance(content, Evaluations):
            rows = content.rows[np.isin(content.rows["values"][:, 0], wanted[:, len(form.variables)])]
            keys = row_keys(np.hstack([rows["x"], rows["values"][:, form.f_columns]]))
            for key, id in zip(keys, evaluation_ids(island, rows["index"], islands).tolist(), strict=True):
                if found.get(key) == NO_ID:
                    found[key] = id
    return np.array([found[key] for key in row_keys(wanted)], dtype=np.int64)
