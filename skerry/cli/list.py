"""`skerry list`"""

import argparse
import inspect
import itertools
import json
import shutil
import textwrap
from collections.abc import Iterator
from typing import Any

from skerry import checks
from skerry.algorithms import registry
from skerry.algorithms.base import Solves, SteadyState
from skerry.algorithms.overlapping import Overlapping
from skerry.algorithms.studies import DESIGNS
from skerry.errors import InputError
from skerry.problems import catalogue

_WORDS = {
    Solves.ONE_OBJECTIVE: "one objective",
    Solves.SEVERAL_OBJECTIVES: "several objectives",
    Solves.MINIMAX: "minimax",
    Solves.MANY_OPTIMA: "many optima",
    Solves.CONSTRAINTS: "constraints",
}
_AUTO = "The default. It chooses a method from the problem alone, and the run's summary says which."


def main(options: argparse.Namespace) -> int:
    algorithms, problems = registry.registered() | DESIGNS, catalogue.makers()
    name = checks.choice("name", options.name, ["all", "algorithms", "problems", "auto", *algorithms, *problems])
    lines: list[str] = []
    if name in ("all", "algorithms"):
        lines += ["Algorithms", *_entry("auto", _AUTO), *itertools.chain.from_iterable(map(_algorithm, algorithms)), ""]
    if name in ("all", "problems"):
        lines += ["Problems", *itertools.chain.from_iterable(map(_problem, problems))]
        lines += ["Each also takes shift and rotate.", ""]
    if name == "auto":
        lines += _entry(name, _AUTO)
    elif name in algorithms:
        lines += [*_algorithm(name), "", inspect.getdoc(algorithms[name]) or ""]
    elif name in problems:
        lines += _problem(name, alone=True)
    else:
        lines.append("A setting shown as auto follows from the problem. `skerry list NAME` describes one algorithm.")
    print("\n".join(lines))
    return 0


def _algorithm(name: str) -> Iterator[str]:
    method = registry.create(name)
    uses = ["a study without a search"] * (name in DESIGNS)
    uses += [word for need, word in _WORDS.items() if need in method.solves]
    uses += ["async"] * isinstance(method, SteadyState | Overlapping) + ["parallel"] * method._follows_parallel
    settings = {key: value for key, value in method.describe().items() if key != "algorithm"}
    return _entry(name, ", ".join(uses), _settings(settings))


def _problem(name: str, *, alone: bool = False) -> Iterator[str]:
    parameters = inspect.signature(catalogue.makers()[name]).parameters
    settings = _settings({key: parameter.default for key, parameter in parameters.items()})
    try:
        form = catalogue.create(name)._form
    except InputError as error:
        return _entry(name, str(error) if alone else f"needs data: see `skerry list {name}`", settings)
    counts = {
        "variable": form.design_variables,
        "scenario variable": form.scenario_variables,
        "objective": form.objectives,
        "constraint": form.constraints,
    }
    parts = [f"{count} {noun}{'s' * (count > 1)}" for noun, count in counts.items() if count]
    return _entry(name, ", ".join(parts + ["maximised"] * form.maximize + ["noisy"] * form.noisy), settings)


def _settings(defaults: dict[str, Any]) -> str:
    """As a job file writes them."""
    shown = {
        key: "auto" if value is None else json.dumps(value, separators=(",", ":")) for key, value in defaults.items()
    }
    return ", ".join(f"{key}={value}" for key, value in shown.items())


def _entry(name: str, *texts: str) -> Iterator[str]:
    width = max(shutil.get_terminal_size((120, 24)).columns - 29, 40)
    lines = [line for text in texts for line in textwrap.wrap(text, width, break_on_hyphens=False)]
    return (f"  {label:<25} {line}" for label, line in itertools.zip_longest([name], lines, fillvalue=""))
