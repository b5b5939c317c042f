"""Digests of functions and classes.

Those of the calling script count by their code and by what it refers to, since the script also holds the budget.
Those of the user's other modules count by their file, and those of libraries by their name.
"""

import ctypes
import dis
import functools
import inspect
import os
import sys
import types
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any

from skerry.runs.model.sources import imported_by, is_library, module_files
from skerry.runs.model.values import ValueDigest, ValueReader, hashed, joined

_METHODS = (types.FunctionType, staticmethod, classmethod, property, functools.cached_property)


class CallingCode:
    """The user's code that is waiting for the run."""

    def __init__(self) -> None:
        self.running: set[types.CodeType] = set()
        self.files: list[Path] = []  # the innermost first
        frame = inspect.currentframe()
        while frame is not None:
            self.running.add(frame.f_code)
            if isinstance(file := frame.f_globals.get("__file__"), str) and not is_library(file):
                self.files.append(Path(file).absolute())
            frame = frame.f_back
        self.script = self.files[0] if self.files else None
        self.home = str(self.script.parent if self.script else os.getcwd())


class CodeReader(ValueReader):
    """Gathers the user's `files` on its way.

    With `apart`, each named value that code refers to goes to `named` and not into the code's digest. A warning can
    then name it, and a counter beside it does no harm.
    """

    def __init__(self, caller: CallingCode, *, apart: bool = False) -> None:
        super().__init__(caller.home)
        self._caller, self._apart = caller, apart
        self._imports = functools.cache(imported_by)
        self.files: list[Path] = []
        self.named: dict[str, list[str]] = {}

    def objective(self, function: Any) -> str:
        """Like `digest`, but the attributes of a callable object are named values too."""
        owner = function.__self__ if isinstance(function, types.MethodType) else function
        state = getattr(owner, "__dict__", None)
        plain = type(owner).__reduce_ex__ is object.__reduce_ex__ and type(owner).__reduce__ is object.__reduce__
        if not state or not plain or isinstance(owner, types.FunctionType | type) or "__wrapped__" in state:
            return self.digest(function).whole
        for name, value in sorted(state.items()):
            self._refer(f"self.{name}", value)
        return self.digest([type(owner), getattr(function, "__func__", None)]).whole

    def _refer(self, name: str, value: Any) -> str:
        digest = self.digest(value).whole
        if not self._apart:
            return digest
        if digest not in (known := self.named.setdefault(name, [])):
            known.append(digest)
        return name

    def _read(self, value: Any) -> ValueDigest:
        digest = super()._read(value)
        if isinstance(value, tuple | list | dict) and type(value).__module__ != "builtins":
            self.digest(type(value))  # for the file that holds its methods
        return digest

    def _opaque(self, value: Any) -> str:
        if isinstance(value, types.FunctionType):
            return self._function(value)
        if isinstance(value, type):
            return self._class(value)
        if isinstance(value, types.ModuleType):
            self._counts_by_code(vars(value))
            return value.__name__
        if isinstance(value, types.MethodType):
            return self.digest([value.__func__, value.__self__]).whole
        if isinstance(value, functools.partial):
            given = [*((f"argument {place}", item) for place, item in enumerate(value.args)), *value.keywords.items()]
            bound = sorted(f"{name}={self._refer(f'{name} of partial', item)}" for name, item in given)
            return joined([self.digest(value.func).whole, *bound])
        if isinstance(value, property):
            return self.digest(value.fget).whole
        if isinstance(value, functools.cached_property):
            return self.digest(value.func).whole
        if isinstance(value, staticmethod | classmethod):
            return self.digest(value.__func__).whole
        if isinstance(value, ctypes.CDLL) and os.path.isfile(value._name) and not is_library(value._name):
            self.files.append(Path(value._name).absolute())
        if callable(value) and "__wrapped__" in getattr(value, "__dict__", ()):  # a cache, or a compiler's wrapper
            return self.digest(value.__wrapped__).whole
        return super()._opaque(value)

    def _counts_by_code(self, namespace: dict[str, Any]) -> bool:
        """Of the module with these globals. If it counts by its file, that is noted."""
        file, name = namespace.get("__file__"), str(namespace.get("__name__"))
        if not isinstance(file, str):
            return name.partition(".")[0] not in sys.stdlib_module_names  # a notebook, or text that was executed
        if is_library(file):
            return False
        if name == "__main__" or (path := Path(file).absolute()) in self._caller.files or not os.path.isfile(path):
            return True
        self.files.append(path)
        return False

    def _function(self, function: types.FunctionType) -> str:
        code, cells = function.__code__, {}
        for name, cell in zip(code.co_freevars, function.__closure__ or (), strict=True):
            try:
                cells[name] = cell.cell_contents
            except ValueError:  # not assigned yet
                continue
        if not self._counts_by_code(function.__globals__):
            return joined([function.__name__, *(self._refer(name, value) for name, value in cells.items())])
        defaults = self.digest([function.__defaults__, function.__kwdefaults__]).whole
        return joined([defaults, self._code(code, function.__globals__, cells)])

    def _code(self, code: types.CodeType, namespace: dict[str, Any], cells: dict[str, Any]) -> str:
        """Without line numbers, comments and the docstring."""
        steps = [step for step in dis.get_instructions(code) if step.opname not in ("NOP", "EXTENDED_ARG")]
        file, texts = namespace.get("__file__"), [str(code.co_varnames[: code.co_argcount])]
        for place, step in enumerate(steps):
            name = step.argval
            if isinstance(name, types.CodeType):
                texts.append(self._code(name, namespace, {key: cells[key] for key in name.co_freevars if key in cells}))
                continue
            texts.append(f"{step.opname} {self.digest(name).whole}")
            if step.opname in ("LOAD_GLOBAL", "LOAD_NAME") and name in namespace:
                texts.append(self._refer(*_narrowed(name, namespace[name], steps[place + 1 : place + 9])))
                self._note_origin(name, namespace)
            elif step.opname == "LOAD_DEREF" and name in cells:
                texts.append(self._refer(*_narrowed(name, cells[name], steps[place + 1 : place + 9])))
            elif step.opname == "IMPORT_NAME" and isinstance(file, str):
                level, members = (earlier.argval for earlier in steps[place - 2 : place])
                for module in [name, *(f"{name}.{member}".strip(".") for member in members or ())]:
                    self.files += module_files(module, Path(file).absolute(), level)
        return hashed(",".join(texts))

    def _note_origin(self, name: str, namespace: dict[str, Any]) -> None:
        """A value does not know the module that it was imported from, nor a package which of its modules are used."""
        if not isinstance(file := namespace.get("__file__"), str):
            return
        value = namespace[name]
        for path in self._imports(Path(file).absolute()):
            if isinstance(value, types.ModuleType):
                if any(path.is_relative_to(folder) for folder in vars(value).get("__path__", ())):
                    self.files.append(path)
            elif any(name in names and names[name] is value for names in _namespaces(path)):
                self.files.append(path)

    def _class(self, kind: type) -> str:
        module = sys.modules.get(kind.__module__)
        if not self._counts_by_code(vars(module) if module else {"__name__": kind.__module__}):
            return kind.__name__
        members = {
            name: member
            for name, member in vars(kind).items()
            if (isinstance(member, _METHODS) or not name.startswith(("__", "_abc_")))
            and not isinstance(member, types.MemberDescriptorType)
            and getattr(member, "__code__", None) not in self._caller.running  # that one holds the budget
        }
        return self.digest([kind.__name__, kind.__bases__, members]).whole


def _namespaces(path: Path) -> Iterator[dict[str, Any]]:
    stem = path.parent.name if path.stem == "__init__" else path.stem
    for name, module in list(sys.modules.items()):
        if name.endswith(stem) and getattr(module, "__file__", None) == str(path):
            yield vars(module)


def _narrowed(name: str, value: Any, after: Sequence[dis.Instruction]) -> tuple[str, Any]:
    """`options.load` or `options["load"]`, so that a budget in the same `options` does not count."""
    if after and after[0].opname == "LOAD_ATTR" and not isinstance(value, types.ModuleType | type):
        state = inspect.getattr_static(value, "__dict__", None) and vars(value)
        if isinstance(state, dict) and after[0].argval in state:
            return _narrowed(f"{name}.{after[0].argval}", state[after[0].argval], after[1:])
        if isinstance(value, tuple) and after[0].argval in getattr(value, "_fields", ()):
            return _narrowed(f"{name}.{after[0].argval}", getattr(value, after[0].argval), after[1:])
    if len(after) > 1 and isinstance(value, dict) and after[0].opname == "LOAD_CONST":
        key, subscript = after[0].argval, after[1].opname == "BINARY_SUBSCR" or after[1].argrepr == "[]"
        if subscript and isinstance(key, str) and key in value:
            return _narrowed(f"{name}[{key!r}]", value[key], after[2:])
    return name, value
