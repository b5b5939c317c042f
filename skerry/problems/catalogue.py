"""Built-in problems by name. Each module of `suites` lists its own in a dict called `PROBLEMS`."""

import inspect
import pkgutil
from collections.abc import Callable, Sequence
from functools import cache
from importlib import import_module
from pathlib import Path
from typing import Any, TypeAlias, get_args

from skerry import checks
from skerry.problems.problem import Problem
from skerry.problems.suites import moving

Maker: TypeAlias = Callable[..., Problem]


@cache
def makers() -> dict[str, Maker]:
    suites = import_module("skerry.problems.suites")
    found: dict[str, Maker] = {}
    for module in pkgutil.walk_packages(suites.__path__, f"{suites.__name__}."):
        listed = getattr(import_module(module.name), "PROBLEMS", {})
        if twice := found.keys() & listed.keys():
            raise ImportError(f"{module.name} lists {sorted(twice)} again")
        found |= listed
    return found


def create(
    name: str,
    *,
    shift: int | Sequence[float] | None = None,
    rotate: int | None = None,
    margin: float | None = None,
    **settings: Any,
) -> Problem:
    """A built-in problem, such as `create("rastrigin", dimension=10, shift=1, rotate=1)`.

    shift: a seed, which moves the optimum to a random place in the box, or that place itself as a list. Where
        the optima fill the box or are not listed, as with a Pareto set, a seed moves the box along with them.
    rotate: a seed, which turns the function about its optimum. For both, `True` is the seed 1.
    margin: the share of each side's length that a random shift keeps free at both ends. By default 0.1.
    settings: the problem's own, which `skerry list problems` shows with every name.

    `problem.optimum` moves along, and stays the optimum.
    """
    name = checks.choice("problem", name, makers())
    maker = makers()[name]
    signature = inspect.signature(maker)
    checks.known_keys(f"{name} setting", settings, [*signature.parameters, "shift", "rotate", "margin"])
    moves = moving.read_moves(shift, rotate, margin)
    problem = maker(**settings)
    if moves:
        problem = moving.moved(problem, name, **moves)
    changed = [
        f"{key}={value!r}"
        for key, value in sorted(settings.items())
        if key != "dimension" and repr(value) != repr(signature.parameters[key].default)
    ]
    # A maker that reads a file names the problem itself, by what the file holds.
    label, changed = (problem._identity, []) if problem._identity else (name, changed)
    changed += [f"{key}={value!r}" for key, value in moves.items()]
    problem._identity = f"{label}({', '.join(changed)})" if changed else label
    return problem


def file_settings(name: str) -> list[str]:
    """The settings that name a file: those whose annotation allows a `Path`."""
    parameters = inspect.signature(makers()[checks.choice("problem", name, makers())]).parameters
    return [key for key, parameter in parameters.items() if Path in get_args(parameter.annotation)]
