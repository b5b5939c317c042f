"""How a name is written above a table's column, and found there again."""

import re
import unicodedata
from collections.abc import Collection

from skerry.text import visible

_UNIT = re.compile(r"\(.{0,60}\)|\[.{0,60}\]")


class Titles:
    """Finds a column by its very name, or else without case, spaces, punctuation and a unit in brackets."""

    def __init__(self, header: list[str], expected: Collection[str]) -> None:
        self._exact: dict[str, list[int]] = {}
        self._alike: dict[str, list[int]] = {}
        spoken_for = set(map(as_title, expected))
        for place, title in enumerate(header):
            self._exact.setdefault(title, []).append(place)
            if title not in spoken_for:
                for form in {_plain(title), _plain(_UNIT.sub("", title))} - {""}:
                    self._alike.setdefault(form, []).append(place)
        self._spoken_for = spoken_for

    def places(self, column: str, exact_wins: bool = True) -> list[int]:
        typed = [] if column in self._spoken_for else self._exact.get(column, [])
        exact, alike = self._exact.get(as_title(column)) or typed, self._alike.get(_plain(column), [])
        return exact if exact and exact_wins else sorted({*exact, *alike})


def _plain(title: str) -> str:
    return re.sub(r"[\W_]", "", title.lower())


def folded(text: str) -> str:
    """Without case, and with one spelling of accented and full-width letters."""
    return unicodedata.normalize("NFKC", text).casefold()


def inert(cell: str) -> str:
    """A spreadsheet runs text that begins like a formula, unless an apostrophe comes first.

    One that expects semicolons or tabs begins a cell after each of those too. Text that already looks guarded gets
    one more apostrophe, so that no two texts become the same.
    """
    if re.fullmatch(r"[+-]?([0-9]+\.?[0-9]*|\.[0-9]+)([eE][+-]?[0-9]+)?", cell):
        return cell
    return re.sub(r"""(?:^|(?<=[;\t\r\n]))(?=['"\s]*[=+\-@\uff1d\uff0b\uff0d\uff20])""", "'", cell)


def as_title(name: str) -> str:
    """How a name is written above its column, so that `read_table` finds it again and a spreadsheet shows it."""
    return inert(re.sub(r"^ | $|(?<= ) ", r"\\x20", visible(name)))
