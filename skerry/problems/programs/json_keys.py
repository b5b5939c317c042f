"""Finds keys in JSON of any size.

`json` needs the whole file in memory, and the streaming parsers refuse the NaN that simulators write.
"""

import json
import math
import re
from collections.abc import Collection, Iterable, Iterator
from dataclasses import dataclass
from typing import NamedTuple

from skerry.problems.programs.numerals import number

LONGEST_TOKEN = 2**12  # of a longer string, only the end matters
MOST_LEVELS = 500
# No group is possessive here, as Python before 3.11.5 gets those wrong.
_TOKEN = re.compile(r"""\s*+("(?:[^"\\\n]++|\\.)*(?:"|\\?\Z)|[^\s\[\]{}:,"]++|.)""")
_OUTSIDE = re.compile(r"[^\[{]*+")
_UNWANTED = re.compile(r"""(?:[^"\[\]{}]++|"(?:[^"\\\n]++|\\.)*")*""")
_WORDS = {"true": 1.0, "false": 0.0, "null": math.nan}


class BrokenJson(Exception):
    pass


class JsonValue(NamedTuple):
    key: str
    value: float
    listed: bool  # whether it is one of an array's
    document: int
    line: int
    token: str


@dataclass(slots=True)
class _Level:
    closer: str
    routes: list[tuple[str, bool]]  # the wanted keys' beginnings that lead here, and whether through a whole array
    expects: str  # "key", ":", "value" or ","
    member: str = ""
    index: int = 0


def dotted(key: str) -> str:
    """`modes[0].f` is `modes.0.f`."""
    return "." + re.sub(r"\[(\d+)\]", r".\1", key).lstrip(".")


class KeySearch:
    """Reads every document in a text, and passes over what lies between them."""

    def __init__(self, keys: Collection[str]) -> None:
        self._keys = set(keys)
        self._beginnings = {key[: dot.start()] for key in keys for dot in re.finditer(r"\.|$", key)}
        self._levels: list[_Level] = []
        self._skipped = self._document = 0  # levels open inside an unwanted value; documents so far
        self._line = 1

    def values(self, blocks: Iterable[str]) -> Iterator[JsonValue]:
        for token in self._tokens(blocks):
            if self._skipped:
                self._skipped += (token in "[{") - (token in "]}")
            elif not self._levels:
                self._document += 1
                self._open(token, [("", False)])
            else:
                yield from self._take(token, self._levels[-1])
        if self._levels:
            raise BrokenJson("it ends before its last bracket closes")

    def _take(self, token: str, level: _Level) -> Iterator[JsonValue]:
        in_object = level.closer == "}"
        if token == level.closer and (not in_object or level.expects in ("key", ",")):
            self._levels.pop()
        elif token == level.expects:
            level.expects = "key" if in_object and token == "," else "value"
        elif level.expects == "key" and token[0] == '"':
            level.member, level.expects = _unquoted(token), ":"
        elif level.expects == "value" and token not in "]}:,":
            step = level.member if in_object else level.index
            routes = [(key, listed) for way, listed in level.routes if (key := f"{way}.{step}") in self._beginnings]
            routes += [] if in_object else [(way, True) for way, _ in level.routes]
            level.expects, level.index = ",", level.index + 1
            if token in "[{":
                self._open(token, routes)
                return
            for key, listed in routes:
                if key in self._keys:
                    value = _WORDS[token] if token in _WORDS else number(token.strip('" '))
                    yield JsonValue(
                        key, math.nan if value is None else value, listed, self._document, self._line, token
                    )
        elif len(self._levels) == 1 and not in_object:  # no JSON, but a log's [12:00 INFO]
            self._levels.pop()
        else:
            raise BrokenJson(f"line {self._line:,} has {token[:40]!r} out of place")

    def _open(self, token: str, routes: list[tuple[str, bool]]) -> None:
        if len(self._levels) >= MOST_LEVELS:
            raise BrokenJson(f"it nests more than {MOST_LEVELS} levels deep")
        if routes:
            self._levels.append(_Level("}", routes, "key") if token == "{" else _Level("]", routes, "value"))
        else:
            self._skipped = 1

    def _tokens(self, blocks: Iterable[str]) -> Iterator[str]:
        held = ""
        for block in blocks:
            text, place, held = held + block, 0, ""
            while True:
                skip = _UNWANTED if self._skipped else None if self._levels else _OUTSIDE
                passed = skip.match(text, place) if skip else None
                match = _TOKEN.match(text, passed.end() if passed else place)
                self._line += text.count("\n", place, match.end() if match else len(text))
                if not match:
                    break
                token, place = match[1], match.end()
                if place == len(text) and token not in "[]{}":  # it may go on in the next block
                    # An even number of backslashes is dropped, so that what they escape stays the same.
                    end = token[-LONGEST_TOKEN // 2 :]
                    slashes = len(token) - len(end) - len(token[: -len(end)].rstrip("\\"))
                    held = token if len(token) <= LONGEST_TOKEN else token[0] + "?" + "\\" * (slashes % 2) + end
                    break
                yield token


def _unquoted(token: str) -> str:
    try:
        return str(json.loads(token, strict=False)) if "\\" in token else token[1:-1]
    except ValueError:
        return token[1:-1]
