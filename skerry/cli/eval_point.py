"""The point that `skerry eval` runs."""

import inspect
import math
import os
from typing import NamedTuple

import numpy as np

from skerry import checks
from skerry.api.load import load
from skerry.cli.jobfile import Job
from skerry.errors import InputError, warn
from skerry.islands.planning import make_plan
from skerry.problems.formulation import Formulation
from skerry.problems.points import initial_points
from skerry.problems.population import Array
from skerry.problems.programs.formats import formatted
from skerry.problems.programs.numerals import number
from skerry.problems.requirements import Requirements
from skerry.problems.variables import Choice, Integer, Variables
from skerry.runs.initial import needs_reading, starting_points
from skerry.runs.wording import mean_text


class ChosenPoint(NamedTuple):
    x: Array
    id: int  # that the program is given, as it may be its seed
    origin: str
    run_seed: int  # which, with the id, fixes the seed of a seeded problem


def chosen_point(job: Job, best: bool, changes: list[str]) -> ChosenPoint:
    form = job.problem._form
    variables = form.variables
    x, id, origin, run_seed = _answer(job) if best else _first(job)
    for change in changes:
        column, x[column] = _change(change, form)
    allowed = variables.allowed(x[None])[0]
    for name in np.array(variables.names)[~allowed]:
        warn(f"{name} has a value that the job's bounds do not allow")
    x = np.where(allowed, variables.rounded(x[None])[0], x)
    if not Requirements(job.problem._require, form).hold(x[None])[0]:
        warn("require does not allow this point, so a run would never evaluate it")
    return ChosenPoint(x, id, origin + ", with changes" * bool(changes), run_seed)


def _middle(variables: Variables) -> Array:
    return variables.decode((variables.lower / 2 + variables.upper / 2)[None])[0]


def _first(job: Job) -> ChosenPoint:
    form, initial = job.problem._form, job.settings.get("initial")
    seed = checks.whole_number("seed", job.settings.get("seed", 0), 0)
    if needs_reading(initial):
        decisive = inspect.signature(make_plan).parameters.keys() - {"reuse"}
        settings = {"budget": None} | {key: job.settings[key] for key in decisive & job.settings.keys()}
        initial = starting_points(form, settings, None)
    if len(points := initial_points(initial, form)):
        return ChosenPoint(points[0].copy(), 0, "The first initial point", seed)
    return ChosenPoint(_middle(form.variables), 0, "The middle of the bounds", seed)


def _answer(job: Job) -> ChosenPoint:
    form, path = job.problem._form, job.settings["output"]
    if not os.path.exists(path):
        raise InputError(f"--best needs the run file {path}; run the job first")
    result, x = load(path), _middle(form.variables)
    if not result.x.size or np.isnan(result.x).any():
        raise InputError(f"{path} has no answer yet, as no evaluation has succeeded; leave --best out")
    row = result.compromise
    for column, name in enumerate(form.variables.names[: form.design_variables]):
        if form.variables.first[column] == form.variables.last[column]:
            continue  # a constant is as the job has it now
        if name not in result.variables:
            raise InputError(f"{path} has no variable {name!r}, so it holds another job")
        x[column] = form.variables.numbers(name, result.variables[name] if row is None else result.variables[name][row])
    if result.scenario is not None and len(result.scenario) == form.scenario_variables:
        x[form.design_variables :] = result.scenario
    if form.seeded and (result.id is None or (result.id if row is None else result.id[row]) < 0):
        warn("the answer is no evaluation of that run, so its seed is not known, and another one is used")
    id = 0 if result.id is None else max(0, int(result.id if row is None else result.id[row]))
    origin = f"The {'answer' if row is None else 'compromise'} of {os.path.basename(path)}"
    if result.fun_error is not None:  # or the one value below would look like a mismatch
        origin += f" (one repeat; the run's mean is {mean_text(result.fun, result.fun_error)})"
    return ChosenPoint(x, id, origin, result.seed)


def _change(change: str, form: Formulation) -> tuple[int, float]:
    names = form.variables.names
    # A name may hold an equals sign, and so may an option.
    name = next((name for name in names if change.startswith(f"{name}=")), change.partition("=")[0])
    text, name = change[len(name) + 1 :], name if name in names else name.strip()
    if "=" not in change:
        raise InputError(f"--set needs NAME=VALUE, as in --set {names[0]}=1.5, not {change!r}")
    if any(key == name for _, values in form.cases for key, _ in values) and name not in names:
        raise InputError(f"--set: {name} belongs to the cases; change it in the job file")
    checks.known_keys("variable", [name], names)
    kind, value = form.variables.kinds[names.index(name)], number(text.strip())
    if isinstance(kind, Choice):
        texts = [formatted(option, "") for option in kind.options]
        if text not in texts and value not in kind.options:
            raise InputError(f"--set: {name} has no option {text!r}. {checks.suggestion(text, texts)}")
        return names.index(name), texts.index(text) if text in texts else kind.options.index(value)
    if value is None or not math.isfinite(value) or (isinstance(kind, Integer) and value % 1):
        wanted = "a whole number" if isinstance(kind, Integer) else "a number, such as 1.5e-3"
        raise InputError(f"--set: {name} must be {wanted}, not {text!r}")
    return names.index(name), value
