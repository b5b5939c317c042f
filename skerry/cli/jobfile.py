"""Job files: the settings of `solve` in TOML. Paths in one are relative to the file."""

import contextlib
import inspect
import os
import re
import tomllib
from collections.abc import Collection, Iterator
from dataclasses import dataclass, fields
from pathlib import Path
from typing import Any

from skerry import checks
from skerry.algorithms import registry
from skerry.algorithms.studies import DESIGNS
from skerry.cli.own_algorithms import OwnAlgorithms, names_a_class
from skerry.errors import InputError
from skerry.farm.dask.cluster import scheduler_at
from skerry.islands.migration import Migration
from skerry.islands.plan import MOST_ISLANDS
from skerry.problems import catalogue
from skerry.problems.file_function import FileFunction
from skerry.problems.problem import Problem
from skerry.problems.programs.command import Command
from skerry.problems.variables import labelled_kind
from skerry.text import read_text

MOST_LEVELS = 32
_PYTHON_ONLY = ("executor", "callback")
_COMMAND_KEYS = ("template", "answer", "keep", "retry_if", "fail_if", "delimiters", "stdin", "copy", "outputs")


@dataclass(frozen=True)
class Job:
    problem: Problem
    settings: dict[str, Any]
    scheduler: str | Path | None = None  # a Dask cluster's address, or its scheduler file


@contextlib.contextmanager
def _place(name: object) -> Iterator[None]:
    try:
        yield
    except InputError as error:
        raise InputError(f"{name}: {error}") from None


def read_job(path: Path, known_settings: Collection[str]) -> Job:
    with _place(path):
        settings = _parsed(read_text(path))
        allowed = [name for name in known_settings if name not in _PYTHON_ONLY] + ["scheduler"]
        _refuse_algorithm_settings(settings.keys() - allowed, settings.get("algorithm"))
        checks.known_keys("key", settings, [*allowed, "problem"])
        folder = path.absolute().parent
        scheduler = scheduler_at(settings.pop("scheduler"), folder) if "scheduler" in settings else None
        output = settings.get("output", path.with_suffix(".h5").name)
        settings["output"] = folder / os.path.expanduser(output) if isinstance(output, str) else output
        if isinstance(initial := settings.get("initial"), str) and initial:
            settings["initial"] = folder / os.path.expanduser(initial)
        if "reuse" in settings:
            files = settings["reuse"] if isinstance(settings["reuse"], list) else [settings["reuse"]]
            settings["reuse"] = [
                folder / os.path.expanduser(one) if one and isinstance(one, str) else one for one in files
            ]
        if "migration" in settings:
            with _place("[migration]"):
                table = _table(settings["migration"], allowed, [field.name for field in fields(Migration)])
                settings["migration"] = Migration(**table)
        if "problem" not in settings:
            raise InputError("it has no [problem] table; add one with function, command or name")
        with _place("[problem]"):
            problem = _problem(settings.pop("problem"), folder, allowed)
        own = OwnAlgorithms(folder)
        if isinstance(settings.get("islands"), list | dict):
            with _place("[[islands]]"):
                settings |= _islands(settings.pop("islands"), settings, own)
        elif isinstance(entries := settings.get("algorithm"), list):
            settings["algorithm"] = [own.create(entry, {}) if names_a_class(entry) else entry for entry in entries]
        elif names_a_class(entries):
            settings["algorithm"] = own.create(entries, {})
    return Job(problem, settings, scheduler)


def _refuse_algorithm_settings(keys: Collection[str], name: Any) -> None:
    if keys != {"problem"} and (kind := (registry.registered() | DESIGNS).get(str(name).strip().lower())):
        for key in sorted({field.name for field in fields(kind)}.intersection(keys)):
            raise InputError(f"{key} is a setting of {kind.name}. Put it under a line [[islands]], at the file's end")


def _parsed(text: str) -> dict[str, Any]:
    too_deep = InputError(f"it nests arrays or tables more than {MOST_LEVELS} levels deep; is it the right file?")
    # Python's parser takes quadratic time over a key of many parts.
    if re.search(
        rf"^[\[ \t]*(?:(?:[\w-]++|\"[^\"\n]*+\"|'[^'\n]*+')[ \t]*+\.[ \t]*+){{{MOST_LEVELS}}}", text, re.MULTILINE
    ):
        raise too_deep
    try:
        settings = tomllib.loads(text)
    except RecursionError:
        raise too_deep from None
    except ValueError as error:
        place = re.search(r"at line (\d+)", str(error))
        # Escaped, so that a no-break space or a curly quote shows.
        shown = f" in {text.split(chr(10))[int(place[1]) - 1][:200]!a}" if place else ""
        cure = "Use straight quotes, decimal points and plain spaces"
        if re.search(r"Unescaped '\\'|hex value", str(error)):
            cure = "Put a path with backslashes in single quotes"
        raise InputError(f"it is not valid TOML: {error}{shown}. {cure}") from None
    level: list[Any] = [settings]
    for _ in range(MOST_LEVELS):
        nested = (item.values() if isinstance(item, dict) else item for item in level)
        level = [item for items in nested for item in items if isinstance(item, dict | list)]
    if level:
        raise too_deep
    return settings


def _table(table: Any, top_level: Collection[str], keys: Collection[str] | None = None) -> dict[str, Any]:
    if not isinstance(table, dict):
        raise InputError(f"expected a table of keys and values, not {table!r}")
    for key in table:
        if key in top_level and key not in (keys or ()):
            raise InputError(f"{key} belongs at the top of the file, before the first [table]")
    if keys is not None:
        checks.known_keys("key", table, keys)
    return dict(table)


def _islands(tables: Any, settings: dict[str, Any], own: OwnAlgorithms) -> dict[str, Any]:
    algorithms: list[Any] = []
    populations: list[Any] = []
    for entry in tables if isinstance(tables, list) else [tables]:
        table = _table(entry, ["budget", "seed", "parallel", "workers", "output"])
        count = checks.whole_number("count", table.pop("count", 1), most=MOST_ISLANDS - len(algorithms))
        name = table.pop("algorithm", settings.get("algorithm", "auto"))
        population = table.pop("population", settings.get("population"))
        if table and str(name).strip().lower() == "auto":
            raise InputError(f'"auto" has no setting {min(table)!r}; name an algorithm, such as algorithm = "de"')
        if names_a_class(name):
            name = own.create(name, table if population is None else table | {"population": population})
        elif table:
            name = registry.create(name, **table, population=population)
        algorithms += [name] * count
        populations += [population] * count
    return {"algorithm": algorithms, "population": populations}


def _problem(entry: Any, folder: Path, top_level: Collection[str]) -> Problem:
    table = _table(entry, top_level)
    keys = [*inspect.signature(Problem).parameters, "variables", "name", "command", "steps", *_COMMAND_KEYS]
    sources = [key for key in ("function", "command", "steps", "name") if key in table]
    if sources == ["name"]:
        for key in catalogue.file_settings(table["name"]):
            if isinstance(table.get(key), str):
                table[key] = folder / os.path.expanduser(table[key])
        return catalogue.create(table.pop("name"), **table)
    checks.known_keys("key", table, [*keys, "dimension"] if "name" in table else keys)
    if len(sources) != 1:
        raise InputError(
            'give exactly one of function = "model.py:loss", command = "...", steps = [...] and name = "..."'
        )
    if ("bounds" in table) == ("variables" in table):
        raise InputError("give either bounds = [[low, high], ...] or a [problem.variables] table")
    bounds = _variables(table.pop("bounds" if "bounds" in table else "variables"), top_level)
    if "scenarios" in table:
        table["scenarios"] = _variables(table["scenarios"], top_level)
    written: dict[str, Any] = {key: table[key] for key in ("require", "data") if key in table}
    if isinstance(table.get("data"), str):
        table["data"] = folder / os.path.expanduser(table["data"])
    else:
        written.pop("data", None)  # columns that the file lists itself are in the formulation
    if isinstance(table.get("require"), str | list):
        entries = [table["require"]] if isinstance(table["require"], str) else table["require"]
        table["require"] = [
            FileFunction(entry, folder).load() if _names_function(entry) else entry for entry in entries
        ]
    extras = {key: table.pop(key) for key in _COMMAND_KEYS if key in table}
    if sources != ["function"]:
        extras[sources[0]] = table.pop(sources[0])
        problem = Problem(Command(here=folder, **extras), bounds, **table)
        problem._written = written
        return problem
    if extras:
        raise InputError(f"{min(extras)} applies only to a command; remove it")
    function = FileFunction(table.pop("function"), folder)
    problem = Problem(function, bounds, **table)
    function.load()
    problem._identity, problem._written = function.__name__, written
    return problem


def _names_function(entry: Any) -> bool:
    return isinstance(entry, str) and bool(re.fullmatch(r"[^<>=!:]+:\s*\w+\s*", entry))


def _variables(entries: Any, top_level: Collection[str]) -> Any:
    def kind(name: object, entry: Any) -> Any:
        with _place(f"variable {name!r}"):
            if not isinstance(entry, list | dict) and name in top_level:
                raise InputError("that setting belongs at the top of the file, before the first [table]")
            if not isinstance(entry, dict):
                return entry
            if len(entry) != 1:
                raise InputError(
                    "write [low, high], or one key of integer, log, one_of and choice, as { log = [1, 100] }"
                )
            return labelled_kind(*next(iter(entry.items())))

    if isinstance(entries, dict):
        return {name: kind(name, entry) for name, entry in entries.items()}
    return [kind(number, entry) for number, entry in enumerate(entries)] if isinstance(entries, list) else entries
