"""The append-only record of one host's results.

A record is a mark, a CRC-32 of the rest, its kind, its island, the length of its payload, and the payload.
"""

import json
import os
import struct
import time
import zlib
from collections.abc import Iterator
from pathlib import Path
from typing import IO, NamedTuple

import numpy as np

from skerry.io.files import sync_folder, write_all, writing
from skerry.problems.evaluations import Evaluations, row_type
from skerry.problems.formulation import Formulation
from skerry.problems.population import Array

_MARK = b"\xf3Kj\x01"
_FRONT = struct.Struct("<4sI")
_HEAD = struct.Struct("<BIQ")
_COUNT = struct.Struct("<I")
_START = struct.Struct("<qd")
_EVALUATIONS, _ARRIVALS, _STARTED = 1, 2, 3
ARRIVAL = np.dtype([("round", "<i8"), ("source", "<i4"), ("sent", "<i8"), ("accepted", "<i8"), ("improved", "u1")])


class Record(NamedTuple):
    island: int
    content: Evaluations | Array  # an array holds arrivals of migrants
    offset: int = 0


class Started(NamedTuple):
    """A slow evaluation went to a worker. Only `skerry status` reads these."""

    island: int
    id: int
    time: float = 0.0  # Unix time, filled in as it is written


def _encoded(record: Record | Started) -> bytes:
    if isinstance(record, Started):
        kind, payload = _STARTED, _START.pack(record.id, time.time())
    elif isinstance(content := record.content, Evaluations):
        messages = json.dumps(content.messages).encode() if content.messages else b""
        kind, payload = _EVALUATIONS, _COUNT.pack(len(content)) + content.rows.tobytes() + messages
    else:
        kind, payload = _ARRIVALS, content.tobytes()
    body = _HEAD.pack(kind, record.island, len(payload)) + payload
    return _FRONT.pack(_MARK, zlib.crc32(body)) + body


class JournalWriter:
    def __init__(self, path: Path) -> None:
        self._path, self.size, self.dirty = path, 0, False
        with writing(path):
            self._descriptor = os.open(path, os.O_WRONLY | os.O_CREAT | os.O_EXCL | os.O_APPEND, 0o666)
        sync_folder(path.parent)

    def append(self, records: list[Record | Started]) -> None:
        """Unbuffered, so that only a crash of the machine can lose them."""
        data = b"".join(map(_encoded, records))
        with writing(self._path):
            write_all(self._descriptor, data)
        self.size, self.dirty = self.size + len(data), True

    def sync(self) -> None:
        if self.dirty:
            with writing(self._path):
                os.fsync(self._descriptor)
            self.dirty = False

    def close(self) -> None:
        with writing(self._path):
            os.close(self._descriptor)


class JournalReader:
    """Yields the whole records. A torn tail is normal after a kill; a gap before the tail sets `damaged`."""

    def __init__(self, path: Path, form: Formulation, offset: int = 0) -> None:
        self._path, self._row_type, self._offset = path, row_type(form), offset
        self.damaged = False

    def __iter__(self) -> Iterator[Record]:
        return (entry for entry in self.entries() if isinstance(entry, Record))

    def entries(self) -> Iterator[Record | Started]:
        with self._path.open("rb") as file:
            offset, size, skipped = self._offset, os.fstat(file.fileno()).st_size, False
            while offset < size:
                file.seek(offset)
                if record := self._read(file, offset, size):
                    self.damaged |= skipped
                    offset = file.tell()
                    yield record
                else:
                    offset, skipped = _next_mark(file, offset + 1, size), True

    def _read(self, file: IO[bytes], offset: int, size: int) -> Record | Started | None:
        front, head = file.read(_FRONT.size), file.read(_HEAD.size)
        if len(head) < _HEAD.size:
            return None
        (mark, checksum), (kind, island, length) = _FRONT.unpack(front), _HEAD.unpack(head)
        if mark != _MARK or length > size - offset:
            return None
        payload = file.read(length)
        if len(payload) < length or zlib.crc32(payload, zlib.crc32(head)) != checksum:
            return None
        if kind == _STARTED:
            return Started(island, *_START.unpack(payload))
        if kind == _ARRIVALS:
            return Record(island, np.frombuffer(payload, ARRIVAL), offset)
        rows = np.frombuffer(payload, self._row_type, _COUNT.unpack_from(payload)[0], _COUNT.size)
        text = payload[_COUNT.size + rows.nbytes :]
        messages = {int(index): message for index, message in json.loads(text).items()} if text else {}
        return Record(island, Evaluations(rows, messages), offset)


def _next_mark(file: IO[bytes], offset: int, size: int) -> int:
    window = 2**16
    for start in range(offset, size, window):
        file.seek(start)
        if (found := file.read(window + len(_MARK)).find(_MARK)) >= 0:
            return start + found
    return size
