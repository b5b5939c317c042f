"""Check that a change to the code changes no run: every algorithm must give the bits that another checkout gives.

python benchmarks/same_bits.py OTHER_CHECKOUT [--only portfolio 'r?pso*' ...]

It compares the evaluations and the result with its optima. Where both trees write the same format of run file, it also
compares each island's stored state, and "auto", which is free to change between formats: since format 2 it answers a
repeated point from a memo. Digests are cached by the source of each tree, so a second run pays only for the tree that
changed.
"""

import argparse
import fnmatch
import hashlib
import json
import os
import platform
import subprocess
import sys
import tempfile
from collections.abc import Callable
from dataclasses import dataclass, field, replace
from importlib.metadata import version
from pathlib import Path

import h5py
import numpy as np

import skerry
from skerry import Integer, Log, OneOf
from skerry.algorithms import Solves, create
from skerry.testing import bits

SCRIPT = Path(__file__).resolve()
CACHE = Path.home() / ".cache" / "skerry" / "same-bits"
# These have many rules that only a long run reaches, so they get every case, at `LONGER` times the budget.
THOROUGH = {"portfolio", "sqp", "cma-es", "pareto-portfolio", "auto-niching", "mmde"}
LONGER = 4
STAGES = (0.01, 0.04, 0.3, 1)  # shares of the budget at which they stop and resume, so that many states are stored


# The functions take one point a row.


def valley(x):
    return (np.cumsum(x - 0.3, axis=1) ** 2 * np.logspace(0, 3, x.shape[1])).sum(axis=1)


def rastrigin(x):
    return ((x - 0.3) ** 2 + 3 * (1 - np.cos(2 * np.pi * (x - 0.3)))).sum(axis=1)


def rugged(x):
    return rastrigin(np.cumsum(x, axis=1))


def noise(x):
    """A function of the point, so that the order of the calls does not matter."""
    return np.sin(1e6 * x.sum(axis=1))


def wild(x, outputs=1):
    mixing = np.random.default_rng(outputs).normal(size=(2, x.shape[1], outputs))
    return np.cos(x @ mixing[0]) * 10 ** (308.2 * np.sin(x @ mixing[1]))


def failing(x, values):
    return np.where((x[:, :1] < 0.5) & (x[:, 1:2] > -1), np.nan, values.reshape(len(x), -1))


def limited(x, values):
    """With two inequalities and a curved equality."""
    return np.column_stack([values, 1 - x[:, 0] - x[:, 1], x[:, 1] ** 2 - x[:, 2] - 2, (x**2).sum(axis=1) - 4])


def pair(x):
    return np.column_stack([rastrigin(x), ((x - 1) ** 2).sum(axis=1)])


def saddle(x, s):
    return ((x[:, :1] - s) ** 2 + np.sin(5 * s)).sum(axis=1) + (x[:, 1:] ** 2).sum(axis=1)


def box(count):
    return [(-3, 4)] * count


@dataclass
class Case:
    function: Callable
    bounds: list
    problem: dict = field(default_factory=dict)
    run: dict = field(default_factory=dict)
    settings: dict = field(default_factory=dict)
    budget: int = 1500
    only: tuple = ()  # the algorithms that it is for; by default all of its kind


MIXED = [Integer(-4, 9), Log(1e-3, 10), OneOf([0.1, 0.5, 2]), (2, 2), (-3, 4)]
LIMITS = {"inequalities": 2, "equalities": 1}
ISLANDS = {"islands": 3, "migration": skerry.Migration(every=2)}
GUESSES = {"initial": [[1, 1], [-2, 0.5], [0.3, 0.4]]}
ONE = {
    "bounds": Case(rastrigin, [(0.5, 4), (-3, 0), *box(2)]),
    "constraints": Case(lambda x: limited(x, rugged(x)), box(3), LIMITS),
    "mixed": Case(rugged, MIXED),
    "failing": Case(lambda x: failing(x, valley(x)), box(3)),
    "noisy": Case(lambda x: rastrigin(x) + noise(x), box(2), {"noisy": True}),
    "islands": Case(rugged, box(3), run=ISLANDS, budget=2500),
}
ONE |= {
    name: replace(case, only=(*THOROUGH,))
    for name, case in {
        "valley": Case(valley, box(8)),
        "rounded": Case(lambda x: np.round(valley(x), 3), box(4), run={"population": 16}),
        "kinks": Case(lambda x: -np.abs(np.cumsum(x, axis=1)).max(axis=1), box(5), {"maximize": True}),
        "flat": Case(lambda x: np.floor(x[:, 0] / 3), box(2), budget=500),
        "guesses": Case(rastrigin, box(2), run=GUESSES, budget=4000),
        "edge": Case(lambda x: limited(x, rastrigin(x))[:, :3], box(3), {"inequalities": 2}),
        "infeasible": Case(lambda x: np.column_stack([x[:, 0], valley(x) + 1]), box(3), {"inequalities": 1}),
        "integers": Case(rugged, [Integer(-20, 20)] * 4, budget=500),
        "wild": Case(wild, box(3), budget=500),
        "wild-limits": Case(lambda x: wild(x, 4), box(3), LIMITS, budget=500),
        "wide": Case(valley, box(101), budget=300),
    }.items()
}
# Enough distinct points that the archive of a niching island is thinned.
ONE["thinned"] = Case(rastrigin, box(3), budget=8000, only=("cde", "lips"))
TWO = {"objectives": 2}
SEVERAL = {
    "bounds": Case(pair, [(0.5, 4), *box(2)], TWO),
    "constraints": Case(lambda x: limited(x, pair(x)), box(3), TWO | LIMITS),
    "mixed": Case(pair, MIXED, TWO),
    "failing": Case(lambda x: failing(x, np.column_stack([pair(x), valley(x)])), box(3), {"objectives": 3}),
    "noisy": Case(lambda x: pair(x) + noise(x)[:, None], box(2), TWO | {"noisy": True}, budget=700),
    "islands": Case(pair, box(3), TWO, ISLANDS, budget=2500),
    "restarts": Case(pair, box(1), TWO, {"population": 12}, budget=500, only=(*THOROUGH,)),
    "wild": Case(lambda x: wild(x, 5), box(3), TWO | LIMITS, budget=300, only=(*THOROUGH,)),
}
SCENARIOS = {"scenarios": [(-1, 2), (0, 1)]}
MINIMAX = {
    "bounds": Case(saddle, [(-3, 4), (0.5, 2)], SCENARIOS, budget=4000),
    "mixed": Case(saddle, MIXED, {"scenarios": [Integer(-1, 2), Log(0.1, 1)]}),
    "listed": Case(saddle, box(2), {"scenarios": [Integer(-1, 2), OneOf([0, 0.5, 3])]}),
    "failing": Case(lambda x, s: failing(x - s, saddle(x, s)), box(2), SCENARIOS),
    "noisy": Case(lambda x, s: noise(s) - saddle(x, s), box(2), SCENARIOS | {"noisy": True, "maximize": True}),
    "islands": Case(saddle, box(2), SCENARIOS, ISLANDS, budget=4000),
    "constraints": Case(lambda x, s: limited(x - s[:, :1] / 9, saddle(x, s)), box(3), SCENARIOS | LIMITS, ISLANDS),
    "published": Case(saddle, box(2), SCENARIOS, settings={"published": True}, budget=500, only=("mmde",)),
}
KINDS = {Solves.ONE_OBJECTIVE: ONE, Solves.SEVERAL_OBJECTIVES: SEVERAL, Solves.MINIMAX: MINIMAX}


def digests_of(name):
    """Of each run of this algorithm, by the tree that `skerry` was imported from."""
    found = {}
    for kind, cases in KINDS.items():
        for label, case in cases.items() if name == "auto" or kind in create(name).solves else ():
            if case.only and name not in case.only:
                continue
            if (
                kind == Solves.MINIMAX
                and "inequalities" in case.problem
                and Solves.CONSTRAINTS not in create("mmde").solves
            ):
                continue  # as in release 0.1.0
            problem = skerry.Problem(case.function, case.bounds, vectorized=True, **case.problem)
            algorithm = name if name == "auto" else create(name, **case.settings)
            budgets = [int(LONGER * case.budget * share) for share in STAGES] if name in THOROUGH else [case.budget]
            if kind == Solves.MINIMAX:
                budgets = budgets[-2:]  # it plans by the budget, and a tiny first one would cramp the whole run
            with tempfile.TemporaryDirectory() as folder:
                path = Path(folder, "run.h5")
                for budget in [budget for budget in budgets if budget >= 50 * case.run.get("islands", 0)]:
                    result = skerry.solve(problem, algorithm=algorithm, budget=budget, seed=7, output=path, **case.run)
                    found[f"{kind.name.lower()} {label} {budget}"] = digest(path, result)
    return found


def digest(path, result):
    parts = {name: str(value) for name, value in bits(path).items()}
    with h5py.File(path, "r") as file:
        parts["format"] = int(file.attrs["format_version"])
        for number, group in file["islands"].items():
            # A layout has the keys of the state, its plain values, and the checksum of each array.
            layout = json.loads(bytes(group.attrs["layout"]))
            # Evaluations that no step has used yet are stored with their times, which differ between equal runs.
            del layout["unused"]["rows"]["crc32"]
            parts |= {f"islands/{number}/{key}": short(json.dumps(part).encode()) for key, part in layout.items()}
    if result.optima is not None:
        parts["optima"] = short(result.optima.x.tobytes() + result.optima.fun.tobytes())
    return parts


def differences(name, expected, got):
    """The keys of the digests that differ. None if the two runs need not be alike."""
    keys = expected.keys() | got.keys()
    if got and expected["format"] != got["format"]:
        if name == "auto":
            return None
        keys = {key for key in keys if key != "format" and not key.startswith("islands/")}
    return sorted(key for key in keys if expected.get(key) != got.get(key))


def short(data):
    return hashlib.sha256(data).hexdigest()[:16]


def python_in(tree, *arguments):
    environment = os.environ | {"PYTHONPATH": str(tree), "OPENBLAS_NUM_THREADS": "1"}
    return subprocess.check_output([sys.executable, "-B", "-P", *arguments], env=environment, text=True)


def names_in(tree):
    """No public function lists the algorithms, so this is the one place that reaches inside."""
    return python_in(tree, "-c", "from skerry.algorithms.registry import registered; print(*registered())").split()


def cached_digests(tree, names):
    sources = [path.read_bytes() for path in (SCRIPT, *sorted((tree / "skerry").rglob("*.py")))]
    machine = [platform.node(), sys.version, *map(version, ("numpy", "scipy", "moocore"))]
    folder = CACHE / short(b"\0".join([*sources, *map(str.encode, machine)]))
    folder.mkdir(parents=True, exist_ok=True)
    if missing := [name for name in names if not (folder / f"{name}.json").exists()]:
        python_in(tree, SCRIPT, tree, "--record", folder, "--only", *missing)
    return {name: json.loads((folder / f"{name}.json").read_text()) for name in names}


def record(tree, names, folder):
    if not Path(skerry.__file__).is_relative_to(tree):
        sys.exit(f"Skerry was imported from {skerry.__file__}, and not from {tree}")
    for name in names:
        draft = folder / f"{name}.{os.getpid()}"
        draft.write_text(json.dumps(digests_of(name)))
        draft.replace(folder / f"{name}.json")


def main():
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("other", type=lambda text: Path(text).resolve(), help="the root of the other checkout")
    parser.add_argument("--only", nargs="+", default=["*"], metavar="NAME", help="algorithms, or patterns of them")
    parser.add_argument("--record", type=Path, help=argparse.SUPPRESS)
    arguments = parser.parse_args()
    if arguments.record:
        return record(arguments.other, arguments.only, arguments.record)
    if not (arguments.other / "skerry" / "__init__.py").exists():
        parser.error(f"{arguments.other} is no checkout of Skerry")
    names = ["auto", *names_in(arguments.other)]
    if unknown := [pattern for pattern in arguments.only if not fnmatch.filter(names, pattern)]:
        parser.error(f"no algorithm matches {', '.join(unknown)}")
    names = [name for name in names if any(fnmatch.fnmatch(name, pattern) for pattern in arguments.only)]
    theirs, ours = cached_digests(arguments.other, names), cached_digests(SCRIPT.parent.parent, names)
    runs = different = skipped = 0
    for name in names:
        for run, expected in theirs[name].items():
            keys = differences(name, expected, ours[name].get(run, {}))
            runs, skipped = runs + (keys is not None), skipped + (keys is None)
            if keys:
                different += 1
                print(f"{name}, {run}: {', '.join(keys)}")
    print(f"{different} of {runs} runs differ, over {len(names)} algorithms")
    if skipped:
        print(f'{skipped} runs of "auto" were not compared, as the two trees write different formats')
    return int(different > 0)


if __name__ == "__main__":
    sys.exit(main())
