"""`{name}` in a command's arguments and in input decks."""

import codecs
import difflib
import re
from collections.abc import Collection, Mapping
from dataclasses import dataclass
from pathlib import Path

from skerry import checks
from skerry.errors import InputError

# `{{name}}` stands for a literal `{name}`. Other braces, as in JSON or OpenFOAM files, are plain text.
_PATTERN = re.compile(r"\{\{(?P<escaped>[^{}\n]+)\}\}|\{(?P<name>[^{}\n]+)\}")
_TEMPLATE_SUFFIXES = (".template", ".tmpl", ".tpl")


def fill(text: str, values: Mapping[str, str]) -> str:
    """In one pass, so that a value which holds braces stays as it is."""

    def replacement(match: re.Match[str]) -> str:
        if (escaped := match["escaped"]) is not None:
            return f"{{{escaped}}}" if escaped.isidentifier() or escaped in values else match[0]
        return values.get(match["name"], match[0])

    return _PATTERN.sub(replacement, text)


def names_in(text: str) -> set[str]:
    return {match["name"] for match in _PATTERN.finditer(text) if match["name"]}


def check_names(text: str, known: Collection[str], place: str, *, strict: bool) -> None:
    """Refuse a misspelt placeholder. Unless `strict`, a word unlike any known name is left to the program."""
    # `${width:-1}` and `${widths}` are a script's own.
    own = {match["name"] for match in _PATTERN.finditer(text) if not text.endswith("$", 0, match.start())}
    for name in sorted(names_in(text).difference(known)):
        if name not in own and not (strict and name.isidentifier()):
            continue
        word = name.partition(":")[0].strip()
        if word in known:
            raise InputError(f"{place} has {{{name}}}. Write {{{word}}}: values always get every digit")
        alike = re.fullmatch(r"x\d+", name) or difflib.get_close_matches(name.lower(), list(known), cutoff=0.8)
        if name.isidentifier() and (strict or alike):
            raise InputError(
                f"{place} has the unknown placeholder {{{name}}} (write {{{{{name}}}}} for plain braces). "
                + checks.suggestion(name, known)
            )


@dataclass(frozen=True)
class Deck:
    """An input file with placeholders. All its other bytes reach the program unchanged."""

    name: str
    text: str
    encoding: str

    @staticmethod
    def read(path: Path) -> "Deck":
        try:
            data = path.read_bytes()
        except OSError as error:
            raise InputError(f"cannot read the template {path}: {error.strerror}") from None
        marks = {codecs.BOM_UTF16_LE: "utf-16-le", codecs.BOM_UTF16_BE: "utf-16-be"}
        encoding = marks.get(data[:2], "utf-8")
        try:
            text = data.decode(encoding, "surrogateescape")
        except UnicodeDecodeError:
            text = "\0"
        if "\0" in text:
            raise InputError(f"the template {path} is not text; save it as UTF-8")
        return Deck(path.stem if path.suffix in _TEMPLATE_SUFFIXES else path.name, text, encoding)

    def write(self, folder: Path, values: Mapping[str, str]) -> None:
        (folder / self.name).write_bytes(fill(self.text, values).encode(self.encoding, "surrogateescape"))
