"""Small runs of every kind, and the commands that read them."""

import csv
import shutil
import signal
from pathlib import Path

import numpy as np
import pytest
from support import sphere

import skerry
from skerry.cli.main import main

HOSTILE = [
    "=cmd|' /C calc'!A0",
    "</text><script>document.title='run'</script>",
    "$\\frac{a$ and $b_$",
    '-a;=1+1,"b"',
    "two\nlines\x1b[31m\x00\u202e\ud800",
    "'=cmd|' /C calc'!A0",
    "幅 (µm) & %s {0}",
    "objective",
]
HOSTILE_MESSAGE = "=1+1;@x</pre><img src=x onerror=\"document.title='run'\"> $\\frac{$ \x1b[2J"
BOX = {"width": (-2, 2), "rate": skerry.Log(1e-3, 10), "teeth": skerry.Integer(-3, 3)}
DE = {"algorithm": "de", "population": 10, "islands": 3, "migration": skerry.Migration(every=2)}


def fragile(x):
    if x[0] > 1.5:
        raise ValueError(f"the mesh folded at {x[0]:.3f}")
    return np.nan if x[0] < -1.7 else sphere(x)


def rude(x):
    if x[0] > 0.8:
        raise type("=Error", (Exception,), {"__module__": "builtins"})(HOSTILE_MESSAGE)
    return sphere(x)


def himmelblau(x):
    return (x[0] ** 2 + x[1] - 11) ** 2 + (x[0] + x[1] ** 2 - 7) ** 2


def amplifier(width, turns, device, supply, temperature=27):
    gain = 20 * width * (1.5 if device == "low_vt" else 1) * (1 - temperature / 500)
    power = supply * width * (1 - temperature / 1000) + 0.01 * turns
    return {"power": power, "gain": gain, "stress": width * np.array([1e7, 3e7, 2e7, 0][: 3 + turns % 2]), "id": 0.5}


def named(function=amplifier, **goals):
    device = skerry.Choice(["plain", "low_vt"])
    box = {"width": skerry.Log(0.1, 10), "turns": skerry.Integer(1, 9), "device": device, "supply": 1.8}
    goals = {"minimize": "power", "constraints": ["gain >= 40", "stress <= 2.5e8"]} | goals
    return skerry.Problem(function, box, by_name=True, **goals)


def _hostile_names():
    texts = [text.replace("\0", "") for text in HOSTILE]
    return skerry.Problem(
        lambda x: dict.fromkeys(texts, x[0] + x[1]),
        {"width": (0, 1), "kind": skerry.Choice(texts)},
        minimize=f"`{texts[2]}`",
        constraints=f"`{texts[1]}` <= -1",
        cases={text: {} for text in texts},
    )


def _front(objectives):
    problem = skerry.problems.create("dtlz2", objectives=objectives, dimension=objectives + 2)
    return problem, {"algorithm": "nsga2", "population": 20, "islands": 2, "migration": skerry.Migration(every=2)}


KINDS = {
    "one": lambda: (skerry.Problem(sphere, BOX), DE),
    "maximum": lambda: (skerry.Problem(lambda x: 5 - sphere(x), BOX, maximize=True), {"algorithm": "de"}),
    "constrained": lambda: (
        skerry.Problem(lambda x: (sphere(x), 1 - x[0], x[1] - 1), BOX, inequalities=1, equalities=1, tolerance=0.05),
        DE,
    ),
    "infeasible": lambda: (skerry.Problem(lambda x: (sphere(x), 3 - x[0]), BOX, inequalities=1), DE),
    **{f"front{count}": lambda count=count: _front(count) for count in (2, 3, 4, 5)},
    "niching": lambda: (skerry.Problem(himmelblau, [(-6, 6)] * 2), {"algorithm": "ncde", "population": 40}),
    "minimax": lambda: (
        skerry.Problem(
            lambda x, s: (x[0] - 5) ** 2 - (s[0] - 5) ** 2, {"design": (0, 10)}, scenarios={"load": (0, 10)}
        ),
        {},
    ),
    "failures": lambda: (skerry.Problem(fragile, BOX), DE),
    "hostile": lambda: (skerry.Problem(rude, dict.fromkeys(HOSTILE, (0, 1))), DE),
    "cases": lambda: (named(cases={"cold": {"temperature": -40}, "hot": {"temperature": 125}}), {}),
    "both signs": lambda: (named(maximize="gain"), {"algorithm": "nsga2", "population": 20}),
    "hostile names": lambda: (_hostile_names(), {"algorithm": "de"}),
    "no history": lambda: (skerry.Problem(sphere, BOX), DE | {"history": False}),
}


def make(kind, output="run.h5", **more):
    problem, settings = KINDS[kind]()
    return skerry.solve(problem, **{"budget": 900, "seed": 1, "output": output} | settings | more)


def copy_while_running(function, call, target="killed.h5"):
    """Wraps an objective. Before the given call, it copies what a kill would leave of run.h5."""
    calls = []

    def wrapped(x):
        calls.append(x)
        if len(calls) == call:
            shutil.copy("run.h5", target)
            shutil.copytree("run.h5.live", f"{target}.live", ignore=shutil.ignore_patterns("claim-*"))
        return function(x)

    return wrapped


def unstarted(output="empty.h5"):
    """A run that was killed during its first evaluation."""
    skerry.minimize(copy_while_running(sphere, 1, output), BOX, budget=1, output="run.h5", **DE)
    Path("run.h5").unlink()


def paused(function, call, **settings):
    calls = []

    def wrapped(x):
        calls.append(x)
        if len(calls) == call:
            signal.raise_signal(signal.SIGUSR1)
        return function(x)

    with pytest.raises(skerry.Paused):
        skerry.minimize(wrapped, BOX, budget=900, seed=1, output="run.h5", **DE | settings)


def exported(run="run.h5", *flags):
    assert main(["export", run, "-o", "out.csv", *flags]) == 0
    with open("out.csv", encoding="utf-8-sig", newline="") as file:
        return list(csv.DictReader(file))


def column(rows, *titles):
    return np.array([[float(row[title] or "nan") for title in titles] for row in rows])
