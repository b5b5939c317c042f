"""Rows that sum up a table's other rows, and are no entries of their own."""

import re
from collections.abc import Callable, Collection
from functools import partial
from typing import Any

import numpy as np
from numpy.typing import NDArray

from skerry.table_cells import is_number, number_in
from skerry.table_layout import Row

_Numbers = NDArray[np.float64]
_SUM = (
    r"(?:grand |sub-? ?)?totals?|sums?|overall|all|totale|totaal|totaux|totalt|(?:gesamt|zwischen)?summe|gesamt\w*"
    r"|insgesamt|somme|somma|soma|suma|summa|razem|celkem|toplam|\u03a3|\u2211|\u0438\u0442\u043e\u0433\u043e"
    r"|\u0432\u0441\u0435\u0433\u043e|[\u5408\u603b\u7e3d\u7dcf\u5c0f][\u8ba1\u8a08]|\ud569\uacc4"
)
_MEAN = (
    r"means?|averages?|avg|overall|all|mittel(?:wert)?|durchschnitt|moyenne|m[e\xe9]dia|promedio|gemiddelde|\xf8"
    r"|\u0441\u0440\u0435\u0434\u043d\u0435\u0435|\u5e73\u5747\w?|\ud3c9\uade0"
)
_STATISTICS: list[tuple[str, Callable[..., Any]]] = [
    (_SUM, np.sum),
    (_MEAN, np.mean),
    (r"median\w?", np.median),
    (r"min(?:imum)?", np.min),
    (r"max(?:imum)?", np.max),
    (r"count|n|anzahl", lambda table, axis: np.full(table.shape[1], len(table))),
    *((r"std\w*|stdevp?|sd|deviation|stabw", partial(np.std, ddof=ddof)) for ddof in (0, 1)),
    *((r"var(?:iance)?", partial(np.var, ddof=ddof)) for ddof in (0, 1)),
]
_LABEL = re.compile(rf"\b(?:{'|'.join(words for words, _ in _STATISTICS)})\b", re.IGNORECASE)
_MOST_LABELLED = 200  # more are the names of cases
_MOST_ROWS = 10_000  # of a table that is searched for totals without a label


def without_totals(rows: list[Row], places: list[int], words: Collection[str] = ()) -> tuple[list[Row], list[str]]:
    """The rows to use, and remarks for the user. `places` are the columns that will be read.

    A row is left out only if both its label and its numbers say so. One of the two draws a remark.
    """
    labels = {number: label for number, row in enumerate(rows) if (label := _label(row, words))}
    if len(rows) < 2 or len(labels) > _MOST_LABELLED or (not labels and len(rows) > _MOST_ROWS):
        return rows, []
    readings = [
        np.array([[number_in(row.cells[place], *marks) for place in places] for row in rows])
        for marks in (".,", ",.")[: 1 + any("," in row.cells[place] for row in rows for place in places)]
    ]
    kept, remarks, start = np.ones(len(rows), dtype=bool), [], 0
    plain = np.array([number not in labels for number in range(len(rows))])
    for number, label in labels.items():
        row, order = rows[number], np.arange(len(rows))
        above = kept & (order < number)
        groups = [plain, above, above & (order >= start)]  # the last is that of a subtotal
        statistics = [function for names, function in _STATISTICS if re.search(rf"(?i)\b(?:{names})\b", label)]
        cells = [row.cells[place] for place in places]
        if any(
            _agrees(cells, table[number], table[group], statistic)
            for table in readings
            for group in groups
            for statistic in statistics
        ):
            kept[number], start = False, number
            remarks.append(f"line {row.line}, {label[:60]!r}, sums up other rows, and is left out")
        elif re.fullmatch(rf"(?i)\W*(?!all|overall)(?:{_SUM})\W*", label):
            remarks.append(
                f"line {row.line} is called {label[:60]!r}, but is not the sum of the other rows, so it is used like "
                "them. Remove the line, or rename it"
            )
    cells = [rows[-1].cells[place] for place in places]
    for table in readings if plain[-1] else ():
        others = table[:-1][kept[:-1]]
        # Small whole numbers add up by chance, as the corners of a square do.
        telling = ((others != 0) & ~np.isnan(others)).sum(axis=0) >= 3
        if telling.sum() >= min(2, len(places)) and _agrees(cells, table[-1], others, np.sum):
            remarks.append(
                f"line {rows[-1].line} holds the sums of the rows above, and is used like them. If it is a row of "
                "totals, remove it"
            )
            break
    return [row for row, keep in zip(rows, kept, strict=True) if keep], remarks


def _label(row: Row, words: Collection[str]) -> str:
    texts = (cell for cell in row.cells if cell and not cell[-1].isdigit() and cell not in words)
    return next((cell for cell in texts if len(cell) < 100 and _LABEL.search(cell) and not is_number(cell)), "")


def _agrees(cells: list[str], values: _Numbers, others: _Numbers, statistic: Callable[..., Any]) -> bool:
    """Whether each number of a row is that statistic of the others, to the digits that it shows."""
    shown = ~np.isnan(values) & ~np.isnan(others).any(axis=0)
    if not shown.any() or len(others) < (1 if statistic is np.sum else 2):
        return False
    with np.errstate(all="ignore"):
        rounding = np.array([_last_digit(cell) for cell in cells]) * 0.51 + 1e-9 * np.abs(values)
        return bool((np.abs(statistic(others, axis=0) - values) <= rounding)[shown].all())


def _last_digit(cell: str) -> float:
    match = re.search(r"(?:[.,](\d*))?(?:[eE]([+-]?\d{1,3}))?\)?-?$", cell)
    assert match is not None
    return float(f"1e{int(match[2] or 0) - len(match[1] or '')}")
