"""The run file's tables of evaluations, failures and migrations, read and written in blocks."""

from collections.abc import Callable, Iterable, Iterator
from itertools import pairwise
from typing import Any

import numpy as np

from skerry.io import hdf5
from skerry.io.journal import ARRIVAL, Record
from skerry.io.output_table import OutputColumns, OutputTable
from skerry.problems.evaluations import Evaluations, evaluation_ids, row_type
from skerry.problems.formulation import Formulation
from skerry.problems.population import Array

_TABLES = ("evaluations", "failures", "migrations")
_AS_JOURNALLED = ("x", "status", "worker", "start", "seconds")
_COLUMNS = {"id": "<i8", "island": "<i4", "status": "i1", "worker": "<i4", "start": "<f8", "seconds": "<f8"}
_ABSENT, _SUCCEEDED, _FAILED = 0, 1, 2


def verify(file: Any) -> None:
    for table in _TABLES:
        hdf5.verify(file[table])


def read_history(file: Any, form: Formulation, islands: int) -> Iterator[Record]:
    table, failures = file["evaluations"], 0
    outputs = OutputTable(table["outputs"]) if form.goals else None
    block = hdf5.block_rows(row_type(form).itemsize + (outputs.row_bytes if outputs else 0))
    for first in range(0, len(table["id"]), block):
        span = slice(first, first + block)
        indices, owners = np.divmod(table["id"][span], islands)
        rows = np.empty(len(indices), row_type(form))
        rows["index"], rows["values"] = indices, np.hstack([table["f"][span], table["g"][span]])
        for name in _AS_JOURNALLED:
            rows[name] = table[name][span]
        packed = outputs.rows(span) if outputs else []
        for island in np.unique(owners).tolist():
            own, good = rows[owners == island], np.flatnonzero((owners == island) & (rows["status"] == 0))
            named = {indices.item(row): packed[row] for row in good.tolist()} if outputs else {}
            failed = own["index"][own["status"] != 0].tolist()
            texts = file["failures/message"][failures : failures + len(failed)] if failed else []
            failures += len(failed)
            messages = dict(zip(failed, (text.decode() for text in texts), strict=True))
            yield Record(island, Evaluations(own, messages, named))
    owners = file["migrations/island"][...]
    arrivals = np.empty(len(owners), ARRIVAL)
    for name in ARRIVAL.names or ():
        arrivals[name] = file["migrations"][name][...]
    for island in np.unique(owners).tolist():
        yield Record(island, arrivals[owners == island])


class _RowIndex:
    """A first pass over the records. It finds each evaluation's row at a cost of one byte each."""

    def __init__(self, records: Iterable[Record], reaches: list[int]) -> None:
        self.starts = np.cumsum([0, *reaches])
        self.arrivals = [bytearray() for _ in reaches]
        self.longest_message, self.outputs = 1, OutputColumns()
        kinds = np.full(self.starts[-1], _ABSENT, dtype=np.uint8)
        for island, content, _ in records:
            if not isinstance(content, Evaluations):
                self.arrivals[island] += content.tobytes()
                continue
            rows = content.rows[content.rows["index"] < reaches[island]]
            kinds[self.starts[island] + rows["index"]] = np.where(rows["status"], _FAILED, _SUCCEEDED)
            for index, data in content.outputs.items():
                self.outputs.note(index * len(reaches) + island, data)
            for text in content.messages.values():
                self.longest_message = max(self.longest_message, len(text.encode()))
        self.gaps, self.failed = np.flatnonzero(kinds == _ABSENT), np.flatnonzero(kinds == _FAILED)
        self.rows = len(kinds) - len(self.gaps)


def write_history(file: Any, form: Formulation, reaches: list[int], records: Callable[[], Iterable[Record]]) -> None:
    """`reaches` bounds each island's indices. `records` is read twice; of two repeats the later one counts."""
    layout = _RowIndex(records(), reaches)
    table, failures, migrations = (file.create_group(name) for name in _TABLES)
    for name, width in (("x", len(form.variables)), ("f", form.objectives), ("g", form.constraints)):
        table.create_dataset(name, (layout.rows, width), "<f8")
    hdf5.write_names(table["x"], form.variables.names)
    if form.goals:
        hdf5.write_names(table["f"], form.goals.objective_names)
        hdf5.write_names(table["g"], [limit.text for limit in form.goals.limits])
        layout.outputs.create(table, layout.rows)
    for name, kind in _COLUMNS.items():
        table.create_dataset(name, (layout.rows,), kind)
    failures["row"] = layout.failed - np.searchsorted(layout.gaps, layout.failed)
    packing = {"compression": "gzip", "chunks": (min(64, len(layout.failed)),)} if len(layout.failed) else {}
    failures.create_dataset("message", (len(layout.failed),), f"S{layout.longest_message}", **packing)

    waiting: dict[int, list[Evaluations]] = {}
    size, output_width = 0, layout.outputs.width
    for island, content, _ in records():
        if isinstance(content, Evaluations):
            waiting.setdefault(island, []).append(content)
            size += content.rows.nbytes + 500 + layout.longest_message * len(content.messages)
            size += sum(map(len, content.outputs.values())) + 8 * output_width * len(content)
        if size > 4 * hdf5.BLOCK_BYTES:
            _write_rows(file, form, layout, waiting)
            waiting, size = {}, 0
    _write_rows(file, form, layout, waiting)
    _write_migrations(migrations, layout.arrivals)
    for group in (table, failures, migrations):
        hdf5.write_json(group, "checksums", {name: hdf5.checksum(dataset) for name, dataset in group.items()})


def _write_rows(file: Any, form: Formulation, layout: _RowIndex, waiting: dict[int, list[Evaluations]]) -> None:
    for island, parts in waiting.items():
        merged = Evaluations.merge(parts)
        rows = merged.rows[merged.rows["index"] < layout.starts[island + 1] - layout.starts[island]]
        places = layout.starts[island] + rows["index"]
        columns = {name: rows[name] for name in _AS_JOURNALLED} | {
            "f": rows["values"][:, form.f_columns],
            "g": rows["values"][:, form.g_columns],
            "id": evaluation_ids(island, rows["index"], len(layout.arrivals)),
            "island": np.full(len(rows), island),
        }
        if form.goals:
            columns["outputs"] = layout.outputs.table(map(merged.outputs.get, rows["index"].tolist()))
        _scatter(file["evaluations"], places - np.searchsorted(layout.gaps, places), columns)
        failed = np.isin(places, layout.failed)
        texts = np.array([merged.messages.get(index, "").encode() for index in rows["index"][failed].tolist()])
        _scatter(file["failures"], np.searchsorted(layout.failed, places[failed]), {"message": texts})


def _scatter(group: Any, places: Array, columns: dict[str, Array]) -> None:
    """Write to sorted rows, one unbroken stretch at a time."""
    edges = [0, *(np.flatnonzero(np.diff(places) != 1) + 1).tolist(), len(places)]
    for name, column in columns.items():
        if column.size:
            dataset = group[name]
            for first, end in pairwise(edges):
                dataset[places[first] : places[end - 1] + 1] = column[first:end]


def _write_migrations(group: Any, journalled: list[bytearray]) -> None:
    parts = []
    for data in journalled:
        arrivals = np.frombuffer(data, ARRIVAL)
        # A resume repeats the rounds since its checkpoint.
        _, kept = np.unique(np.column_stack([arrivals["round"], arrivals["source"]]), axis=0, return_index=True)
        parts.append(arrivals[kept])
    group["island"] = np.repeat(np.arange(len(parts), dtype="<i4"), [len(part) for part in parts])
    for name in ARRIVAL.names or ():
        group[name] = np.concatenate([part[name] for part in parts])
