"""Reads text files as editors save them, and prints other people's text safely."""

import codecs
import re
from pathlib import Path

from skerry.errors import InputError

LARGEST_FILE = 16 * 2**20
_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}
_WIDE = ("utf-32-le", "utf-32-be", "utf-16-le", "utf-16-be")


def read_text(path: Path, largest: int = LARGEST_FILE) -> str:
    """UTF-8, UTF-16 or UTF-32, or else Windows-1252. Lines end in a plain newline."""
    try:
        with path.open("rb") as file:
            data = file.read(largest + 1)
    except OSError as error:
        raise InputError(f"cannot read it: {error.strerror}") from None
    if len(data) > largest:
        raise InputError(f"it is larger than {largest // 2**20} MB; is it the right file?")
    encodings = [encoding for mark, encoding in _MARKS.items() if data.startswith(mark)][:1]
    if not encodings and 0 in data[:2]:
        encodings = ["utf-16-le" if data[0] else "utf-16-be"]
    for encoding in encodings or ["utf-8", "cp1252"]:
        try:
            text = data.decode(encoding)
        except UnicodeDecodeError as error:
            if encoding == "utf-8" and _mostly_utf8(data):
                line = data.count(b"\n", 0, error.start) + 1
                raise InputError(f"it is UTF-8 except for a byte in line {line}; retype that character") from None
            continue
        if "\0" not in text:
            return _unfenced(re.sub(r"\r+\n?", "\n", text.lstrip("\ufeff").rstrip("\x1a")))
    raise InputError("it is not text; save it as UTF-8")


def _unfenced(text: str) -> str:
    """Without the backticks round a block that was copied from Markdown. Lines keep their numbers."""
    whole = re.fullmatch(r"(\s*+)```[\w-]* *(\n.*\n)```\s*", text, re.DOTALL)
    return whole[1] + whole[2] if whole else text


def wide_encoding(opening: bytes) -> str | None:
    """The form of UTF-16 or UTF-32 of an output that begins so."""
    encoding = next((name for name in _WIDE if opening.startswith("\ufeff".encode(name))), None)
    if encoding is None and len(opening) >= 4:  # without a mark, every other byte of Latin text is 0
        halves = {"utf-16-le": (opening[::2], opening[1::2]), "utf-16-be": (opening[1::2], opening[::2])}
        encoding = next((name for name, (low, high) in halves.items() if all(low) and not any(high)), None)
    return encoding


def program_text(data: bytes, opening: bytes) -> str:
    """Part of a program's output, which may be in any encoding or in none. `opening` is how the output begins."""
    if (encoding := wide_encoding(opening)) is None:
        try:
            return data.decode().lstrip("\ufeff")
        except UnicodeDecodeError:
            encoding = "utf-8" if _mostly_utf8(data) else "cp1252"
    return data.decode(encoding, "replace").lstrip("\ufeff")


def _mostly_utf8(data: bytes) -> bool:
    """Windows-1252 text forms a valid UTF-8 character only by rare chance."""
    text = data.decode(errors="replace")
    return len(re.findall("[^\x00-\x7f\ufffd]", text)) >= text.count("\ufffd")


def printable(text: str) -> str:
    """With control characters spelt out, so that a name or a program's output cannot drive the terminal."""
    return re.sub(r"[\x00-\x08\x0b-\x1f\x7f-\x9f]", lambda match: f"\\x{ord(match[0]):02x}", text)


def visible(text: str) -> str:
    """On one line, with all that would not show, or would reorder its neighbours, spelt out."""
    if text.isprintable():
        return text
    joiners = "\u200c\u200d"  # some scripts are spelt with them
    return "".join(sign if sign.isprintable() or sign in joiners else ascii(sign)[1:-1] for sign in text)
