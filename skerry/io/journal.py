"""The append-only record of one host's results.

A record is a mark, a CRC-32 of the rest, its kind, its island, the length of its payload, and the payload.
"""

import json
import os
import struct
import time
import zlib
from collections.abc import Callable, Iterator, Sequence
from pathlib import Path
from typing import IO, NamedTuple

import numpy as np

from skerry.io.files import disk_error, sync_folder, write_all, writing
from skerry.problems.evaluations import Evaluations, row_type
from skerry.problems.formulation import Formulation
from skerry.problems.population import Array
from skerry.system.files import BINARY, patiently

SYNC_SECONDS = 1.0  # the most that a crash of the machine can lose
_MARK = b"\xf3Kj\x01"
_FRONT = struct.Struct("<4sI")
_HEAD = struct.Struct("<BIQ")
_COUNT = struct.Struct("<I")
_START = struct.Struct("<qd")
_FULL = struct.Struct("<iII")  # the case, or -1 for whole evaluations; the rows; the bytes of the messages
_OUTPUTS = struct.Struct("<qQ")  # an index, and the bytes that follow
_EVALUATIONS, _ARRIVALS, _STARTED, _WITH_OUTPUTS = 1, 2, 3, 4
ARRIVAL = np.dtype([("round", "<i8"), ("source", "<i4"), ("sent", "<i8"), ("accepted", "<i8"), ("improved", "u1")])


class Record(NamedTuple):
    """As it is read back."""

    island: int
    content: Evaluations | Array  # an array holds arrivals of migrants
    offset: int = 0


class CaseRecord(NamedTuple):
    """Runs in one case. Their designs get a `Record` once they have run in all."""

    island: int
    case: int
    runs: Evaluations
    offset: int


class Started(NamedTuple):
    """A slow evaluation went to a worker. Only `skerry status` reads these."""

    island: int
    id: int
    time: float  # Unix time


class Journal:
    """The journal of a run that keeps none."""

    durable = False

    def add(self, island: int, evaluations: Evaluations) -> None:
        return

    def add_case(self, island: int, case: int, runs: Evaluations) -> None:
        return

    def add_arrivals(self, island: int, arrivals: Sequence[tuple[int, ...]]) -> None:
        return

    def add_start(self, island: int, id: int) -> None:
        return

    def flush(self) -> None:
        """From here on, only a crash of the machine can lose what was added."""
        return

    def sync_if_due(self, now: float) -> None:
        return


class JournalWriter(Journal):
    """Owns one host's journal file. After an error it writes no more, so that the file stays consistent."""

    durable = True

    def __init__(self, path: Path) -> None:
        self._path, self.size, self.broken = path, 0, False
        self._added: list[bytes] = []
        self._dirty, self._next_sync = False, 0.0
        with writing(path):
            self._descriptor = os.open(path, os.O_WRONLY | os.O_CREAT | os.O_EXCL | os.O_APPEND | BINARY, 0o666)
        sync_folder(path.parent)

    def add(self, island: int, evaluations: Evaluations) -> None:
        if evaluations.outputs:
            self.add_case(island, -1, evaluations)
        else:
            payload = _COUNT.pack(len(evaluations)) + evaluations.rows.tobytes() + _messages(evaluations)
            self._add(_EVALUATIONS, island, payload)

    def add_case(self, island: int, case: int, runs: Evaluations) -> None:
        parts = [_FULL.pack(case, len(runs), len(messages := _messages(runs))), runs.rows.tobytes(), messages]
        for index, data in runs.outputs.items():
            parts += _OUTPUTS.pack(index, len(data)), data
        self._add(_WITH_OUTPUTS, island, b"".join(parts))

    def add_arrivals(self, island: int, arrivals: Sequence[tuple[int, ...]]) -> None:
        self._add(_ARRIVALS, island, np.array(arrivals, ARRIVAL).tobytes())

    def add_start(self, island: int, id: int) -> None:
        self._add(_STARTED, island, _START.pack(id, time.time()))

    def flush(self) -> None:
        if self._added:
            data, self._added = b"".join(self._added), []
            self._write(write_all, data)
            self.size, self._dirty = self.size + len(data), True

    def sync_if_due(self, now: float) -> None:
        if self._dirty and now >= self._next_sync:
            self.sync()
            self._next_sync = now + SYNC_SECONDS

    def sync(self) -> None:
        self.flush()
        if self._dirty:
            self._write(os.fsync)
            self._dirty = False

    def close(self) -> None:
        if self._descriptor < 0:
            return
        try:
            self.sync()
        finally:
            descriptor, self._descriptor = self._descriptor, -1
            with writing(self._path):
                os.close(descriptor)

    def _add(self, kind: int, island: int, payload: bytes) -> None:
        head = _HEAD.pack(kind, island, len(payload))
        self._added += _FRONT.pack(_MARK, zlib.crc32(payload, zlib.crc32(head))), head, payload

    def _write(self, call: Callable[..., None], *arguments: bytes) -> None:
        try:
            if not self.broken:
                call(self._descriptor, *arguments)
        except OSError as error:
            self.broken = True
            raise disk_error(self._path, error) from None


class JournalReader:
    """Yields the whole records. A torn tail is normal after a kill; a gap before the tail sets `damaged`."""

    def __init__(self, path: Path, form: Formulation, offset: int = 0) -> None:
        self._path, self._row_type, self._offset = path, row_type(form), offset
        self.damaged = False

    def __iter__(self) -> Iterator[Record]:
        return (entry for entry in self.entries() if isinstance(entry, Record))

    def entries(self) -> Iterator[Record | CaseRecord | Started]:
        with patiently(lambda: self._path.open("rb")) as file:
            offset, size, skipped = self._offset, os.fstat(file.fileno()).st_size, False
            while offset < size:
                file.seek(offset)
                if record := self._read(file, offset, size):
                    self.damaged |= skipped
                    offset = file.tell()
                    yield record
                else:
                    offset, skipped = _next_mark(file, offset + 1, size), True

    def _read(self, file: IO[bytes], offset: int, size: int) -> Record | CaseRecord | Started | None:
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
        if kind == _EVALUATIONS:
            rows = np.frombuffer(payload, self._row_type, _COUNT.unpack_from(payload)[0], _COUNT.size)
            return Record(island, Evaluations(rows, _read_messages(payload[_COUNT.size + rows.nbytes :])), offset)
        case, count, length = _FULL.unpack_from(payload)
        rows = np.frombuffer(payload, self._row_type, count, _FULL.size)
        place = _FULL.size + rows.nbytes + length
        evaluations = Evaluations(rows.copy(), _read_messages(payload[place - length : place]))
        while place < len(payload):
            index, length = _OUTPUTS.unpack_from(payload, place)
            place += _OUTPUTS.size + length
            evaluations.outputs[index] = payload[place - length : place]
        return Record(island, evaluations, offset) if case < 0 else CaseRecord(island, case, evaluations, offset)


def _messages(evaluations: Evaluations) -> bytes:
    return json.dumps(evaluations.messages).encode() if evaluations.messages else b""


def _read_messages(text: bytes) -> dict[int, str]:
    return {int(index): message for index, message in json.loads(text).items()} if text else {}


def _next_mark(file: IO[bytes], offset: int, size: int) -> int:
    window = 2**16
    for start in range(offset, size, window):
        file.seek(start)
        if (found := file.read(window + len(_MARK)).find(_MARK)) >= 0:
            return start + found
    return size
