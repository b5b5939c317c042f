"""What `outputs` says: where each named number is, and which to take of several."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

from skerry import checks
from skerry.errors import InputError
from skerry.problems.programs.folders import STREAMS, inner_path
from skerry.problems.programs.json_keys import dotted
from skerry.problems.programs.labels import Label
from skerry.problems.programs.patterns import UserPattern

TAKES = ("last", "first", "min", "max", "max-abs", "sum", "mean", "all")
LONGEST_LABEL = 1000
_WAYS = ("label", "pattern", "key")


@dataclass(frozen=True)
class OutputRule:
    name: str
    file: str
    finder: Label | UserPattern | str  # a JSON key is text
    take: str | None  # None is "last", but keeps a JSON array whole
    given: dict[str, str]  # as a job file would have it

    @property
    def sought(self) -> str:
        return next(f"{way} {self.given[way]!r}" for way in _WAYS if way in self.given)


def read_rules(outputs: Any) -> list[OutputRule]:
    if not isinstance(outputs, Mapping) or not outputs:
        raise InputError(f'outputs must be a table of names, such as power = "power", not {outputs!r}')
    rules = []
    for name, entry in outputs.items():
        if not isinstance(name, str) or not name.strip():
            raise InputError(f"an output's name must be text, not {name!r}")
        try:
            rules.append(_rule(name, entry))
        except InputError as error:
            raise InputError(f"output {name!r}: {error}") from None
    return rules


def _rule(name: str, entry: Any) -> OutputRule:
    if not isinstance(entry, str | Mapping):
        raise InputError(
            f"write a label in quotes, or a table with label, pattern or key, not {entry!r}. "
            "A key of [problem] belongs before [problem.outputs]"
        )
    given = {"label": entry} if isinstance(entry, str) else dict(entry)
    checks.known_keys("key", map(str, given), ("file", *_WAYS, "take"))
    if len(ways := [way for way in _WAYS if way in given]) > 1:
        raise InputError(f"it has both {ways[0]} and {ways[1]}; keep one")
    file = STREAMS[0]
    if "file" in given:
        file = given["file"] = inner_path("file", given["file"])
    way = ways[0] if ways else "key" if file.lower().endswith((".json", ".jsonl")) else "label"
    text = given.setdefault(way, name)
    take = checks.choice("take", given["take"], TAKES) if "take" in given else None
    if way == "pattern":
        pattern = UserPattern(f"the pattern of {name}", text)
        if not pattern.groups:
            raise InputError(r"the pattern has no group. Put parentheses round the number, as in 'SXX\s+(\S+)'")
        return OutputRule(name, file, pattern, take, given)
    if not isinstance(text, str) or not text.strip() or "\n" in text.strip() or len(text) > LONGEST_LABEL:
        raise InputError(f"{way} must be a short text on one line, not {text!r:.200}")
    if way == "key":
        return OutputRule(name, file, dotted(text), take, given)
    if any(sign in text for sign in ("(\\", "(.*", "(.+", "([", "\\s")):
        raise InputError(f"a label is plain text. For a regular expression, write {{ pattern = '{text}' }}")
    # `power =` and `power` mean the same.
    return OutputRule(name, file, Label(text.strip().rstrip("=: \t") or text.strip()), take, given)
