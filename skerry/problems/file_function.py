"""A function that a job file names."""

import importlib
import importlib.util
import os
import sys
import traceback
from collections.abc import Callable
from pathlib import Path
from types import ModuleType
from typing import Any

from skerry import checks
from skerry.errors import InputError


class FileFunction:
    """`"model.py:loss"` or `"package.module:loss"`. Each process imports it itself, so nothing in it is pickled."""

    def __init__(self, reference: Any, folder: Path) -> None:
        source, _, name = reference.rpartition(":") if isinstance(reference, str) else ("", "", "")
        self._source, self._name, self._folder = source.strip(), name.strip(), folder
        if not self._source or not self._name:
            raise InputError(f'function must name a file and a function in it, as "model.py:loss", not {reference!r}')
        self.__name__ = f"{Path(self._source).name}:{self._name}"
        self._job_keys = {"function": f"{self._source}:{self._name}"}
        self._function: Callable[..., Any] | None = None

    def __call__(self, /, *arguments: Any, **keywords: Any) -> Any:
        return self.load()(*arguments, **keywords)

    def __reduce__(self) -> tuple[Any, ...]:
        return _loaded, (f"{self._source}:{self._name}", self._folder)

    def load(self, what: str = "function") -> Callable[..., Any]:
        if self._function is not None:
            return self._function
        path = self._folder / self._source
        is_file = self._source.endswith(".py")
        if is_file and not os.path.isfile(path):
            nearby = [file.name for file in self._folder.glob("*.py")]
            raise InputError(f"there is no file {path}. " + checks.suggestion(path.name, nearby) * bool(nearby))
        if (home := str(path.parent if is_file else self._folder)) not in sys.path:
            sys.path.insert(0, home)
        try:
            module = _import_file(path) if is_file else importlib.import_module(self._source)
        except (Exception, SystemExit) as error:
            frames = traceback.extract_tb(error.__traceback__)
            own = [frame for frame in frames if frame.filename != __file__ and "importlib" not in frame.filename]
            text = "".join(traceback.format_list(own) + traceback.format_exception_only(error))
            raise InputError(f"importing {self._source} failed:\n{text.rstrip()}") from None
        functions = {name: value for name, value in vars(module).items() if callable(value)}
        if self._name not in functions:
            public = [name for name in functions if not name.startswith("_")]
            raise InputError(f"{self._source} has no {what} {self._name!r}. {checks.suggestion(self._name, public)}")
        self._function = functions[self._name]
        return functions[self._name]


def _loaded(reference: str, folder: Path) -> FileFunction:
    function = FileFunction(reference, folder)
    function.load()
    return function


def _import_file(path: Path) -> ModuleType:
    # A model called random.py must not take the place of a module that is in use.
    name = path.stem if path.stem not in sys.modules else f"_skerry_job_{path.stem}"
    specification = importlib.util.spec_from_file_location(name, path)
    assert specification and specification.loader
    module = sys.modules[name] = importlib.util.module_from_spec(specification)
    specification.loader.exec_module(module)
    return module
