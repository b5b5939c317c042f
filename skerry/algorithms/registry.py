"""Algorithms by name. Each module of this package's folders lists its own in `ALGORITHMS`."""

import pkgutil
from collections.abc import Iterable
from dataclasses import fields
from functools import cache
from importlib import import_module
from pathlib import Path
from typing import Any

from skerry import checks
from skerry.algorithms.base import Algorithm, Solves
from skerry.algorithms.studies import DESIGNS
from skerry.errors import InputError
from skerry.problems.formulation import Formulation


def _listed_in(modules: Iterable[str]) -> dict[str, type[Algorithm[Any]]]:
    return {kind.name: kind for module in modules for kind in getattr(import_module(module), "ALGORITHMS", ())}


@cache
def registered() -> dict[str, type[Algorithm[Any]]]:
    """The searches. The designs of studies keep another contract, and are in `DESIGNS`."""
    modules = pkgutil.walk_packages([str(Path(__file__).parent)], "skerry.algorithms.")
    return dict(sorted(_listed_in(module.name for module in modules).items()))


@cache
def _in_a_module_of_its_name(name: str) -> type[Algorithm[Any]] | None:
    """Finding it there spares each rank the import of all other methods."""
    folder = Path(__file__).parent
    paths = (path.relative_to(folder).with_suffix("") for path in folder.rglob("*.py") if path.stem == name)
    return _listed_in(".".join(("skerry.algorithms", *path.parts)) for path in paths).get(name)


def create(name: str, **settings: Any) -> Algorithm[Any]:
    """An algorithm with its settings, such as `create("de", strategy="best-2", population=40)`."""
    if isinstance(name, str) and name.strip().lower() == "auto":
        raise InputError('"auto" has no settings and needs no creating; pass algorithm="auto" itself')
    if not (kind := _in_a_module_of_its_name(name) if isinstance(name, str) else None):
        kinds = registered() | DESIGNS
        kind = kinds[checks.choice("algorithm", name, kinds)]
    checks.known_keys(f"{kind.name} setting", settings, [field.name for field in fields(kind)])
    return kind(**settings)


def check_solves(algorithm: Algorithm[Any], form: Formulation) -> None:
    needs = Solves.needed_for(form)
    if form.scenario_variables and algorithm.name in DESIGNS:
        raise InputError(
            f"a {algorithm.name} study seeks no worst case, so it does not handle problems with scenarios. "
            "List those among the bounds to vary them too, or give a few as cases to run every design in each"
        )
    if missing := needs & ~algorithm.solves:
        lacks = " or ".join(str(need.name).lower().replace("_", " ") for need in missing)
        lacks = lacks.replace("minimax", "scenarios")
        if (algorithm.solves & ~Solves.CONSTRAINTS) == Solves.MINIMAX and not form.scenario_variables:
            lacks = "no scenarios"
        able = [name for name, kind in registered().items() if needs in kind.solves]
        cure = f"These can solve this problem: {', '.join(able)}" if able else "No algorithm solves this problem"
        raise InputError(f"{algorithm.name} does not handle problems with {lacks}. {cure}")
