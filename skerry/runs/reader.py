"""All that a finished, paused, killed or running run has recorded, read in blocks."""

import contextlib
import itertools
import os
from collections.abc import Callable, Iterator
from functools import cached_property
from pathlib import Path
from typing import Any, NamedTuple, TypeVar

import numpy as np

from skerry.errors import InputError, warn
from skerry.io import hdf5
from skerry.io.claim import is_claimed
from skerry.io.files import DamageError
from skerry.io.health import Health, read_health
from skerry.io.journal import JournalReader, Record, Started
from skerry.io.output_table import OutputColumns
from skerry.io.runfile import RunFile
from skerry.islands.snapshot import IslandResult
from skerry.problems.evaluation_error import Status
from skerry.problems.evaluations import Evaluations, evaluation_ids, row_type
from skerry.problems.outputs import Layout
from skerry.problems.population import Array, Population
from skerry.runs.recovery import Recovery
from skerry.runs.results import read_island_results, read_result
from skerry.runs.stranded import is_stranded, stranded_message

Value = TypeVar("Value")
STATUS_WORDS = {
    Status.OK: "ok",
    Status.RAISED: "error",
    Status.NAN: "not a number",
    Status.TIMED_OUT: "timed out",
    Status.CRASHED: "crashed",
}
_STATES = {
    "none": "killed",
    "complete": "finished",
    "target": "finished",
    "outage": "failed",
    "error": "failed",
    "hopeless": "failed",
    "misspelt": "failed",
}


class Block(NamedTuple):
    """Evaluations of any islands."""

    rows: Array
    islands: Array
    ids: Array
    messages: list[str]  # of the rows that failed, in their order
    outputs: list[bytes | None]  # packed, and None where a row failed; empty without goals


class RunReader:
    """One moment of a run. `result` covers every evaluation that `blocks` yields."""

    def __init__(self, stored: RunFile) -> None:
        self._stored, self.path, self.header, self.form = stored, stored.path, stored.header, stored.header.form
        running = is_claimed(stored.path)  # asked first, so that a run which ends meanwhile does not look killed
        files = Recovery(stored).files
        # Measured before the result is read, because a live run goes on writing.
        self._journals = {file.path: file.path.stat().st_size for file in files if file.path.suffix == ".bin"}
        self.starts = max([self.header.attempt, *(file.attempt for file in files)])
        self.live = bool(files)  # running, or stopped without folding its journals in
        self.state = "running" if running else "killed" if files else _STATES.get(self.header.ending, "paused")
        if is_stranded(stored.path, self.header):
            self.state = "killed"
        newest = [file.path for file in files if file.attempt == self.starts and file.path in self._journals]
        self._newest = [JournalReader(path, self.form) for path in newest]
        firsts = (next(reader.entries(), None) for reader in self._newest)
        self.began = min((first.time for first in firsts if isinstance(first, Started)), default=0.0)  # this start
        self.control_runs = Recovery(stored).control_runs()
        reports = [file.path for file in files if file.attempt == self.starts and file.path.suffix == ".json"]
        self.health = read_health(reports[0]) if running and reports else Health()
        self.versions = stored.versions()
        self.result = read_result(stored)

    @property
    def stored(self) -> RunFile:
        return self._stored

    def island_results(self) -> list[IslandResult]:
        return read_island_results(self._stored)

    def model_changes(self) -> list[dict[str, Any]]:
        with contextlib.suppress(DamageError):  # the rest of the run can still be shown
            return self._stored.model().changes
        return []

    def unfinished(self) -> dict[int, float]:
        """When each slow evaluation of the newest start that has no result yet was handed out, by id."""
        started: dict[int, float] = {}
        for entry in itertools.chain.from_iterable(reader.entries() for reader in self._newest):
            if isinstance(entry, Started):
                started[entry.id] = entry.time
            elif started and isinstance(entry, Record) and isinstance(entry.content, Evaluations):
                for number in evaluation_ids(entry.island, entry.content.rows["index"], self.header.islands).tolist():
                    started.pop(number, None)
        return started

    def answers(self) -> Population:
        """The best point, the distinct optima or the front. A minimax design is followed by its worst scenario."""
        form, result = self.form, self.result
        x, f, g = (np.array(part, ndmin=2) for part in (result.x, result.fun, result.constraints))
        if not x.size or np.isnan(x).any():
            return form.nobody()
        if result.scenario is not None:
            x = np.hstack([x, result.scenario[None]])
        if result.optima is not None and len(result.optima.x):
            x, f = result.optima.x, result.optima.fun[:, None]
            g = np.where((x == result.x).all(axis=1)[:, None], g, np.nan)  # the result keeps only the best one's
        return Population(x, f * form.signs, g, np.zeros(len(x)))  # all violate alike, so none ranks lower for it

    def blocks(self, arrived: Callable[[int, Array], None] = lambda island, arrivals: None) -> Iterator[Block]:
        """Each evaluation once: the run file's, then the journals'. Migrations go to `arrived`, and may repeat."""
        seen, size, kind, named = np.zeros(0, dtype=bool), 0, row_type(self.form), self.form.goals is not None
        waiting: list[tuple[int, Evaluations]] = []
        for record in itertools.chain(self._records(), [None]):
            if record is not None and isinstance(record.content, Evaluations):
                waiting.append((record.island, record.content))
                size += record.content.rows.nbytes + 200 + sum(map(len, record.content.messages.values()))
                size += sum(map(len, record.content.outputs.values()))
            elif record is not None:
                arrived(record.island, np.asarray(record.content))
            if not size or (record is not None and size < hdf5.BLOCK_BYTES):
                continue
            rows = np.frombuffer(b"".join(part.rows.tobytes() for _, part in waiting), kind)
            islands = np.repeat([island for island, _ in waiting], [len(part) for _, part in waiting])
            ids = evaluation_ids(islands, rows["index"], self.header.islands)
            texts = {(island, index): text for island, part in waiting for index, text in part.messages.items()}
            packed = [part.outputs.get(index) for _, part in waiting if named for index in part.rows["index"].tolist()]
            waiting, size = [], 0
            seen = np.pad(seen, (0, max(0, ids.max(initial=0) + 1 - len(seen))))
            firsts = np.sort(np.unique(ids, return_index=True)[1])
            if (new := firsts[~seen[ids[firsts]]]).size:
                seen[ids] = True
                failed = new[rows["status"][new] != Status.OK]
                keys = zip(islands[failed].tolist(), rows["index"][failed].tolist(), strict=True)
                outputs = [packed[row] for row in new.tolist()] if named else []
                yield Block(rows[new], islands[new], ids[new], [texts.get(key, "") for key in keys], outputs)

    def output_layout(self) -> Layout:
        """Of all outputs that `blocks` yields. A vector has its greatest length."""
        return self.output_columns.layout

    @cached_property
    def output_columns(self) -> OutputColumns:
        """Its `table` spreads a block's outputs over the columns of `output_layout`."""
        columns = OutputColumns()
        if self.form.goals:
            with _refusing_damage():
                columns.note_layout(-1, self._stored.output_layout())
            for island, content, _ in self._journalled():
                if isinstance(content, Evaluations):
                    for number, data in content.outputs_by_id(island, self.header.islands).items():
                        columns.note(number, data)
        return columns

    def _records(self) -> Iterator[Record]:
        with _refusing_damage():
            self._stored.verify_history()
        yield from self._stored.history()
        yield from self._journalled(warning=True)

    def _journalled(self, *, warning: bool = False) -> Iterator[Record]:
        for path, size in self._journals.items():
            reader = JournalReader(path, self.form)
            for record in reader:
                if record.offset >= size:
                    break
                yield record
            if reader.damaged and warning:
                warn(f"part of {path} is damaged; the evaluations in that part are left out")


@contextlib.contextmanager
def _refusing_damage() -> Iterator[None]:
    try:
        yield
    except DamageError as error:
        raise InputError(f"{error}. Restore a copy of the file") from None


def read_steadily(path: str | os.PathLike[str], read: Callable[[RunFile], Value]) -> Value:
    file = Path(os.path.realpath(os.path.expanduser(path)))
    for _ in range(100):
        # A live run replaces its checkpoints, and at its end the run file. Then look again.
        before = _identity(file)
        with contextlib.closing(RunFile(file)) as stored, contextlib.suppress(FileNotFoundError):
            value = read(stored)
            stranded = is_stranded(file, stored.header)
            if _identity(file) == before:
                if stranded:
                    warn(stranded_message(file, stored.header))
                return value
    raise InputError(f"{file} changes faster than it can be read; raise the run's checkpoint_seconds")


def _identity(path: Path) -> tuple[int, int] | None:
    try:
        return path.stat().st_ino, path.stat().st_mtime_ns
    except OSError:
        return None


def read_run(path: str | os.PathLike[str], read: Callable[[RunReader], Value]) -> Value:
    """`read` is called again if the run stops meanwhile, and so replaces its files."""
    return read_steadily(path, lambda stored: read(RunReader(stored)))
