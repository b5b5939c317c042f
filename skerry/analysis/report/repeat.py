"""The job file that repeats a run, from the settings that its run file holds."""

import ast
import contextlib
import inspect
import itertools
import re
from dataclasses import fields
from typing import Any

from skerry.algorithms.registry import registered
from skerry.api.solve import SETTINGS
from skerry.problems import catalogue
from skerry.problems.fit import CASE_COLUMN
from skerry.problems.formulation import Formulation
from skerry.problems.requirements import FUNCTION_MARK
from skerry.runs.reuse.gathering import IN_MEMORY
from skerry.runs.widths import stages

_MOST_ENTRIES = 2000  # of a list; more would swell the page
_TABLES = ("scenario_variables", "goals", "cases")  # fields of a formulation that are no keys of a job file
_IMPLIED = ("objectives", "inequalities", "equalities", "maximize")  # by goals
_SEE = "see the run file's attribute `settings`"


def job_text(settings: dict[str, Any]) -> str:
    lines = _pairs({key: settings[key] for key in ("budget", "seed", "schedule")} | settings.get("options", {}))
    lines += _pairs({"parallel": stages(settings)[0].parallel})
    sources = settings.get("reuse", {}).get("sources", [])
    lines += [f"# Add to reuse a file with the rows that came from {IN_MEMORY}"] * (IN_MEMORY in sources)
    lines += _pairs({"reuse": [source for source in sources if source != IN_MEMORY] or None})
    if sum(map(len, settings["initial"])) > _MOST_ENTRIES:
        lines.append(f"# initial has {len(settings['initial']):,} points: {_SEE}")
    elif settings["initial"]:
        lines += ["initial = [", *(f"    {_value(point)}," for point in settings["initial"]), "]"]
    files = settings.get("algorithm_files") or [None] * len(settings["islands"])
    islands = [
        entry | {"algorithm": file or entry["algorithm"]}
        for entry, file in zip(settings["islands"], files, strict=True)
    ]
    groups = [(entry, len(list(equal))) for entry, equal in itertools.groupby(islands)]
    kind = registered().get(groups[0][0]["algorithm"])
    if settings["automatic"] and kind and not kind._remembers:  # named, a published method would pay for its repeats
        sizes = [entry["population"] for entry in settings["islands"]]
        lines += _pairs({"islands": len(sizes), "population": sizes[0] if len(groups) == 1 else sizes})
        groups = []
    lines += ["", "[problem]", *_problem(settings)]
    for entry, count in groups[: _MOST_ENTRIES // 10]:
        lines += ["", "[[islands]]"]
        if entry["algorithm"] not in registered() and entry["algorithm"] not in files:
            lines.append('# Put the file and class in place of this name, as "mine.py:Climber"')
        lines += _pairs(entry | {"count": count})
    if len(groups) > _MOST_ENTRIES // 10:
        lines += ["", f"# There are more islands: {_SEE}"]
    return "\n".join([*lines, "", "[migration]", *_pairs(settings["migration"]), ""])


def staged_commands(settings: dict[str, Any]) -> list[str]:
    """None unless `parallel` was changed. On a run that has spent its budget, a change holds from just there."""
    first, *later = [stage for stage in stages(settings) if stage.evaluations < settings["budget"]]
    budgets = [*(stage.evaluations for stage in later), settings["budget"]]
    return [
        f"skerry run job.toml --budget {budget}" + f" --parallel {stage.parallel}" * (stage is not first)
        for stage, budget in zip([first, *later], budgets, strict=True)
        if later
    ]


def _problem(settings: dict[str, Any]) -> list[str]:
    problem, name, certain = settings["problem"], settings["objective"]["name"], settings["objective"]["certain"]
    designs = len(problem["variables"]) - problem["scenario_variables"]
    if certain and (built_in := _built_in(name, designs)):
        return _pairs(built_in)
    keys = settings["objective"].get("keys", {})
    named = any(key in keys for key in ("function", "command", "steps"))
    lines = [f"# Add the function. This run's was {_value(name)}"] * (not named)
    tables = {key: value for key, value in keys.items() if isinstance(value, dict)}
    lines += _pairs({key: value for key, value in keys.items() if key not in tables})
    goals = problem.get("goals", {})
    left_out = _TABLES + _IMPLIED * bool(goals)
    defaults = {field.name: field.default for field in fields(Formulation)[1:] if field.name not in left_out}
    lines += _pairs({key: problem[key] for key, default in defaults.items() if problem.get(key, default) != default})
    if fit := problem.get("fit"):
        lines += _fit(problem, fit, in_file="data" in keys)
    for key, texts in () if fit and fit["count"] else goals.items():
        lines += _pairs({key: texts[0] if len(texts) == 1 and key != "constraints" else texts or None})
    lines += [] if "require" in keys else _require(settings.get("require", []))
    variables = problem["variables"]
    tables = {"variables": _variables(variables[:designs]), "scenarios": _variables(variables[designs:])} | tables
    tables["cases"] = {case["name"]: case["values"] for case in problem.get("cases", ())}
    for title, table in tables.items():
        lines += ["", f"[problem.{title}]"] * bool(table) + _pairs(dict(itertools.islice(table.items(), _MOST_ENTRIES)))
        lines += [f"# There are more: {_SEE}"] * (len(table) > _MOST_ENTRIES)
    return lines


def _fit(problem: dict[str, Any], fit: dict[str, Any], *, in_file: bool) -> list[str]:
    if fit["count"]:
        return _pairs(
            {"residuals": fit["count"]} | {key: problem[key] or None for key in ("inequalities", "equalities")}
        )
    data = fit["data"] | ({CASE_COLUMN: fit["row_cases"]} if fit["row_cases"] else {})
    return _pairs({"residuals": fit["residuals"], "data": None if in_file else data or None})


def _require(entries: list[str]) -> list[str]:
    """Of a script's function, only the name is known."""
    functions = [entry.removeprefix(FUNCTION_MARK) for entry in entries if entry.startswith(FUNCTION_MARK)]
    lines = [f"# Add to require the file and name of the function {_value(name)}" for name in functions]
    return lines + _pairs({"require": [entry for entry in entries if not entry.startswith(FUNCTION_MARK)] or None})


def _variables(entries: list[dict[str, Any]]) -> dict[str, Any]:
    kinds, constants = {}, {}
    for entry in entries:
        name, ((label, values),) = entry["name"], [item for item in entry.items() if item[0] != "name"]
        values = list(map(int, values)) if label == "integer" else values
        kinds[name] = values if label == "real" else {label: values}
        # A bare value must read back as the same kind of variable.
        is_word = isinstance(values[0], bool) or str(values[0]).isidentifier()
        bare = label in ("real", "integer") or (label == "choice" and is_word)
        if bare and len(set(values)) == 1 and name not in SETTINGS:
            constants[name] = values[0]
    return kinds | constants if len(constants) < len(kinds) else kinds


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
