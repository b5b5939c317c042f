"""How time and memory grow with an evaluation's outputs, and with reused rows: python benchmarks/names.py

Each figure comes from a process of its own, and leaves out what that process needed to import Skerry.
"""

import os
import resource
import subprocess
import sys
import tempfile
import time

import numpy as np

import skerry

OUTPUTS, EVALUATIONS = (100, 1000), 2000
ROWS, BUDGET = (10_000, 100_000), 500
BOX = [(-1, 1)] * 10


def wide(outputs: int, **settings) -> None:
    names = [f"gauge_{number}" for number in range(outputs - 2)]

    def model(x):
        return {"cost": x @ x, "gain": x.sum()} | dict(zip(names, (x[0] * np.arange(len(names))).tolist(), strict=True))

    problem = skerry.Problem(model, BOX, minimize="cost", constraints="gain >= 1")
    skerry.solve(problem, algorithm="de", seed=1, **{"output": "run.h5"} | settings)


def narrow(x):
    return {"cost": (x**2).sum(axis=1), "gain": x.sum(axis=1), "stress": x[:, :3] ** 2}


def reusing(limit: float, **settings) -> None:
    problem = skerry.Problem(narrow, BOX, vectorized=True, minimize="cost", constraints=f"stress <= {limit}")
    skerry.solve(problem, algorithm="de", seed=1, **{"output": "run.h5", "budget": BUDGET} | settings)


def write_sources(rows: int) -> None:
    reusing(0.9, output="old.h5", budget=rows, population=2000)
    columns = skerry.history("old.h5")
    table = np.column_stack(list(columns.values()))
    np.savetxt("old.csv", table, "%.17g", ",", header=",".join(columns), comments="")


STEPS = {
    "outputs: run": lambda size: wide(size, budget=EVALUATIONS),
    "outputs: resume": lambda size: wide(size, budget=EVALUATIONS + 10),
    "outputs: history": lambda size: skerry.history("run.h5"),
    "outputs: reuse": lambda size: wide(size, budget=10, reuse="run.h5", output="next.h5"),
    "rows: sources": write_sources,
    "rows: run, from a run file": lambda size: reusing(0.1, reuse="old.h5"),
    "rows: resume": lambda size: reusing(0.1, reuse="old.h5", budget=BUDGET + 10),
    "rows: run, from a CSV": lambda size: reusing(0.1, reuse="old.csv", output="table.h5"),
    "rows: history": lambda size: skerry.history("old.h5"),
}


def step(name: str, size: int) -> None:
    skerry.minimize(sum, BOX, algorithm="de", budget=1)  # loads the modules
    before, began = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss, time.process_time()
    STEPS[name](size)
    print(time.process_time() - began, (resource.getrusage(resource.RUSAGE_SELF).ru_maxrss - before) / 1e3)


def measure(kind: str, size: int) -> dict[str, list[float]]:
    with tempfile.TemporaryDirectory() as folder:
        command = [sys.executable, os.path.abspath(__file__)]
        return {
            name: [*map(float, subprocess.check_output([*command, name, str(size)], cwd=folder).split())]
            for name in STEPS
            if name.startswith(kind)
        }


def main() -> None:
    for kind, sizes in {"outputs": OUTPUTS, "rows": ROWS}.items():
        small, large = (measure(kind, size) for size in sizes)
        print(f"{sizes[0]:,} and {sizes[1]:,} {kind}")
        for name in (name for name in small if "sources" not in name):
            cells = (
                f"{few:7.2f} {many:7.2f} {unit} (x{many / max(few, 1e-3):4.1f})"
                for few, many, unit in zip(small[name], large[name], ("CPU-s", "MB"), strict=True)
            )
            print(f"  {name.partition(': ')[2]:22}", *cells, flush=True)


if __name__ == "__main__":
    step(sys.argv[1], int(sys.argv[2])) if sys.argv[1:] else main()
