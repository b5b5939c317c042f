"""The direction of imports, one name for one thing, and one place for what differs between systems."""

import ast
import graphlib
import re
from collections import Counter
from functools import cache

import pytest
from support import ROOT

PACKAGE = ROOT / "skerry"
# What each folder may import, besides `system` and the modules at the top of the package.
BELOW = {
    "system": set(),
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
# What only some systems have, or tells them apart. `mypy --platform win32` knows the rest of the library.
UNPORTABLE = re.compile(
    r"(?:fcntl|grp|msvcrt|posix|pty|pwd|resource|select|selectors|termios|winreg|_winapi)(?:\..*)?"
    r"|sys\.platform|os\.name|platform\.(?:system|uname)|ctypes\.(?:WinDLL|windll)|socket\.AF_UNIX"
    r"|signal\.(?:SIG(?!INT$|TERM$|_DFL$|_IGN$).*|pthread_.*|sig(?:wait|pending)|alarm|setitimer)"
    r"|os\.(?:fork|kill|killpg|setsid|getpgid|getsid|gete?uid|uname|register_at_fork|posix_spawn|spawn.p"
    r"|sched_.*|pread|pwrite|f?chown|fchmod|mkfifo|W[A-Z]{4,})"
)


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
            assert library != "skerry" or folder not in BELOW or folder in BELOW[layer] | {layer, "system"}, (
                module,
                name,
            )
            assert library != "mpi4py" or module == "skerry.runtime.cluster.mpi"
            assert layer not in ("islands", "algorithms") or library not in ("time", "socket", "os", "h5py"), module


def test_no_modules_import_each_other_in_a_circle():
    # The package itself loads its names on first use.
    graph = {module: set(imports(tree)) - {"skerry"} for module, tree in modules().items()}
    order = list(graphlib.TopologicalSorter(graph).static_order())
    assert order.index("skerry.runtime.host") < order.index("skerry.api.solve")


def test_no_two_classes_share_a_name():
    trees = [tree for module, tree in modules().items() if ".system.windows_" not in module]  # those have twins
    names = Counter(node.name for tree in trees for node in tree.body if isinstance(node, ast.ClassDef))
    assert [name for name, count in names.items() if count > 1] == []


def unportable(tree):
    """A plain name counts only where it is imported, as a variable may be called `select`."""
    names = set(imports(tree))
    for node in ast.walk(tree):
        if isinstance(node, ast.Attribute) and getattr(node.value, "id", None) in names:
            names.add(f"{node.value.id}.{node.attr}")
        if isinstance(node, ast.ImportFrom):
            names |= {f"{node.module}.{alias.name}" for alias in node.names}
    return set(filter(UNPORTABLE.fullmatch, names))


def test_only_one_folder_knows_which_system_it_is_on():
    found = {module: names for module, tree in modules().items() if (names := unportable(tree))}
    assert {"sys.platform", "signal.SIGUSR1", "os.WIFEXITED"} <= found["skerry.system.signals"]
    assert {module: names for module, names in found.items() if not module.startswith("skerry.system.")} == {}
