"""Files that another program holds open. On Windows and on SMB shares, nobody can replace or delete those."""

import contextlib
import errno
import os
import re
import shutil
import stat
import sys
import time
from collections.abc import Callable
from pathlib import Path
from typing import TypeVar

BINARY = getattr(os, "O_BINARY", 0)  # without it, Windows writes each byte 10 as 13 and 10
HELD_SECONDS = 1.0  # virus scanners, indexers and `skerry status` let go of a file sooner
_Value = TypeVar("_Value")


def is_held(error: OSError) -> bool:
    """Windows gives no sure sign that tells it from a lack of permission. Linux says "busy" of a file on a share."""
    return isinstance(error, PermissionError) or error.errno in (errno.EBUSY, errno.ETXTBSY)


def patiently(action: Callable[[], _Value], seconds: float | None = None) -> _Value:
    """Tries again while its file seems to be held. A file that is being deleted cannot be opened either."""
    left, pause = HELD_SECONDS if seconds is None else seconds, 0.005
    while True:
        try:
            return action()
        except OSError as error:
            if left <= 0 or not is_held(error):
                raise
        time.sleep(pause)
        left, pause = left - pause, min(2 * pause, 0.1)


def delete(*paths: Path) -> bool:
    """Returns whether all have gone. They share one wait."""
    left, failed = list(paths), []

    def attempt() -> None:
        held = None
        for path in left[:]:
            try:
                path.unlink(missing_ok=True)
            except OSError as error:
                if is_held(error):
                    held = error
                    continue
                failed.append(path)
            left.remove(path)
        if held:
            raise held

    with contextlib.suppress(OSError):
        patiently(attempt)
    return not (left or failed)


def delete_folder(folder: Path) -> None:
    """As much of it as can be deleted now."""
    shutil.rmtree(folder, ignore_errors=True)
    if sys.platform == "win32" and folder.exists():  # there a read-only file cannot be deleted
        with contextlib.suppress(OSError):
            _allow_writing(folder)
        shutil.rmtree(folder, ignore_errors=True)


def _allow_writing(path: Path) -> None:
    details = path.lstat()
    if not getattr(details, "st_reparse_tag", 0):  # a link or a junction leads to the user's own files
        path.chmod(details.st_mode | stat.S_IWRITE)
        for child in path.iterdir() if stat.S_ISDIR(details.st_mode) else ():
            _allow_writing(child)


def possible_name(name: str) -> str:
    """Windows takes some names for devices, and drops a final dot."""
    if sys.platform == "win32":
        return re.sub(r"(?i)^(?=(?:con|prn|aux|nul|com\d|lpt\d)(?:\.|$))|\.$", "_", name)
    return name
