"""Regular expressions on what a program printed."""

import re
from pathlib import Path
from typing import Any

from skerry.errors import InputError
from skerry.text import program_text

BLOCK_BYTES = 2**20  # read at a time
OVERLAP_BYTES = 2**12  # of the block before, so that a match across two is found
LONGEST_LINE = 300


def compiled(name: str, pattern: Any) -> re.Pattern[str]:
    if not isinstance(pattern, str):
        raise InputError(f'{name} must be a regular expression as text, such as "no licen[cs]e", not {pattern!r}')
    try:
        expression = re.compile(pattern, re.MULTILINE)
    except (re.error, RecursionError, OverflowError) as error:
        raise InputError(f"{name} is no valid regular expression: {error}. Put \\ before a literal ( or [") from None
    if expression.search(""):
        raise InputError(
            f"{name} = {pattern!r} matches empty text, and so every run. Give words that the program prints"
        )
    return expression


def first_line_with(pattern: Any, path: Path) -> str:
    """Empty if the file has no match."""
    with path.open("rb") as file:
        opening, tail = file.read(64), b""
        file.seek(0)
        while block := file.read(BLOCK_BYTES):
            text = program_text(tail + block, opening).replace("\r\n", "\n")
            if match := pattern.search(text):
                start = max(text.rfind("\n", 0, match.start()) + 1, match.start() - LONGEST_LINE // 2)
                return text[start : start + LONGEST_LINE].partition("\n")[0].strip() or repr(match[0])
            tail = block[-OVERLAP_BYTES:]
    return ""
