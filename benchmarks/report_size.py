"""Time, memory and size of `skerry report` and `skerry export --all` on long runs.

python benchmarks/report_size.py [OTHER]   # with the path of another checkout, its reports of the same runs too
"""

import os
import shutil
import subprocess
import sys
import tempfile
from pathlib import Path

import skerry

BUDGET = 1_000_000
RUNS = {"one objective": ("rastrigin", "de"), "two objectives": ("zdt1", "nsga2")}


def measure(label: str, *arguments: str, checkout: Path | None = None) -> None:
    environment = os.environ | ({"PYTHONPATH": str(checkout)} if checkout else {})
    process = subprocess.Popen([sys.executable, "-m", "skerry", *arguments], stdout=subprocess.DEVNULL, env=environment)
    _, status, usage = os.wait4(process.pid, 0)
    assert status == 0
    seconds, size = usage.ru_utime + usage.ru_stime, Path(arguments[-1]).stat().st_size / 1e6
    print(f"{label:32}{seconds:6.1f} CPU-s{usage.ru_maxrss / 1e3:6.0f} MB memory{size:8.2f} MB file", flush=True)


def solve(problem: str, algorithm: str) -> None:
    """Also keeps what a kill would leave near the end, when all is still in the journal."""

    def copy(result: skerry.Result) -> None:
        if result.nfev >= 0.99 * BUDGET and not Path("killed.h5").exists():
            shutil.copy("run.h5", "killed.h5")
            shutil.copytree("run.h5.live", "killed.h5.live")

    settings = {"algorithm": algorithm, "population": 500, "islands": 4, "budget": BUDGET, "seed": 1}
    watch = {"callback": copy, "checkpoint_seconds": 1} if algorithm == "de" else {}
    skerry.solve(skerry.problems.create(problem, dimension=10), output="run.h5", **settings, **watch)


def main(other: Path | None) -> None:
    for label, names in RUNS.items():
        with tempfile.TemporaryDirectory() as folder:
            os.chdir(folder)
            # In a process of its own, because a child's peak memory starts from its parent's.
            subprocess.run([sys.executable, __file__, *names], check=True)
            for run in sorted(Path().glob("*.h5"), reverse=True):
                measure(f"report, {label}, {run.stem}", "report", str(run), "-o", "run.html")
                if other:
                    measure("  by the other checkout", "report", str(run), "-o", "run.html", checkout=other)
            if Path("killed.h5").exists():
                measure(f"export --all, {label}", "export", "run.h5", "--all", "-o", "run.csv")


if __name__ == "__main__":
    solve(*sys.argv[1:]) if sys.argv[2:] else main(Path(sys.argv[1]).absolute() if sys.argv[1:] else None)
