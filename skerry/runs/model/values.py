"""Digests of Python values that are the same in every process, and tell other numbers from any other change."""

import array
import collections
import dataclasses
import hashlib
import io
import math
import os
import types
from collections.abc import Iterable, Iterator, Sequence
from decimal import Decimal
from fractions import Fraction
from pathlib import PurePath
from typing import Any, NamedTuple

import numpy as np

from skerry.runs.model.arrays import MOST_NUMBERS, array_digest, as_table, number_text

SMALL = 32  # an array of no more numbers is read as a list
MOST_LEVELS, MOST_OBJECTS = 50, 100_000
_NUMBERS = (int, float, complex, np.number, Fraction, Decimal)
_MAPPINGS = (dict, types.MappingProxyType, collections.UserDict, collections.ChainMap, np.lib.npyio.NpzFile)
# Their objects hold addresses, process ids and clocks, which say nothing of a model.
_MACHINERY = {
    *("asyncio", "concurrent", "ctypes", "dask", "distributed", "h5py", "joblib", "logging", "matplotlib", "mpi4py"),
    *("multiprocessing", "os", "queue", "random", "shelve", "socket", "subprocess", "threading", "tqdm", "weakref"),
}


class ValueDigest(NamedTuple):
    """All but `whole` are empty for a value that holds no numbers."""

    whole: str
    numbers: str = ""  # whatever keys they have
    keys: str = ""  # that lead to numbers
    placed: str = ""  # the numbers with their keys


def hashed(text: str) -> str:
    return hashlib.sha256(text.encode(errors="surrogatepass")).hexdigest()[:24]


def joined(texts: Iterable[str]) -> str:
    text = ",".join(texts)
    return text and (f"({text})" if len(text) < 60 else hashed(text))


def _of_numbers(text: str) -> ValueDigest:
    return ValueDigest(text, text, "", text)


class ValueReader:
    """Numbers count in containers, dataclasses and tables. Within any other object they are just a part of it."""

    def __init__(self, home: str) -> None:
        self._home = home  # the job's folder, which may move
        self._seen: dict[int, tuple[Any, ValueDigest]] = {}  # holds each value, so that its id is not used again
        self._level = self._objects = 0

    def digest(self, value: Any) -> ValueDigest:
        if type(value) in (int, float):
            return _of_numbers(number_text(value))
        if type(value) is str:
            return ValueDigest(ascii(self.portable(value)))
        if id(value) not in self._seen:
            self._seen[id(value)] = value, ValueDigest(type(value).__name__)  # for a cycle, and for a failure
            self._level += 1
            try:
                if self._level < MOST_LEVELS:
                    self._seen[id(value)] = value, self._read(value)
            except Exception:  # it cannot be pickled, or looked at; that must not stop a run
                pass
            finally:
                self._level -= 1
        return self._seen[id(value)][1]

    def portable(self, text: str) -> str:
        return "{here}" if text == self._home else text.replace(self._home + os.sep, "{here}/")

    def _read(self, value: Any) -> ValueDigest:
        if value is None or isinstance(value, bool | np.bool_):
            return ValueDigest(str(value))
        if isinstance(value, np.ndarray | np.datetime64 | np.timedelta64 | np.void | array.array):
            return self._array(np.asanyarray(value))
        if isinstance(value, _NUMBERS):
            return _of_numbers(number_text(value))
        if isinstance(value, str | PurePath):
            return ValueDigest(ascii(self.portable(str(value))))
        if isinstance(value, bytes | bytearray):
            return ValueDigest(hashlib.sha256(value).hexdigest())
        if isinstance(value, list | tuple | collections.deque) or (isinstance(value, range) and len(value) < 10**7):
            return self._sequence(list(value))
        if isinstance(value, set | frozenset):
            return self._mapping((item, None) for item in value)
        if isinstance(value, _MAPPINGS):
            return self._mapping(value.items())
        if isinstance(value, types.SimpleNamespace):
            return self._mapping(vars(value).items())
        if dataclasses.is_dataclass(value) and not isinstance(value, type):
            return self._dataclass(value)
        if (table := self._table(value)) is not None:
            return table
        self._objects += 1
        return ValueDigest(self._opaque(value) if self._objects < MOST_OBJECTS else type(value).__name__)

    def _sequence(self, items: Sequence[Any]) -> ValueDigest:
        if table := as_table(items, SMALL):
            return _of_numbers(array_digest(*table))
        if len(items) > SMALL and set(map(type, items)) == {str}:
            return ValueDigest(hashed(self.portable(repr(items))))
        columns = zip(*map(self.digest, items), strict=True) if items else [["[]"]]
        return ValueDigest(*(joined(filter(None, column)) for column in columns))

    def _mapping(self, items: Iterable[tuple[Any, Any]]) -> ValueDigest:
        pairs = [(self.digest(key), self.digest(item)) for key, item in items]
        counted = [(key, item) for key, item in pairs if key.numbers or item.numbers]
        return ValueDigest(
            joined(sorted(f"{key.whole}:{item.whole}" for key, item in pairs)) or "{}",
            joined(sorted(f"{key.numbers}:{item.numbers}" for key, item in counted)),
            joined(sorted(f"{key.whole}:{item.keys}" for key, item in counted)),
            joined(sorted(f"{key.whole}:{item.placed}" for key, item in counted)),
        )

    def _dataclass(self, value: Any) -> ValueDigest:
        fields = {field: getattr(value, field.name, None) for field in dataclasses.fields(value)}
        digest = self._mapping((field.name, item) for field, item in fields.items() if field.compare)
        rest = [type(value), *(item for field, item in fields.items() if not field.compare)]
        return digest._replace(whole=joined([digest.whole, *(self.digest(item).whole for item in rest)]))

    def _array(self, value: Any) -> ValueDigest:
        if value.dtype.names:
            return self._mapping((name, value[name]) for name in value.dtype.names)
        if np.ma.is_masked(value):  # what lies under the mask is arbitrary
            return self._sequence([np.ma.getmaskarray(value), np.asarray(value.compressed())])
        value = np.asarray(value)
        if value.dtype.kind in "mM":
            value = value.astype(f"{value.dtype.kind}8[ns]").view(np.int64)
        if value.dtype.kind in "biufc" and value.size > SMALL:
            return _of_numbers(array_digest(value.shape, [value]))
        return self.digest((value.astype(int) if value.dtype.kind == "b" else value).tolist())

    def _table(self, value: Any) -> ValueDigest | None:
        """The tables and arrays of other libraries, known by their methods, so that none is imported."""
        kind = type(value)
        if hasattr(kind, "tocsr") and hasattr(kind, "nnz"):
            matrix = value.tocsr(copy=True)
            matrix.sum_duplicates()
            matrix.eliminate_zeros()
            return self._sequence([matrix.shape, matrix.indptr, matrix.indices, matrix.data])
        if hasattr(kind, "iloc") and _library(value) not in _MACHINERY:
            if value.ndim == 1:
                digest = self.digest(_column(value))
            else:
                digest = self._mapping((title, _column(column)) for title, column in value.items())
                digest = digest._replace(whole=joined([digest.whole, self.digest(list(value.columns)).whole]))
            if np.array_equal(labels := _column(value.index), np.arange(len(value))):
                return digest
            both = zip(digest, self.digest(labels), strict=True)
            return ValueDigest(*(joined([own, index]) if index else own for own, index in both))
        if hasattr(kind, "__array__") and not isinstance(value, type) and _library(value) not in _MACHINERY:
            shape = getattr(value, "shape", None)
            if shape is not None and math.prod(shape) <= MOST_NUMBERS:  # it may have to be loaded
                return self._array(np.asarray(value))
        return None

    def _opaque(self, value: Any) -> str:
        """By what pickle would save of it."""
        name = type(value).__name__
        if isinstance(value, np.random.Generator | np.random.BitGenerator):
            # By its seed, since each draw changes the state. A seed that the system drew is no part of the model.
            seed: Any = (value.bit_generator if isinstance(value, np.random.Generator) else value).seed_seq
            drawn = isinstance(seed.entropy, int) and seed.entropy >= 2**96
            return name if drawn else joined([name, self.digest([seed.entropy, seed.spawn_key]).whole])
        if isinstance(value, io.IOBase):
            return (
                joined([name, self.digest(path).whole]) if isinstance(path := getattr(value, "name", 0), str) else name
            )
        if isinstance(value, Iterator | np.random.RandomState) or _library(value) in _MACHINERY:
            return name
        try:
            recipe = value.__reduce_ex__(4)
        except Exception:
            recipe = (type(value), getattr(value, "__dict__", None))
        if isinstance(recipe, str):
            return recipe
        return joined(self.digest(list(part) if isinstance(part, Iterator) else part).whole for part in recipe)


def _column(values: Any) -> Any:
    """Times with a zone would come as one object each."""
    return values.to_numpy("datetime64[ns]") if getattr(values.dtype, "tz", None) else np.asarray(values)


def _library(value: Any) -> str:
    return str(type(value).__module__).partition(".")[0]
