"""A run's result, as the run file stores it or as its live files give it."""

from dataclasses import replace
from typing import Any

import numpy as np

from skerry import trees
from skerry.errors import InputError
from skerry.io.files import DamageError
from skerry.io.runfile import RunFile
from skerry.islands.result import Ending, PlanSummary, Result, make_result
from skerry.islands.snapshot import IslandResult
from skerry.runs.recovery import Recovery
from skerry.runs.stranded import is_stranded, stranded_message

_STORED_NAMES = {"fun": "f", "constraints": "g"}


def _renamed(tree: Any, names: dict[str, str]) -> Any:
    return (
        {names.get(key, key): _renamed(item, names) for key, item in tree.items()} if isinstance(tree, dict) else tree
    )


def result_tree(result: Result) -> dict[str, Any]:
    return _renamed(trees.flatten(replace(result, fun=np.asarray(result.fun))), _STORED_NAMES)


def stored_result(stored: RunFile) -> Result:
    names = {short: name for name, short in _STORED_NAMES.items()}
    result: Result = trees.restore(Result, _renamed(stored.result(), names))
    return result if result.fun.ndim else replace(result, fun=float(result.fun))


def read_island_results(stored: RunFile) -> list[IslandResult]:
    summary = PlanSummary.of(stored.header.settings)
    return [snapshot.result(summary.form, summary.front_limit) for snapshot in Recovery(stored).recover()]


def read_result(stored: RunFile) -> Result:
    if Recovery(stored).files:
        return make_result(PlanSummary.of(stored.header.settings), read_island_results(stored), Ending.NONE)
    try:
        result = stored_result(stored)
    except DamageError as error:
        raise InputError(f"{error}. Run its job again to rebuild the result, or restore a copy") from None
    if is_stranded(stored.path, stored.header):
        return replace(result, message=f"{stranded_message(stored.path, stored.header)}.")
    return result
