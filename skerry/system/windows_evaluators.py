"""On Windows, an evaluator lives in a job object, and needs no supervisor."""

import contextlib
import mmap
import os
import subprocess
import sys
import time
from collections.abc import Mapping
from importlib import import_module
from multiprocessing import connection
from pathlib import Path
from typing import Any

from skerry.system import jobs

assert sys.platform == "win32"

__all__ = ["Channel", "EvaluatorProcess", "Selector", "SharedMemory", "allow_open_files"]
Channel = connection.PipeConnection
MOST_HANDLES = 60  # one wait takes 64, and Python adds some of its own
_NO_ERROR_DIALOGS = 0x8003  # for a missing DLL or a crash; nobody is there to close them
# The host's own copy of Skerry, wherever that is. The evaluator then takes on the host's whole path.
_START = (
    f"import sys; sys.path.insert(0, sys.argv.pop()); import skerry; del sys.path[0]; import {__name__} as m; m.main()"
)


class SharedMemory:
    """It can be given to processes for as long as `view` is open."""

    def __init__(self, size: int) -> None:
        name = f"skerry-{os.urandom(16).hex()}"
        self.key, self.view = f"{size}:{name}", mmap.mmap(-1, size, name)

    def close(self) -> None:
        return


class EvaluatorProcess:
    def __init__(self, module: str, memories: list[SharedMemory], environment: Mapping[str, str]) -> None:
        self.channel, far = connection.Pipe()
        with far:
            os.set_handle_inheritable(far.fileno(), True)
            words = [module, str(far.fileno()), *(memory.key for memory in memories), str(Path(__file__).parents[2])]
            self._tree = jobs.ProcessTree(
                [sys.executable, "-P", "-c", _START, *words],
                env=environment,
                startupinfo=subprocess.STARTUPINFO(lpAttributeList={"handle_list": [far.fileno()]}),
                stdin=subprocess.DEVNULL,
                # Under pythonw there are none to inherit, and the objective's `print` would fail.
                stdout=None if sys.__stdout__ else subprocess.DEVNULL,
                stderr=None if sys.__stderr__ else subprocess.DEVNULL,
            )
        self.kill = self._tree.kill

    def reap(self, patience: float = 0.0) -> int:
        """End it and all that it started, after waiting `patience` for its own exit. Returns its exit code."""
        self.channel.close()
        with contextlib.suppress(subprocess.TimeoutExpired):
            self._tree.process.wait(max(patience, 0.0))
        self._tree.close()
        code = self._tree.process.poll()
        return 1 if code is None else code


class Selector:
    """Waits for the channels of many workers."""

    def __init__(self) -> None:
        self._slots: dict[Any, int] = {}
        self.remove, self.close = self._slots.pop, self._slots.clear

    def add(self, channel: Channel, slot: int) -> None:
        self._slots[channel] = slot

    def ready(self, seconds: float) -> list[int]:
        channels = list(self._slots)
        groups = [channels[first : first + MOST_HANDLES] for first in range(0, len(channels), MOST_HANDLES)]
        deadline, each = time.monotonic() + seconds, seconds if len(groups) == 1 else 0
        with contextlib.suppress(InterruptedError):  # by Ctrl-C
            while True:
                found = [self._slots[channel] for group in groups for channel in connection.wait(group, each)]
                if found or each or time.monotonic() >= deadline:
                    return found
                time.sleep(0.001)
        return []


def allow_open_files(slots: int) -> None:
    return  # handles have no limit that matters


def main() -> None:
    """In the evaluator."""
    module, handle, *keys = sys.argv[1:]
    os.set_handle_inheritable(int(handle), False)
    jobs.kernel.SetErrorMode(_NO_ERROR_DIALOGS)  # programs inherit this
    memories = [mmap.mmap(-1, int(size), name) for size, name in (key.split(":") for key in keys)]
    import_module(module).serve(Channel(int(handle)), *memories)
