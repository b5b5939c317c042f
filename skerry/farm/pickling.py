"""Sends the objective to other processes."""

import os

from skerry.errors import InputError
from skerry.farm.calls import Objective

LOADING = "SKERRY_LOADING_OBJECTIVE"  # set in an evaluator's environment while it imports the user's code


def pack(objective: Objective) -> bytes:
    """By value where need be, so lambdas, closures and scripts without a main guard work."""
    import cloudpickle

    try:
        return bytes(cloudpickle.dumps(objective))
    except Exception as error:
        raise InputError(
            f"the objective cannot be sent to worker processes: {error}. Create that object inside the "
            "function, or move the function to a module that can be imported, or pass isolate=False"
        ) from error


def refuse_while_loading() -> None:
    """Otherwise each evaluator would start evaluators of its own, without end."""
    if os.environ.get(LOADING):
        raise InputError(
            "the module that defines the objective starts a run when it is imported. "
            'Put that call under `if __name__ == "__main__":`, or in another file'
        )
