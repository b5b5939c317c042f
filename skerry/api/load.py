"""The doors to a stored run."""

import os

from skerry.islands.result import Result
from skerry.problems.population import Array
from skerry.runs.history import history_columns
from skerry.runs.reader import read_run, read_steadily
from skerry.runs.results import read_result


def load(path: str | os.PathLike[str]) -> Result:
    """The `Result` in a run file, whether the run is finished, paused, killed or running.

    It changes nothing, and runs no code from the file.
    """
    return read_steadily(path, read_result)


def history(path: str | os.PathLike[str]) -> dict[str, Array]:
    """Every evaluation of a run in any state, as a dict of columns, which `pandas.DataFrame` takes as it is.

    Rows are in the run file's order, and reused ones are not among them. The first columns are the variables, with
    ints for an `Integer` and the options of a `Choice`. Then come the outputs, as `gain`, `cold.gain` and `stress[0]`,
    which are NaN where an evaluation failed or lacks one. A flat list has `objective` (or `objective_0` and so on),
    `inequality_0`, `equality_0` and so on in their place. The rest are:

    sum_of_squares: of a fit.
    violation: the summed excess of the constraints, if there are any; 0 where feasible.
    seed: of a seeded problem, the one that the evaluation was given.
    status: 0 is ok, 1 an error, 2 not a number, 3 a timeout and 4 a crash.
    island, id: who asked for it, and its number in the run.
    worker, start, seconds: where it ran, when (Unix time), and for how long.

    Where names clash, a variable keeps its own, then an output, and the other column gets a `_` after its name.
    """
    return read_run(path, history_columns)
