"""Dataclasses to and from plain trees of dicts, lists, numbers and arrays, which files can hold.

A tree names no class. Restoring follows the annotations of the class that the caller asks for.
"""

import types
from dataclasses import field, fields, is_dataclass
from functools import cache
from typing import Any, Union, get_args, get_origin, get_type_hints

import numpy as np

_hints = cache(get_type_hints)


def stored_as(key: str, **options: Any) -> Any:
    """A dataclass field that run files know by another name. `options` are those of `field`."""
    return field(metadata={"stored_as": key}, **options)


@cache
def _names(kind: Any) -> dict[str, str]:
    """Each field's name, by its key in a tree."""
    return {entry.metadata.get("stored_as", entry.name): entry.name for entry in fields(kind)}


def flatten(value: Any) -> Any:
    if is_dataclass(value):
        return {key: flatten(getattr(value, name)) for key, name in _names(value.__class__).items()}
    if isinstance(value, dict) and isinstance(next(iter(value.values()), None), bytes):
        ends = np.cumsum([len(data) for data in value.values()])
        return {"keys": np.array(list(value)), "ends": ends, "bytes": np.frombuffer(b"".join(value.values()), np.uint8)}
    if isinstance(value, dict):
        return {str(key): flatten(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [flatten(item) for item in value]
    return value.item() if isinstance(value, np.generic) else value


def restore(kind: Any, tree: Any) -> Any:
    origin, inner = get_origin(kind), get_args(kind)
    if tree is None:
        return None
    if origin in (Union, types.UnionType):
        return restore(next(option for option in inner if option is not type(None)), tree)
    if isinstance(kind, type) and is_dataclass(kind):
        names, hints = _names(kind), _hints(kind)
        tree = kind._upgraded(tree) if hasattr(kind, "_upgraded") else tree  # where an older format had other fields
        return kind(**{names[key]: restore(hints[names[key]], item) for key, item in tree.items()})
    if origin is dict and inner[1] is bytes and tree:
        parts = np.split(tree["bytes"], tree["ends"][:-1])
        return {key: part.tobytes() for key, part in zip(tree["keys"].tolist(), parts, strict=True)}
    if origin is dict:
        return {inner[0](key): restore(inner[1], item) for key, item in tree.items()}
    if origin is tuple and inner[-1] is not Ellipsis:
        return tuple(restore(part, item) for part, item in zip(inner, tree, strict=True))
    if origin in (list, tuple):
        return origin(restore(inner[0], item) for item in tree)
    return tree
