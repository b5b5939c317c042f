"""Templates of a program's input files."""

import codecs
import os
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

from skerry.errors import InputError
from skerry.problems.programs.copies import Copies

_SUFFIXES = (".template", ".tmpl", ".tpl")


@dataclass(frozen=True)
class Deck:
    """An input file with placeholders. All its other bytes reach the program unchanged."""

    name: str  # its path in the evaluation's folder
    source: Path
    text: str
    encoding: str
    executable: bool

    @staticmethod
    def read(path: Path, place: str) -> "Deck":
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
        stem, suffix = os.path.splitext(place)
        return Deck(stem if suffix in _SUFFIXES else place, path, text, encoding, bool(path.stat().st_mode & 0o100))

    def write(self, folder: Path, text: str) -> None:
        path = folder / self.name
        path.write_bytes(text.encode(self.encoding, "surrogateescape"))
        if self.executable:
            path.chmod(path.stat().st_mode | 0o100)


def read_decks(listed: Sequence[Path], copies: Copies) -> list[Deck]:
    """Those listed, and then those among the copied files, which they replace there."""
    places = []
    for path in listed:
        place = copies.place_of(path)
        if place is None and (outer := next((up for up in path.parents if copies.place_of(up) in copies.links), None)):
            raise InputError(
                f"the template {path} lies behind the link {outer}, so all evaluations would write to one file. "
                "Make that link a real folder"
            )
        places.append((path, place or path.name))
    taken = {place for _, place in places}
    linked = {name: Path(target) for name, target in copies.links.items() if os.path.isabs(target)}
    found = (copies.files | linked).items()
    places += [(path, name) for name, path in found if os.path.splitext(name)[1] in _SUFFIXES and name not in taken]
    decks = [Deck.read(path, place) for path, place in places]
    copies.leave_out([place for _, place in places] + [deck.name for deck in decks])
    for deck in decks:
        if copies.has_folder(deck.name):
            raise InputError(f"the template {deck.source} and a copied folder would both be {deck.name}; rename one")
    return decks
