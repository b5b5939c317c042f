"""On Linux and macOS, an evaluator is the child of a supervisor."""

import contextlib
import mmap
import os
import resource
import selectors
import signal
import socket
import subprocess
import sys
import tempfile
from collections.abc import Mapping
from multiprocessing.connection import Connection as Channel
from pathlib import Path
from typing import IO

from skerry.errors import InputError

assert sys.platform != "win32"

__all__ = ["Channel", "EvaluatorProcess", "Selector", "SharedMemory", "allow_open_files"]
SUPERVISOR = Path(__file__).with_name("supervisor.py")


def _memory_file() -> IO[bytes]:
    if sys.platform == "linux" and hasattr(os, "memfd_create"):
        return open(os.memfd_create("skerry"), "w+b")
    return tempfile.TemporaryFile()


class SharedMemory:
    """After `close` it can be given to no further process, but `view` stays."""

    def __init__(self, size: int) -> None:
        with contextlib.ExitStack() as opened:
            file = opened.enter_context(_memory_file())
            file.truncate(size)
            self.descriptor, self.view = file.fileno(), mmap.mmap(file.fileno(), size)
            self.close = opened.pop_all().close


class EvaluatorProcess:
    def __init__(self, module: str, memories: list[SharedMemory], environment: Mapping[str, str]) -> None:
        self._lifeline, far_lifeline = socket.socketpair()
        near, far = socket.socketpair()
        self.channel = Channel(near.detach())
        with far_lifeline, far:
            descriptors = [far_lifeline.fileno(), far.fileno(), *(memory.descriptor for memory in memories)]
            # A session of its own: a signal to the host's group must leave the supervisor alive to clean up.
            self._supervisor = subprocess.Popen(
                [sys.executable, "-P", str(SUPERVISOR), module, *map(str, [os.getpid(), *descriptors])],
                env=environment,
                stdin=subprocess.DEVNULL,
                pass_fds=descriptors,
                start_new_session=True,
            )

    def kill(self) -> None:
        with contextlib.suppress(OSError):
            self._lifeline.shutdown(socket.SHUT_WR)

    def reap(self, patience: float = 0.0) -> int:
        """End it and all that it started, after waiting `patience` for its own exit. Returns its exit code."""
        self.channel.close()
        report = b""
        for seconds in (patience, 1.5):
            with contextlib.suppress(OSError):
                self._lifeline.settimeout(max(seconds, 0.0))
                report = self._lifeline.recv(32)
                self._supervisor.wait()
                break
            self.kill()
        self._lifeline.close()
        return int(report or -signal.SIGKILL)


class Selector:
    """Waits for the channels of many workers."""

    def __init__(self) -> None:
        self._selector = selectors.DefaultSelector()
        self.remove, self.close = self._selector.unregister, self._selector.close

    def add(self, channel: Channel, slot: int) -> None:
        self._selector.register(channel, selectors.EVENT_READ, slot)

    def ready(self, seconds: float) -> list[int]:
        return [key.data for key, _ in self._selector.select(seconds)]


def allow_open_files(slots: int) -> None:
    needed = 3 * slots + 256
    soft, hard = resource.getrlimit(resource.RLIMIT_NOFILE)
    if soft != resource.RLIM_INFINITY and soft < needed:
        try:
            resource.setrlimit(resource.RLIMIT_NOFILE, (needed, hard))
        except (OSError, ValueError):
            raise InputError(f"{slots} workers need {needed} open files; raise `ulimit -n` or lower workers") from None
