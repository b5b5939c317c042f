"""What Skerry raises, and how it warns."""

import warnings
from typing import Any

PAUSED_CODE = 75  # EX_TEMPFAIL


class InputError(ValueError):
    """A problem, setting or file was refused. Nothing was evaluated and nothing was changed."""


class RunError(RuntimeError):
    """A run could not go on. What it had finished is saved, if it has an `output`."""


class Unavailable(Exception):
    """An objective raises this when the fault is not its point's, as when all licences are taken.

    The point costs nothing. It waits, for up to `outage_seconds`, and is run again.
    """


class Paused(SystemExit):
    """A signal stopped the run. Left uncaught, it ends the program with code 75, and the same call carries on.

    result: the best found so far.
    """

    def __init__(self, result: Any = None) -> None:
        super().__init__(PAUSED_CODE)
        self.result = result


class SkerryWarning(UserWarning):
    """Something that you should know, and that does not stop the run. Every warning of Skerry's has this class.

    `warnings.simplefilter("error", skerry.SkerryWarning)` makes them errors, and "ignore" silences them.
    """


def warn(message: str) -> None:
    warnings.warn(message, SkerryWarning, stacklevel=2)
