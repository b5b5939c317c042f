"""Sends the objective to other processes."""

import functools
import io
import multiprocessing
import os
import pickle
import sys
from collections.abc import Callable
from types import FunctionType
from typing import Any

from skerry.errors import InputError
from skerry.farm.calls import Objective

LOADING = "SKERRY_LOADING_OBJECTIVE"  # set in an evaluator's environment while it imports the user's code
_CACHED = type(functools.cache(len))


def pack(objective: Objective) -> bytes:
    """By value where need be, so lambdas, closures and scripts without a main guard work."""
    import cloudpickle

    helpers: dict[str, Any] = {}

    class Noting(cloudpickle.Pickler):  # type: ignore[misc]
        def reducer_override(self, thing: Any) -> Any:
            if isinstance(thing, (type, FunctionType, _CACHED)) and thing.__module__ == "__main__":
                name = thing.__name__
                if getattr(sys.modules["__main__"], name, None) is thing:
                    helpers[name] = thing
            if isinstance(thing, _CACHED) and (thing.__module__ == "__main__" or "<" in thing.__qualname__):
                return _cached, (thing.__wrapped__, thing.cache_parameters())  # it would go by a name that is not there
            return super().reducer_override(thing)

    try:
        pickler = Noting(file := io.BytesIO())
        pickler.dump(objective)
        # For `unpack_as_script`. The same pickler refers to the objects that it has already written.
        pickler.dump((dict(helpers), multiprocessing.get_start_method(allow_none=True)))
        return file.getvalue()
    except Exception as error:
        raise InputError(
            f"the objective cannot be sent to worker processes: {error}. Create that object inside the "
            "function, or move the function to a module that can be imported, or pass isolate=False"
        ) from error


def _cached(function: Callable[..., Any], parameters: dict[str, Any]) -> Callable[..., Any]:
    return functools.lru_cache(**parameters)(function)


def unpack_as_script(packed: bytes) -> Objective:
    """Also put the script's functions and classes in `__main__`, where `multiprocessing` looks them up by name."""
    unpickler = pickle.Unpickler(io.BytesIO(packed))
    objective: Objective = unpickler.load()
    helpers, start_method = unpickler.load()
    vars(sys.modules["__main__"]).update(helpers)
    usual = multiprocessing.get_all_start_methods()[0]  # on Linux it is "fork" only before Python 3.14
    if start_method not in (None, usual) and multiprocessing.get_start_method(allow_none=True) is None:
        multiprocessing.set_start_method(start_method)
    if helpers:
        # A spawned process gets a copy of these settings before its target, so it need not run the script again.
        vars(multiprocessing.current_process())["_config"]["skerry_script"] = _Script(packed)
    return objective


class _Script:
    """Unpickling this gives a process the script's functions and classes."""

    def __init__(self, packed: bytes) -> None:
        self._packed = packed

    def __reduce__(self) -> tuple[Any, ...]:
        return _arrived, (self._packed,)


def _arrived(packed: bytes) -> _Script:
    unpack_as_script(packed)
    return _Script(packed)


def refuse_while_loading() -> None:
    """Otherwise each evaluator, or each process that the objective spawns, would start a run of its own."""
    if os.environ.get(LOADING) or getattr(multiprocessing.current_process(), "_inheriting", False):
        raise InputError(
            "the module that defines the objective starts a run when it is imported. "
            'Put that call under `if __name__ == "__main__":`, or in another file'
        )
