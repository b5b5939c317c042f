"""Commands on Linux and macOS."""

import contextlib
import os
import shlex
import shutil
import signal
import subprocess
import sys
from pathlib import Path
from typing import Any

assert sys.platform != "win32"

PYTHON = "python3"
MAKE_EXECUTABLE = "make {} executable (chmod +x)"
START_HINT = "A script needs a #! line and Unix line ends"
split_words, quoted = shlex.split, shlex.quote


def spellings(word: str) -> list[str]:
    """The names that a program's file may have."""
    return [word]


def is_local(word: str) -> bool:
    """Whether a program of this name is looked for in the current folder."""
    return "/" in word


def is_executable(path: str | Path, copy: str = "") -> bool:
    """Whether that file is, or its copy of the given name will be."""
    return os.access(path, os.X_OK)


def installed(word: str) -> str | None:
    """The program of this full path, or of this name on PATH."""
    return shutil.which(word) if "/" not in word or word[0] == "/" else None


def obstacle(word: str, folder: Path) -> str:
    """Why this program can never run in that folder, if that is known."""
    return ""


def run(words: list[str], folder: Path, **streams: Any) -> int:
    """Returns its exit code, and ends whatever it left running in the background."""
    process = subprocess.Popen(words, cwd=folder, env=os.environ | {"PWD": str(folder)}, process_group=0, **streams)
    try:
        return process.wait()
    finally:
        with contextlib.suppress(OSError):
            os.killpg(process.pid, signal.SIGKILL)
