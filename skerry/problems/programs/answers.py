"""Reads the numbers that an external program gave."""

import os
import re
from pathlib import Path

from skerry.problems.evaluation_error import EvaluationError
from skerry.problems.programs.numerals import number
from skerry.problems.programs.reasons import plain
from skerry.text import program_text


def tail(path: Path, limit: int) -> tuple[str, bool]:
    """The text of a file's last `limit` bytes, and whether that is all of it."""
    with path.open("rb") as file:
        opening = file.read(64)
        size = file.seek(0, os.SEEK_END)
        start = file.seek(max(0, size - limit) // 4 * 4)
        return program_text(file.read(limit + 3), opening), start == 0


def read_answer(path: Path, count: int, *, whole_file: bool) -> list[float]:
    """`count` numbers from the last non-empty line or, if `whole_file`, from a file that holds nothing else."""
    text, complete = tail(path, max(2**20, 64 * count))
    text = plain(text).rstrip("\x1a")
    lines = [line for line in text.splitlines()[0 if complete else 1 :] if line.strip()]
    if not lines:
        raise EvaluationError(f"no answer: {path.name} " + ("is empty" if complete else "ends in no short line"))
    readings = [text, lines[-1]] if whole_file and complete else [lines[-1]]
    for reading in readings:
        numbers = _numbers(reading)
        if numbers is not None and len(numbers) == count:
            return numbers
    wanted = "one number" if count == 1 else f"{count} numbers"
    raise EvaluationError(f"no answer: expected {wanted}, but {path.name} ends with {lines[-1].strip()[-200:]!r}")


def _numbers(text: str) -> list[float] | None:
    # "1,5 2,5" has decimal commas. Four numbers would be a misreading, so a comma must be the only separator.
    if re.search(r"\d,\d", text) and re.search(r"[^\s,][ \t;]+[^\s,]", text):
        return None
    # A CSV writer may quote each cell. Quotes round a comma stay, as that one separates nothing.
    text = re.sub(r'(?<![^\s,;])"([^\s,;"]+)"(?![^\s,;])', r"\1", text)
    words = re.findall(r"[^\s,;]+", text)
    numbers = [value for value in map(number, words) if value is not None]
    return numbers if len(numbers) == len(words) else None
