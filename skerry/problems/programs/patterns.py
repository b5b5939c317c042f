"""The user's regular expressions. They are written as for `re`, and run by `regex`, which can give up."""

import re
import warnings
from pathlib import Path
from typing import Any

from skerry.errors import InputError
from skerry.problems.evaluation_error import EvaluationError
from skerry.problems.programs.windows import Window, windows

# Of processor time, for one window. A sound pattern needs a hundredth of it.
MOST_SECONDS = 3.0
HOST_SECONDS = 0.2  # for a failure's short message, which is searched in the loop that feeds the workers
MOST_COPIES = 50_000  # `regex` compiles x{n} to n copies of x, of 300 bytes each
_PARTS = re.compile(r"\\.|\[\^?\]?(?:\\.|[^\]\\])*\]|\{(\d{1,12})(?:,\d*)?\}|.", re.DOTALL)


class UserPattern:
    def __init__(self, setting: str, text: Any) -> None:
        if not isinstance(text, str):
            raise InputError(f'{setting} must be a regular expression as text, such as "no licen[cs]e", not {text!r}')
        import regex  # late, as most evaluators never need it

        if "\b" in text:
            raise InputError(
                f"{setting} holds a backspace. To write \\b, put the pattern in 'single quotes' or r\"...\""
            )
        try:
            with warnings.catch_warnings(action="ignore"):
                re.compile(text)
            if _copies(text) > MOST_COPIES:
                raise OverflowError("it repeats too much")
            self._compiled = regex.compile(text, regex.MULTILINE | regex.VERSION0)
        except (re.error, regex.error, RecursionError, OverflowError, ValueError) as error:
            raise InputError(
                f"{setting} is no valid regular expression: {error}. Put \\ before a literal ( or ["
            ) from None
        self.setting, self.text, self.groups = setting, text, int(self._compiled.groups)
        try:
            empty = self._compiled.search("", timeout=HOST_SECONDS)
        except TimeoutError:
            empty = True
        if empty:
            raise InputError(
                f"{setting} = {text!r} matches empty text, and so every run. Give words that the program prints"
            )

    def matches(self, window: Window, start: int) -> list[Any]:
        """The window's own, from `start` on."""
        found = []
        try:
            # It keeps the interpreter's lock, or the time of other threads would count too.
            for match in self._compiled.finditer(window.text, start, timeout=MOST_SECONDS, concurrent=False):
                if match.start() >= window.stop:
                    break
                found.append(match)
        except (TimeoutError, MemoryError):
            raise EvaluationError(
                f"{self.setting} = {self.text!r} takes too long on {window.file}. Begin it with words that the "
                "program prints, and avoid repeats that can match the same text, as in (.*)* or .*.*"
            ) from None
        return found

    def first_line_in(self, path: Path) -> str:
        """Empty if the file has no match."""
        for window in windows(path, path.name):
            for match in self.matches(window, window.start):
                return window.quote(match.start()).text or repr(match[0][:100])
        return ""

    def is_in(self, message: str) -> bool:
        try:
            return bool(self._compiled.search(message, timeout=HOST_SECONDS, concurrent=False))
        except TimeoutError:
            return False


def _copies(text: str) -> int:
    """The pattern's length with its counted repeats written out."""
    sizes, last = [0], 0  # of each open group, and of what a count would repeat
    for part in _PARTS.finditer(text):
        if part[1]:
            sizes[-1] += last * int(part[1])
        elif part[0] == "(":
            sizes.append(0)
        else:
            last = sizes.pop() if part[0] == ")" and len(sizes) > 1 else 1
            sizes[-1] += last
    return sum(sizes)
