"""The jobs behind the stored run files, and the ways to look at one. A released job never changes."""

import contextlib
import csv
import dataclasses
import io
import json
import math
import tarfile
from functools import cache
from pathlib import Path

import h5py
import numpy as np

import skerry
from skerry.algorithms import Algorithm, Population, Solves, State
from skerry.cli.main import main

RELEASES = sorted(path.parent for path in Path(__file__).parent.glob("*/runs.tar.xz"))
BOX = {"a": (-5, 5), "b": (-5, 5), "c": (-5, 5)}
MIXED = {"a": (-5, 5), "b": skerry.Integer(-5, 5), "c": skerry.Log(0.1, 10), "d": skerry.OneOf([0.5, 0.8, 1.2])}
OFTEN = skerry.Migration(every=2)


@dataclasses.dataclass(frozen=True)
class Climb(State):
    reach: float = 0.3


@dataclasses.dataclass(frozen=True, kw_only=True)
class Climber(Algorithm):
    """The manual's example of a user's algorithm."""

    name = "climber"
    solves = Solves.ONE_OBJECTIVE | Solves.CONSTRAINTS
    state_type = Climb

    shrink: float = 0.9

    def step(self, state, search, rng):
        parents = state.population
        moves = state.reach * search.width * rng.standard_normal(parents.x.shape)
        children = yield search.clip(parents.x + moves)
        pool = Population.join([parents, children])
        best = self.order(state, pool, search)[: self.size]
        return dataclasses.replace(state, population=pool[best], reach=state.reach * self.shrink)


def valley(x):
    return float((20 * (x[1:] - x[:-1] ** 2) ** 2 + (1 - x[:-1]) ** 2).sum())


def fenced(x):
    return valley(x), x[0] + x[2] - 1.5, x[0] - x[2] ** 2


def trade_off(x):
    return x @ x, (x - 1) @ (x - 1)


def fenced_trade_off(x):
    return *trade_off(x), 0.5 - x[0] - x[1]


def four_peaks(x):
    return -((x[0] ** 2 + x[1] - 11) ** 2) - (x[0] + x[1] ** 2 - 7) ** 2


def saddle(x, s):
    return (x - 1) @ (x - 1) + x[0] * s[0] - s[0] ** 2


class Model:
    """Lists its calls. It fails in a thin slice of the box, in two ways."""

    def __init__(self, function, before_call):
        self.function, self.before_call, self.seen = function, before_call, []

    def __call__(self, *arguments):
        self.before_call(len(self.seen))
        self.seen.append(np.concatenate(arguments).tolist())
        if arguments[0][0] < -4.6:
            raise ValueError("the mesh folded")
        values = np.array(self.function(*arguments))
        return values * math.nan if arguments[0][0] < -4.2 else values


@dataclasses.dataclass(eq=False)
class Job:
    function: object
    bounds: object
    budget: int
    stop: int  # the call in which an unfinished sample ends
    shape: dict = dataclasses.field(default_factory=dict)
    settings: dict = dataclasses.field(default_factory=dict)
    endings: tuple = ("finished", "paused", "killed")

    def run(self, budget, before_call=lambda number: None, **options):
        """Starts or carries on run.h5, and returns the points that were paid for."""
        model = Model(self.function, before_call)
        problem = skerry.Problem(model, self.bounds, **self.shape)
        skerry.solve(problem, budget=budget, seed=1, output="run.h5", **self.settings, **options)
        return model.seen


class AskAndTell(Job):
    def run(self, budget, before_call=lambda number: None):
        model = Model(self.function, before_call)
        with skerry.Optimizer(self.bounds, budget=budget, seed=1, output="run.h5", **self.settings) as optimizer:
            while not optimizer.finished:
                for x in optimizer.ask()[::-1]:  # backwards, so that a stop leaves gaps
                    try:
                        value = model(x)
                    except ValueError:
                        value = math.nan
                    optimizer.tell(x, value)
        return model.seen


@dataclasses.dataclass(eq=False)
class JobFile:
    """Its files are in the archive. The objective adds each point to calls.txt."""

    budget: int
    stop: int
    endings: tuple = ("finished", "paused", "killed")

    def run(self, budget):
        Path("calls.txt").write_text("")
        command("run", "job.toml", "--budget", budget)
        return [list(map(float, line.split())) for line in Path("calls.txt").read_text().splitlines()]


class BuiltIn(Job):
    def run(self, budget, before_call=lambda number: None, **options):
        problem, seen = skerry.problems.create(self.function, **self.shape), []
        function = problem.function
        problem.function = lambda x: (seen.extend(np.atleast_2d(x).tolist()), function(x))[1]
        skerry.solve(problem, budget=budget, seed=1, output="run.h5", **self.settings, **options)
        return seen


JOBS = {
    "single": Job(valley, BOX, 700, 605, settings={"islands": 2, "migration": OFTEN}),
    "constrained": Job(fenced, MIXED, 400, 331, {"inequalities": 1, "equalities": 1}),
    "front": Job(trade_off, BOX, 400, 331, {"objectives": 2}, {"population": 16, "islands": 2}),
    "niching": Job(four_peaks, [(-5, 5)] * 2, 1500, 1403, {"maximize": True}, {"algorithm": "auto-niching"}),
    "minimax": Job(saddle, [(-5, 5)] * 2, 1200, 1103, {"scenarios": {"load": (-1, 1)}}, {"population": 10}),
    "async": Job(valley, BOX, 300, 251, settings={"schedule": "async", "islands": 2, "migration": OFTEN}),
    "echm": Job(
        fenced_trade_off,
        BOX,
        300,
        251,
        {"objectives": 2, "inequalities": 1},
        {"algorithm": "echm-mode", "population": 12},
    ),
    "program": JobFile(120, 101),
    "optimizer": AskAndTell(valley, BOX, 250, 203, endings=("finished", "closed", "unclosed")),
    "own": Job(valley, BOX, 100, 85, settings={"algorithm": Climber(population=10)}, endings=("killed",)),
    # A resume refuses another objective, so these two hold the names that a run file knows theirs by.
    "function": JobFile(100, 85, endings=("paused",)),
    "builtin": BuiltIn("rastrigin", None, 100, 0, {"dimension": 3, "box": [-4, 4], "shift": 1}, endings=("finished",)),
}


def command(*words, code=0):
    """Runs `skerry` in this process, and returns what it printed."""
    with contextlib.redirect_stdout(io.StringIO()) as printed:
        try:
            returned = main(list(map(str, words)))
        except SystemExit as end:
            returned = end.code
    assert returned == code, f"skerry {words} gave exit code {returned}"
    return printed.getvalue()


def status(run="run.h5"):
    return json.loads(command("status", run, "--json"))


def table(path):
    with open(path, newline="", encoding="utf-8") as file:
        return list(csv.DictReader(file))


def facts(result):
    """All fields but the message, whose wording is free."""
    names = "x fun constraints nfev failures success feasible finished seed names compromise scenario algorithm"
    plain = {name: np.asarray(getattr(result, name)).tolist() for name in names.split()}
    optima = result.optima and {"x": result.optima.x.tolist(), "fun": result.optima.fun.tolist()}
    return plain | {"optima": optima}


def datasets(group):
    with h5py.File("run.h5", "r") as file:
        return {name: dataset[()] for name, dataset in file[group].items()}


@cache
def archive(release):
    """The bytes of each file, by sample and by its path in the sample's folder."""
    found = {}
    with tarfile.open(release / "runs.tar.xz") as tar:
        for member in tar:
            sample, path = member.name.split("/", 1)
            found.setdefault(sample, {})[path] = tar.extractfile(member).read()
    return found


def unpack(files):
    for name, content in files.items():
        Path(name).parent.mkdir(parents=True, exist_ok=True)
        Path(name).write_bytes(content)
