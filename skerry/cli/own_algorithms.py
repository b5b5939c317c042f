"""The user's own algorithms, which a job file names as "mine.py:Climber"."""

import json
from dataclasses import MISSING, fields
from pathlib import Path
from typing import Any, TypeGuard

from skerry import checks
from skerry.algorithms.base import Algorithm, Solves, State, SteadyState
from skerry.errors import InputError
from skerry.problems.file_function import FileFunction

_PLAIN: dict[str, Any] = {"float": int | float, "int": int, "bool": bool, "str": str}


def names_a_class(entry: Any) -> TypeGuard[str]:
    return isinstance(entry, str) and (":" in entry or entry.strip().endswith(".py"))


class OwnAlgorithms:
    """Imports each class of one job once."""

    def __init__(self, folder: Path) -> None:
        self._folder, self._kinds = folder, dict[str, type[Algorithm[Any]]]()

    def create(self, reference: str, settings: dict[str, Any]) -> Algorithm[Any]:
        if reference not in self._kinds:
            self._kinds[reference] = self._load(reference)
        kind = self._kinds[reference]
        known = {field.name: field for field in fields(kind) if field.init}
        for name in settings.keys() - known.keys():
            if hasattr(kind, name):
                raise InputError(
                    f"{name} is no setting of {reference}. To make it one, give it a type, as in `{name}: float = 1`, "
                    "and put @dataclass(frozen=True, kw_only=True) above the class"
                )
        checks.known_keys(f"{kind.name} setting", settings, known)
        for name, field in known.items():
            if name not in settings and field.default is field.default_factory is MISSING:
                raise InputError(f"{reference} has no default for {name}; set it in an [[islands]] table")
            wanted = _PLAIN.get(declared := getattr(field.type, "__name__", str(field.type)), object)
            if name in settings and not isinstance(settings[name], wanted):
                raise InputError(f"{name} of {reference} must be of type {declared}, not {settings[name]!r}")
        try:
            algorithm = kind(**settings)
        except (TypeError, ValueError) as error:
            raise InputError(f"{reference} refused its settings: {error}") from None
        try:
            json.dumps(algorithm.describe())
        except TypeError as error:
            raise InputError(
                f"a run file cannot hold the settings of {reference}: {error}. Use numbers, text, and lists of these"
            ) from None
        return algorithm

    def _load(self, reference: str) -> type[Algorithm[Any]]:
        source, _, name = (part.strip() for part in reference.rpartition(":"))
        if not (source and name.isidentifier()):
            raise InputError(f'algorithm must name a file and a class in it, as "mine.py:Climber", not {reference!r}')
        kind = FileFunction(reference, self._folder).load("class")
        if not (isinstance(kind, type) and issubclass(kind, Algorithm)):
            raise InputError(f"{reference} must be a subclass of skerry.algorithms.Algorithm, not {kind!r}")
        steady = issubclass(kind, SteadyState) and kind.step is SteadyState.step
        base, steps = (SteadyState, ["propose", "accept"]) if steady else (Algorithm, ["step"])
        needs = {
            f'a name, such as name = "{name.lower()}"': isinstance(getattr(kind, "name", None), str),
            "solves, such as solves = Solves.ONE_OBJECTIVE": isinstance(getattr(kind, "solves", None), Solves),
            "a subclass of State as state_type": isinstance(kind.state_type, type)
            and issubclass(kind.state_type, State),
        } | {f"a method {step}": getattr(kind, step) is not getattr(base, step) for step in steps}
        if lacking := [text for text, present in needs.items() if not present]:
            raise InputError(f"{reference} needs {'; and '.join(lacking)}")
        # A subclass, since the user's class may serve elsewhere under another path.
        return type(name, (kind,), {"_reference": f"{source}:{name}", "__module__": kind.__module__})
