"""Numbers as programs print them."""

import math
import re

# Fortran writes 1.0D-03, and drops the letter from a three-digit exponent: 1.0-103.
_NUMBER = re.compile(r"([+-]?(?:\d++\.?\d*+|\.\d++))(?:[edq]([+-]?\d+)|([+-]\d{3}))?", re.IGNORECASE | re.ASCII)
_SPECIAL = re.compile(r"[+-]?(?:nan|inf|infinity)", re.IGNORECASE)
# Fortran's overflowed field, SPICE's failed measurement, and what only begins as a number, such as 10k or 1,5.
_SPOILT = re.compile(r"[+\-\u2212\u2013]?(?:\.?\d|\*\*|nan[(qs]|failed\b)", re.IGNORECASE)


def number(word: str) -> float | None:
    word = word.replace("\u2212", "-")
    if match := _NUMBER.fullmatch(word):
        return float(f"{match[1]}e{match[2] or match[3] or 0}")
    return float(word) if _SPECIAL.fullmatch(word) else None


def reading(word: str) -> float | None:
    """NaN where a number was meant and cannot be read, so that no earlier one is taken for it. None for prose."""
    if (value := number(word)) is None:
        return math.nan if _SPOILT.match(word) else None
    return math.nan if word[-4:-3] in ("+", "-") and word[:-4].lstrip("+-").isdigit() else value  # a range: 10-100
