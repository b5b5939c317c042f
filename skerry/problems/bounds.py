"""Reads the user's bounds, in each of the forms that they may take."""

import math
import re
from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np

from skerry import checks
from skerry.errors import InputError
from skerry.problems.doubts import doubt
from skerry.problems.population import Array
from skerry.problems.variables import Choice, Integer, Kind, Log, OneOf, Real, as_pair, fixed_value


def read_bounds(bounds: Any, integrality: Any = None, prefix: str = "x") -> dict[str, Kind]:
    """Takes a list of pairs and kinds, a dict of them, or SciPy's `Bounds`."""
    setting = "bounds" if prefix == "x" else "scenarios"
    if hasattr(bounds, "lb") and hasattr(bounds, "ub"):
        bounds = paired(bounds.lb, bounds.ub)
    hint, has_names = "", isinstance(bounds, Mapping)
    if not isinstance(bounds, Mapping):
        if isinstance(bounds, str) or not isinstance(bounds, Iterable):
            raise InputError(f"{setting} must be a list of (low, high) pairs, one a variable, not {bounds!r}")
        entries = list(bounds)
        if sides := _as_sides(entries):
            hint = ". For lower bounds and then upper bounds, write list(zip(lower, upper))"
            if _suggests_sides(bounds, entries, *sides):
                first, second = map(tuple, sides)
                doubt(
                    f"{setting} is read as one (low, high) pair a variable: {prefix}0 in {first} and {prefix}1 in "
                    f"{second}{hint}. If pairs are meant, give a list of tuples, or name the variables"
                )
        bounds = {f"{prefix}{number}": entry for number, entry in enumerate(entries)}
    if not bounds:
        raise InputError(f"{setting} is empty; give one (low, high) pair for each variable")
    if has_names and all(map(_is_bare, bounds.values())):
        raise InputError(f"{setting} holds only constants; give a pair (low, high) for each variable to be searched")
    named = {}
    for (name, entry), whole in zip(bounds.items(), _mask(integrality, len(bounds)), strict=True):
        if not isinstance(name, str) or not name:
            raise InputError(f"a variable's name must be text, not {name!r}")
        try:
            kind = _constant(entry) if has_names and _is_bare(entry) else entry
            kind = kind if isinstance(kind, Real | OneOf | Choice) else Real(*as_pair(kind))
            named[name] = _made_whole(kind) if whole else kind
        except InputError as error:
            raise InputError(f"bounds of {name!r}: {error}{hint}") from None
    return named


def _is_bare(entry: Any) -> bool:
    return isinstance(entry, str | bool | np.bool_) or checks.is_number(entry)


def _constant(entry: Any) -> Kind:
    """A variable with one value."""
    value = fixed_value("a constant", entry)
    if isinstance(value, str) and re.fullmatch(
        r"[-+\d.eE\s]*\d[\s.]*[,;:]\s*[-+.]?\d[-+\d.eE\s]*", value.strip("[]() ")
    ):
        raise InputError(f"expected a pair (low, high), not the text {value!r}; write it without quotes")
    if isinstance(value, str | bool):
        return Choice([value])
    return Integer(value, value) if isinstance(value, int) else Real(value, value)


def paired(lower: Any, upper: Any) -> list[tuple[Any, Any]]:
    """Bounds from their two sides."""
    sides = np.broadcast_arrays(np.atleast_1d(lower), np.atleast_1d(upper))
    return list(zip(*(side.tolist() for side in sides), strict=True))


def _as_sides(entries: list[Any]) -> list[list[float]] | None:
    """The lower and the upper bounds, if the entries can be read so."""
    try:
        table = np.array(entries if len(entries) == 2 else [], dtype=float)
    except (TypeError, ValueError, OverflowError):
        return None
    return table.tolist() if table.ndim == 2 and (table[0] <= table[1]).all() and (table[0] < table[1]).any() else None


def _suggests_sides(bounds: Any, entries: list[Any], lower: list[float], upper: list[float]) -> bool:
    """Of two variables, both readings fit. Pairs are rarely two arrays or a tuple of lists, and rarely pin a value."""
    if len(lower) != 2 or lower[0] > lower[1] or upper[0] > upper[1] or lower[1] == upper[0]:
        return False  # refused, or the same both ways
    pinned = [side[0] == side[1] for side in (lower, upper)]
    if all(isinstance(entry, tuple) for entry in entries):
        return isinstance(bounds, tuple) and all(pinned)
    arrays = isinstance(bounds, list) and all(hasattr(entry, "shape") for entry in entries)
    return arrays or isinstance(bounds, tuple) or any(pinned)


def _mask(integrality: Any, count: int) -> Array:
    try:
        mask = np.broadcast_to(False if integrality is None else integrality, count)
    except ValueError:
        mask = None
    if mask is None or mask.dtype.kind not in "biuf" or not np.isin(mask, (0, 1)).all():
        raise InputError(f"integrality must be {count} values of true or false, not {integrality!r}")
    return mask


def _made_whole(kind: Kind) -> Integer:
    if isinstance(kind, Log | OneOf | Choice):
        raise InputError(f"integrality cannot apply to {type(kind).__name__}; set its entry to false")
    if math.ceil(kind.low) > math.floor(kind.high):
        raise InputError(f"no whole number lies between {kind.low:g} and {kind.high:g}")
    return Integer(math.ceil(kind.low), math.floor(kind.high))
