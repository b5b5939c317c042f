"""Kinds of variable, and the map between the user's values and the box that algorithms search."""

import math
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import astuple, dataclass
from typing import Any, TypeAlias

import numpy as np

from skerry import checks
from skerry.errors import InputError
from skerry.problems.doubts import doubt
from skerry.problems.population import Array

LARGEST_BOUND = 1e150  # squared distances must stay finite
LARGEST_INTEGER = 2**51  # halves must stay exact


@dataclass(frozen=True)
class Real:
    low: float
    high: float

    def __post_init__(self) -> None:
        for side in ("low", "high"):
            bound = checks.real_number(f"the {side} bound", getattr(self, side), -LARGEST_BOUND, LARGEST_BOUND)
            object.__setattr__(self, side, bound)
        if self.low > self.high:
            raise InputError(f"the low bound {self.low:g} is above the high bound {self.high:g}; swap them")


@dataclass(frozen=True)
class Integer(Real):
    """A whole number from `low` to `high`, both included."""

    def __post_init__(self) -> None:
        super().__post_init__()
        for bound in (self.low, self.high):
            checks.whole_number("an integer's bound", bound, -LARGEST_INTEGER, LARGEST_INTEGER)


@dataclass(frozen=True)
class Log(Real):
    """A positive number that is searched on a logarithmic scale."""

    def __post_init__(self) -> None:
        super().__post_init__()
        checks.real_number("the low bound of a logarithmic variable", self.low, positive=True)


@dataclass(frozen=True)
class OneOf:
    """One of the given numbers. Neighbours in size are neighbours in the search."""

    numbers: Sequence[float]

    def __post_init__(self) -> None:
        listed = list(self.numbers) if isinstance(self.numbers, Iterable) else []
        if not listed:
            raise InputError(f"OneOf needs a list of at least one number, not {self.numbers!r}")
        clean = {checks.real_number("each choice", number) for number in listed}
        object.__setattr__(self, "numbers", tuple(sorted(clean)))


Kind: TypeAlias = Real | OneOf
KINDS: dict[str, type[Kind]] = {"real": Real, "integer": Integer, "log": Log, "one_of": OneOf}


class Variables:
    """Named variables. In search coordinates each is an interval, and each allowed value has an equal share."""

    def __init__(self, named: Mapping[str, Kind]) -> None:
        self.names = tuple(named)
        self.kinds = tuple(named.values())
        self.discrete = np.array([isinstance(kind, Integer | OneOf) for kind in self.kinds])
        self._logarithmic = np.array([isinstance(kind, Log) for kind in self.kinds])
        self._choices = {
            column: np.array(kind.numbers) for column, kind in enumerate(self.kinds) if isinstance(kind, OneOf)
        }
        self._plain = not (self.discrete.any() or self._logarithmic.any())
        ends = [(0, len(kind.numbers) - 1) if isinstance(kind, OneOf) else astuple(kind) for kind in self.kinds]
        self.first, self.last = np.array(ends, dtype=float).T
        margin = 0.5 * (self.discrete & (self.first < self.last))
        self.lower, self.upper = self.first - margin, self.last + margin
        for side in (self.lower, self.upper):
            side[self._logarithmic] = np.log(side[self._logarithmic])

    def __len__(self) -> int:
        return len(self.names)

    @property
    def size(self) -> int | None:
        """How many points there are, or None if a variable is continuous."""
        if not (self.discrete | (self.first == self.last)).all():
            return None
        return math.prod(int(span) + 1 for span in self.last - self.first)

    def snap(self, points: Array) -> Array:
        """Move discrete coordinates to the middle of their value's share."""
        return np.where(self.discrete, np.clip(np.rint(points), self.first, self.last) + 0.0, points)

    def decode(self, points: Array) -> Array:
        """From search coordinates to what the objective sees."""
        if self._plain:
            return points
        x = self.snap(points)
        columns = self._logarithmic
        x[:, columns] = np.clip(np.exp(np.ascontiguousarray(x[:, columns])), self.first[columns], self.last[columns])
        for column, numbers in self._choices.items():
            x[:, column] = numbers[x[:, column].astype(int)]
        return x

    def encode(self, x: Array) -> Array:
        """From what the objective sees to search coordinates."""
        points = x.copy()
        points[:, self._logarithmic] = np.log(x[:, self._logarithmic])
        for column, numbers in self._choices.items():
            points[:, column] = np.searchsorted(numbers, x[:, column])
        return np.clip(points, self.lower, self.upper)

    def allowed(self, x: Array) -> Array:
        """Which entries of `x` are values that their variable can take."""
        inside = (x >= self.first) & (x <= self.last) & (~self.discrete | (x == np.rint(x)))
        for column, numbers in self._choices.items():
            inside[:, column] = np.isin(x[:, column], numbers)
        return inside

    def describe(self) -> list[dict[str, Any]]:
        labels = {kind: label for label, kind in KINDS.items()}
        return [
            {
                "name": name,
                labels[type(kind)]: list(kind.numbers if isinstance(kind, OneOf) else astuple(kind)),
            }
            for name, kind in zip(self.names, self.kinds, strict=True)
        ]


def labelled_kind(label: str, numbers: Any) -> Kind:
    """The kind that a job file or run file writes as `label = numbers`."""
    checks.known_keys("kind of variable", [label], KINDS)
    kind = KINDS[label]
    return kind(*_pair(numbers)) if issubclass(kind, Real) else OneOf(numbers)


def read_bounds(bounds: Any, integrality: Any = None, prefix: str = "x") -> dict[str, Kind]:
    """Takes a list of pairs and kinds, a dict of them, or SciPy's `Bounds`."""
    setting = "bounds" if prefix == "x" else "scenarios"
    if hasattr(bounds, "lb") and hasattr(bounds, "ub"):
        bounds = paired(bounds.lb, bounds.ub)
    hint = ""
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
    named = {}
    for (name, entry), whole in zip(bounds.items(), _mask(integrality, len(bounds)), strict=True):
        if not isinstance(name, str) or not name:
            raise InputError(f"a variable's name must be text, not {name!r}")
        try:
            kind = entry if isinstance(entry, Real | OneOf) else Real(*_pair(entry))
            named[name] = _made_whole(kind) if whole else kind
        except InputError as error:
            raise InputError(f"bounds of {name!r}: {error}{hint}") from None
    return named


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


def _pair(entry: Any) -> tuple[Any, Any]:
    try:
        low, high = entry
    except (TypeError, ValueError):
        raise InputError(f"expected a pair (low, high), one for each variable, not {entry!r}") from None
    return low, high


def _mask(integrality: Any, count: int) -> Array:
    try:
        mask = np.broadcast_to(False if integrality is None else integrality, count)
    except ValueError:
        mask = None
    if mask is None or mask.dtype.kind not in "biuf" or not np.isin(mask, (0, 1)).all():
        raise InputError(f"integrality must be {count} values of true or false, not {integrality!r}")
    return mask


def _made_whole(kind: Kind) -> Integer:
    if isinstance(kind, Log | OneOf):
        raise InputError(f"integrality cannot apply to {type(kind).__name__}; set its entry to false")
    if math.ceil(kind.low) > math.floor(kind.high):
        raise InputError(f"no whole number lies between {kind.low:g} and {kind.high:g}")
    return Integer(math.ceil(kind.low), math.floor(kind.high))
