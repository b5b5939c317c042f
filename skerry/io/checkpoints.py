"""A checkpoint is an HDF5 file with the islands of one host.

Its user block, which HDF5 ignores, holds a digest of the rest. So the library never parses a damaged one.
"""

import hashlib
import io
import os
from pathlib import Path
from typing import Any, NamedTuple

import h5py

from skerry.io import hdf5
from skerry.io.files import DamageError, HeldError, replacing, writing
from skerry.system.files import patiently

_USER_BLOCK = 512


class Checkpoint(NamedTuple):
    islands: dict[int, Any]  # trees
    journal_size: int  # all that the host had journalled up to here is in the trees


def _user_block(body: bytes | memoryview) -> bytes:
    return f"Skerry checkpoint, SHA-256 {hashlib.sha256(body).hexdigest()}\n".encode().ljust(_USER_BLOCK, b"\0")


class CheckpointDraft:
    """A checkpoint that grows in memory, an island at a time, so that the host can do its work in between."""

    def __init__(self, journal_size: int) -> None:
        self._image = io.BytesIO()
        self._file = hdf5.create(self._image, userblock_size=_USER_BLOCK)
        self._layout: dict[str, Any] = {"islands": {}, "journal_size": journal_size}

    def add(self, island: int, tree: Any) -> None:
        self._layout["islands"][str(island)] = hdf5.write_arrays(self._file, tree, f"/islands/{island}")

    def write(self, path: Path) -> None:
        hdf5.write_json(self._file, "layout", self._layout)
        self.close()
        body = self._image.getbuffer()[_USER_BLOCK:]
        try:
            with replacing(path, path.with_suffix(".draft")) as draft:
                draft.write(_user_block(body))
                draft.write(body)
        except HeldError:  # a scanner holds the draft. The name is new, and the digest shows if a kill cuts this short
            with writing(path), path.open("wb") as file:
                file.writelines([_user_block(body), body])
                file.flush()
                os.fsync(file.fileno())

    def close(self) -> None:
        self._file.close()


def read_checkpoint(path: Path) -> Checkpoint:
    with hdf5.reading(f"the checkpoint {path}"):
        data = patiently(path.read_bytes)
        if data[:_USER_BLOCK] != _user_block(memoryview(data)[_USER_BLOCK:]):
            raise DamageError(f"the checkpoint {path} is damaged")
        with h5py.File(io.BytesIO(data), "r") as file:
            tree = hdf5.read_tree(file)
    return Checkpoint({int(number): island for number, island in tree["islands"].items()}, tree["journal_size"])
