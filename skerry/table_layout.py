"""Finds a table's header, separator and rows in a text."""

import contextlib
import csv
import io
import re
from collections.abc import Collection, Iterator
from typing import NamedTuple

from skerry.errors import InputError
from skerry.table_cells import is_number
from skerry.table_titles import Titles, folded

_SEPARATORS = ",;\t|"
_GAP, _SPACE = "  ", " "  # cells that are aligned may hold single spaces themselves
HEADER_LINES = 100
_RULE = re.compile(r"[-=_+:| ]*(?:---|===|___)[-=_+:| ]*")
_COMMENT_SIGN = re.compile(r"^\s*(?:#+|%+|//|!)")
_WORD = re.compile(r'"[^"]*"|\S+')
# A number on its own, unlike those in m2, m^-1, 1/s and 10^3. And how programs say that a value is missing.
_VALUE = re.compile(
    r"(?<![\w^*.,-])-?[.,]?\d++(?![/^])|^(?:#.*|[+-]?(?:n/?a|nan|inf\w*|null|none|\?+))$", re.IGNORECASE
)


class NoTitlesError(InputError):
    """No line looks like the header."""


class Row(NamedTuple):
    line: int
    cells: list[str]


def split_table(
    text: str, required: Collection[str], expected: Collection[str], words: Collection[str] = ()
) -> tuple[list[str], list[Row], str]:
    """The header, the rows, each as long as it, and their separator."""
    lines = text.split("\n", HEADER_LINES)[:HEADER_LINES]
    candidates = _header_candidates(lines, required, expected)
    found, line, count, separator = max(candidates, key=lambda entry: entry[:3], default=(0, 0, 0, ","))
    if found < len(required):
        # A sentence above the table may hold all the names too, so the line with the fewest words wins.
        spaced = max(_spaced_candidates(lines, required, expected), key=lambda entry: entry[:3])
        if spaced[0] > found:
            found, _, line, separator = spaced
            count = 0
    if found < min(2, len(required)):
        raise NoTitlesError(
            f"no line holds the column titles {some(required)}. Add them, separated by commas, semicolons, tabs or "
            "spaces"
        )
    body = text.split("\n", 1 - line)[-1] if text.count("\n") > -line else ""
    if count == 1 and "," in body:
        separator = ";"  # a lone column shows no separator, and its commas can only be part of its cells
    title_line = lines[-line]
    header = _titles(title_line, separator)
    rows = _rows(body, 1 - line, separator, header)
    if _COMMENT_SIGN.match(title_line) and len(header) > 1 and all(len(row.cells) == 1 for row in rows):
        # numpy's savetxt writes the header as it was given, whatever separates the numbers.
        for other in (*_SEPARATORS, _SPACE):
            if {len(row.cells) for row in _rows(body, 1 - line, other, header)} == {len(header)}:
                rows, separator = _rows(body, 1 - line, other, header), other
                break
    titles = Titles(header, expected)
    places = [place for name in required for place in titles.places(name)]
    for _ in range(2):  # a description and a unit
        if len(rows) > 1 and _holds_units(rows[0].cells, places, words):
            del rows[0]
    if not rows:
        raise InputError("it has column titles but no rows")
    if separator in (_GAP, _SPACE):
        header = _check_spaced(header, rows)
    return header, [_filled(row, header, separator) for row in rows], separator


def some(titles: Collection[str]) -> str:
    return ", ".join(title[:60] for title in [*titles][:30]) + ", ..." * (len(titles) > 30)


def _found(cells: list[str], required: Collection[str], expected: Collection[str]) -> int:
    return sum(map(bool, map(Titles(cells, expected).places, required)))


def _header_candidates(
    lines: list[str], required: Collection[str], expected: Collection[str]
) -> Iterator[tuple[int, int, int, str]]:
    """For each early line and separator: the required titles in it, minus its number, its cells, the separator."""
    found = 0
    for line, content in enumerate(lines):
        for separator in (sign for sign in _SEPARATORS if sign == "," or sign in content):
            with contextlib.suppress(csv.Error):
                cells = _titles(content, separator)
                found = max(found, here := _found(cells, required, expected))
                yield here, -line, len(cells), separator
        if found == len(required):
            return


def _spaced_candidates(
    lines: list[str], required: Collection[str], expected: Collection[str]
) -> Iterator[tuple[int, int, int, str]]:
    """Likewise: the required titles, minus the cells, minus the line's number, the separator."""
    for line, content in enumerate(lines):
        for separator in (_SPACE, _GAP):
            cells = _titles(content[:100_000], separator)
            yield _found(cells, required, expected), -len(cells), -line, separator


def _titles(content: str, separator: str) -> list[str]:
    if separator not in (_GAP, _SPACE):
        return _tidy(next(csv.reader([content], delimiter=separator, skipinitialspace=True)))
    titles: list[str] = []
    for word in _spaced(_COMMENT_SIGN.sub("", content), separator):
        if titles and re.fullmatch(r"\(.*\)|\[.*\]", word):  # a unit belongs to the title before it
            titles[-1] += f" {word}"
        else:
            titles.append(word)
    return titles


def _spaced(content: str, separator: str) -> list[str]:
    words = _WORD.findall(content) if separator == _SPACE else re.split(r"\s{2,}|\t", content.strip())
    return _tidy([word.strip('"') for word in words])


def _rows(body: str, skipped: int, separator: str, header: list[str]) -> list[Row]:
    """Without comments, empty rows, ruled lines, and the header again where files were joined."""
    return [
        Row(skipped + line, cells)
        for line, cells in _cells(body, skipped, separator, len(header))
        if (any(cells[1:]) or (any(cells) and not cells[0].startswith("#")))
        and cells != header
        and not _RULE.fullmatch("".join(cells)[:1000] if max(map(len, cells)) > 2 else "")
    ]


def _cells(body: str, skipped: int, separator: str, width: int) -> Iterator[tuple[int, list[str]]]:
    if separator in (_GAP, _SPACE):
        for line, content in enumerate(body.split("\n"), 1):
            content = re.split(r"(?:^|\s)(?:#(?![A-Z/0]+[!?]|N/A)|//)|^\s*[%!]", content, maxsplit=1)[0]
            gaps, words = _spaced(content, _GAP), _spaced(content, _SPACE)
            # A wide number can close the gap before it, and a label can hold a space.
            yield line, gaps if len(gaps) == width or (len(words) != width and len(gaps) == width + 1) else words
        return
    reader = csv.reader(io.StringIO(body), delimiter=separator, skipinitialspace=True)
    try:
        for raw in reader:
            yield reader.line_num, _tidy(raw)
    except csv.Error as error:
        raise InputError(f"line {skipped + reader.line_num} is not CSV ({error}); check its quotes") from None


def _tidy(cells: list[str]) -> list[str]:
    return [" ".join(cell.split()) for cell in cells]


def _holds_units(cells: list[str], places: list[int], words: Collection[str]) -> bool:
    """Whether no column that is needed has a value there, not even a bad one."""
    own = [cells[place] for place in places if place < len(cells)]
    if any(cell in words or folded(cell) in words for cell in own):
        return False
    return any(own) and all(
        re.fullmatch(r"\[.*\]", cell) or not (_VALUE.search(cell) or is_number(cell)) for cell in own
    )


def _check_spaced(header: list[str], rows: list[Row]) -> list[str]:
    """Spaces show no empty cell, so each row must be full. Returns the header, with a place for a row index."""
    if all(len(row.cells) == len(header) + 1 for row in rows):  # as R and pandas print
        firsts = [row.cells[0] for row in rows]
        counted = any(firsts == [str(first + number) for number in range(len(rows))] for first in (0, 1))
        if (counted and len(rows) > 1) or not any(map(is_number, firsts)):
            return ["", *header]
    for row in rows:
        if len(row.cells) != len(header):
            raise InputError(
                f"line {row.line} has {len(row.cells)} cells between spaces, but there are {len(header)} column "
                "titles. Fill in each cell and put quotes round one that holds a space, or separate them by commas"
            )
    return header


def _filled(row: Row, header: list[str], separator: str) -> Row:
    width = len(header)
    untitled = [cell for place, cell in enumerate(row.cells) if place >= width or not header[place]]
    # An untitled first column is a row index. Any other loose cell suggests that the line has slipped.
    if any(untitled[not header[0] :]):
        raise InputError(
            f"line {row.line} has more cells than there are column titles. Give each column a title, "
            f"and put quotes round a cell that holds {separator!r}"
        )
    return Row(row.line, (row.cells + [""] * width)[:width])
