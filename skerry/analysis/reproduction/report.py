"""Tables and findings as text and as CSV."""

import csv
import io
import math
import re
import textwrap
from collections import Counter
from itertools import groupby

from skerry.analysis.reproduction.rules import Recipe
from skerry.analysis.reproduction.tables import PublishedRow, PublishedTable
from skerry.analysis.reproduction.verdicts import Finding, Verdict
from skerry.tables import inert

_WIDTH = 110
_SHORT_NOTE = 26  # longer ones become footnotes
_SETTINGS = ("algorithm", "problem", "dimension", "population", "budget", "accuracy", "measure")


def listing(tables: list[PublishedTable]) -> str:
    lines = []
    for citation, group in groupby(tables, key=lambda table: table.family.citation):
        grid = [
            [table.name, f"{sum(isinstance(row.recipe, Recipe) for row in table.rows)}/{len(table.rows)}", table.title]
            for table in group
        ]
        lines += [_wrapped(citation), *(f"  {line}" for line in _aligned(grid)), ""]
    return "\n".join([*lines, "The counts are rows that can be rerun, of all rows. Rerun with: skerry reproduce TABLE"])


def comparison(table: PublishedTable, findings: dict[PublishedRow, Finding]) -> str:
    """Settings that all rows share stand above the grid, and long notes below it."""
    values = {name: {row.cells[name] for row in findings} for name in _SETTINGS}
    columns = [name for name in _SETTINGS if name in ("algorithm", "problem") or len(values[name]) > 1]
    common = [f"{name} {cell}" for name in _SETTINGS if name not in columns for cell in values[name] if cell]
    grid = [[*columns, "published", "spread", "ours", "spread", "runs", "verdict", "notes"]]
    footnotes: dict[str, int] = {}
    for row, finding in findings.items():
        notes = [
            note if len(note) <= _SHORT_NOTE else f"[{footnotes.setdefault(note, len(footnotes) + 1)}]"
            for note in _notes(row, finding)
        ]
        runs = f"{finding.runs}/{row.recipe.runs}" if isinstance(row.recipe, Recipe) else ""
        figures = [row.cells["value"], row.cells["std"], _shown(finding.ours, _digits(row)), _shown(finding.spread, 2)]
        grid.append([*(row.cells[name] for name in columns), *figures, runs, finding.verdict, "; ".join(notes)])
    lines = [
        f"{table.name}: {table.title}",
        _wrapped(table.family.citation),
        "; ".join(common),
        "",
        *_aligned(grid),
        "",
    ]
    lines += [_wrapped(f"[{number}] {note}", "    ") for note, number in footnotes.items()]
    return "\n".join([*lines, *_totals(table, findings)])


def as_csv(findings: dict[PublishedRow, Finding], citations: dict[str, str]) -> str:
    text = io.StringIO()
    writer = csv.writer(text)
    figures = ("published", "published_std", "published_runs", "ours", "spread", "runs", "verdict")
    writer.writerow(["table", *_SETTINGS, *figures, "notes", "citation"])
    for row, finding in findings.items():
        cells = [row.table, *(row.cells[name] for name in (*_SETTINGS, "value", "std", "runs"))]
        cells += ["" if math.isnan(number) else repr(number) for number in (finding.ours, finding.spread)]
        cells += [str(finding.runs), finding.verdict, "; ".join(_notes(row, finding)), citations[row.table]]
        writer.writerow(map(inert, cells))
    return text.getvalue()


def _totals(table: PublishedTable, findings: dict[PublishedRow, Finding]) -> list[str]:
    counts = Counter(finding.verdict for finding in findings.values())
    lines = ["Verdicts: " + ", ".join(f"{verdict} {counts[verdict]}" for verdict in Verdict if counts[verdict])]
    fewer = sum(isinstance(row.recipe, Recipe) and 0 < found.runs < row.recipe.runs for row, found in findings.items())
    gaps = {
        "with fewer runs than published": fewer,
        "not run": counts[Verdict.NOT_RUN],
        "not selected": len(table.rows) - len(findings),
    }
    if any(gaps.values()):
        listed = ", ".join(f"{count} {gap}" for gap, count in gaps.items() if count)
        lines.append(f"This is not the full table. Of its {len(table.rows)} rows: {listed}.")
    return lines


def _notes(row: PublishedRow, finding: Finding) -> list[str]:
    return list(dict.fromkeys(filter(None, [*row.notes, finding.reason])))


def _digits(row: PublishedRow) -> int:
    """One more than were published."""
    return max(4, len(re.sub(r"\D", "", re.split(r"[eE]|\.\.", row.cells["value"])[0]).lstrip("0")) + 1)


def _shown(number: float, digits: int) -> str:
    return "" if math.isnan(number) else f"{number:.{digits}g}"


def _wrapped(text: str, indent: str = "") -> str:
    return textwrap.fill(text, _WIDTH, subsequent_indent=indent, break_on_hyphens=False, break_long_words=False)


def _aligned(grid: list[list[str]]) -> list[str]:
    widths = [max(map(len, column)) for column in zip(*grid, strict=True)]
    return ["  ".join(cell.ljust(width) for cell, width in zip(line, widths, strict=True)).rstrip() for line in grid]
