"""Why an evaluation gave no value."""

from enum import IntEnum


class Status(IntEnum):
    OK = 0
    RAISED = 1
    NAN = 2
    TIMED_OUT = 3
    CRASHED = 4
    # These two are the machine's faults, and are never recorded.
    UNAVAILABLE = 5
    NOT_STARTED = 6  # the worker could not load the objective


class EvaluationError(Exception):
    """A failure whose message says it all, so that no traceback is kept."""

    def __init__(self, message: str, status: Status = Status.RAISED) -> None:
        super().__init__(message)
        self.status = status
