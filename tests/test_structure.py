"""The direction of imports, and one name for one thing."""

import ast
import graphlib
from collections import Counter
from functools import cache

import pytest
from support import ROOT

PACKAGE = ROOT / "skerry"
# What each folder may import, besides the modules at the top of the package.
BELOW = {
    "problems": set(),
    "algorithms": {"problems"},
    "farm": {"problems"},
    "io": {"problems"},
    "islands": {"problems", "algorithms"},
    "runs": {"problems", "algorithms", "islands", "io"},
    "runtime": {"problems", "algorithms", "islands", "io", "farm", "runs"},
    "api": {"problems", "algorithms", "islands", "io", "farm", "runs", "runtime"},
    "analysis": {"problems", "algorithms", "islands", "io", "farm", "runs", "runtime", "api"},
    "cli": {"problems", "algorithms", "islands", "io", "farm", "runs", "runtime", "api", "analysis"},
}


@cache
def modules():
    return {
        ".".join(path.relative_to(ROOT).with_suffix("").parts).removesuffix(".__init__"): ast.parse(path.read_text())
        for path in PACKAGE.rglob("*.py")
    }


def imports(tree):
    """The modules that it names, late imports included."""
    for node in ast.walk(tree):
        if isinstance(node, ast.ImportFrom):
            names = [f"{node.module}.{alias.name}" for alias in node.names]
            yield from (name if name in modules() else node.module for name in names)
        elif isinstance(node, ast.Import):
            yield from (alias.name for alias in node.names)


@pytest.mark.parametrize("layer", BELOW)
def test_imports_point_one_way(layer):
    assert {path.parent.name for path in PACKAGE.glob("*/__init__.py")} == BELOW.keys()
    for module, tree in modules().items():
        for name in imports(tree) if module.split(".")[1:2] == [layer] else ():
            library, folder, *_ = [*name.split("."), ""]
            assert library != "skerry" or folder not in BELOW or folder in BELOW[layer] | {layer}, (module, name)
            assert library != "mpi4py" or module == "skerry.runtime.cluster.mpi"
            assert layer not in ("islands", "algorithms") or library not in ("time", "socket", "os", "h5py"), module


def test_no_modules_import_each_other_in_a_circle():
    # The package itself loads its names on first use.
    graph = {module: set(imports(tree)) - {"skerry"} for module, tree in modules().items()}
    order = list(graphlib.TopologicalSorter(graph).static_order())
    assert order.index("skerry.runtime.host") < order.index("skerry.api.solve")


def test_no_two_classes_share_a_name():
    names = Counter(node.name for tree in modules().values() for node in tree.body if isinstance(node, ast.ClassDef))
    assert [name for name, count in names.items() if count > 1] == []
