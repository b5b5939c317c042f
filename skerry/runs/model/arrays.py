"""Digests of numbers, which depend on their values alone: not on their type or their place in memory."""

import hashlib
import itertools
import math
from collections.abc import Iterable, Iterator, Sequence
from typing import Any

import numpy as np

from skerry.problems.population import Array

MOST_NUMBERS = 2**27  # of one array; a larger one is sampled
_BLOCK, _SAMPLES = 2**16, 256
_PLAIN_NUMBERS = (int, float, complex, np.number)


def number_text(number: Any) -> str:
    if isinstance(number, np.generic):
        number = number.item()
    if isinstance(number, complex):
        return number_text(number.real) + (f"+{number_text(number.imag)}j" if number.imag else "")
    try:
        above, below = number.as_integer_ratio()
    except (ValueError, OverflowError):
        return repr(float(number))
    return f"{above:x}/{below:x}"


def array_digest(shape: tuple[int, ...], pieces: Iterable[Array]) -> str:
    """Of the array that the `pieces` make when joined along the first axis."""
    rounded, remainders, position = hashlib.sha256(repr(shape).encode()), hashlib.sha256(), 0
    for block in _blocks(math.prod(shape), pieces):
        with np.errstate(all="ignore"):
            values = np.add(block.real, 0.0, dtype=np.float64)  # adding zero makes -0.0 equal 0.0
            values[np.isnan(values)] = np.nan
            rounded.update(values.data)
            if (rest := _remainder(block, values)) is not None and (where := np.flatnonzero(rest)).size:
                remainders.update(np.column_stack([where + position, rest[where].astype(np.float64)]).tobytes())
        position += len(block)
    return hashlib.sha256(rounded.digest() + remainders.digest()).hexdigest()


def _remainder(block: Array, values: Array) -> Array | None:
    """What a float cannot hold."""
    if block.dtype.kind == "c":
        return block.imag
    if block.dtype.kind in "iu" and block.itemsize == 8:
        return np.where(np.abs(values) >= 2**53, block % 2048, 0)
    return None


def _blocks(size: int, pieces: Iterable[Array]) -> Iterator[Array]:
    stride, offset = _BLOCK if size <= MOST_NUMBERS else size // _SAMPLES, 0
    for piece in pieces:
        flat = piece.reshape(-1) if piece.flags.c_contiguous else piece.flat
        for first in range(-(offset % stride), piece.size, stride):
            if first + _BLOCK > 0:
                yield flat[max(first, 0) : first + _BLOCK]
        offset += piece.size


def as_table(items: Sequence[Any], least: int) -> tuple[tuple[int, ...], Sequence[Array]] | None:
    """The shape and pieces of the array that equals a nested list, if there is one of over `least` numbers."""
    shape: tuple[int, ...] = (len(items),)
    while items and len(shape) < 8:
        kinds = set(map(type, items))
        if bool not in kinds and all(issubclass(kind, _PLAIN_NUMBERS) for kind in kinds):
            if len(items) <= least or (array := np.array(items)).dtype.kind not in "iufc":
                return None
            return shape, [array]
        if kinds == {np.ndarray}:
            shape += items[0].shape
            alike = all(item.shape == items[0].shape and item.dtype.kind in "biufc" for item in items)
            return (shape, items) if alike and math.prod(shape) > least else None
        if not kinds <= {list, tuple} or len(set(map(len, items))) > 1 or math.prod(shape) > MOST_NUMBERS:
            return None
        shape += (len(items[0]),)
        items = list(itertools.chain.from_iterable(items))
    return None
