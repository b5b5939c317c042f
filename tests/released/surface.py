"""The public names, arguments and settings as plain data, for a release to store and for later ones to match."""

import dataclasses
import inspect
import json
import os
import re
from importlib import import_module
from unittest import mock

from samples import command

import skerry
from skerry.algorithms import Algorithm, SteadyState

MODULES = ["skerry", *(f"skerry.{name}" for name in ("algorithms", "problems", "indicators", "plots", "testing"))]


def public(thing):
    return [name for name in dir(thing) if not name.startswith("_")]


def arguments(function):
    """[name, kind, default] of each. No caller can see the names of `*args` and `**settings`."""
    return [
        [
            "" if entry.kind.name.startswith("VAR") else entry.name,
            entry.kind.name,
            None if entry.default is entry.empty else repr(entry.default),
        ]
        for entry in inspect.signature(function).parameters.values()
    ]


def search_type():
    """It has no public name, but every algorithm is handed one."""
    kinds = []

    class Spy(Algorithm):
        name, solves = "spy", skerry.algorithms.Solves.ONE_OBJECTIVE

        def start(self, search, rng):
            kinds.append(type(search))
            return super().start(search, rng)

    skerry.minimize(sum, [(0, 1)], algorithm=Spy(population=4), budget=2, seed=1)
    return kinds[0]


def members(kind):
    """Those that Python's own classes do not supply: a method's arguments, or None for an attribute."""
    inherited = {name for base in kind.__mro__ if not base.__module__.startswith("skerry") for name in vars(base)}
    fields = [field.name for field in dataclasses.fields(kind)] if dataclasses.is_dataclass(kind) else []
    protocols = {"__enter__", "__exit__", "__len__", "__getitem__"} & {
        name for base in kind.__mro__ for name in vars(base)
    }
    found = dict.fromkeys(sorted({*public(kind), *fields, *protocols} - inherited))
    for name in found.keys() - protocols:
        if inspect.isroutine(member := getattr(kind, name, None)):
            found[name] = arguments(member)
    return found


def interface():
    names, calls, classes = {}, {}, {"search": members(search_type())}
    for path in MODULES:
        names[path] = sorted((module := import_module(path)).__all__)
        for name in names[path]:
            thing = getattr(module, name)
            if inspect.isclass(thing):
                classes[f"{path}.{name}"] = members(thing)
            if inspect.isfunction(thing) or (inspect.isclass(thing) and _has_own_init(thing)):
                calls[f"{path}.{name}"] = arguments(thing)
    for owner, found in classes.items():
        calls |= {f"{owner}.{name}": entry for name, entry in found.items() if entry is not None}
    return {"names": names, "members": {owner: list(found) for owner, found in classes.items()}, "arguments": calls}


def _has_own_init(kind):
    return inspect.isfunction(kind.__init__) and kind.__init__.__module__ != "enum"


def listed(what):
    """The settings and defaults that `skerry list` shows, by name."""
    with mock.patch.dict(os.environ, COLUMNS="1000"):
        entries = re.findall(r"^  (\S+) (.*(?:\n {3,}.*)*)", command("list", what), re.MULTILINE)
    pairs = re.compile(r"(\w+)=(\S+?)(?:, |$)", re.MULTILINE)
    return {
        name: {key: None if value == "auto" else json.loads(value) for key, value in pairs.findall(text)}
        for name, text in entries
        if name != "auto"
    }


def algorithm(name):
    method = skerry.algorithms.create(name)
    settings = json.loads(json.dumps(method.describe()))
    del settings["algorithm"]
    uses = [need.name for need in method.solves] + ["async"] * isinstance(method, SteadyState)
    return {"settings": settings, "uses": uses}


def choices(name, settings):
    """The words that each text setting takes, from the error for a wrong one."""
    found = {}
    for key in (key for key, default in settings.items() if isinstance(default, str)):
        try:
            skerry.algorithms.create(name, **{key: "?"})
        except skerry.InputError as error:
            found[key] = str(error).split("Choose from: ")[1].split(", ")
    return found


def flags(*words):
    return sorted(set(re.findall(r"(?:^  |, )(--?[a-z][\w-]*)", command(*words, "--help"), re.MULTILINE)))


def describe():
    algorithms = {name: algorithm(name) for name in listed("algorithms")}
    commands = re.search(r"\{(.*?)\}", command("--help"))[1].split(",")
    return interface() | {
        "algorithms": {
            name: entry | {"choices": choices(name, entry["settings"])} for name, entry in algorithms.items()
        },
        "problems": listed("problems"),
        "flags": {name: flags(*name.split()) for name in ["", *commands]},
    }


def as_text(description):
    """JSON with one entry a line."""
    parts = (
        f'"{part}": {{\n' + ",\n".join(f'  "{key}": {json.dumps(value)}' for key, value in entries.items()) + "\n}"
        for part, entries in description.items()
    )
    return "{\n" + ",\n".join(parts) + "\n}\n"
