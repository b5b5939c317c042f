"""Reads a table of numbers as spreadsheets, scripts and people save it.

What could be read in two ways is refused.
"""

from collections.abc import Collection
from dataclasses import dataclass, replace
from functools import cached_property
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from skerry.errors import InputError
from skerry.table_cells import number_in, numbers_in
from skerry.table_layout import HEADER_LINES, NoTitlesError, Row, some, split_table
from skerry.table_titles import Titles, as_title, inert
from skerry.table_totals import without_totals
from skerry.text import LARGEST_FILE, read_text

__all__ = ["Table", "as_title", "inert", "read_table", "titles_among"]


@dataclass(frozen=True)
class Table:
    header: list[str]  # as written
    rows: list[Row]  # each as long as the header
    separator: str
    expected: Collection[str]  # the columns that the reader announced, whose names may be much alike
    exact_wins: bool  # over a title that is only alike; otherwise the two are refused as doubles
    remarks: tuple[str, ...] = ()  # on rows that were left out or are in doubt, for the reader to pass on

    def has(self, column: str) -> bool:
        return bool(self._places(column))

    def others(self, known: Collection[str]) -> list[str]:
        """The titles of the columns that are not among `known`."""
        used = {place for column in known for place in self._places(column)}
        return [title for place, title in enumerate(self.header) if title and place not in used]

    def _places(self, column: str) -> list[int]:
        places = self._titles.places(column, self.exact_wins)
        if len(claims := [name for place in places for name in self._claims.get(place, ())]) > len(places):
            raise InputError(
                f"the column {self.header[places[0]]} could be {' or '.join(claims[:5])}; write the name exactly"
            )
        return places

    @cached_property
    def _titles(self) -> Titles:
        return Titles(self.header, self.expected)

    @cached_property
    def _claims(self) -> dict[int, list[str]]:
        claims: dict[int, list[str]] = {}
        for name in self.expected:
            for place in self._titles.places(name, self.exact_wins):
                claims.setdefault(place, []).append(name)
        return claims

    def cells(self, column: str) -> list[str]:
        places = self._places(column)
        if not places:
            raise InputError(f"it has no column {column}; add one. Its columns are {some(self.header)}")
        if len(places) > 1:
            raise InputError(f"it has {len(places)} columns called {column}; keep one")
        return [row.cells[places[0]] for row in self.rows]

    def text(self, column: str) -> list[str]:
        self._refuse_empty(column, cells := self.cells(column))
        return cells

    def _refuse_empty(self, column: str, cells: list[str]) -> None:
        if "" in cells:
            line = self.rows[cells.index("")].line
            raise InputError(f"line {line}: {column} is empty; fill it in, or remove the line")

    def numbers(self, columns: Collection[str], patchy: Collection[str] = ()) -> dict[str, NDArray[np.float64]]:
        """All of these columns must use one decimal mark, and some cell must show which, if it matters.

        In the `patchy` columns, what is no finite number becomes NaN.
        """
        named = [(column, self.cells(column)) for column in [*columns, *patchy]]
        return dict(zip([*columns, *patchy], self.parsed(named, len(columns)), strict=True))

    def parsed(self, named: list[tuple[str, list[str]]], whole: int) -> NDArray[np.float64]:
        """As `numbers` does, for columns of cells. The first `whole` of them are not patchy."""
        for column, own in named[:whole]:
            self._refuse_empty(column, own)
        columns, strict = [column for column, _ in named], whole * len(self.rows)
        cells = [cell for _, own in named for cell in own]
        plain = self.separator == "," and not any("," in cell for cell in cells)
        point = numbers_in(cells, ".", ",")
        comma = np.array([number_in(cells[place], ",", ".") for place in np.flatnonzero(np.isnan(point)).tolist()])
        if plain and np.isnan(comma).all() and not np.isnan(point[:strict]).any():  # as programs write
            return point.reshape(len(columns), len(self.rows))
        comma = numbers_in(cells, ",", ".")
        counted = (np.arange(len(cells)) < strict) | ~(np.isnan(point) & np.isnan(comma))

        def first(mask: NDArray[np.bool_]) -> str:
            column, row = divmod(int(mask.argmax()), len(self.rows))
            return f"line {self.rows[row].line}: {columns[column]} is {cells[mask.argmax()][:100]!r}"

        no_point, no_comma = np.isnan(point) & counted, np.isnan(comma) & counted
        if (no_point & no_comma).any():
            raise InputError(f"{first(no_point & no_comma)}, which is not a finite number; write it like 0.25 or 2e-4")
        if no_point.any() and no_comma.any():
            raise InputError(f"{first(no_point)}, but {first(no_comma)}; use one decimal mark throughout")
        if not (plain or no_point.any() or no_comma.any()) and (twofold := counted & (point != comma)).any():
            raise InputError(
                f"{first(twofold)}, and the mark may be a decimal one or separate thousands. "
                "Write it without the separator, or with one more decimal"
            )
        return (comma if no_point.any() else point).reshape(len(columns), len(self.rows))


def titles_among(path: Path, names: Collection[str], expected: Collection[str]) -> list[str]:
    """Those of `names` that head a column, for a reader that does not know which to require.

    Each is tried alone, as a sentence above the table may hold more of them than the header does.
    """
    head = "\n".join(read_text(path).split("\n", 2 * HEADER_LINES)[: 2 * HEADER_LINES])
    found, faults = [], []
    for name in names:
        try:
            split_table(head, [name], expected)
            found.append(name)
        except NoTitlesError:
            continue
        except InputError as error:
            faults.append(error)
    if faults and not found:
        raise faults[-1]
    return found


def read_table(
    path: Path,
    required: Collection[str],
    optional: Collection[str] = (),
    *,
    exact_wins: bool = False,
    words: Collection[str] = (),
    largest: int = LARGEST_FILE,
) -> Table:
    """The header is the first line with most of the `required` titles. Above it, anything may stand.

    `words` are values that a cell may hold, so they mark no row of units or totals.
    """
    expected = [*required, *optional]
    header, rows, separator = split_table(read_text(path, largest), required, expected, words)
    table = Table(header, rows, separator, expected, exact_wins)
    rows, remarks = without_totals(rows, sorted(table._claims), words)
    return replace(table, rows=rows, remarks=tuple(remarks))
