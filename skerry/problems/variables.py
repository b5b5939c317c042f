"""Kinds of variable, and the map between the user's values and the box that algorithms search."""

import math
from collections import Counter
from collections.abc import Iterable, Mapping, Sequence, Set
from dataclasses import astuple, dataclass
from functools import cached_property
from typing import Any, TypeAlias

import numpy as np

from skerry import checks
from skerry.errors import InputError
from skerry.problems.population import Array
from skerry.problems.rounding import rounded_within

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
    """A variable that takes whole numbers.

    low, high: the least and the greatest, both included.
    """

    def __post_init__(self) -> None:
        super().__post_init__()
        for bound in (self.low, self.high):
            checks.whole_number("an integer's bound", bound, -LARGEST_INTEGER, LARGEST_INTEGER)


@dataclass(frozen=True)
class Log(Real):
    """A variable that is searched on a logarithmic scale. Use it where a range spans decades.

    low, high: its bounds, both positive, in your own units.
    """

    def __post_init__(self) -> None:
        super().__post_init__()
        checks.real_number("the low bound of a logarithmic variable", self.low, positive=True)


@dataclass(frozen=True)
class OneOf:
    """A variable that takes one of the given numbers, such as stock sizes.

    numbers: in any order. Neighbours in size are neighbours in the search.
    """

    numbers: Sequence[float]

    def __post_init__(self) -> None:
        listed = list(self.numbers) if isinstance(self.numbers, Iterable) else []
        if not listed:
            raise InputError(f"OneOf needs a list of at least one number, not {self.numbers!r}")
        clean = {checks.real_number("each choice", number) for number in listed}
        object.__setattr__(self, "numbers", tuple(sorted(clean)))


@dataclass(frozen=True)
class Choice:
    """A variable that takes one of the given options. The array `x` holds the option's number, from 0.

    options: text or numbers with no order, each listed once.
    """

    options: Sequence[str | float]

    def __post_init__(self) -> None:
        listed = (
            [] if isinstance(self.options, str | Set) or not isinstance(self.options, Iterable) else [*self.options]
        )
        if not listed:
            raise InputError(
                f'Choice needs a list of at least one option, such as ["steel", "oak"], not {self.options!r}'
            )
        clean = tuple(fixed_value("each option", option) for option in listed)
        if len(set(clean)) < len(clean):
            raise InputError(f"Choice lists {Counter(clean).most_common(1)[0][0]!r} twice; list each option once")
        object.__setattr__(self, "options", clean)

    @cached_property
    def _numbers(self) -> dict[Any, int]:
        return {option: number for number, option in enumerate(self.options)}


Kind: TypeAlias = Real | OneOf | Choice
KINDS: dict[str, type[Kind]] = {"real": Real, "integer": Integer, "log": Log, "one_of": OneOf, "choice": Choice}


def extent(kind: Kind) -> tuple[float, float]:
    """The least and the greatest number that `x` can hold."""
    if isinstance(kind, Real):
        return kind.low, kind.high
    return (kind.numbers[0], kind.numbers[-1]) if isinstance(kind, OneOf) else (0, len(kind.options) - 1)


def fixed_value(name: str, value: Any) -> Any:
    """Text, true or false, or a finite number, as plain Python."""
    value = value.item() if isinstance(value, np.generic) else value
    if isinstance(value, str):
        if "\0" in value:
            raise InputError(f"{name} must not hold a NUL character; remove it")
        return str.__str__(value)
    if isinstance(value, bool) or (isinstance(value, int) and abs(value) <= LARGEST_INTEGER):
        return value if isinstance(value, bool) else int(value)
    if not checks.is_number(value):
        raise InputError(f"{name} must be text or a number, not {repr(value)[:200]}")
    return checks.real_number(name, value)


class Variables:
    """Named variables. In search coordinates each is an interval, and each allowed value has an equal share."""

    def __init__(self, named: Mapping[str, Kind]) -> None:
        self.names = tuple(named)
        self.kinds, self._columns = tuple(named.values()), {name: column for column, name in enumerate(named)}
        self.discrete = np.array([isinstance(kind, Integer | OneOf | Choice) for kind in self.kinds])
        self.unordered = np.array([isinstance(kind, Choice) for kind in self.kinds])
        self._formats: dict[int, Sequence[str]] = {}
        self._logarithmic = np.array([isinstance(kind, Log) for kind in self.kinds])
        self._choices = {
            column: np.array(kind.numbers) for column, kind in enumerate(self.kinds) if isinstance(kind, OneOf)
        }
        self._plain = not (self.discrete.any() or self._logarithmic.any())
        ends = [(0, len(kind.numbers) - 1) if isinstance(kind, OneOf) else extent(kind) for kind in self.kinds]
        self.first, self.last = np.array(ends, dtype=float).T
        margin = 0.5 * (self.discrete & (self.first < self.last))
        self.lower, self.upper = self.first - margin, self.last + margin
        for side in (self.lower, self.upper):
            side[self._logarithmic] = np.log(side[self._logarithmic])

    def __setstate__(self, state: dict[str, Any]) -> None:
        """A pickle of release 0.1.0 has fewer attributes."""
        Variables.__init__(self, dict(zip(state["names"], state["kinds"], strict=True)))
        self.__dict__ |= state

    def __len__(self) -> int:
        return len(self.names)

    @property
    def size(self) -> int | None:
        """How many points there are, or None if a variable is continuous."""
        if not (self.discrete | (self.first == self.last)).all():
            return None
        return math.prod(int(span) + 1 for span in self.last - self.first)

    def grid(self, numbers: Array) -> Array:
        """The points of a finite space that have these numbers, in search coordinates."""
        spans = (self.last - self.first).astype(np.int64) + 1
        return (
            np.where(self.discrete, self.first, self.lower) + numbers[:, None] // (np.cumprod(spans) // spans) % spans
        )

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
        return self.rounded(x)

    def round_by(self, formats: Mapping[str, Sequence[str]]) -> None:
        """From now on a continuous variable takes only values that its formats write exactly."""
        continuous = {name: column for column, name in enumerate(self.names) if not self.discrete[column]}
        self._formats = {continuous[name]: specs for name, specs in formats.items() if specs and name in continuous}
        self._plain &= not self._formats
        for column, specs in self._formats.items():
            low, high = float(self.first[column]), float(self.last[column])
            if not low <= rounded_within((low + high) / 2, specs, low, high) <= high:
                raise InputError(
                    f"the format {specs[0]} can write no value of {self.names[column]} from {low:g} to {high:g}; "
                    "give it more digits"
                )

    def rounded(self, x: Array) -> Array:
        x = x.copy() if self._formats else x
        for column, specs in self._formats.items():
            low, high = float(self.first[column]), float(self.last[column])
            x[:, column] = [rounded_within(value, specs, low, high) for value in x[:, column].tolist()]
        return x

    def named(self, x: Array) -> dict[str, Any]:
        """Floats, ints and options by name: of one point, or as arrays of a table. A design may lack its scenario."""
        found: dict[str, Any] = {}
        for name, kind, values in zip(self.names, self.kinds, x.tolist() if x.ndim == 1 else x.T, strict=False):
            if x.ndim == 1 and (values != values or not isinstance(kind, Integer | Choice)):
                found[name] = values
            elif x.ndim == 1:
                found[name] = kind.options[int(values)] if isinstance(kind, Choice) else int(values)
            elif isinstance(kind, Choice):
                textual = any(isinstance(option, str) for option in kind.options)
                found[name] = np.array(kind.options, dtype=object if textual else None)[values.astype(int)]
            else:
                found[name] = values.astype(np.int64 if isinstance(kind, Integer) else float)
        return found

    def numbers(self, name: str, values: Any) -> Array:
        """The reverse of `named`, for one variable."""
        if not isinstance(kind := self.kinds[self._columns[name]], Choice):
            return np.asarray(values, dtype=float)
        options = np.asarray(values, dtype=object)
        for option in options.flat:
            if option not in kind._numbers:
                raise InputError(
                    f"{name} has no option {option!r}. {checks.suggestion(str(option), [*map(str, kind.options)])}"
                )
        return np.reshape([float(kind._numbers[option]) for option in options.flat], options.shape)

    def encode(self, x: Array, *, clipped: bool = True) -> Array:
        """From what the objective sees to search coordinates. Unless `clipped`, a value that has none is not finite."""
        points = x.copy()
        with np.errstate(all="ignore"):
            points[:, self._logarithmic] = np.log(x[:, self._logarithmic])
        for column, numbers in self._choices.items():
            points[:, column] = np.searchsorted(numbers, x[:, column])
        if clipped:
            return np.clip(points, self.lower, self.upper)
        # Only a range has places beyond its ends.
        ranged = np.array([not isinstance(kind, OneOf | Choice) for kind in self.kinds]) & (self.first < self.last)
        return np.where(ranged | self.allowed(x), points, np.nan)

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
                labels[type(kind)]: list(astuple(kind) if isinstance(kind, Real) else astuple(kind)[0]),
            }
            for name, kind in zip(self.names, self.kinds, strict=True)
        ]


def labelled_kind(label: str, numbers: Any) -> Kind:
    """The kind that a job file or run file writes as `label = numbers`."""
    checks.known_keys("kind of variable", [label], KINDS)
    kind = KINDS[label]
    return kind(*as_pair(numbers)) if issubclass(kind, Real) else kind(numbers)


def as_pair(entry: Any) -> tuple[Any, Any]:
    try:
        low, high = entry
    except (TypeError, ValueError):
        raise InputError(f"expected a pair (low, high), one for each variable, not {entry!r}") from None
    return low, high
