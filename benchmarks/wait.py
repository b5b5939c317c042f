"""Quality against time on 1 to 512 workers, on a virtual clock: the share of bbob's 51 targets in 10 variables.

    python benchmarks/wait.py --released CHECKOUT [--workers 1 8 64 512] [--solvers sync async cma ...]
    python benchmarks/wait.py --solvers dycors optuna --workers 8 --until 50     # and on 1 worker until 150
    python benchmarks/wait.py --solvers sync async f8b74be cma dycors optuna --picture docs/wait.png
    python benchmarks/wait.py --check 32 [--ranks]     # one run with real sleeps, beside the same on the virtual clock

An evaluation takes 10 s on average, and run times are lognormal. Skerry's points come from its real scheduler, through
`Optimizer`. Each solver's CPU time is added to the clock, and no worker is fed meanwhile. `CHECKOUT` is one of f8b74be,
which gets an island for each 8 workers. Speed-ups are over that on 8 workers. Each curve is kept under `data/wait`, so
delete one to measure it again. Instances 1 to 3 served for tuning.
"""

import argparse
import heapq
import math
import os
import subprocess
import sys
import time
import warnings
import zlib
from functools import cache, partial
from pathlib import Path

import ioh
import numpy as np

DIMENSION, SECONDS, ERRORS = 10, 10.0, np.logspace(2, -8, 51)
BOUNDS, TIMES = [(-5, 5)] * DIMENSION, np.arange(1, 601)  # in mean evaluations
LEVELS = (100, 150, 200, 300, 400, 600)  # the times of the reference at whose shares speed-ups are taken
FOLDER = Path(__file__).parent / "data" / "wait"


@cache
def bbob(function, instance):
    return ioh.get_problem(function, instance, DIMENSION, ioh.ProblemClass.BBOB)


def error(function, instance, x):
    return bbob(function, instance)(list(x)) - bbob(function, instance).optimum.y


def run_time(x, sigma):
    """In mean evaluations, and fixed by the point."""
    return math.exp(sigma * np.random.default_rng(zlib.crc32(np.asarray(x).tobytes())).normal() - sigma**2 / 2)


# A solver is a pair of functions. `ask(count)` gives up to that many tickets, each with its point.


def with_skerry(workers, seed, bounds=BOUNDS, **settings):
    import skerry

    optimizer = skerry.Optimizer(bounds, budget=10**9, seed=seed, **settings)
    return lambda count: [(x, x) for x in optimizer.ask(count)], optimizer.tell


def with_cma(workers, seed):
    """A generation fills the workers, and the population doubles at each restart."""
    import cma

    rng, state = np.random.default_rng(seed), {"size": max(workers, 10) / 2, "strategy": None, "owed": 0}

    def ask(count):
        if not state["owed"]:
            if not state["strategy"] or state["strategy"].stop():
                state["size"] *= 2
                options = {"bounds": [-5, 5], "popsize": state["size"], "verbose": -9, "seed": rng.integers(1, 2**31)}
                state["strategy"] = cma.CMAEvolutionStrategy(rng.uniform(-4, 4, DIMENSION), 2, options)
            points = state["strategy"].ask()
            state.update(points=points, values=[0.0] * len(points), waiting=[*enumerate(points)], owed=len(points))
        given, state["waiting"] = state["waiting"][:count], state["waiting"][count:]
        return given

    def tell(row, value):
        state["values"][row], state["owed"] = value, state["owed"] - 1
        if not state["owed"]:
            state["strategy"].tell(state["points"], state["values"])

    return ask, tell


def with_dycors(workers, seed):
    from peers import dycors_strategy
    from poap.strategy import EvalRecord

    np.random.seed(seed)
    strategy = dycors_strategy(DIMENSION, workers * len(TIMES), workers)

    def ask(count):
        given = []
        while len(given) < count and (proposal := strategy.propose_action()) and proposal.action == "eval":
            proposal.record = EvalRecord(proposal.args, status="pending")
            proposal.accept()
            given.append((proposal.record, 10 * proposal.args[0] - 5))
        return given

    return ask, lambda record, value: record.complete(value)


def with_optuna(workers, seed):
    """Its default sampler, with the setting that its manual gives for parallel runs."""
    import optuna

    optuna.logging.set_verbosity(optuna.logging.ERROR)
    study = optuna.create_study(sampler=optuna.samplers.TPESampler(seed=seed, constant_liar=True))
    space = {str(column): optuna.distributions.FloatDistribution(*ends) for column, ends in enumerate(BOUNDS)}

    def ask(count):
        return [(trial, np.array([*trial.params.values()])) for trial in (study.ask(space) for _ in range(count))]

    return ask, study.tell


SOLVERS = {
    "sync": lambda workers, seed, **more: with_skerry(workers, seed, parallel=workers, **more),
    "async": lambda workers, seed, **more: with_skerry(workers, seed, parallel=workers, schedule="async", **more),
    "f8b74be": lambda workers, seed: with_skerry(workers, seed, islands=max(1, workers // 8)),
    "cma": with_cma,
    "dycors": with_dycors,
    "optuna": with_optuna,
}


def simulate(solver, workers, evaluate, until, sigma):
    """When each evaluation ended and its score, and the busy share. `evaluate` gives a value and a score.

    It ends early at a score of 0 or less.
    """
    (ask, tell), now, running, ends, busy = solver, 0.0, [], [], 0.0
    while now < until and not (ends and ends[-1][1] <= 0):
        before = time.process_time()
        given = ask(workers - len(running))
        now += (time.process_time() - before) / SECONDS
        for ticket, x in given:
            length = run_time(x, sigma)
            busy += length
            heapq.heappush(running, (now + length, len(ends), id(ticket), ticket, x))
        end, _, _, ticket, x = heapq.heappop(running)
        value, score = evaluate(x)
        ends.append((end, score))
        before = time.process_time()
        tell(ticket, value)
        now = max(now, end) + (time.process_time() - before) / SECONDS
    return np.array(ends), (busy - sum(max(entry[0] - now, 0) for entry in running)) / (now * workers)


def shares(ends, until):
    """At each of `TIMES`."""
    best = np.append(np.inf, np.minimum.accumulate(ends[:, 1]))[np.searchsorted(ends[:, 0], TIMES, side="right")]
    return np.where(until >= TIMES, (best[:, None] + ERRORS[-1] <= ERRORS).mean(axis=1), np.nan)


def measure(name, workers, options):
    """One row a function, and the mean busy share."""
    until, rows, busy = options.until or (600 if workers <= 8 else 300 if workers <= 64 else 150), [], []
    for function in options.functions:
        for instance in options.instances:

            def evaluate(x, function=function, instance=instance):
                return (gap := error(function, instance, x)) + 100, gap - ERRORS[-1]

            solver = SOLVERS[name](workers, 100 * instance + function)
            ends, share = simulate(solver, workers, evaluate, until, options.sigma)
            rows.append(shares(ends, until))
            busy.append(share)
    return np.reshape(rows, (len(options.functions), -1, len(TIMES))).mean(axis=1), np.mean(busy)


def curve(name, workers, options):
    key = zlib.crc32(repr([options.functions, options.instances, options.sigma]).encode())
    path = FOLDER / f"{name}-{workers}-{key:08x}.npz"
    if not path.exists() and name == "f8b74be" and options.released:
        own = [f"--{key}={getattr(options, key)}" for key in ("sigma", "until")] + [
            "--workers",
            workers,
            "--solvers",
            name,
        ]
        own += ["--functions", *options.functions, "--instances", *options.instances]
        environment = os.environ | {"PYTHONPATH": options.released, "IS_RELEASED": "1"}
        subprocess.run([sys.executable, __file__, *map(str, own)], env=environment, check=True, stdout=subprocess.PIPE)
    elif not path.exists():
        assert name != "f8b74be" or "IS_RELEASED" in os.environ, "give a checkout of f8b74be as --released"
        FOLDER.mkdir(parents=True, exist_ok=True)
        with warnings.catch_warnings(action="ignore"):
            np.savez(path, *measure(name, workers, options))
    with np.load(path) as stored:
        return stored["arr_0"], float(stored["arr_1"])


def speed_ups(mean, reference):
    """NaN where that share was not reached."""
    reached = mean[:, None] >= reference[np.subtract(LEVELS, 1)]
    return np.where(reached.any(axis=0), LEVELS / TIMES[reached.argmax(axis=0)], np.nan)


def draw(curves, path):
    from matplotlib.figure import Figure

    counts, names = sorted({workers for _, workers in curves}), list(SOLVERS)
    labels = {
        "sync": "Skerry",
        "async": "Skerry, async",
        "f8b74be": "Skerry at f8b74be",
        "dycors": "DYCORS",
        "optuna": "Optuna",
    }
    figure = Figure((2.6 * len(counts), 3.4), layout="constrained")
    for axes, workers in zip(figure.subplots(1, len(counts), sharey=True, squeeze=False)[0], counts, strict=True):
        for number, name in enumerate(names):
            if (name, workers) in curves:
                style = {"color": f"C{number}", "linewidth": 2.2 if number < 2 else 1.1}
                axes.semilogx(TIMES, curves[name, workers], label=labels.get(name, name), **style)
        axes.set(title=f"{workers} worker" + "s" * (workers > 1), xlim=(10, 600), xlabel="time, in mean evaluations")
        axes.grid(alpha=0.3)
    figure.axes[0].set(ylabel="share of targets reached", ylim=(0, None))
    lines = {line.get_label(): line for axes in figure.axes for line in axes.lines}
    figure.legend(lines.values(), lines, loc="outside lower center", ncols=len(lines), frameon=False)
    figure.savefig(path, dpi=100)


def sleeper(function, instance, sigma, mean, x):
    time.sleep(mean * run_time(x, sigma))
    return error(function, instance, x) + 100


def check(options):
    """The same seed gives the same points, so only the clock differs."""
    import tempfile

    import skerry

    workers, function, instance, mean = options.check, options.functions[0], options.instances[0], options.mean
    if options.ranks and "WAIT_OUTPUT" not in os.environ:
        with tempfile.TemporaryDirectory() as folder:
            command = [Path(sys.executable).with_name("mpiexec"), "-n", str(workers), sys.executable, *sys.argv]
            subprocess.run(command, env=os.environ | {"WAIT_OUTPUT": folder}, check=True, timeout=1200)
        return
    until, seed = options.until or 60, 100 * instance + function
    with tempfile.TemporaryDirectory() as folder:
        output = Path(os.environ.get("WAIT_OUTPUT", folder), "run.h5")
        problem = skerry.Problem(partial(sleeper, function, instance, options.sigma, mean), BOUNDS)
        settings = {"parallel": workers, "workers": 1 if options.ranks else workers, "seed": seed, "output": output}
        skerry.solve(problem, budget=int(0.8 * workers * until), **settings)
        if int(os.environ.get("PMI_RANK", 0)):
            return
        rows = skerry.history(output)
    start, end = rows["start"] / mean, (rows["start"] + rows["seconds"]) / mean
    low, high = np.quantile(start, [0.1, 0.9])
    busy = (end.clip(low, high) - start.clip(low, high)).sum() / (high - low) / workers
    ends, share = simulate(
        SOLVERS["sync"](workers, seed),
        workers,
        lambda x: (error(function, instance, x) + 100, 1),
        until * 2,
        options.sigma,
    )
    count = int(0.9 * len(end))
    print(f"time to {count} evaluations: real {np.sort(end)[count] - start.min():.1f}, virtual {ends[count, 0]:.1f}")
    print(f"busy share: real {busy:.3f} in the middle 80%, virtual {share:.3f}")


def main():
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("--workers", type=int, nargs="+", default=[1, 8, 64, 512])
    parser.add_argument("--solvers", nargs="+", choices=SOLVERS, default=["sync", "async", "f8b74be", "cma"])
    parser.add_argument("--functions", type=int, nargs="+", default=list(range(1, 25)))
    parser.add_argument("--instances", type=int, nargs="+", default=[11])
    parser.add_argument("--sigma", type=float, default=0.5)
    parser.add_argument("--until", type=int, default=0, help="in mean evaluations; by default less on more workers")
    parser.add_argument("--released")
    parser.add_argument("--picture")
    parser.add_argument("--check", type=int, metavar="WORKERS")
    parser.add_argument("--ranks", action="store_true")
    parser.add_argument("--mean", type=float, default=1.0, help="seconds of a real sleep")
    options = parser.parse_args()
    if options.check:
        return check(options)
    reference, curves = curve("f8b74be", 8, options)[0].mean(axis=0), {}
    print(
        f"{'':18}busy   share at 25, 50, 100, 150, 300, 600        speed-ups at the shares of {LEVELS}, and their mean"
    )
    for workers in options.workers:
        for name in options.solvers:
            if name == "async" and workers == 1:
                continue  # one worker has no order to give up
            if name in ("dycors", "optuna") and workers > 8 and not options.until:
                continue  # their thinking grows with the points, and would take days here
            rows, busy = curve(name, workers, options)
            curves[name, workers] = mean = rows.mean(axis=0)
            ups = speed_ups(mean, reference)
            cells = [
                *(f"{mean[moment - 1]:5.3f}" for moment in (25, 50, 100, 150, 300, 600)),
                " ",
                *(f"{up:4.1f}" for up in ups),
            ]
            print(f"{name:10}{workers:5}   {busy:.2f}  ", *cells, f"  {np.exp(np.log(ups).mean()):.2f}", flush=True)
    return draw(curves, options.picture) if options.picture else None


if __name__ == "__main__":
    main()
