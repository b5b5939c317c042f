"""Writes reference.md from the docstrings: `make reference`.

A line `name: text` in a docstring is an entry, which goes on in indented lines. A class needs an entry for each of its
fields, and a module for each public name that is neither a function nor a class. Signatures leave annotations out,
because their text differs between versions of Python and NumPy.
"""

import contextlib
import dataclasses
import dis
import inspect
import io
import os
import re
import textwrap
from argparse import Namespace
from enum import Enum
from importlib import import_module
from pathlib import Path
from unittest import mock

from skerry.analysis.explain.sensitivity import Sensitivity
from skerry.cli import list as listing
from skerry.islands.result import Optima, Result
from skerry.problems.problem import Optimum

PAGE = Path(__file__).with_name("reference.md")
MODULES = ["skerry", *(f"skerry.{name}" for name in ("problems", "indicators", "plots", "algorithms", "testing"))]
RETURNED = [Optima, Optimum, Sensitivity]  # users meet these, though no public module names them
ENTRY = re.compile(r"^(\w+(?:, \w+)*): ", re.MULTILINE)
HEAD = """\
# Reference

`make reference` writes this page from the docstrings, so edit those. A name that is not here is private.
"""
ALGORITHMS = """\
## Algorithms by name

As `skerry list` shows them. A setting shown as `auto` follows from the problem. `async` and `parallel` mark the
methods that take those settings. [Choosing a method](choosing.md) leads to each family's page.

| Name | For | Settings |
|---|---|---|"""


class Undocumented(Exception):
    pass


def docstring(title, thing, entries=()):
    """As Markdown. Only its own counts: neither a base class's, nor the one that `dataclass` makes up."""
    text = inspect.cleandoc(thing.__doc__ or "")
    if not text or text.startswith(f"{title.rpartition('.')[2]}("):
        raise Undocumented(f"{title} has no docstring")
    if lacking := set(entries) - {name for names in ENTRY.findall(text) for name in names.split(", ")}:
        raise Undocumented(f"the docstring of {title} has no entry for {', '.join(sorted(lacking))}")
    summary, *rest = text.split("\n\n")
    return "\n\n".join([summary, *map(_paragraph, rest)])


def _paragraph(text):
    if not ENTRY.match(text):
        return text
    return ENTRY.sub(lambda found: f"- `{found[1].replace(', ', '`, `')}`: ", text).replace("\n    ", "\n  ")


def call(name, thing):
    signature = inspect.signature(thing)
    # `solve` takes unknown settings only to refuse them with a hint.
    kept = [entry for entry in signature.parameters.values() if entry.name not in ("self", "unknown")]
    bare = inspect.Signature([entry.replace(annotation=entry.empty) for entry in kept])
    return f"{name}{bare}".replace("'", '"')


def call_block(title, thing):
    return f"```text\n{textwrap.fill(call(title, thing), 116, subsequent_indent='    ', break_on_hyphens=False)}\n```"


def own_classes(kind, documented):
    """It and its bases, except Python's and those that have an entry of their own."""
    ours = [base for base in kind.__mro__ if base.__module__.startswith("skerry")]
    return [base for base in ours if base is kind or base not in documented]


def fields(kind):
    """Also class attributes, the members of an enumeration, and what `__init__` stores."""
    names = {*inspect.get_annotations(kind), *getattr(kind, "__members__", ())}
    names |= {name for name, value in vars(kind).items() if not hasattr(value, "__get__")}
    if "__init__" in vars(kind) and not dataclasses.is_dataclass(kind):
        names |= {step.argval for step in dis.get_instructions(kind.__init__) if step.opname == "STORE_ATTR"}
    return {name for name in names if not name.startswith("_")}


def class_entry(title, kind, documented):
    own = own_classes(kind, documented)
    bases = [base for base in kind.__mro__[1:] if base in documented]
    members = dict.fromkeys(name for base in own[::-1] for name in vars(base) if not name.startswith("_"))
    if issubclass(kind, BaseException):
        yield f"A subclass of `{kind.__base__.__name__}`."
    elif kind not in (Result, *RETURNED) and not issubclass(kind, Enum):
        yield call_block(title, kind)
    stored = set().union(*map(fields, own))
    yield docstring(title, kind, stored)
    for name in members:
        if name not in stored and not any(hasattr(base, name) for base in bases):
            member = getattr(kind, name)
            label = call(name, member) if callable(member) else name
            yield f"**`{kind.__name__}.{label}`**\n{docstring(f'{title}.{name}', member)}"


def module_section(path):
    module = import_module(path)
    things = {f"{path}.{name}": getattr(module, name) for name in sorted(module.__all__, key=str.lower)}
    things = {title: thing for title, thing in things.items() if not inspect.ismodule(thing)}
    if path == "skerry":
        things |= {kind.__name__: kind for kind in RETURNED}
    classes = [thing for thing in things.values() if isinstance(thing, type)]
    values = [title for title, thing in things.items() if not (thing in classes or inspect.isfunction(thing))]
    things = {title: thing for title, thing in things.items() if title not in values}
    yield f"## {path}"
    yield docstring(path, module, [title.rpartition(".")[2] for title in values])
    if len(things) > 1:
        links = (f"[`{title.rpartition('.')[2]}`](#{title.lower().replace('.', '')})" for title in things)
        yield textwrap.fill(", ".join(links), 120)
    for title, thing in things.items():
        yield f"### {title}"
        if thing in classes:
            yield from class_entry(title, thing, classes)
        else:
            yield from (call_block(title, thing), docstring(title, thing))


def algorithm_table():
    with mock.patch.dict(os.environ, COLUMNS="10000"), contextlib.redirect_stdout(io.StringIO()) as printed:
        listing.main(Namespace(name="algorithms"))
    entries = re.findall(r"^  (\S+) +(.*)(?:\n {3,}(.*))?", printed.getvalue(), re.MULTILINE)
    rows = [f"| `{name}` | {uses} | {settings and f'`{settings}`'} |" for name, uses, settings in entries]
    return "\n".join([ALGORITHMS, *rows])


def reference():
    links = [f"[`{path}`](#{path.replace('.', '')})" for path in MODULES] + [
        "[Algorithms by name](#algorithms-by-name)"
    ]
    sections = [part for path in MODULES for part in module_section(path)]
    return "\n\n".join([HEAD.strip(), "\n".join(f"- {link}" for link in links), *sections, algorithm_table()]) + "\n"


if __name__ == "__main__":
    PAGE.write_text(reference(), encoding="utf-8", newline="\n")
