"""The named numbers and vectors of one evaluation, and the bytes in which they travel.

Each evaluation names its own, since a vector's length may follow the mesh, and an output may be absent.
"""

import json
import math
import numbers
import struct
from collections.abc import Mapping
from functools import lru_cache
from typing import Any, TypeAlias

import numpy as np

from skerry.problems.population import Array

Outputs: TypeAlias = dict[str, Any]  # each a float, or an array of one dimension
Layout: TypeAlias = tuple[tuple[str, int | None], ...]  # each name with its vector's length, or None for a number
DEEPEST = 8  # mappings within mappings
_LENGTH = struct.Struct("<I")


def numeric_part(mapping: Mapping[Any, Any], prefix: str = "", depth: int = 0) -> Outputs:
    """Its numbers and vectors. Those of an inner mapping are called `outer.inner`, and None is NaN."""
    found: Outputs = {}
    for key, value in mapping.items():
        name = f"{prefix}{key}"
        if isinstance(value, float) or value is None:
            found[name] = math.nan if value is None else float(value)
        elif isinstance(value, Mapping):
            found |= numeric_part(value, f"{name}.", depth + 1) if depth < DEEPEST else {}
        elif (array := as_numbers(value)) is not None:
            found[name] = array.ravel() if array.ndim else float(array)
    return found


def as_numbers(value: Any) -> Array | None:
    try:
        if isinstance(value, np.ma.MaskedArray):
            return np.ma.filled(value.astype(float), np.nan)
        array = np.asarray(value)
        real = array.dtype.kind == "O" and all(isinstance(item, numbers.Number | None) for item in array.flat)
        return array.astype(float) if real or array.dtype.kind in "biuf" else None
    except (ValueError, TypeError, OverflowError):
        return None


def packed(outputs: Outputs) -> bytes:
    layout = tuple((name, None if isinstance(value, float) else len(value)) for name, value in outputs.items())
    if all(length is None for _, length in layout):
        return joined(layout, np.array(list(outputs.values()), dtype="<f8"))
    return joined(layout, np.hstack(list(outputs.values())))


def joined(layout: Layout, row: Array) -> bytes:
    return _head(layout) + row.astype("<f8").tobytes()


def split(data: bytes) -> tuple[Layout, Array]:
    """The layout, and all numbers in one row."""
    end = _LENGTH.size + _LENGTH.unpack_from(data)[0]
    return _layout(data[_LENGTH.size : end]), np.frombuffer(data, "<f8", offset=end)


def unpacked(data: bytes) -> Outputs:
    (layout, row), place = split(data), 0
    found: Outputs = {}
    for name, length in layout:
        found[name] = row.item(place) if length is None else row[place : place + length].copy()
        place += 1 if length is None else length
    return found


def spans(layout: Layout) -> dict[str, slice]:
    """Where each output stands in a row."""
    found, start = {}, 0
    for name, length in layout:
        found[name] = slice(start, start := start + (1 if length is None else length))
    return found


def stacked(rows: list[Outputs]) -> dict[str, Array]:
    """By name, with one entry a row. What a row lacks is NaN."""
    columns = {}
    for name in dict.fromkeys(name for row in rows for name in row):
        entries = [row.get(name, math.nan) for row in rows]
        if all(isinstance(entry, float) for entry in entries):
            columns[name] = np.array(entries)
            continue
        columns[name] = table = np.full((len(rows), max(map(np.size, entries))), np.nan)
        for line, entry in zip(table, entries, strict=True):
            line[: np.size(entry)] = entry
    return columns


@lru_cache(maxsize=16)
def _head(layout: Layout) -> bytes:
    text = json.dumps(layout, separators=(",", ":")).encode()
    return _LENGTH.pack(len(text)) + text


@lru_cache(maxsize=16)
def _layout(text: bytes) -> Layout:
    return tuple((name, length) for name, length in json.loads(text))
