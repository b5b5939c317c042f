"""Commands on Windows. The names here mean what they do in `posix_commands`."""

import contextlib
import ctypes
import errno
import os
import re
import subprocess
import sys
from pathlib import Path
from string import ascii_uppercase
from typing import Any

from skerry.system import jobs

assert sys.platform == "win32"

PYTHON = "python"
MAKE_EXECUTABLE = "give {} the ending .exe, .bat or .cmd"
START_HINT = "A script needs its interpreter before it"
_BATCH = (".bat", ".cmd")
_EXECUTABLE = (".com", ".exe", *_BATCH)
_WORD = re.compile(r"""(?=[^ \t\r\n])(?:'(?P<single>[^']*)')?(?P<rest>(?:"[^"]*"|[^" \t\r\n])*)(?P<open>")?""")
_PLAIN = re.compile(r"[\w.+\-:/\\]+")  # what neither cmd nor PowerShell takes apart
_PERCENT = "SKERRY_PERCENT"
_LOOK_SECONDS = 0.1  # Python acts on Ctrl-C only between waits


def split_words(command: str) -> list[str]:
    """A backslash is plain. Double quotes group, and so do single ones that begin a word."""
    if re.search(r"[\a\b\f\v]|(?<![^\s\"'=])[A-Za-z]:[\t\r\n]", command):
        raise ValueError("a backslash was read as an escape. Write the path with /, or in '...' in a job file")
    words = []
    for match in _WORD.finditer(command):
        if match["open"] or (match["single"] is None and match[0][0] == "'"):
            raise ValueError("No closing quotation")
        rest = re.sub(r'"((?:[^"]|"")*)"', lambda part: part[1].replace('""', '"'), match["rest"])
        words.append((match["single"] or "") + rest)
    return words


def quoted(word: str) -> str:
    return word if _PLAIN.fullmatch(word) else '"' + word.replace('"', '""') + '"'


def spellings(word: str) -> list[str]:
    return [word] if is_executable(word) else [word + ending for ending in _EXECUTABLE]


def is_local(word: str) -> bool:
    return True


def is_executable(path: str | Path, copy: str = "") -> bool:
    return str(copy or path).lower().endswith(_EXECUTABLE)


def installed(word: str) -> str | None:
    if os.path.dirname(word):
        return _find(word, [""]) if os.path.isabs(word) else None
    return _find(word, [folder for entry in os.get_exec_path() if os.path.isabs(folder := entry.strip('"'))])


def _find(word: str, folders: list[str]) -> str | None:
    paths = (os.path.join(folder, name) for folder in folders for name in spellings(word))
    return next((os.path.abspath(path) for path in paths if os.path.isfile(path)), None)


def obstacle(word: str, folder: Path) -> str:
    if (installed(word) or word).lower().endswith(_BATCH) and _by_drive_letter(folder).drive.startswith("\\\\"):
        return f"a batch file cannot work in {folder}. Map {folder.drive} to a drive letter, or choose a local output"
    return ""


def _by_drive_letter(folder: Path) -> Path:
    """Resolving a path on a mapped drive gives its share, which cmd does not take for its current folder."""
    for letter in ascii_uppercase if folder.drive.startswith("\\\\") else ():
        if (share := _share_of(f"{letter}:")) and folder.is_relative_to(share):
            return Path(f"{letter}:\\", folder.relative_to(share))
    return folder


def _share_of(drive: str) -> str:
    name = ctypes.create_unicode_buffer(1024)
    failed = ctypes.WinDLL("mpr").WNetGetConnectionW(drive, name, ctypes.byref(ctypes.c_ulong(len(name))))
    return "" if failed else name.value


def run(words: list[str], folder: Path, **streams: Any) -> int:
    # The system would look in this process's current folder, and only for an .exe.
    if (program := _find(words[0], [str(folder)]) or installed(words[0])) is None:
        raise FileNotFoundError(errno.ENOENT, "no such .exe, .bat or .cmd file")
    command: str | list[str] = [program, *words[1:]]
    environment = dict(os.environ)
    if program.lower().endswith(_BATCH):
        command, environment[_PERCENT] = _batch_line([program, *words[1:]]), "%"
    tree = jobs.ProcessTree(command, cwd=_by_drive_letter(folder), env=environment, **streams)
    with contextlib.closing(tree):
        while True:
            with contextlib.suppress(subprocess.TimeoutExpired):
                return tree.process.wait(_LOOK_SECONDS)


def _batch_line(words: list[str]) -> str:
    """Only cmd runs a batch file, and it must not take the arguments for commands or variables.

    Quotes guard all signs but %. That one comes from a variable, as cmd does not read what it has filled in again.
    """
    if any("\n" in word or "\r" in word for word in words):
        raise OSError(errno.EINVAL, "a batch file cannot take an argument of several lines")
    line = " ".join([f'"{words[0]}"', *map(quoted, words[1:])]).replace("%", f"%{_PERCENT}%")
    shell = os.path.join(os.environ.get("SYSTEMROOT", r"C:\Windows"), "System32", "cmd.exe")
    return f'"{shell}" /d /v:off /s /c "{line}"'
