"""Skerry: a parallel island-model optimiser for functions that are expensive to evaluate."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from skerry import algorithms, indicators, plots, problems
    from skerry.analysis.explain.sensitivity import sensitivity
    from skerry.api.load import history, load
    from skerry.api.minimize import differential_evolution, minimize
    from skerry.api.optimizer import Optimizer
    from skerry.api.solve import solve
    from skerry.errors import InputError, Paused, RunError, SkerryWarning, Unavailable
    from skerry.islands.migration import Migration
    from skerry.islands.result import Result
    from skerry.problems.problem import Problem
    from skerry.problems.programs.command import Command
    from skerry.problems.variables import Choice, Integer, Log, OneOf

__version__ = "0.2.0"
__all__ = [
    "Choice",
    "Command",
    "InputError",
    "Integer",
    "Log",
    "Migration",
    "OneOf",
    "Optimizer",
    "Paused",
    "Problem",
    "Result",
    "RunError",
    "SkerryWarning",
    "Unavailable",
    "algorithms",
    "differential_evolution",
    "history",
    "indicators",
    "load",
    "minimize",
    "plots",
    "problems",
    "sensitivity",
    "solve",
]

# Names load on first use, because every evaluator process imports this package and needs few of them.
_HOMES = {
    "Choice": "problems.variables",
    "Command": "problems.programs.command",
    "InputError": "errors",
    "Integer": "problems.variables",
    "Log": "problems.variables",
    "Migration": "islands.migration",
    "OneOf": "problems.variables",
    "Optimizer": "api.optimizer",
    "Paused": "errors",
    "Problem": "problems.problem",
    "Result": "islands.result",
    "RunError": "errors",
    "SkerryWarning": "errors",
    "Unavailable": "errors",
    "differential_evolution": "api.minimize",
    "history": "api.load",
    "load": "api.load",
    "minimize": "api.minimize",
    "sensitivity": "analysis.explain.sensitivity",
    "solve": "api.solve",
}


def __dir__() -> list[str]:
    return list(__all__)


if not TYPE_CHECKING:

    def __getattr__(name: str) -> Any:
        if name in _HOMES:
            return getattr(import_module(f"skerry.{_HOMES[name]}"), name)
        if name in __all__:
            return import_module(f"skerry.{name}")
        raise AttributeError(f"module 'skerry' has no attribute {name!r}")


# From here on, a rank that fails must not leave the others waiting in `solve`.
if import_module("skerry.launcher").find_launcher():
    import_module("skerry.runtime.cluster.exits").watch()
