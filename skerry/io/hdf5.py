"""Trees of dicts, lists, numbers and arrays in HDF5, with a checksum on everything and no pickles."""

import contextlib
import json
import math
import zlib
from collections.abc import Iterator, Sequence
from typing import Any

import h5py
import numpy as np

from skerry.errors import InputError
from skerry.io.files import DamageError

BLOCK_BYTES = 4 * 2**20


def create(file: Any, **options: Any) -> Any:
    # This version of the format has checksums on its own structure, and old MATLAB releases read it.
    return h5py.File(file, "w", libver=("v108", "v108"), **options)


def amend(file: Any) -> Any:
    """Opens a draft again. Objects that need a newer version of the format, as a user's may, are allowed."""
    return h5py.File(file, "r+", libver=("v108", "latest"))


@contextlib.contextmanager
def reading(what: object) -> Iterator[None]:
    """h5py has no error of its own for a damaged file."""
    try:
        yield
    except (FileNotFoundError, PermissionError, InputError):
        raise
    except (OSError, KeyError, ValueError, TypeError, RuntimeError, IndexError, OverflowError) as error:
        raise DamageError(f"{what} is damaged ({error})") from None


def write_json(node: Any, name: str, value: Any) -> None:
    text = json.dumps(value).encode()
    # Fixed-length text: HDF5 keeps variable-length strings in a heap that has no checksum.
    node.attrs[name], node.attrs[f"{name}_crc32"] = np.bytes_(text), zlib.crc32(text)


def read_json(node: Any, name: str) -> Any:
    text = bytes(node.attrs[name])
    if zlib.crc32(text) != node.attrs[f"{name}_crc32"]:
        raise ValueError(f"wrong checksum of {name}")
    return json.loads(text)


def write_names(dataset: Any, names: Sequence[str]) -> None:
    """Of its columns, for other readers. Skerry goes by the JSON attributes."""
    if names:
        texts = np.array([name.encode(errors="backslashreplace") for name in names])
        dataset.attrs["names"], dataset.attrs["names_crc32"] = texts, zlib.crc32(texts.tobytes())


def block_rows(row_bytes: int) -> int:
    return max(1, BLOCK_BYTES // max(1, row_bytes))


def checksum(dataset: Any) -> int:
    total, rows = 0, block_rows(dataset.dtype.itemsize * math.prod(dataset.shape[1:]))
    for first in range(0, len(dataset) if dataset.size else 0, rows):
        total = zlib.crc32(dataset[first : first + rows].tobytes(), total)
    return total


def verify(group: Any) -> None:
    """The datasets that its attribute `checksums` lists."""
    for name, expected in read_json(group, "checksums").items():
        if checksum(group[name]) != expected:
            raise ValueError(f"wrong checksum of {group.name}/{name}")


def write_tree(group: Any, tree: Any, *, keep_empty: bool = False) -> None:
    """Arrays become datasets named by their path. The attribute `layout` holds the rest as JSON."""
    write_json(group, "layout", write_arrays(group, tree, "", keep_empty=keep_empty))


def write_arrays(group: Any, tree: Any, path: str, *, keep_empty: bool = False) -> Any:
    """Write the datasets of the part of a tree that stands at `path`, and return its part of the layout."""
    if isinstance(tree, dict):
        return {key: write_arrays(group, item, f"{path}/{key}", keep_empty=keep_empty) for key, item in tree.items()}
    if isinstance(tree, list):
        return [write_arrays(group, item, f"{path}/{key}", keep_empty=keep_empty) for key, item in enumerate(tree)]
    if not isinstance(tree, np.ndarray):
        return tree
    if not (tree.size or keep_empty or tree.dtype.names):  # a dataset costs far more than this
        return {"$empty": tree.shape, "type": tree.dtype.str}
    group[path[1:]] = tree
    return {"$dataset": path[1:], "crc32": zlib.crc32(tree.tobytes())}


def dataset_paths(layout: Any) -> Iterator[str]:
    if isinstance(layout, dict) and "$dataset" in layout:
        yield layout["$dataset"]
    elif isinstance(layout, dict | list):
        for item in layout.values() if isinstance(layout, dict) else layout:
            yield from dataset_paths(item)


def read_tree(group: Any) -> Any:
    def filled(value: Any) -> Any:
        if isinstance(value, list):
            return [filled(item) for item in value]
        if not isinstance(value, dict):
            return value
        if "$empty" in value:
            return np.empty(value["$empty"], value["type"])
        if "$dataset" not in value:
            return {key: filled(item) for key, item in value.items()}
        array = group[value["$dataset"]][...]
        if zlib.crc32(array.tobytes()) != value["crc32"]:
            raise ValueError(f"wrong checksum of {group.name}/{value['$dataset']}")
        return array

    return filled(read_json(group, "layout"))
