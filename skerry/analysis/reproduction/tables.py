"""Finds and reads published tables: a folder for each work, and in it a CSV and a TOML file for each family."""

import contextlib
import csv
import io
import math
import re
import tomllib
from collections.abc import Iterator
from dataclasses import dataclass
from decimal import Decimal
from functools import cached_property
from pathlib import Path
from typing import Any

from skerry import checks
from skerry.analysis.reproduction.rules import Recipe, Rule, recipe_for
from skerry.errors import InputError
from skerry.text import read_text

SHIPPED = Path(__file__).parent.with_name("published")
REQUIRED = ("table", "algorithm", "problem", "measure", "value")
OPTIONAL = ("dimension", "population", "budget", "runs", "accuracy", "std", "note")


@dataclass(frozen=True)
class PublishedValue:
    """A published figure, or the range that a figure must lie in."""

    low: float
    high: float
    value: float | None = None  # None for a range; otherwise `low` and `high` allow for its rounding
    std: float | None = None

    @staticmethod
    def read(value: str, std: str = "") -> "PublishedValue":
        if bound := re.fullmatch(r"([<>])(=?)(.+)", value):
            limit, side = _number(bound[3]), math.inf if bound[1] == ">" else -math.inf
            return PublishedValue(*sorted([limit if bound[2] else math.nextafter(limit, side), side]))
        if ".." in value:
            return PublishedValue(*sorted(map(_number, value.split("..", 1))))
        number = _number(value)
        # Zeros, counts and rates such as 1 are exact, however few digits they are printed with.
        exact = number == 0 or value.lstrip("+-").isdigit()
        rounding = 0.0 if exact else 0.5 * 10.0 ** int(Decimal(value).as_tuple().exponent)
        return PublishedValue(number - rounding, number + rounding, number, _number(std) if std else None)


@dataclass(frozen=True, eq=False)
class PublishedRow:
    table: str  # with its work, as in "qiu2016:3.1"
    cells: dict[str, str]
    claim: PublishedValue
    recipe: Recipe | str  # or why it cannot be rerun
    remark: str

    @property
    def notes(self) -> list[str]:
        return [note for note in [*self.cells["note"].split("; "), self.remark] if note]


@dataclass(frozen=True, eq=False)
class Family:
    """The tables of one pair of files."""

    path: Path  # of the TOML file
    citation: str
    titles: dict[str, str]  # by the table's full name
    rules: list[Rule]

    @cached_property
    def rows(self) -> list[PublishedRow]:
        path, rows = self.path.with_suffix(".csv"), []
        with _reading(path):
            columns, lines = _grid(read_text(path))
        for number, line in lines.items():
            with _reading(f"{path}, line {number}"):
                if len(line) < len(columns) or any(line[len(columns) :]):
                    raise InputError(f"it needs {len(columns)} cells; put a note with commas in double quotes")
                cells = dict.fromkeys(REQUIRED + OPTIONAL, "") | dict(zip(columns, line, strict=False))
                table = f"{path.parent.name}:{cells['table']}"
                if table not in self.titles:
                    raise InputError(f"table {cells['table']} needs a title under [tables] in {self.path.name}")
                claim = PublishedValue.read(cells["value"], cells["std"])
                rows.append(PublishedRow(table, cells, claim, *recipe_for(cells, self.rules)))
        if empty := sorted(self.titles.keys() - {row.table for row in rows}):
            raise InputError(f"{path} has no rows of {empty[0]}. Add some, or drop its title from {self.path.name}")
        return rows


@dataclass(frozen=True)
class PublishedTable:
    name: str
    family: Family

    @property
    def title(self) -> str:
        return self.family.titles[self.name]

    @property
    def rows(self) -> list[PublishedRow]:
        return [row for row in self.family.rows if row.table == self.name]


def find_tables(folder: Path = SHIPPED) -> dict[str, PublishedTable]:
    tables: dict[str, PublishedTable] = {}
    for path in sorted(folder.glob("*/*.toml")):
        family = _family(path)
        for name in family.titles:
            if name in tables:
                raise InputError(f"{path} and {tables[name].family.path} both hold {name}; rename one")
            tables[name] = PublishedTable(name, family)
    if not tables:
        raise InputError(f"{folder} holds no tables. Each needs WORK/FAMILY.toml, FAMILY.csv and citation.txt")
    return dict(sorted(tables.items(), key=lambda item: re.sub(r"\d+", lambda digits: digits[0].zfill(9), item[0])))


def _family(path: Path) -> Family:
    with _reading(source := path.with_name("citation.txt")):
        citation = " ".join(read_text(source).split())
    with _reading(path):
        content: dict[str, Any] = tomllib.loads(read_text(path))
        checks.known_keys("section", content, ("tables", "rules"))
        titles, rules = content.get("tables"), content.get("rules", [])
        if not isinstance(titles, dict) or not all(isinstance(title, str) for title in titles.values()):
            raise InputError('it needs [tables], with lines such as "3.1" = "A title"')
        if not isinstance(rules, list) or not all(isinstance(rule, dict) for rule in rules):
            raise InputError("each rule begins with [[rules]]")
        named = {f"{path.parent.name}:{name}": title for name, title in titles.items()}
        return Family(path, citation, named, [Rule.read(rule) for rule in rules])


def _grid(text: str) -> tuple[list[str], dict[int, list[str]]]:
    """The columns, and the cells of each line that has any, as a spreadsheet or a person may have saved them."""
    delimiter = max(",;\t", key=text.lstrip().partition("\n")[0].count)
    reader = csv.reader(io.StringIO(text), delimiter=delimiter, skipinitialspace=True)
    numbered = [(reader.line_num, [cell.strip() for cell in line]) for line in reader]
    lines = {number: cells for number, cells in numbered if any(cells)}
    columns = [name.lower() for name in lines.pop(min(lines, default=0), [])]
    while columns and not columns[-1]:
        columns.pop()
    checks.known_keys("column", columns, REQUIRED + OPTIONAL)
    if missing := [name for name in REQUIRED if name not in columns]:
        raise InputError(f"it needs the columns {', '.join(missing)}")
    if twice := [name for name in columns if columns.count(name) > 1]:
        raise InputError(f"it has two columns called {twice[0]}; drop one")
    return columns, lines


@contextlib.contextmanager
def _reading(place: object) -> Iterator[None]:
    try:
        yield
    except (InputError, tomllib.TOMLDecodeError, csv.Error) as error:
        raise InputError(f"{place}: {error}") from None


def _number(text: str) -> float:
    try:
        return checks.real_number("a figure", float(text))
    except ValueError:
        raise InputError(f"{text!r} is not a figure; write 1.5e-3, <0.2, >=4 or 2..3") from None
