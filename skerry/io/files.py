"""Writing so that a kill or a full disk never leaves half a file."""

import contextlib
import errno
import io
import os
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from skerry.errors import RunError
from skerry.system.files import delete, is_held, patiently
from skerry.system.permissions import copy_permissions


class DiskError(RunError):
    pass


class HeldError(DiskError):
    """A file could not be replaced, and is as it was."""


class DamageError(Exception):
    """A file does not hold what was written."""


def disk_error(path: Path, error: OSError) -> DiskError:
    full = error.errno in (errno.ENOSPC, errno.EDQUOT, errno.EFBIG)
    cause = "The disk is full or a quota is reached. Free some space" if full else "Mend that"
    return DiskError(f"cannot write {path}: {error.strerror or error}. {cause}, then run the same command to carry on")


@contextlib.contextmanager
def writing(path: Path) -> Iterator[None]:
    try:
        yield
    except OSError as error:
        raise disk_error(path, error) from None


def write_all(descriptor: int, data: bytes | memoryview) -> None:
    rest = memoryview(data).cast("B")
    while rest:
        rest = rest[os.write(descriptor, rest) :]


def sync_folder(folder: Path) -> None:
    with contextlib.suppress(OSError):  # some file systems cannot
        descriptor = os.open(folder, os.O_RDONLY)
        try:
            os.fsync(descriptor)
        finally:
            os.close(descriptor)


class Draft(io.FileIO):
    """A file that keeps a write error for later, because HDF5 does not survive one."""

    error: OSError | None = None

    def write(self, data: Any) -> int:
        if self.error is None:
            try:
                write_all(self.fileno(), data)
            except OSError as error:
                self.error = error
        return memoryview(data).nbytes

    def truncate(self, size: int | None = None) -> int:
        try:
            return super().truncate(size)
        except OSError as error:
            self.error = self.error or error
            return 0


@contextlib.contextmanager
def replacing(path: Path, draft_path: Path, patience: float | None = None) -> Iterator[Draft]:
    """A new file that takes the place of `path` once it is whole and on the disk. It keeps the permissions.

    `patience` is how many seconds a program that holds `path` open has to let go.
    """
    with writing(path):
        try:
            with Draft(draft_path, "w+") as draft:
                copy_permissions(path, draft.fileno())
                try:
                    yield draft
                finally:
                    if draft.error:
                        raise draft.error
                os.fsync(draft.fileno())
            _replace(draft_path, path, patience)
        finally:
            delete(draft_path)
    sync_folder(path.parent)


def _replace(draft: Path, path: Path, patience: float | None) -> None:
    try:
        patiently(lambda: os.replace(draft, path), patience)
    except OSError as error:
        if not is_held(error):
            raise
        raise HeldError(
            f"cannot replace {path}: {error.strerror}. Close the program that has it open, or allow writing to it; "
            "then run the same command again"
        ) from None
