"""Reads a program's output of any size a piece at a time."""

from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path

from skerry.problems.programs.reasons import plain
from skerry.text import program_text, wide_encoding

BLOCK_BYTES = 2**18  # read at a time; a multiple of 4, so that no wide character is cut
LONGEST_MATCH = 2**14  # characters that a window shows on either side of its own part
LONGEST_QUOTE = 200


@dataclass(frozen=True)
class Quote:
    """Where something was read."""

    file: str
    line: int
    text: str

    def __str__(self) -> str:
        return f"{self.file}, line {self.line:,}: {self.text}"


@dataclass(frozen=True)
class Window:
    """A piece of a file. The matches that begin in `text[start:stop]` are this window's."""

    file: str
    text: str
    start: int
    stop: int
    offset: int  # of `text` in the file, in characters
    lines_before: int

    def quote(self, place: int) -> Quote:
        start = max(self.text.rfind("\n", 0, place) + 1, place - LONGEST_QUOTE // 2)
        line = self.text[start : start + LONGEST_QUOTE].partition("\n")[0].strip()
        return Quote(self.file, self.lines_before + self.text.count("\n", 0, place) + 1, line)


def blocks(path: Path) -> Iterator[str]:
    """The text, with plain line ends and no colours."""
    with path.open("rb") as file:
        opening, held = file.read(64), ""
        file.seek(0)
        while data := file.read(BLOCK_BYTES):
            if not wide_encoding(opening):
                data += file.readline(LONGEST_MATCH)
            text = held + program_text(data, opening)
            held = "\r" if text.endswith("\r") else ""  # its \n may be in the next block
            if "\r" in text or "\x1b" in text:
                text = plain(text.rstrip("\r"))
            yield text.rstrip("\x1a")


def windows(path: Path, name: str) -> Iterator[Window]:
    text, start, offset, lines = "", 0, 0, 0
    for block in blocks(path):
        if (stop := len(text) - LONGEST_MATCH) > start:
            yield Window(name, text, start, stop, offset, lines)
            done = max(0, stop - LONGEST_MATCH)
            text, start, offset, lines = text[done:], stop - done, offset + done, lines + text.count("\n", 0, done)
        text += block
    yield Window(name, text, start, len(text), offset, lines)
