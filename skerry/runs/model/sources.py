"""The user's own files: which modules a Python file imports, and a digest of any file."""

import ast
import hashlib
import os
import site
import sys
import sysconfig
import warnings
from collections.abc import Iterator
from functools import cache
from importlib.machinery import all_suffixes
from pathlib import Path

WHOLE_BYTES = 64 * 2**20  # a larger file is sampled
MOST_MODULES = 300
_SAMPLES, _SAMPLE_BYTES = 256, 2**15
_LARGEST_PARSED = 2**20  # a larger module is a table, and slow to parse


def file_digest(path: Path) -> str | None:
    try:
        if not path.is_file():  # reading a pipe would wait
            return None
        with path.open("rb") as file:
            if (size := os.fstat(file.fileno()).st_size) <= WHOLE_BYTES:
                return hashlib.file_digest(file, "sha256").hexdigest()[:24]
            digest = hashlib.sha256(str(size).encode())
            for sample in range(_SAMPLES):
                file.seek((size - _SAMPLE_BYTES) * sample // (_SAMPLES - 1))
                digest.update(file.read(_SAMPLE_BYTES))
            return digest.hexdigest()[:24]
    except OSError:
        return None


@cache
def _library_folders() -> tuple[str, ...]:
    folders = [sysconfig.get_path("stdlib"), *site.getsitepackages(), str(Path(__file__).parents[2])]
    return tuple(os.path.realpath(folder) + os.sep for folder in folders)


def is_library(file: str | Path) -> bool:
    """Whether it is a part of Python, of Skerry or of an installed package."""
    path = os.path.realpath(file)
    return path.startswith(_library_folders()) or not {"site-packages", "dist-packages"}.isdisjoint(path.split(os.sep))


def module_name(path: Path) -> str:
    """Its path from the top of its package, which stays the same when the job's folder moves."""
    top = path.parent
    while os.path.isfile(top / "__init__.py") and top != top.parent:
        top = top.parent
    return str(path.relative_to(top))


def with_imports(files: list[Path], left_out: set[Path]) -> list[Path]:
    """The files, and the user's modules that they import, however indirectly. Nothing is imported to find them."""
    found = list(dict.fromkeys(files))
    for path in found:
        if len(found) < MOST_MODULES:
            found += [module for module in imported_by(path) if module not in found and module not in left_out]
    return found


def imported_by(path: Path) -> list[Path]:
    try:
        if path.suffix != ".py" or path.stat().st_size > _LARGEST_PARSED:
            return []
        with warnings.catch_warnings(action="ignore"):  # Python has said its piece about this file
            tree = ast.parse(path.read_bytes())
    except (OSError, SyntaxError, ValueError, RecursionError):
        return []
    found: list[Path] = []
    for node in ast.walk(tree):
        if isinstance(node, ast.Import):
            found += (file for alias in node.names for file in module_files(alias.name, path))
        elif isinstance(node, ast.ImportFrom):
            names = (f"{node.module or ''}.{alias.name}".strip(".") for alias in node.names)
            found += (file for name in names for file in module_files(name, path, node.level))
    return list(dict.fromkeys(found))


def module_files(name: str, importer: Path, level: int = 0) -> list[Path]:
    """The user's files that an import of `name` runs: its packages', then its own."""
    parts = name.split(".")
    if level:
        folders = list(importer.parents[level - 1 : level])
    elif loaded := getattr(sys.modules.get(parts[0]), "__file__", None):
        if is_library(loaded):
            return []
        folders = [Path(loaded).parents[Path(loaded).stem == "__init__"]]
    else:
        folders = [importer.parent, *(Path(entry) for entry in sys.path if not is_library(os.path.join(entry, "_")))]
    for folder in folders:
        if files := list(_files_below(folder.absolute(), parts)):
            return [file for file in files if not is_library(file)]
    return []


def _files_below(folder: Path, parts: list[str]) -> Iterator[Path]:
    for part in parts:
        choices = [folder / part / "__init__.py", *(folder / (part + suffix) for suffix in all_suffixes())]
        yield from [file for file in choices if os.path.isfile(file)][:1]
        if not os.path.isdir(folder := folder / part):
            return
