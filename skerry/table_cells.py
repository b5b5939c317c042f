"""The number in a table's cell."""

import contextlib
import math
import re
from functools import cache

import numpy as np
from numpy.typing import NDArray

_SPACERS = " '\u2019"  # between thousands, under either decimal mark
# A true minus sign, and the full-width forms of East Asian keyboards.
_TYPESET = {0x2212: ord("-")} | {code + 0xFEE0: code for code in b"0123456789+-.,eE"}


@cache
def _numeral(decimal: str, thousands: str) -> re.Pattern[str]:
    whole = rf"[0-9]*|[1-9][0-9]{{0,2}}(?P<grouped>[{thousands}{_SPACERS}][0-9]{{3}})+"
    return re.compile(rf"[+-]?(?=[{decimal}]?[0-9])(?:{whole})(?:[{decimal}][0-9]*)?(?:[eE][+-]?[0-9]+)?")


def number_in(cell: str, decimal: str, thousands: str) -> float:
    """NaN unless the cell is a finite number under these marks."""
    if not cell.isascii():
        cell = cell.translate(_TYPESET)
    if cell[-1:] == "-":  # as some ledgers print a negative
        cell = f"-{cell[:-1]}"
    elif cell[:1] + cell[-1:] == "()":  # accounting formats bracket a negative
        cell = f"-{cell[1:-1]}"
    if not (match := _numeral(decimal, thousands).fullmatch(cell)):
        return math.nan
    if match["grouped"]:
        cell = re.sub(f"[{thousands}{_SPACERS}]", "", cell)
    number = float(cell.replace(decimal, "."))
    return number if math.isfinite(number) else math.nan


def numbers_in(cells: list[str], decimal: str, thousands: str) -> NDArray[np.float64]:
    """As `number_in` for each cell, but far quicker for numbers as programs write them."""
    if decimal == "." and not re.search(r"[^0-9.eE+-]", "".join(cells)):
        with contextlib.suppress(ValueError):
            numbers = np.array([float(cell or "nan") for cell in cells])
            return np.where(np.isfinite(numbers), numbers, np.nan)
    return np.array([number_in(cell, decimal, thousands) for cell in cells])


def is_number(cell: str) -> bool:
    """Under either decimal mark."""
    return not (math.isnan(number_in(cell, ".", ",")) and math.isnan(number_in(cell, ",", ".")))
