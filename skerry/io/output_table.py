"""Named outputs as one HDF5 table, with a row for each evaluation and a column for each number."""

from collections.abc import Iterable, Mapping
from functools import lru_cache
from typing import Any

import numpy as np

from skerry.io import hdf5
from skerry.problems.outputs import Layout, joined, split
from skerry.problems.population import Array


class OutputColumns:
    """Finds the columns for outputs that may differ from row to row. What a row lacks is NaN."""

    def __init__(self) -> None:
        self._first: dict[str, tuple[int, int]] = {}  # the least id that has it, and its place there
        self._lengths: dict[str, int | None] = {}
        self._ragged: set[str] = set()
        self._last: tuple[Layout, int] | None = None
        self._layouts: set[Layout] = set()  # up to two
        self.width = 0
        self._places = lru_cache(maxsize=16)(self._find_places)

    @staticmethod
    def of(outputs: Mapping[int, bytes]) -> "OutputColumns":
        columns = OutputColumns()
        for id, data in outputs.items():
            columns.note(id, data)
        return columns

    @staticmethod
    def as_stored(outputs: dict[int, bytes]) -> dict[int, bytes]:
        """As they come back from a table, so that a run and its resume have the same."""
        columns = OutputColumns.of(outputs)
        layout, ragged = columns.layout, columns._ragged
        if len(columns._layouts) < 2:
            return outputs
        return {id: _packed_row(layout, ragged, columns.table([data])[0]) for id, data in outputs.items()}

    def note(self, id: int, data: bytes) -> None:
        """The order of the calls has no say."""
        self.note_layout(id, split(data)[0])

    def note_layout(self, id: int, layout: Layout) -> None:
        if self._last is not None and layout is self._last[0] and id > self._last[1]:
            return
        self._last = layout, id
        self._layouts |= {layout} if len(self._layouts) < 2 else set()
        for place, (name, length) in enumerate(layout):
            self._first[name] = min(self._first.get(name, (id, place)), (id, place))
            if (before := self._lengths.setdefault(name, length)) != length:
                self._ragged.add(name)
                self._lengths[name] = max(_width(before), _width(length))
        self.width = sum(map(_width, self._lengths.values()))

    @property
    def layout(self) -> Layout:
        return tuple((name, self._lengths[name]) for name in sorted(self._first, key=self._first.__getitem__))

    def create(self, group: Any, rows: int) -> None:
        table = group.create_dataset("outputs", (rows, self.width), "<f8", fillvalue=np.nan)
        entries = [{"name": name, "length": length, "ragged": name in self._ragged} for name, length in self.layout]
        hdf5.write_json(table, "columns", entries)
        hdf5.write_names(table, column_names(self.layout))

    def table(self, outputs: Iterable[bytes | None]) -> Array:
        rows = list(outputs)
        table = np.full((len(rows), self.width), np.nan)
        for line, data in zip(table, rows, strict=True):
            if data is not None:
                layout, numbers = split(data)
                line[self._places(layout)] = numbers
        return table

    def _find_places(self, own: Layout) -> Array:
        starts, start = {}, 0
        for name, length in self.layout:
            starts[name], start = start, start + _width(length)
        return np.array([starts[name] + step for name, length in own for step in range(_width(length))], dtype=np.intp)


class OutputTable:
    """Reads such a table back."""

    def __init__(self, dataset: Any) -> None:
        self._dataset, entries = dataset, hdf5.read_json(dataset, "columns")
        self.layout: Layout = tuple((entry["name"], entry["length"]) for entry in entries)
        self._ragged = {entry["name"] for entry in entries if entry["ragged"]}
        self.row_bytes = 8 * dataset.shape[1] + sum(len(name) + 10 for name, _ in self.layout)

    def rows(self, span: slice) -> list[bytes]:
        return [_packed_row(self.layout, self._ragged, row) for row in self._dataset[span]]


def _packed_row(whole: Layout, ragged: set[str], row: Array) -> bytes:
    """Without the NaN that pads its short vectors."""
    if not ragged:
        return joined(whole, row)
    layout, parts, start = [], [], 0
    for name, length in whole:
        part, start = row[start : start + _width(length)], start + _width(length)
        if name in ragged:
            part = part[: np.flatnonzero(~np.isnan(part)).max(initial=-1) + 1]
        layout.append((name, None if length is None else len(part)))
        parts.append(part)
    return joined(tuple(layout), np.concatenate(parts))


def column_names(layout: Layout) -> list[str]:
    return [
        title
        for name, length in layout
        for title in ([name] if length is None else (f"{name}[{n}]" for n in range(length)))
    ]


def _width(length: int | None) -> int:
    return 1 if length is None else length
