"""The files and folders that `copy` puts into each evaluation's folder."""

import os
import shutil
import stat
from collections.abc import Collection, Sequence
from pathlib import Path

from skerry.errors import InputError
from skerry.problems.programs.folders import is_reserved, normal


class Copies:
    """Listed once, so that every evaluation gets the same files. Names are paths in the evaluation's folder."""

    def __init__(self, entries: Sequence[str], here: Path) -> None:
        self.files: dict[str, Path] = {}
        self.links: dict[str, str] = {}
        self._folders: dict[str, None] = {}  # parents first
        self._roots = [_root(entry, here) for entry in entries]
        for entry, source, name in self._roots:
            try:
                self._list(source, name)
            except OSError as error:
                cure = ". List each file, or write folder/. for all that a folder holds" * ("*" in entry)
                raise InputError(f"cannot copy {error.filename}: {error.strerror}{cure}") from None
            except RecursionError:
                raise InputError(f"cannot copy {source}: its folders nest too deeply") from None

    def _list(self, source: Path, name: str) -> None:
        mode = source.lstat().st_mode
        if is_reserved(name):  # as in the folder of an earlier evaluation
            return
        if name in self.files or name in self.links or (name in self._folders and not stat.S_ISDIR(mode)):
            raise InputError(f"copy would put two files at {name}; rename one")
        if stat.S_ISDIR(mode):
            self._folders[name] = None
            for child in sorted(os.listdir(source)):
                self._list(source / child, normal(f"{name}/{child}"))
        elif stat.S_ISLNK(mode):
            # A link among the copied files leads to the copy, so that no evaluation writes to the original.
            target = os.path.realpath(source)
            inside = self.place_of(Path(target))
            self.links[name] = target if inside is None else os.path.relpath(f"/{inside}", f"/{name}/..")
        elif not stat.S_ISREG(mode):
            raise InputError(f"cannot copy {source}: it is a pipe, a socket or a device; move it away")
        elif not os.access(source, os.R_OK):
            raise InputError(f"cannot copy {source}: it may not be read")
        else:
            self.files[name] = source

    def place_of(self, path: Path) -> str | None:
        """Where the copy of `path` is. None if it lies outside all that is copied."""
        real = Path(os.path.realpath(path.parent), path.name)
        for _, source, name in self._roots:
            if real.is_relative_to(source):
                return normal(name / real.relative_to(source))
        return None

    def followed(self, name: str) -> str:
        """Where a name leads through the links: a full path if that is outside the evaluation's folder."""
        for link, target in self.links.items():
            if name == link or name.startswith(f"{link}/"):
                return normal(os.path.join(os.path.dirname(link), target) + name[len(link) :])
        return name

    def has_folder(self, name: str) -> bool:
        return name in self._folders

    def leave_out(self, names: Collection[str]) -> None:
        for name in names:
            self.files.pop(name, None)
            self.links.pop(name, None)

    def leave_out_result(self, name: str) -> None:
        """A result from an earlier run by hand must never pass for this run's."""
        if name in self.links and os.path.isabs(self.links[name]):
            del self.links[name]
        if os.path.isabs(place := self.followed(name)):
            raise InputError(
                f"{name} would be {place}, through a link in copy, so all evaluations would share it. "
                "Make that link a real folder"
            )
        if any(place == root for _, _, root in self._roots):
            raise InputError(f"{name} is read as a result, so its copy could pass for a new one; take it out of copy")
        self._leave_out_any_case(place)

    def _leave_out_any_case(self, place: str) -> None:
        """Where the file system ignores case, as on Windows and macOS, OUT.TXT would pass for out.txt."""
        for name in [name for name in self.files if name.casefold() == place.casefold()]:
            source = self.files[name]
            twin = source.with_name(source.name.swapcase())
            if name == place or (twin.name != source.name and twin.exists() and twin.samefile(source)):
                del self.files[name]

    def check_apart_from(self, folders: Path) -> None:
        real = Path(os.path.realpath(folders))
        for entry, source, _ in self._roots:
            if real.is_relative_to(source):
                raise InputError(
                    f"copy has {entry!r}, which holds the run's own folders, {folders}. "
                    "Put the case in a folder of its own, or list its files"
                )
            if source.is_relative_to(real):
                raise InputError(f"copy has {entry!r}, which this run may delete. Move it out of {folders}")

    def write(self, folder: Path) -> None:
        for name in self._folders:
            (folder / name).mkdir(exist_ok=True)
        for name, source in self.files.items():
            shutil.copyfile(source, folder / name)
            # With its date, for tools such as make, and writable even if the original is protected.
            details = source.stat()
            os.utime(folder / name, ns=(details.st_atime_ns, details.st_mtime_ns))
            os.chmod(folder / name, details.st_mode & 0o777 | stat.S_IWUSR)
        for name, target in self.links.items():
            (folder / name).symlink_to(target)


def _root(entry: str, here: Path) -> tuple[str, Path, str]:
    """As with `cp -r`: it keeps its last name, and `case/.` is what `case` holds."""
    if not entry.strip():
        raise InputError("copy has an empty name; name a file or a folder")
    path = here / os.path.expanduser(entry)
    contents = entry.replace(os.sep, "/").rstrip("/").rpartition("/")[2] in (".", "..") or not path.name
    return entry, Path(os.path.realpath(path)), "." if contents else path.name
