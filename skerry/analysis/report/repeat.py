"""The job file that repeats a run, from the settings that its run file holds."""

import ast
import contextlib
import inspect
import itertools
import re
from dataclasses import fields
from typing import Any

from skerry.algorithms.registry import registered
from skerry.problems import catalogue
from skerry.problems.formulation import Formulation

_MOST_ENTRIES = 2000  # of a list; more would swell the page
_SEE = "see the run file's attribute `settings`"


def job_text(settings: dict[str, Any]) -> str:
    lines = _pairs({key: settings[key] for key in ("budget", "seed", "schedule")} | settings.get("options", {}))
    if sum(map(len, settings["initial"])) > _MOST_ENTRIES:
        lines.append(f"# initial has {len(settings['initial']):,} points: {_SEE}")
    elif settings["initial"]:
        lines += ["initial = [", *(f"    {_value(point)}," for point in settings["initial"]), "]"]
    groups = [(entry, len(list(equal))) for entry, equal in itertools.groupby(settings["islands"])]
    kind = registered().get(groups[0][0]["algorithm"])
    if settings["automatic"] and kind and not kind._remembers:  # named, a published method would pay for its repeats
        sizes = [entry["population"] for entry in settings["islands"]]
        lines += _pairs({"islands": len(sizes), "population": sizes[0] if len(groups) == 1 else sizes})
        groups = []
    lines += ["", "[problem]", *_problem(settings)]
    for entry, count in groups[: _MOST_ENTRIES // 10]:
        lines += ["", "[[islands]]", *_pairs(entry | {"count": count})]
    if len(groups) > _MOST_ENTRIES // 10:
        lines += ["", f"# There are more islands: {_SEE}"]
    return "\n".join([*lines, "", "[migration]", *_pairs(settings["migration"]), ""])


def _problem(settings: dict[str, Any]) -> list[str]:
    problem, name, certain = settings["problem"], settings["objective"]["name"], settings["objective"]["certain"]
    designs = len(problem["variables"]) - problem["scenario_variables"]
    if certain and (built_in := _built_in(name, designs)):
        return _pairs(built_in)
    keys = settings["objective"].get("keys", {})
    named = any(key in keys for key in ("function", "command", "steps"))
    lines = [f"# Add the function. This run's was {_value(name)}"] * (not named) + _pairs(keys)
    changed = [
        field.name for field in fields(Formulation)[1:] if problem.get(field.name, field.default) != field.default
    ]
    lines += _pairs({key: problem[key] for key in changed if key != "scenario_variables"})
    for table, entries in (
        ("variables", problem["variables"][:designs]),
        ("scenarios", problem["variables"][designs:]),
    ):
        lines += ["", f"[problem.{table}]"] * bool(entries)
        for entry in entries[:_MOST_ENTRIES]:
            kind = {label: numbers for label, numbers in entry.items() if label != "name"}
            lines += _pairs({entry["name"]: kind.get("real", kind)})
        lines += [f"# There are more: {_SEE}"] * (len(entries) > _MOST_ENTRIES)
    return lines


def _built_in(label: str, dimension: int) -> dict[str, Any] | None:
    """The settings in a label such as `rastrigin(shift=1)`."""
    name, _, arguments = label.partition("(")
    with contextlib.suppress(SyntaxError, ValueError, KeyError):
        sized = "dimension" in inspect.signature(catalogue.makers()[name]).parameters
        call = ast.parse(f"problem({arguments or ')'}", mode="eval").body
        if isinstance(call, ast.Call):
            given = {str(keyword.arg): ast.literal_eval(keyword.value) for keyword in call.keywords}
            return {"name": name} | ({"dimension": dimension} if sized else {}) | given
    return None


def _pairs(table: dict[str, Any]) -> list[str]:
    return [
        f"{key if re.fullmatch('[A-Za-z0-9_-]+', key) else _value(key)} = {_value(value)}"
        for key, value in table.items()
        if value is not None
    ]


def _value(value: Any) -> str:
    if isinstance(value, dict):
        return f"{{ {', '.join(_pairs(value))} }}"
    if isinstance(value, list | tuple):
        return f"[{', '.join(map(_value, value[:_MOST_ENTRIES]))}{f', ... {_SEE}' * (len(value) > _MOST_ENTRIES)}]"
    if isinstance(value, str):
        text = value.replace("\\", "\\\\").replace('"', '\\"')
        return '"' + "".join(sign if sign.isprintable() else f"\\U{ord(sign):08x}" for sign in text) + '"'
    return repr(value).lower()
