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
from skerry.runs import format_1
from skerry.runs.recovery import Recovery
from skerry.runs.stranded import is_stranded, stranded_message

_STORED_NAMES = {"fun": "f", "constraints": "g"}


def _renamed(tree: Any, names: dict[str, str]) -> Any:
    return (
        {names.get(key, key): _renamed(item, names) for key, item in tree.items()} if isinstance(tree, dict) else tree
    )


def result_tree(result: Result) -> dict[str, Any]:
    """The variables follow from `x`. The outputs are a list, as their names need not suit HDF5."""
    tree = _renamed(trees.flatten(replace(result, fun=np.asarray(result.fun), variables={}, outputs={})), _STORED_NAMES)
    del tree["variables"]
    return tree | {"outputs": [{"name": name, "value": value} for name, value in result.outputs.items()]}


def stored_result(stored: RunFile) -> Result:
    names = {short: name for name, short in _STORED_NAMES.items()}
    tree, form = _renamed(stored.result(), names), stored.header.form
    outputs = {entry["name"]: entry["value"] for entry in tree.pop("outputs", ())}
    result: Result = trees.restore(Result, tree)
    result = replace(result, variables=form.variables.named(result.x), outputs=outputs)
    if "id" not in tree:
        result = format_1.with_id(result, stored)
    return result if result.fun.ndim else replace(result, fun=float(result.fun))


def read_island_results(stored: RunFile) -> list[IslandResult]:
    summary = PlanSummary.of(stored.header.settings)
    return summary.island_results(Recovery(stored).recover())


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
