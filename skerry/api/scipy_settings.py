"""Turns SciPy's settings into those of `solve`."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from skerry import checks
from skerry.errors import InputError
from skerry.farm.maps import executor_behind
from skerry.problems.doubts import doubt
from skerry.problems.formulation import Formulation
from skerry.problems.population import Array
from skerry.problems.scipy_form import SCIPY_SETTINGS
from skerry.problems.variables import Integer

SEEDS = 2**31  # among which a generator draws one


def translated(named: dict[str, Any], form: Formulation) -> dict[str, Any]:
    """Warns of those that have no meaning here."""
    settings = {name: value for name, value in named.items() if name not in SCIPY_SETTINGS}
    given = {name: value for name, value in named.items() if name in SCIPY_SETTINGS and value is not None}
    if not isinstance(options := given.pop("options", {}), Mapping):
        raise InputError(f"options must be a dict, as in SciPy, not {options!r}")
    if given.pop("disp", False) or options.get("disp"):
        settings.setdefault("progress", True)
    if given.get("jac") is False:
        del given["jac"]
    if "rng" in given:
        _put(settings, "seed", given.pop("rng"), "rng")
    settings["seed"] = _seed(settings.get("seed"))
    arrays: list[str] = [name for name in ("x0", "init") if name in given and not isinstance(given[name], str)]
    if starts := {name: given.pop(name) for name in arrays}:
        _put(settings, "initial", _starting_points(starts, form), next(iter(starts)))
    if callable(settings.get("workers")):
        _put(settings, "executor", executor_behind(settings.pop("workers")), "a map as workers")
    unused = {name: SCIPY_SETTINGS[name] for name in given}
    unused |= {
        f"options[{key!r}]": SCIPY_SETTINGS.get(key, SCIPY_SETTINGS["options"]) for key in options if key != "disp"
    }
    if unused:
        reasons = {text: [name for name in unused if unused[name] == text] for text in unused.values()}
        lines = [f"  {', '.join(names)}: {text}" for text, names in reasons.items()]
        doubt("\n".join(["these settings of SciPy have no meaning here, and are not used:", *lines]))
    return settings


def _put(settings: dict[str, Any], name: str, value: Any, source: str) -> None:
    if settings.get(name) is not None:
        raise InputError(f"{source} and {name} say the same thing; give only one of them")
    settings[name] = value


def _seed(seed: Any) -> Any:
    """A number stays as it is. A generator moves on, so that a second run with it differs, as in SciPy."""
    if isinstance(seed, np.random.RandomState) or seed is np.random:
        return int(seed.randint(SEEDS, dtype=np.int64))
    if seed is None or isinstance(seed, str | bool) or checks.is_number(seed):
        return seed
    try:
        return int(np.random.default_rng(seed).integers(SEEDS))
    except (TypeError, ValueError):
        raise InputError(f"seed or rng must be a whole number or one of NumPy's generators, not {seed!r}") from None


def _starting_points(starts: dict[str, Any], form: Formulation) -> Array:
    """As in SciPy, `init` is moved into the box, `x0` replaces its first row, and whole numbers are rounded."""
    variables, tables = form.variables, {}
    for name, points in starts.items():
        try:
            tables[name] = table = np.array(points, dtype=float, ndmin=2)
        except (TypeError, ValueError):
            raise InputError(f"{name} must hold numbers, not {points!r}") from None
        if table.shape[1:] != (len(variables),) or (name == "x0" and len(table) != 1):
            each = "be one point" if name == "x0" else "have one point a row, each"
            raise InputError(f"{name} must {each} of {len(variables)} values, but has the shape {np.shape(points)}")
    rows = [tables["x0"]] if "x0" in tables else []
    if "init" in tables:
        rows.append(tables["init"][len(rows) :].clip(variables.first, variables.last))
    table = np.concatenate(rows)
    whole = variables.snap(table)
    return np.where([isinstance(kind, Integer) for kind in variables.kinds] & (abs(whole - table) < 1), whole, table)
