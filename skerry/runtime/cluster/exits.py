"""Ends the job when a rank fails outside a run, where the others would wait for it for ever.

`import skerry` loads this under a launcher, so it imports little, and it never starts MPI.
"""

import atexit
import contextlib
import gc
import os
import stat
import sys
import time
from collections.abc import Callable
from typing import Any, NoReturn

from skerry.errors import PAUSED_CODE
from skerry.launcher import find_launcher

_RANK_VARIABLE = "SKERRY_RANK_PROCESS"  # a rank's children inherit the launcher's variables, but are no ranks
_OUTPUT_SECONDS = 1.0  # for the launcher to pass on what was printed, also by ranks that fail alike
_PORT_SECONDS = 10.0  # for the launcher to answer
_rank_process = 0
_exit_code: Any = None
_action: Callable[[int], None] | None = None


def watch() -> None:
    global _rank_process
    launcher, me = find_launcher(), str(os.getpid())
    if launcher and launcher.tasks != 1 and os.environ.setdefault(_RANK_VARIABLE, me) == me:
        _rank_process = os.getpid()
        _note_exit_codes()
        on_failure(_end_job)
        atexit.register(leave)


def on_failure(action: Callable[[int], None] | None) -> None:
    """What `leave` does with the exit code of a rank that has failed."""
    global _action
    _action = action


def leave() -> None:
    """Call this at exit, before MPI_Finalize, which waits for the other ranks."""
    action = _action
    on_failure(None)
    uncaught = hasattr(sys, "last_value") and not hasattr(sys, "ps1")
    code = (_exit_code or 0) if isinstance(_exit_code, int | None) else 1
    if action and os.getpid() == _rank_process and (uncaught or code not in (0, PAUSED_CODE)):
        action(code or 1)


def _note_exit_codes() -> None:
    """Python shows the exit code to no hook. But it reads `SystemExit.code` as it ends, with no Python code running."""
    attributes = gc.get_referents(vars(SystemExit))[0]
    slot = attributes["code"]

    def read(error: SystemExit) -> Any:
        global _exit_code
        code = slot.__get__(error)
        if sys._getframe().f_back is None:
            _exit_code = code
        return code

    attributes["code"] = property(read, slot.__set__, slot.__delete__)
    getattr(sys, "_clear_internal_caches", getattr(sys, "_clear_type_cache", tuple))()
    if sys.version_info < (3, 12):  # there `sys.exit` makes no exception object unless something catches it
        plain = sys.exit
        for names in (vars(sys), vars(sys.modules["__main__"])):
            names.update({name: _exit for name, value in names.items() if value is plain})


def _exit(status: Any = None, /) -> NoReturn:
    raise SystemExit(status)


def _end_job(code: int) -> None:
    if "skerry.api.optimizer" in sys.modules and "skerry.api.solve" not in sys.modules:
        return  # each task has an `Optimizer` of its own, and waits for no other
    for stream in (sys.stdout, sys.stderr):
        with contextlib.suppress(Exception):
            stream.flush()
    time.sleep(_OUTPUT_SECONDS)
    if (mpi := sys.modules.get("mpi4py.MPI")) and mpi.Is_initialized():
        if not mpi.Is_finalized():
            mpi.COMM_WORLD.Abort(code)
    elif not os.environ.keys() & {"OMPI_COMM_WORLD_SIZE", "PRTE_LAUNCHED"}:  # those end the job by themselves
        with contextlib.suppress(OSError, KeyError, ValueError):
            _ask_launcher(code)


def _ask_launcher(code: int) -> None:
    """Starting MPI just to abort would wait for the other ranks, which may never start it."""
    environment = os.environ
    if "PMI_PORT" in environment:
        import socket  # late: few ranks need it

        host, _, port = environment["PMI_PORT"].rpartition(":")
        with socket.create_connection((host, int(port)), _PORT_SECONDS) as connection:
            connection.sendall(f"cmd=initack pmiid={environment['PMI_ID']}\n".encode())
            connection.recv(1024)
            connection.sendall(f"cmd=abort exitcode={code}\n".encode())
            while connection.recv(1024):  # closing with its greeting unread would reset the connection
                pass
    elif "PMI_FD" in environment:
        descriptor = int(environment["PMI_FD"])
        if stat.S_ISSOCK(os.fstat(descriptor).st_mode) and os.get_inheritable(descriptor):
            os.write(descriptor, b"cmd=init pmi_version=1 pmi_subversion=1\n")
            os.read(descriptor, 1024)
            os.write(descriptor, f"cmd=abort exitcode={code}\n".encode())
    elif "PMIX_RANK" in environment or "PMI_RANK" in environment:  # with neither, the tasks form no world
        step = f"{environment['SLURM_JOB_ID']}.{environment['SLURM_STEP_ID']}"
        import subprocess  # late, as `import skerry` loads this module

        subprocess.call(["scancel", "--signal=KILL", step])
