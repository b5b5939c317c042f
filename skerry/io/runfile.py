"""The one HDF5 file of a run. It is only ever replaced whole. docs/run-file.md describes the format."""

import contextlib
import platform
import shutil
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import Any, NamedTuple

import h5py
import numpy as np

from skerry import __version__
from skerry.errors import InputError
from skerry.io import hdf5, history
from skerry.io.additions import Additions
from skerry.io.files import DamageError, replacing
from skerry.io.journal import Record
from skerry.io.live import live_folder
from skerry.io.output_table import OutputTable
from skerry.io.reused_group import read_reused, write_reused
from skerry.problems.formulation import Formulation
from skerry.problems.outputs import Layout
from skerry.problems.reused import Reused
from skerry.system.files import patiently

FORMAT_VERSION = 2


@dataclass(frozen=True)
class Header:
    settings: dict[str, Any]
    run: str
    attempt: int  # the file holds all that this attempt and the earlier ones did
    ending: str
    started: int = 0  # the newest attempt that is known to have begun
    evaluations: int | None = None  # that the states hold; release 0.1.0 did not say
    control_runs: int = 0

    @property
    def form(self) -> Formulation:
        return Formulation.from_description(self.settings["problem"])

    @property
    def islands(self) -> int:
        return len(self.settings["islands"])


class ModelRecord(NamedTuple):
    """Empty in a file of release 0.1.0."""

    digests: dict[str, Any]
    changes: list[dict[str, Any]]


class RunFile:
    """An open run file. It stays the same file even if a live run replaces the one at its path."""

    def __init__(self, path: Path) -> None:
        self.path = path
        with contextlib.ExitStack() as opened:
            try:
                stream = opened.enter_context(patiently(lambda: path.open("rb")))
                with hdf5.reading(path):
                    self._file = opened.enter_context(h5py.File(stream, "r"))
                    self.header = self._read_header()
            except DamageError as error:
                raise InputError(
                    f"{error}, or is no Skerry run file. Restore a copy of it, or choose another output"
                ) from None
            except OSError as error:
                raise InputError(f"cannot read the run file {path}: {error.strerror}") from None
            self.close = opened.pop_all().close

    def _read_header(self) -> Header:
        if (version := self._file.attrs["format_version"]) > FORMAT_VERSION:
            raise InputError(
                f"{self.path} has format_version {version}, and this Skerry reads up to {FORMAT_VERSION}. "
                "Install a newer Skerry"
            )
        state = hdf5.read_json(self._file, "state")
        optional = state.get("started", 0), state.get("evaluations"), state.get("control_runs", 0)
        return Header(
            hdf5.read_json(self._file, "settings"), state["run"], state["attempt"], state["ending"], *optional
        )

    def model(self) -> ModelRecord:
        with hdf5.reading(f"the record of the model in {self.path}"):
            if "model_digests" not in self._file.attrs:
                return ModelRecord({}, [])
            return ModelRecord(*(hdf5.read_json(self._file, f"model_{name}") for name in ModelRecord._fields))

    def result(self) -> Any:
        with hdf5.reading(self.path):
            return hdf5.read_tree(self._file["result"])

    def versions(self) -> dict[str, str]:
        with contextlib.suppress(DamageError), hdf5.reading(self.path):
            return hdf5.read_json(self._file, "versions")
        return {}

    def island(self, number: int) -> Any:
        """None in the file that a run writes as it starts."""
        with hdf5.reading(f"the state of island {number} in {self.path}"):
            return hdf5.read_tree(self._file[f"islands/{number}"]) if self.header.attempt else None

    def verify_history(self) -> None:
        with hdf5.reading(f"the table of evaluations in {self.path}"):
            history.verify(self._file)

    def reused(self) -> Reused | None:
        if "reuse" not in self.header.settings:
            return None
        with hdf5.reading(f"the table of reused rows in {self.path}"):
            return read_reused(self._file, self.header.form)

    def output_layout(self) -> Layout:
        with hdf5.reading(f"the table of evaluations in {self.path}"):
            return OutputTable(self._file["evaluations/outputs"]).layout

    def history(self) -> Iterator[Record]:
        return history.read_history(self._file, self.header.form, self.header.islands)


def is_hdf5(path: Path) -> bool:
    """By its first bytes, so that a damaged run file counts too."""
    with contextlib.suppress(OSError):
        if path.is_file():
            with path.open("rb") as file:
                return file.read(8) == b"\x89HDF\r\n\x1a\n"
    return False


def write_run_file(
    path: Path,
    header: Header,
    result: Any,
    islands: list[Any],
    reaches: list[int],
    records: Callable[[], Iterable[Record]],
    model: ModelRecord,
    old: RunFile | None = None,
    on_loss: Callable[[list[str]], None] = lambda missed: None,
    reused: Reused | None = None,
    patience: float | None = None,
) -> None:
    """What the user added to `old` is kept. `on_loss` hears what cannot be, while the old file is still in place.

    `old` is closed, as some systems cannot replace an open file.
    """
    versions = {"skerry": __version__, "python": platform.python_version(), "machine": platform.machine()}
    versions |= {"numpy": np.__version__, "h5py": h5py.__version__, "hdf5": h5py.version.hdf5_version}
    draft_path = live_folder(path) / f"run-{header.attempt}.draft"
    with replacing(path, draft_path, patience) as draft, contextlib.closing(old) if old else contextlib.nullcontext():
        with hdf5.create(draft) as file:
            hdf5.write_json(file, "settings", header.settings)
            hdf5.write_json(file, "versions", versions)
            _write_state(file, header, model)
            hdf5.write_tree(file.create_group("result"), result, keep_empty=True)
            for number, tree in enumerate(islands):
                hdf5.write_tree(file.create_group(f"islands/{number}"), tree)
            history.write_history(file, header.form, reaches, records)
            if reused is not None:
                write_reused(file, header.form, reused)
            if old is None or draft.error:
                return
            additions = Additions(old._file, file)
        if additions and not draft.error:
            with hdf5.amend(draft) as file:
                additions.copy_to(file)
        if additions.missed and not draft.error:
            on_loss(additions.missed)


def mark_run_file(path: Path, header: Header, model: ModelRecord) -> None:
    """Replace the file by a copy with another header and model. In place, a kill could ruin it."""
    with replacing(path, live_folder(path) / f"start-{header.started}.draft") as draft:
        with path.open("rb") as old:
            shutil.copyfileobj(old, draft, hdf5.BLOCK_BYTES)
        if not draft.error:
            with hdf5.reading(path), hdf5.amend(draft) as file:
                hdf5.write_json(file, "settings", header.settings)
                _write_state(file, header, model)


def _write_state(file: Any, header: Header, model: ModelRecord) -> None:
    file.attrs["format_version"] = FORMAT_VERSION  # on a marked file too, as its live files will be of this format
    names = ("run", "attempt", "ending", "started", "evaluations", "control_runs")
    hdf5.write_json(file, "state", {name: getattr(header, name) for name in names})
    for name, value in model._asdict().items():
        hdf5.write_json(file, f"model_{name}", value)
