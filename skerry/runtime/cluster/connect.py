"""The link that suits the way this process was started."""

import sys
import traceback

from skerry.errors import InputError
from skerry.launcher import find_launcher
from skerry.runtime.cluster.link import Link
from skerry.runtime.cluster.mpi import MpiLink


def connect(executor: object = None) -> Link:
    if "mpi4py.futures" in sys.modules and _is_worker_loading_script():
        raise InputError(
            "a worker of mpi4py.futures loads the script, and would run the whole job again. "
            'Put the run under `if __name__ == "__main__":`'
        )
    launcher = find_launcher()
    if launcher is None or launcher.tasks == 1:
        return Link()
    if not type(executor).__module__.startswith("mpi4py.futures"):
        return MpiLink(launcher)
    if launcher.task:  # with an MPICommExecutor the other ranks serve it, and never get here
        raise InputError(
            f"rank {launcher.task} has an mpi4py.futures executor of its own, so each rank would run the whole job. "
            "Leave executor out, or start the script with `python -m mpi4py.futures`"
        )
    return Link()


def _is_worker_loading_script() -> bool:
    return any(
        frame.f_code.co_name == "<module>" and frame.f_globals.get("__name__") == "__worker__"
        for frame, _ in traceback.walk_stack(sys._getframe())
    )
