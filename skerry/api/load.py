"""The doors to a stored run."""

import os

from skerry.islands.result import Result
from skerry.problems.population import Array
from skerry.runs.history import history_columns
from skerry.runs.reader import read_run, read_steadily
from skerry.runs.results import read_result


def load(path: str | os.PathLike[str]) -> Result:
    """The result of a finished, paused, killed or running run. It changes nothing and runs no code from the file."""
    return read_steadily(path, read_result)


def history(path: str | os.PathLike[str]) -> dict[str, Array]:
    """Every evaluation of a run in any state, as columns by name, which `pandas.DataFrame` takes as they are.

    They are the variables; the outputs, or a flat list's objectives and constraints; `violation`, if there are
    constraints; and `status` (0 is ok), `island`, `id`, `worker`, `start` and `seconds`. A fit also has
    `sum_of_squares`, and a seeded problem `seed`.
    """
    return read_run(path, history_columns)
