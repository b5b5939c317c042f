"""Carries what the user added to a run file over to the file that replaces it."""

import contextlib
import posixpath
from collections.abc import Iterator
from typing import Any

import h5py
import numpy as np

from skerry.io import hdf5
from skerry.io.files import DamageError

_LAYOUT = {"layout", "layout_crc32"}
_OF_TABLES = ("names", "columns")  # Skerry's own only where they have their checksum


class Additions:
    """The links and attributes of `old` that Skerry did not write. `missed` lists those that could not be kept."""

    def __init__(self, old: Any, new: Any) -> None:
        self._old = old
        self._links: list[str] = []
        self._attributes: dict[str, list[str]] = {}  # by the path of one of Skerry's groups or datasets
        self._copies: dict[Any, Any] = {}  # by the old object, so that two links to one object stay so
        self.missed: list[str] = []
        with self._trying("/"):
            self._note_attributes(old, set(new.attrs))
            for name in old:
                if name not in new:
                    self._links.append(f"/{name}")
                    continue
                with self._trying(f"/{name}"):
                    self._search_top(old[name], new[name])

    def __bool__(self) -> bool:
        return bool(self._links or self._attributes)

    def copy_to(self, new: Any) -> None:
        for path in self._links:
            with self._trying(path):
                folder, name = posixpath.split(path)
                self._copy_link(self._old[folder], name, new.require_group(folder))
        # Attributes and references come last, as they may point at any object.
        annotated = [(source, target, list(source.attrs)) for source, target in self._copies.items()]
        for path, names in self._attributes.items():
            with self._trying(path):
                if path not in new:  # a part of a state that is no more
                    self._old.copy(path, new, path, without_attrs=True)
                annotated.append((self._old[path], new[path], names))
        for source, target, names in annotated:
            for name in names:
                with self._trying(f"the attribute {name} of {source.name}"):
                    self._copy_attribute(source, name, target)
        for source, target in self._copies.items():
            with self._trying(source.name):
                if isinstance(source, h5py.Dataset) and source.size and _has_references(source):
                    target[...] = self._redirected(source[...], new)

    @contextlib.contextmanager
    def _trying(self, what: str) -> Iterator[None]:
        try:
            with hdf5.reading(what):
                yield
        except DamageError:
            self.missed.append(what)

    def _note_attributes(self, node: Any, own: set[str]) -> None:
        if names := [name for name in node.attrs if name not in own]:
            self._attributes[node.name] = names

    def _search_top(self, group: Any, new: Any) -> None:
        if group.name != "/islands":
            self._search(group, _listed(group), set(new.attrs))
            return
        self._note_attributes(group, set(new.attrs))
        for name in group:
            with self._trying(f"/islands/{name}"):
                if name in new:
                    self._search(group[name], _listed(group[name]), _LAYOUT)
                else:
                    self._links.append(f"/islands/{name}")

    def _search(self, group: Any, own: dict[str, Any], own_attributes: set[str]) -> None:
        self._note_attributes(group, own_attributes)
        for name in group:
            if name not in own:
                self._links.append(f"{group.name}/{name}")
            elif own[name]:
                self._search(group[name], own[name], set())
            elif h5py.h5o.get_info(group.id, name.encode()).num_attrs:  # far quicker than opening each dataset
                dataset = group[name]
                marked = [key for key in _OF_TABLES if f"{key}_crc32" in dataset.attrs]
                self._note_attributes(dataset, {key + ending for key in marked for ending in ("", "_crc32")})

    def _copy_link(self, folder: Any, name: str, into: Any) -> None:
        link, new_name = folder.get(name, getlink=True), name
        while into.get(new_name, getlink=True) is not None:  # Skerry now needs that name
            new_name += "_"
        if not isinstance(link, h5py.HardLink):
            into[new_name] = link
        elif (source := folder[name]) in self._copies:
            into[new_name] = self._copies[source]
        elif isinstance(source, h5py.Group):
            ordered = bool(source.id.get_create_plist().get_link_creation_order())
            self._copies[source] = group = into.create_group(new_name, track_order=ordered)
            for member in source:
                with self._trying(f"{source.name}/{member}"):
                    self._copy_link(source, member, group)
        else:
            folder.copy(name, into, new_name, without_attrs=True)
            self._copies[source] = into[new_name]

    def _copy_attribute(self, source: Any, name: str, target: Any) -> None:
        """With its exact type, which h5py's own way would change for the strings of other programs."""
        for own in (name, f"{name}_crc32") if name == "names" and name in target.attrs else ():
            del target.attrs[own]  # the user named these columns before format 2 did
        old = source.attrs.get_id(name)
        kind = old.get_type().copy()
        new = h5py.h5a.create(target.id, old.name, kind, old.get_space())
        if old.shape is None:
            return
        if old.dtype.hasobject:
            old.read(values := np.zeros(old.shape, old.dtype), h5py.h5t.py_create(old.dtype))
            new.write(self._redirected(values, target.file), h5py.h5t.py_create(old.dtype))
        else:
            old.read(raw := np.zeros(old.shape, f"V{kind.get_size()}"), kind)
            new.write(raw, kind)

    def _redirected(self, value: Any, new: Any) -> Any:
        """A reference is an address in its file, so each must be made anew."""
        if isinstance(value, h5py.Reference) and value:
            source = self._old[value]
            target = self._copies[source] if source in self._copies else new[source.name]
            if isinstance(value, h5py.RegionReference):
                return h5py.h5r.create(target.id, b".", h5py.h5r.DATASET_REGION, h5py.h5r.get_region(value, source.id))
            return target.ref
        if isinstance(value, np.ndarray) and value.dtype.hasobject:
            for field in value.dtype.names or ():
                self._redirected(value[field], new)
            for index in () if value.dtype.names else np.ndindex(value.shape):
                value[index] = self._redirected(value[index], new)
        return value


def _has_references(dataset: Any) -> bool:
    return dataset.id.get_type().detect_class(h5py.h5t.REFERENCE)


def _listed(group: Any) -> dict[str, Any]:
    """Skerry's datasets below a group, as a tree of names."""
    paths = hdf5.dataset_paths(hdf5.read_json(group, "layout")) if "layout_crc32" in group.attrs else None
    tree: dict[str, Any] = {}
    for path in hdf5.read_json(group, "checksums") if paths is None else paths:
        branch = tree
        for name in path.split("/"):
            branch = branch.setdefault(name, {})
    return tree
