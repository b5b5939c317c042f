"""Reads the named outputs from an evaluation's folder, in one pass over each file."""

import math
from array import array
from collections import defaultdict
from collections.abc import Iterable, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from skerry.problems.evaluation_error import EvaluationError
from skerry.problems.population import Array
from skerry.problems.programs.folders import STREAMS, of_step
from skerry.problems.programs.json_keys import BrokenJson, KeySearch
from skerry.problems.programs.labels import Label, word_index
from skerry.problems.programs.numerals import reading
from skerry.problems.programs.outputs import OutputRule
from skerry.problems.programs.patterns import UserPattern
from skerry.problems.programs.windows import Quote, Window, blocks, windows

LONGEST_VECTOR = 1_000_000


class Tally:
    """One output, as far as its file has been read."""

    def __init__(self, rule: OutputRule) -> None:
        self.rule, self.fault = rule, ""
        self.quote: Quote | None = None  # of the match that decides the value; of several, the first
        self.near_miss: Quote | None = None  # a match with no number
        self.restart(rule.take or "last")

    def restart(self, take: str) -> None:
        self.take, self.count, self.spoilt = take, 0, False
        self._value, self._vector = 0.0, array("d")

    def add(self, value: float) -> bool:
        """Returns whether this match is now the one to quote."""
        take, first = self.take, not self.count
        self.count += 1
        if take == "all":
            if self.count > LONGEST_VECTOR:
                self.fault = f"it has more than {LONGEST_VECTOR:,} values. Take their max, sum or mean"
                return False
            self._vector.append(value)
        if take != "last" and (self.spoilt or (take == "first" and not first)):
            return False
        self.spoilt = value != value
        if take in ("sum", "mean", "all"):
            self._value += value
            return first or self.spoilt
        value = abs(value) if take == "max-abs" else value
        if first or self.spoilt or take == "last" or (value < self._value if take == "min" else value > self._value):
            self._value = value
            return True
        return False

    @property
    def settled(self) -> bool:
        return bool(self.fault or (self.count and self.take == "first"))

    @property
    def value(self) -> float | Array:
        if self.fault or not self.count:
            return math.nan
        if self.take == "all":
            return np.array(self._vector)
        return self._value / self.count if self.take == "mean" else self._value

    @property
    def complaint(self) -> str:
        """Why it is NaN, if it is."""
        if self.fault:
            return self.fault
        if self.count:
            return f"no number can be read in {self.quote}" if np.isnan(self.value).any() else ""
        if self.near_miss:
            return f"the {self.rule.sought} gives no number in {self.near_miss}"
        place = "standard output" if self.rule.file == STREAMS[0] else self.rule.file
        return f"no number was found for the {self.rule.sought} in {place}"


def read_outputs(rules: Sequence[OutputRule], folder: Path) -> dict[str, Tally]:
    tallies = {rule.name: Tally(rule) for rule in rules}
    by_file = defaultdict(list)
    for one in tallies.values():
        by_file[one.rule.file].append(one)
    for file, group in by_file.items():
        for name in _parts(folder, file):
            try:
                if not (folder / name).is_file():  # reading a pipe would wait
                    raise FileNotFoundError
                _read_json([one for one in group if isinstance(one.rule.finder, str)], folder, name)
                _read_text([one for one in group if not isinstance(one.rule.finder, str)], folder, name)
            except (FileNotFoundError, PermissionError) as error:
                for one in group:
                    one.fault = f"cannot read {name}: {error.strerror}" if error.errno else f"{name} was not written"
    return tallies


def _parts(folder: Path, file: str) -> list[str]:
    """A stream has a file for each step."""
    earlier: list[str] = []
    while file in STREAMS and (folder / (name := of_step(file, len(earlier) + 1))).is_file():
        earlier.append(name)
    return [*earlier, file]


def _read_text(group: list[Tally], folder: Path, name: str) -> None:
    labels = [one.rule.finder for one in group if isinstance(one.rule.finder, Label)]
    reached: dict[str, int] = {}  # the end of each pattern's last match, which may lie in the next window
    for window in windows(folder / name, name) if group else ():
        index = word_index(window, labels)
        for one in group:
            if isinstance(finder := one.rule.finder, Label):
                places = finder.places(window, index)
                found = (
                    (finder.value(match), match.start()) for match in _ordered(one, places) if finder.is_whole(match)
                )
                _add(one, window, found)
            elif isinstance(finder, UserPattern):
                try:
                    matches = finder.matches(window, max(window.start, reached.get(one.rule.name, 0) - window.offset))
                except EvaluationError as error:
                    one.fault = str(error)
                    continue
                if matches:
                    reached[one.rule.name] = window.offset + matches[-1].end()
                _add(one, window, map(_first_group, _ordered(one, matches)))
        if not (group := [one for one in group if not one.settled]):
            return


def _ordered(one: Tally, matches: list[Any]) -> Iterable[Any]:
    return reversed(matches) if one.take == "last" else matches


def _first_group(match: Any) -> tuple[float | None, int]:
    """The first that took part, as a pattern may have alternatives."""
    for group, text in enumerate(match.groups(), 1):
        if text is not None:
            return reading(text.strip().strip("\"',;")), match.start(group) + len(text) - len(text.lstrip())
    return None, match.start()


def _add(one: Tally, window: Window, found: Iterable[tuple[float | None, int]]) -> None:
    quoted = None
    for value, place in found:
        if value is None:
            one.near_miss = one.near_miss or window.quote(place)
            continue
        if one.add(value):
            quoted = place
        if one.take in ("first", "last"):
            break
    if quoted is not None:
        one.quote = window.quote(quoted)


def _read_json(group: list[Tally], folder: Path, name: str) -> None:
    by_key = defaultdict(list)
    for one in group:
        by_key[str(one.rule.finder)].append(one)
    documents: dict[str, int] = {}
    try:
        for found in KeySearch(by_key).values(blocks(folder / name)) if group else ():
            for one in by_key[found.key]:
                if one.rule.take is None and documents.get(one.rule.name) != found.document:
                    documents[one.rule.name] = found.document
                    one.restart("all" if found.listed else "last")
                if one.add(found.value):
                    one.quote = Quote(name, found.line, f"{found.key[1:]} = {found.token[:100]}")
    except BrokenJson as error:
        for one in group:
            one.fault = f"{name} is not valid JSON: {error}"
