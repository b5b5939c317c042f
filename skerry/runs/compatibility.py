"""Tells whether a job is the one that a run file holds, and names the differences."""

import contextlib
import json
from collections.abc import Iterator
from dataclasses import fields, replace
from pathlib import Path
from typing import Any

from skerry.algorithms.defaults import auto
from skerry.algorithms.registry import create, registered
from skerry.algorithms.studies import DESIGNS
from skerry.errors import InputError, warn
from skerry.io.runfile import RunFile, is_hdf5
from skerry.islands.migration import Migration
from skerry.islands.plan import Plan
from skerry.problems.formulation import Formulation
from skerry.runs.widths import stored_widths, with_widths

_COMPARED = ("seed", "schedule", "problem", "islands", "migration", "initial")


def check_same_job(stored: dict[str, Any], wanted: dict[str, Any], output: object, *, known: bool = False) -> None:
    """`known` says that the run has met the objective's name before, which then needs no warning."""
    wanted = json.loads(json.dumps(wanted))  # as it would be stored: tuples become lists
    found = [line for key in _COMPARED for line in _differences(key, stored[key], wanted[key])]
    found += _additions(stored["problem"], wanted["problem"])
    for number, (old, new) in enumerate(zip(stored["islands"], wanted["islands"], strict=False)):
        found += _differences(f"islands[{number}]", _implied(old, new), new | {"algorithm": None})
    if ("reuse" in stored) != ("reuse" in wanted):
        found.append("it began with reuse, which is now left out" if "reuse" in stored else "it began without reuse")
    elif not found and stored.get("reuse") != wanted.get("reuse"):
        found.append("it began with other reused rows")
    found += _differences("require", stored.get("require", []), wanted.get("require", []))
    design = DESIGNS.get(stored["islands"][0]["algorithm"])
    if design and design.reads_budget and not found and stored["budget"] != wanted["budget"]:
        found.append(f"budget was {stored['budget']} and is now {wanted['budget']}, which moves all its points")
    old, new = stored["objective"], wanted["objective"]
    renamed = old["name"] != new["name"]
    if renamed and old["certain"] and new["certain"]:
        found.insert(0, f"the objective was {old['name']} and is now {new['name']}")
    if found:
        listed = "\n  ".join(found[:6] + [f"and {len(found) - 6} more"] * (len(found) > 6))
        cure = f"and give this {design.name} study as reuse, which keeps its evaluations" if design else "to start anew"
        raise InputError(
            f"{output} holds a different job, and was left as it is:\n  {listed}\n"
            f"Put the old settings back to carry on, or choose another output {cure}"
        )
    if renamed and not known:
        warn(
            f"{output} was started with the objective {old['name']} and carries on with {new['name']}. "
            "If these give different values, choose another output"
        )


def same_problem(stored: dict[str, Any], form: Formulation) -> bool:
    old, new = stored["problem"], json.loads(json.dumps(form.describe()))
    return not [*_differences("problem", old, new), *_additions(old, new)]


def _implied(old: dict[str, Any], new: dict[str, Any]) -> dict[str, Any]:
    """An island's settings that a later release has added. Their defaults are what the earlier one did."""
    kind = registered().get(old["algorithm"]) if old["algorithm"] == new["algorithm"] else None
    added = (field for field in (fields(kind) if kind else ()) if field.name in new.keys() - old.keys())
    return {field.name: field.default for field in added if isinstance(field.default, bool | int | float | str)}


def _additions(old: dict[str, Any], new: dict[str, Any]) -> Iterator[str]:
    for name in ("goals", "fit", "cases", "by_name", "seeded"):  # stored only where they are used
        yield from _differences(f"problem.{name}", None, None if name in old else new.get(name))


def _differences(name: str, old: Any, new: Any) -> Iterator[str]:
    if old == new:
        return
    if name.startswith("problem.variables["):
        yield f"the bounds of variable {name[18:-1]} were {_shown(old)} and are now {_shown(new)}"
    elif name.startswith("islands[") and name.endswith("].levels") and isinstance(old, dict):
        if name == "islands[0].levels":  # all islands share the grid
            yield f"the grid's levels were {_shown(old)} and are now {_shown(new)}"
    elif name in ("problem.fit.data", "problem.fit.row_cases"):
        yield f"the data have changed, in {_changed_columns(old, new)}. A new run can reuse this one's evaluations"
    elif isinstance(old, dict) and isinstance(new, dict):
        if old.get("algorithm") != new.get("algorithm"):
            old, new = {"algorithm": old["algorithm"]}, {"algorithm": new["algorithm"]}
        for key in old:  # see `_implied` for those that a later release adds
            yield from _differences(f"{name}.{key}", old[key], new.get(key))
    elif name in ("islands", "problem.variables", "initial"):
        if len(old) != len(new):
            what = {"problem.variables": "variables in the bounds", "initial": "initial points"}.get(name, name)
            yield f"the number of {what} was {len(old)} and is now {len(new)}"
            return
        for number, pair in enumerate(zip(old, new, strict=True)):
            yield from _differences(f"{name}[{number}]", *pair)
    else:
        yield f"{name} was {_shown(old)} and is now {_shown(new)}"


def _changed_columns(old: Any, new: Any) -> str:
    if not isinstance(old, dict):
        return "the rows' cases"
    return ", ".join(name for name in old | new if old.get(name) != new.get(name))


def _shown(value: Any) -> str:
    text = json.dumps(value, ensure_ascii=False)
    return text if len(text) < 100 else text[:100] + "..."


def with_stored_choice(plan: Plan, settings: dict[str, Any]) -> Plan:
    """A later release's "auto" may choose otherwise, but a run keeps the methods that it began with."""
    entries, alone = settings["islands"], plan.automatic and plan.automatic == settings["automatic"]
    if plan.form.describe() != settings["problem"] or len(entries) != plan.islands:
        return plan
    # The file does not say which entries of a list were "auto".
    listed = not (plan.automatic or settings["automatic"])
    choices = {
        island: create(
            entries[island]["algorithm"], **{key: value for key, value in entries[island].items() if key != "algorithm"}
        )
        for island in plan.chosen
        if alone or (listed and auto.was_chosen(entries[island]["algorithm"], plan.schedule))
    }
    default = alone and str(plan.automatic).endswith("migration=False")  # then that was the methods' choice too
    return replace(
        plan.with_choices(choices), migration=Migration(**settings["migration"]) if default else plan.migration
    )


def check_follows_parallel(plan: Plan, output: object) -> None:
    """`make_plan` has checked only what "auto" chooses today."""
    if plan.parallel and not any(algorithm._follows_parallel for algorithm in plan.algorithms):
        raise InputError(
            f"{output} was begun with {plan.algorithms[0].name}, the default of that time, which has no parallel. "
            "Leave out parallel to carry on, or choose another output and give this file as reuse"
        )


def as_resumed(plan: Plan, output: Path | None) -> Plan:
    """With the methods and widths that its run file would give it, to judge its size. It is not one to run."""
    if output is None or not is_hdf5(output):
        return plan
    with contextlib.closing(RunFile(output)) as stored:
        settings = stored.header.settings
    return with_widths(with_stored_choice(plan, settings), stored_widths(settings), plan.budget)
