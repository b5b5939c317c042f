"""`{name}` and `{name:.6e}` in a command's arguments and in input decks."""

import difflib
import re
from collections.abc import Collection, Iterator, Mapping
from typing import Any, NamedTuple

from skerry import checks
from skerry.errors import InputError
from skerry.problems.doubts import doubt
from skerry.problems.programs.formats import FORMAT, formatted

# `{{name}}` stands for a literal `{name}`. Other braces, as in JSON or OpenFOAM files, are plain text.
_PATTERN = re.compile(r"\{\{(?P<escaped>[^{}\n]+)\}\}|\{(?P<name>[^{}\n]+)\}")
_WITH_FORMAT = re.compile(rf"(.+):({FORMAT})")


class Placeholder(NamedTuple):
    name: str
    format: str  # empty for every digit


class Braces:
    """The placeholders of commands, and of templates unless `delimiters` says otherwise."""

    def written(self, name: str, format: str = "") -> str:
        return f"{{{name}{':' * bool(format)}{format}}}"

    def split(self, text: str, known: Collection[str]) -> Iterator[str | Placeholder]:
        end = 0
        for match in _PATTERN.finditer(text):
            if (escaped := match["escaped"]) is not None:
                part = f"{{{escaped}}}" if escaped.isidentifier() or escaped in known else None
                yield from (text[end : match.start()], part or match[0])
            else:
                yield from (text[end : match.start()], self._placeholder(match, known) or match[0])
            end = match.end()
        yield text[end:]

    def _placeholder(self, match: re.Match[str], known: Collection[str]) -> Placeholder | None:
        if match["name"] in known:
            return Placeholder(match["name"], "")
        parts = None if _is_scripts_own(match) else _WITH_FORMAT.fullmatch(match["name"])
        return Placeholder(parts[1], parts[2]) if parts and parts[1] in known else None

    def check(self, text: str, known: Collection[str], place: str, *, strict: bool) -> None:
        """Refuse a misspelt placeholder. Unless `strict`, a word unlike any known name is left to the program."""
        own = {match["name"] for match in _PATTERN.finditer(text) if not _is_scripts_own(match)}
        for name in sorted(names_in(text).difference(known)):
            if name not in own and not (strict and name.isidentifier()):
                continue
            if (parts := _WITH_FORMAT.fullmatch(name)) and parts[1] in known:
                continue
            if (word := name.partition(":")[0].strip()) in known:
                raise InputError(_bad_format(place, f"{{{name}}}", word, self))
            if name.isidentifier() and (strict or _is_alike(name, known)):
                raise InputError(
                    f"{place} has the unknown placeholder {{{name}}} (write {{{{{name}}}}} for plain braces). "
                    + checks.suggestion(name, known)
                )
            # No refusal: a script in Python has such braces of its own.
            if parts and word.isidentifier() and _is_alike(word, known):
                doubt(f"{place} has {{{name}}}, which is not filled in. {checks.suggestion(word, known)}")


class Delimiters(Braces):
    """Marks that the deck's own language never uses, so every name between them must be known."""

    def __init__(self, opening: str, closing: str) -> None:
        self.opening, self.closing = opening, closing

    def written(self, name: str, format: str = "") -> str:
        return f"{self.opening}{name}{':' * bool(format)}{format}{self.closing}"

    def _around(self, inner: str) -> re.Pattern[str]:
        return re.compile(rf"{re.escape(self.opening)}[ \t]*+{inner}[ \t]*+{re.escape(self.closing)}")

    def split(self, text: str, known: Collection[str]) -> Iterator[str | Placeholder]:
        end = 0
        for match in self._around(rf"({'|'.join(map(re.escape, known))})(?::({FORMAT}))?").finditer(text):
            yield from (text[end : match.start()], Placeholder(match[1], match[2] or ""))
            end = match.end()
        yield text[end:]

    def check(self, text: str, known: Collection[str], place: str, *, strict: bool) -> None:
        for part in self.split(text, known):
            if isinstance(part, str) and (match := self._around(r"([^\W\d]\w*+)(?::\S{0,20}?)?").search(part)):
                if match[1] in known:
                    raise InputError(_bad_format(place, match[0], match[1], self))
                raise InputError(
                    f"{place} has the unknown placeholder {match[0]} (if that is its own text, choose other "
                    f"delimiters). {checks.suggestion(match[1], known)}"
                )


BRACES = Braces()


def read_delimiters(pair: Any) -> Braces:
    if pair is None:
        return BRACES
    if not (isinstance(pair, list | tuple) and len(pair) == 2) or not all(
        isinstance(mark, str) and re.fullmatch(r"\S{1,20}", mark) for mark in pair
    ):
        raise InputError(f'delimiters must be two marks with no spaces, such as ["<<", ">>"], not {pair!r}')
    return BRACES if tuple(pair) == ("{", "}") else Delimiters(*pair)


def joined(parts: Iterator[str | Placeholder] | list[str | Placeholder], values: Mapping[str, Any]) -> str:
    """In one pass, so that a value which holds braces stays as it is."""
    return "".join(part if isinstance(part, str) else formatted(values[part.name], part.format) for part in parts)


def fill(text: str, values: Mapping[str, Any]) -> str:
    return joined(BRACES.split(text, values), values)


def names_in(text: str) -> set[str]:
    """All that stands in single braces."""
    return {match["name"] for match in _PATTERN.finditer(text) if match["name"]}


def _is_scripts_own(match: re.Match[str]) -> bool:
    """As `${width:-1}` and `${widths}` are."""
    return match.string.endswith("$", 0, match.start())


def _is_alike(name: str, known: Collection[str]) -> bool:
    return bool(re.fullmatch(r"x\d+", name) or difflib.get_close_matches(name.lower(), list(known), cutoff=0.8))


def _bad_format(place: str, text: str, name: str, marks: Braces) -> str:
    return (
        f"{place} has {text}. Write {marks.written(name)} for every digit, or a format that ends in e, f, g, d or s, "
        f"such as {marks.written(name, '.6e')} or {marks.written(name, '10.4f')}"
    )
