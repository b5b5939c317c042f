"""A user's table of points and values, from a file or from memory, read in the terms of a problem."""

import contextlib
import math
import re
from collections.abc import Collection, Mapping
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np

from skerry import checks
from skerry.errors import InputError
from skerry.problems.formulation import Formulation
from skerry.problems.outputs import Layout, as_numbers
from skerry.problems.population import Array
from skerry.problems.seeds import SEED
from skerry.problems.variables import Choice
from skerry.runs.columns import (
    FUN_ERROR,
    OWN_COLUMNS,
    constraint_titles,
    error_titles,
    objective_titles,
    option_cells,
    output_titles,
    own_title,
)
from skerry.runs.matching import constants
from skerry.table_cells import number_in
from skerry.table_layout import some
from skerry.table_titles import Titles, folded
from skerry.tables import Table, as_title, inert, read_table
from skerry.text import LARGEST_FILE, visible

_ELEMENT = re.compile(r"(.*\S)\[([0-9]{1,9})\]")


class Sheet:
    """Columns are known by their places. This one holds columns in memory, such as those of a data frame."""

    unit, remarks = "row", tuple[str, ...]()

    def __init__(self, form: Formulation, header: list[str], columns: list[Array], lines: Array) -> None:
        self.form, self.header, self._columns, self.lines = form, header, columns, lines

    @staticmethod
    def of(table: Any, form: Formulation) -> "Sheet":
        """A column of vectors counts as one column for each element."""
        header, columns = [], []
        for label, entries in [(name, table[name]) for name in _fields(table)] or table.items():
            try:
                column = np.asarray(entries, dtype=None if hasattr(entries, "dtype") else object)
                if column.dtype.kind == "O" and column.ndim == 1 and len(column) and np.ndim(column[0]):
                    column = np.stack(list(column))
            except ValueError:
                raise InputError(f"the vectors in {label} differ in length; fill them up with NaN") from None
            if column.ndim not in (1, 2):
                raise InputError(f"{label} must be a column with an entry for each row, not {repr(entries)[:100]}")
            header += [str(label)] if column.ndim == 1 else [f"{label}[{n}]" for n in range(column.shape[1])]
            columns += [column] if column.ndim == 1 else list(column.T)
        for title, column in zip(header, columns, strict=True):
            if len(column) != len(columns[0]):
                raise InputError(f"{header[0]} has {len(columns[0])} rows and {title} {len(column)}; make them equal")
        if not columns or not len(columns[0]):
            raise InputError("it has no rows; leave it out")
        return Sheet(form, header, columns, np.arange(len(columns[0])))

    def __len__(self) -> int:
        return len(self.lines)

    def where(self, row: int) -> str:
        return f"{self.unit} {self.lines[row]}"

    def cells(self, place: int) -> list[Any]:
        return self._columns[place].tolist()

    def numbers(self, strict: list[int], patchy: list[int]) -> dict[int, Array]:
        """By place. In the `patchy` columns, what is no number becomes NaN."""
        found = {}
        for place in [*strict, *patchy]:
            column = as_numbers(self._columns[place])
            found[place] = np.array([_number(cell) for cell in self.cells(place)]) if column is None else column
        for place in strict:
            for row in np.flatnonzero(~np.isfinite(found[place]))[:1]:
                raise InputError(
                    f"{self.where(row)}: {self.header[place]} is {repr(self.cells(place)[row])[:100]}, which is not "
                    "a finite number; mend it, or remove the row"
                )
        return found

    def place(self, name: str) -> int | None:
        """Of the column with that name, or with one like it."""
        places = self._titles.places(name)
        if len(places) > 1:
            raise InputError(f"it has {len(places)} columns called {name}; keep one")
        return places[0] if places else None

    def needed_place(self, name: str) -> int:
        if (place := self.place(name)) is None:
            raise InputError(f"it has no column {name}; add one. Its columns are {some(self.header)}")
        return place

    def variables(self, names: Collection[str], patchy: list[int]) -> tuple[dict[str, Array], dict[int, Array]]:
        """By name, with NaN for an unknown option. And the `patchy` columns, which share their decimal mark."""
        kinds, fixed = dict(zip(self.form.variables.names, self.form.variables.kinds, strict=True)), self._constants
        places = {name: self.needed_place(name) for name in names if name not in fixed or self.place(name) is not None}
        if len({*places.values(), *patchy}) < len(places) + len(patchy):
            twice = next(place for place in places.values() if [*places.values(), *patchy].count(place) > 1)
            raise InputError(f"the column {self.header[twice]} fits two names; write each name exactly")
        numbers = self.numbers([place for name, place in places.items() if not isinstance(kinds[name], Choice)], patchy)
        columns = {name: np.full(len(self), fixed[name]) for name in names if name not in places}
        for name, place in places.items():
            kind = kinds[name]
            columns[name] = self._options(place, kind) if isinstance(kind, Choice) else numbers[place]
        return columns, numbers

    def unknown_option(self, name: str, row: int) -> str:
        """Words for a row that `variables` gave NaN."""
        kind, cell = (
            self.form.variables.kinds[self.form.variables.names.index(name)],
            self.cells(self.needed_place(name)),
        )
        hint = checks.suggestion(str(cell[row])[:100], [*map(str, getattr(kind, "options", ()))])
        return f"{self.where(row)} has {name} = {repr(cell[row])[:100]}, which is no option. {hint}"

    @cached_property
    def outputs(self) -> dict[str, int | list[int]]:
        """The place of each column that is no variable's and not Skerry's own, or the places of a vector."""
        form = self.form
        taken = {self.place(name) for name in form.variables.names}
        wanted = output_titles(wanted_outputs(form), form)
        if self.is_history:
            own = {*OWN_COLUMNS, *(own_title(title, form, wanted) for title in OWN_COLUMNS)}.difference(wanted)
            flat = re.compile(r"objective(_\d+)?_*|(in)?equality_\d+_*")
            taken |= {n for n, title in enumerate(self.header) if title in own or flat.fullmatch(title)}
            taken -= {n for n, title in enumerate(self.header) if title in wanted}
        derived = {*error_titles(form), *objective_titles(form)} if form.is_fit else set()
        derived |= {own_title(SEED, form, wanted)} if form.seeded else set()
        derived |= {own_title(FUN_ERROR, form, wanted)} if form.noisy else set()
        taken |= {n for n, title in enumerate(self.header) if title in derived and title not in wanted}
        groups: list[tuple[str, int | list[int]]] = []
        vectors: dict[str, dict[int, int]] = {}
        for place, title in enumerate(self.header):
            if not title or place in taken:
                continue
            if title in wanted or not (element := _ELEMENT.fullmatch(title)):
                groups.append((title, place))
                continue
            if element[1] not in vectors:
                groups.append((element[1], []))
            if vectors.setdefault(element[1], {}).setdefault(int(element[2]), place) != place:
                raise InputError(f"it has 2 columns called {title}; keep one")
        finder, names = Titles([title for title, _ in groups], wanted), dict[int, str]()
        for name, title in zip(wanted_outputs(form), wanted, strict=True):
            if len(fits := finder.places(title)) > 1 or (fits and fits[0] in names):
                raise InputError(f"{name} fits {some([groups[n][0] for n in fits])}; keep one, with the exact name")
            names |= dict.fromkeys(fits, name)
        found: dict[str, int | list[int]] = {}
        for number, (title, places) in enumerate(groups):
            if isinstance(places, list):
                places = [vectors[title][n] for n in range(len(vectors[title])) if n in vectors[title]]
                if len(places) < len(vectors[title]) and number in names:
                    raise InputError(f"the columns of {title} must count from {title}[0] with no gap; rename them")
                if len(places) < len(vectors[title]):
                    continue
            if number in names or title not in form.variables.names:
                found.setdefault(names.get(number, title), places)
        return found

    def output_table(self, known: Mapping[int, Array]) -> tuple[Layout, Array]:
        """All outputs that have a number in some row. The `known` columns have been read already."""
        numbers = dict(known)
        others = [place for places in self.outputs.values() for place in listed(places) if place not in known]
        try:
            numbers |= self.numbers([], others)
        except InputError:  # nothing depends on these, so a column of dates must not stop the run
            for place in others:
                with contextlib.suppress(InputError):
                    numbers |= self.numbers([], [place])
        kept = {
            name: places
            for name, places in self.outputs.items()
            if all(place in numbers for place in listed(places))
            and any(place in known or not np.isnan(numbers[place]).all() for place in listed(places))
        }
        layout = tuple((name, len(places) if isinstance(places, list) else None) for name, places in kept.items())
        columns = [numbers[place] for places in kept.values() for place in listed(places)]
        return layout, np.array(columns).reshape(len(columns), len(self)).T

    @property
    def is_history(self) -> bool:
        """Whether Skerry wrote it, by `export` or `history`."""
        titles = [title.rstrip("_") for title in self.header if title.rstrip("_") != FUN_ERROR]
        is_result = titles[-2:] in (["violation", "id"], ["compromise", "id"])
        return is_result or {"status", "island", "id", "worker"} <= set(titles)

    @cached_property
    def _constants(self) -> dict[str, float]:
        return constants(self.form.variables)

    @cached_property
    def _titles(self) -> Titles:
        return Titles(self.header, _expected(self.form))

    def _options(self, place: int, kind: Choice) -> Array:
        cells, spellings = [str(cell) for cell in self.cells(place)], _spellings(kind)
        for row in (row for row, cell in enumerate(cells) if not cell and cell not in spellings):
            raise InputError(f"{self.where(row)}: {self.header[place]} is empty; fill it in, or remove the {self.unit}")
        numbers = {}
        for cell in set(cells):
            value = number_in(cell, *(",." if "," in cell else ".,"))
            numbers[cell] = spellings.get(cell, kind._numbers.get(value, spellings.get(folded(cell), math.nan)))
        return np.array([numbers[cell] for cell in cells], dtype=float)


class FileSheet(Sheet):
    unit = "line"

    def __init__(self, path: Path, form: Formulation, largest: int = LARGEST_FILE) -> None:
        names, fixed = form.variables.names, constants(form.variables)
        required = [name for name in names[: form.design_variables] if name not in fixed] or names[:1]
        words = {word for kind in form.variables.kinds if isinstance(kind, Choice) for word in _spellings(kind)}
        optional = [name for name in _expected(form) if name not in required]
        self._table: Table = read_table(path, required, optional, exact_wins=True, words=words, largest=largest)
        super().__init__(form, self._table.header, [], np.array([row.line for row in self._table.rows]))
        self.remarks = self._table.remarks

    def cells(self, place: int) -> list[Any]:
        return [row.cells[place] for row in self._table.rows]

    def place(self, name: str) -> int | None:
        self._table.has(name)  # refuses a title that fits two names
        return super().place(name)

    def numbers(self, strict: list[int], patchy: list[int]) -> dict[int, Array]:
        names = {self.place(name): name for name in self.form.variables.names}
        columns = [(names.get(place, self.header[place]), self.cells(place)) for place in [*strict, *patchy]]
        return dict(zip([*strict, *patchy], self._table.parsed(columns, len(strict)), strict=True))


def is_table(value: Any) -> bool:
    """Whether `Sheet.of` takes it."""
    return isinstance(value, Mapping) or (hasattr(value, "columns") and hasattr(value, "items")) or bool(_fields(value))


def listed(places: int | list[int]) -> list[int]:
    return places if isinstance(places, list) else [places]


def wanted_outputs(form: Formulation) -> list[str]:
    """All names that the goals may read from a row."""
    names = form.goals.names if form.goals else []
    return [f"{title}.{name}" for title, _ in form.cases for name in names] if form.cases else names


def _fields(table: Any) -> tuple[str, ...]:
    return getattr(getattr(table, "dtype", None), "names", None) or ()


def _expected(form: Formulation) -> list[str]:
    values = output_titles([name for name in wanted_outputs(form) if name not in form.variables.names], form)
    own = [*objective_titles(form), *constraint_titles(form), *(own_title(name, form) for name in OWN_COLUMNS[:2])]
    return list(dict.fromkeys([*form.variables.names, *values, *own]))


def _spellings(kind: Choice) -> dict[str, int]:
    """Each option's number by its text, by what an export makes of that, and without case where that is clear."""
    texts, spellings = [str(option) for option in kind.options], dict[str, int]()
    for spelt in (str, as_title, lambda text: " ".join(inert(visible(text)).split()), folded):
        forms: dict[str, list[int]] = {}
        for number, text in enumerate(texts):
            forms.setdefault(spelt(text), []).append(number)
        spellings = {form: numbers[0] for form, numbers in forms.items() if len(numbers) == 1} | spellings
    return spellings | {cell: number for number, cell in enumerate(option_cells(kind))}


def _number(cell: Any) -> float:
    try:
        return float(cell)
    except (TypeError, ValueError, OverflowError):
        return math.nan
