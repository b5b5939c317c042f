"""The door to a stored run."""

import os

from skerry.islands.result import Result
from skerry.runs.reader import read_steadily
from skerry.runs.results import read_result


def load(path: str | os.PathLike[str]) -> Result:
    """The result of a finished, paused, killed or running run. It changes nothing and runs no code from the file."""
    return read_steadily(path, read_result)
