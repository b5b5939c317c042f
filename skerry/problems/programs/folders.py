"""The names of an evaluation's folder and of the files in it."""

import os
import re
from collections.abc import Sequence
from pathlib import Path, PurePosixPath
from typing import Any

from skerry.errors import InputError, Unavailable
from skerry.problems.population import Array
from skerry.system.files import delete_folder, patiently, possible_name

SUCCEEDED = ".succeeded"
STREAMS = ("stdout.txt", "stderr.txt")
_LONGEST_NAME = 40


def normal(name: str | Path) -> str:
    """The one way to write a path in the evaluation's folder, with / between folders on every system."""
    return os.path.normpath(name).replace(os.sep, "/")


def inner_path(setting: str, name: Any) -> str:
    """The plain form of a path that must stay inside the evaluation's folder."""
    text = os.fspath(name).replace(os.sep, "/") if isinstance(name, str | os.PathLike) else ""
    path = PurePosixPath(text)
    if Path(text).anchor or ".." in path.parts or not path.parts or "\0" in text:
        raise InputError(f"{setting} must name a file inside the evaluation's folder, not {name!r}")
    if odd := re.search(r"[*\\]|\{.*\}", text):
        raise InputError(f"{setting} has {odd[0]} in {text}; write the file's plain name, with / between folders")
    return str(path)


def is_reserved(name: str) -> bool:
    return name == SUCCEEDED or bool(re.fullmatch(r"std(?:out|err)(?:-\d+)?\.txt", name))


def mark_of(x: Array) -> str:
    """What the file `SUCCEEDED` holds."""
    return " ".join(map(repr, x.tolist()))


def of_step(stream: str, step: int) -> str:
    """What a step's stream is renamed to when the next step starts."""
    return stream.replace(".", f"-{step}.")


def case_folders(names: Sequence[str]) -> list[str]:
    """Safe and distinct, also on a file system that ignores case."""
    folders, taken = [], set()
    for number, name in enumerate(names):
        folder = possible_name(re.sub(r"[^\w+.-]|^\.", "_", name)[:_LONGEST_NAME]) or "_"
        while folder.casefold() in taken:
            folder += f"-{number}"
        folders.append(folder)
        taken.add(folder.casefold())
    return folders


def make_folder(folder: Path) -> None:
    """An empty one: a killed or failed try may have left an answer here."""

    def empty() -> None:
        delete_folder(folder)
        # The folder itself stays if it is some program's current one, which does no harm.
        if folder.is_dir() and (left := os.listdir(folder)):
            raise PermissionError(
                f"cannot delete {folder / left[0]} of an earlier try; close the program that holds it"
            )

    try:
        patiently(empty)
    except PermissionError as error:
        raise Unavailable(str(error)) from None  # no fault of the point
    # The worker of another case removes their shared parent when it finds that empty.
    for tries_left in reversed(range(10)):
        try:
            return patiently(lambda: folder.mkdir(parents=True, exist_ok=True))
        except (FileNotFoundError, FileExistsError):
            if not tries_left:
                raise
