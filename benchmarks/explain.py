"""`skerry.sensitivity` and the gains of easing a limit, against the truth.

    python benchmarks/explain.py ishigami # a Sobol study of that function, and of pure noise
    python benchmarks/explain.py shares   # runs of the default, against the shares of the functions themselves
    python benchmarks/explain.py gains    # the same with six-digit outputs, against SLSQP on the functions themselves
    python benchmarks/explain.py truss    # against reruns of examples/truss, which needs CalculiX

The runs are kept in --folder, if one is given. Seeds 1 to 3 served for tuning.
"""

import argparse
import re
import shutil
import subprocess
import sys
import tempfile
from pathlib import Path

import applied_tasks
import cec2006
import numpy as np
from numpy import log, pi, sin, sqrt
from scipy import optimize, stats
from small_tasks import printed

import skerry
from skerry.analysis.explain.limits import active_limits
from skerry.analysis.explain.observations import observe
from skerry.analysis.explain.sensitivity import GOOD_QUALITY
from skerry.runs.reader import read_run

EXAMPLES = Path(__file__).parent.parent / "examples"
CEC = (1, 4, 5, 6, 7, 9, 10, 11, 15, 18, 24)


def borehole(well, reach, upper, head, lower, tail, length, conductivity):
    ratio = log(reach / well)
    return 2 * pi * upper * (head - tail) / (ratio * (1 + upper / lower) + 2 * length * upper / well**2 / conductivity)


def springs(a, b, c, d, e, f):
    """Its values span three decades, as a structure's do."""
    return 1 / (a + 0.3 * b) + 2 / c + 0.2 / sqrt(d * e) + a + b + c + d + e + 0 * f


FUNCTIONS = {
    "Ishigami": (lambda a, b, c, d: sin(a) + 7 * sin(b) ** 2 + 0.1 * c**4 * sin(a), [(-pi, pi)] * 4),
    "Sobol's g": (
        lambda *x: np.prod([(abs(4 * own - 2) + a) / (1 + a) for own, a in zip(x, (0, 1, 4.5, 9, 99), strict=True)], 0),
        [(0, 1)] * 5,
    ),
    "borehole": (
        borehole,
        [(0.05, 0.15), (100, 5e4), (6.3e4, 1.2e5), (990, 1110), (63, 116), (700, 820), (1120, 1680), (9855, 12045)],
    ),
    "springs": (springs, [skerry.Log(0.01, 3)] * 6),
    "Rosenbrock": (lambda *x: optimize.rosen(np.array(x)), [(-2, 2)] * 6),
    "Rastrigin": (lambda *x: sum(n * (v * v - 10 * np.cos(2 * pi * v)) for n, v in enumerate(x)), [(-4, 6)] * 4),
    "beam": (lambda *x: sum(n / v**3 + v for n, v in zip((61, 37, 19, 7, 1), x, strict=True)), [(1, 10)] * 5),
    "bump": (lambda *x: -np.exp(-sum(n * n * (v - 0.3) ** 2 for n, v in enumerate(x))), [(0, 1)] * 7),
}


def solved(path, problem, **settings):
    if not path.exists():
        skerry.solve(problem, output=path, **settings)
    return path


def shares(folder, seeds):
    found = []
    for name, (function, bounds) in FUNCTIONS.items():
        spreads = [
            stats.loguniform(b.low, b.high) if isinstance(b, skerry.Log) else stats.uniform(b[0], b[1] - b[0])
            for b in bounds
        ]
        exact = stats.sobol_indices(func=lambda x, f=function: f(*x), n=2**16, dists=spreads).total_order
        problem = skerry.Problem(lambda x, f=function: f(*x.T), bounds, vectorized=True)
        for seed in seeds:
            for budget in (60, 200, 600):
                path = solved(folder / f"{name} {budget} {seed}.h5", problem, budget=budget, seed=seed)
                result = skerry.sensitivity(path)
                found.append((result.quality, np.abs([*result.shares.values()] - exact).max()))
                print(f"{name:12}{budget:5} evaluations: quality {found[-1][0]:.2f}, worst miss {found[-1][1]:.2f}")
    quality, miss = np.transpose(found)
    for title, own in (("shown", quality >= GOOD_QUALITY), ("withheld", quality < GOOD_QUALITY)):
        usual, most = np.median(miss[own]), miss[own].max()
        print(f"{own.sum()} {title}: the worst share is off by {usual:.2f} in the median, and at most {most:.2f}")


def ishigami(folder, seeds):
    function, bounds = FUNCTIONS["Ishigami"]
    for seed in seeds:
        rng = np.random.default_rng(seed)
        for name, own in (
            ("Ishigami", lambda x: function(*x.T)),
            ("noise", lambda x, rng=rng: rng.normal(size=len(x))),
        ):
            problem = skerry.Problem(own, bounds, vectorized=True)
            path = solved(folder / f"{name} {seed}.h5", problem, algorithm="sobol", budget=512, seed=seed)
            result = skerry.sensitivity(path)
            miss = np.abs(np.subtract([*result.shares.values()], [0.5576, 0.4424, 0.2437, 0])).max()
            print(f"{name}: quality {result.quality:.3f}" + f", worst miss {miss:.3f}" * (name != "noise"))


def rerun(task, x, limit=None):
    """The least value near `x`, after the easing."""
    low, high = np.array(task.bounds, dtype=float).T
    ends, room = np.array([low, high]), np.zeros(task.inequalities + task.equalities)
    ends[:, task.integers] = x[task.integers]
    if limit:
        number, amount = int(re.search(r"\d+", limit.text)[0]), float(limit.eased.split()[1])
        if limit.kind == "bound":
            ends[int("<=" in limit.text), number] = amount
        else:
            room[number + task.inequalities * limit.text.startswith("equality")] = amount

    def values(step):
        return task.values((x + step * (high - low))[None])[0]

    def slack(step):
        g, h = np.split(values(step)[1:], [task.inequalities])
        return np.concatenate([room - np.append(g, h - 1e-4), room[task.inequalities :] + h + 1e-4]) / sizes

    start, sizes = np.zeros(len(x)), 1.0
    sizes = np.linalg.norm(np.atleast_2d(optimize.approx_fprime(start, slack)), axis=1) + 1e-12
    size = np.linalg.norm(optimize.approx_fprime(start, lambda step: values(step)[0]))
    box, options = ((ends - x) / (high - low)).T, {"ftol": 1e-13, "maxiter": 300}
    limits = {"type": "ineq", "fun": slack}
    found = optimize.minimize(
        lambda step: values(step)[0] / size, start, method="SLSQP", bounds=box, constraints=limits, options=options
    )
    return found.fun * size if slack(found.x).min() > -1e-7 else np.nan


def gains(folder, seeds):
    counts = dict.fromkeys(["right", "wrong", "rightly nothing", "wrongly nothing", "unknown"], 0)
    for task in [*(task for task in applied_tasks.designs() if task.inequalities), *map(cec2006.task, CEC)]:
        problem = task.problem(lambda x, task=task: printed(task.values(x), 6))
        for seed in seeds:
            for budget in (150, 600):
                path = solved(folder / f"{task.name} {budget} {seed}.h5", problem, budget=budget, seed=seed, parallel=4)
                x, limits = skerry.load(path).x, active_limits(read_run(path, observe))
                best = rerun(task, x) if limits else np.nan
                truths = [best - rerun(task, x, limit) if limit.gain is not None else np.nan for limit in limits]
                for limit, truth in zip(limits, truths, strict=True):
                    if limit.gain is None:
                        kind = "unknown"
                    elif np.isnan(truth):
                        continue
                    elif limit.gain:
                        kind = "right" if abs(limit.gain - truth) <= truth / 5 else "wrong"
                    else:
                        kind = "wrongly nothing" if truth > 1e-3 * abs(best) + 1e-9 else "rightly nothing"
                    counts[kind] += 1
                    if kind.startswith("wrong"):
                        print(f"  {limit.text} {limit.eased}: {limit.gain:.3g}, but a rerun gains {truth:.3g}")
                told, left = sum(limit.gain is not None for limit in limits), skerry.load(path).fun - best
                print(
                    f"{task.name:18}{budget:4} evaluations: {told} of {len(limits)} gains; {left:.2g} from the optimum"
                )
    print(counts)


def truss(folder, seeds):
    shutil.copytree(EXAMPLES / "truss", folder, dirs_exist_ok=True)
    job = (folder / "job.toml").read_text()

    def run(name, text, *flags):
        (folder / f"{name}.toml").write_text(text)
        subprocess.run(
            [sys.executable, "-m", "skerry", "run", f"{name}.toml", *flags], cwd=folder, capture_output=True, check=True
        )
        return skerry.load(folder / f"{name}.h5").fun

    mass = run("job", job)
    limits = active_limits(read_run(folder / "job.h5", observe))
    for name, old, new in (("abs", "160e6", "161.6e6"), ("deflection", "0.012", "0.01212")):
        gain = next(limit.gain for limit in limits if limit.text.startswith(name))
        rerun = mass - run(name, job.replace(f"<= {old}", f"<= {new}"), "--budget", "600")
        print(f"{old} to {new}: the report has {gain:.4g} kg, and a rerun gains {rerun:.4g} kg")


if __name__ == "__main__":
    parser = argparse.ArgumentParser()
    parser.add_argument("what", choices=["ishigami", "shares", "gains", "truss"])
    parser.add_argument("--seeds", type=int, nargs="+", default=[4, 5])
    parser.add_argument("--folder", type=Path)
    options = parser.parse_args()
    with tempfile.TemporaryDirectory() as scratch:
        globals()[options.what](options.folder or Path(scratch), options.seeds)
