"""Finds a Dask cluster, and keeps track of its workers."""

import contextlib
import json
import os
import re
import sys
import threading
import time
from collections.abc import Iterator
from pathlib import Path
from typing import Any
from urllib.parse import urlsplit

from skerry.errors import InputError
from skerry.farm.dask.remote import Machine, describe
from skerry.text import read_text

CONNECT_SECONDS = 10.0  # a batch script may have started the scheduler just before
POLL_SECONDS = 0.25


def client_of(executor: Any) -> Any:
    """The Dask client that is, or that made, this executor. None for any other."""
    if (distributed := sys.modules.get("distributed")) is None:
        return None
    client = executor._client if isinstance(executor, distributed.cfexecutor.ClientExecutor) else executor
    return client if isinstance(client, distributed.Client) else None


def scheduler_at(text: Any, folder: Path) -> str | Path:
    """An address as it is, or the path of a scheduler file."""
    if not (isinstance(text, str) and text.strip()):
        raise InputError(f'scheduler must be an address, as "tcp://node:8786", or a scheduler file, not {text!r}')
    return text.strip() if re.fullmatch(r"\w\w+://.*|[^/\\]+:\d+", text.strip()) else folder / os.path.expanduser(text)


@contextlib.contextmanager
def connected(scheduler: str | Path) -> Iterator[Any]:
    """A client of the scheduler at that address, or of the one that wrote that file."""
    try:
        from distributed import Client
    except ImportError:
        raise InputError('scheduler needs Dask: pip install distributed, as the extra "dask" does') from None
    address = _address_in(scheduler) if isinstance(scheduler, Path) else scheduler
    try:
        client = Client(address, timeout=CONNECT_SECONDS, set_as_default=False)
    except (OSError, TypeError, ValueError, RuntimeError) as error:
        raise InputError(
            f"no Dask scheduler answers at {address}: {error}. Start one with `dask scheduler`, or correct scheduler"
        ) from None
    with contextlib.closing(client):
        yield client


def _address_in(path: Path) -> str:
    deadline = time.monotonic() + CONNECT_SECONDS
    while not (path.is_file() and path.stat().st_size) and not path.is_dir() and time.monotonic() < deadline:
        time.sleep(POLL_SECONDS)
    try:
        if isinstance(address := json.loads(read_text(path))["address"], str):
            return address
        cause = "its address is no text"
    except InputError as error:
        cause = str(error)
    except (ValueError, LookupError, TypeError, RecursionError):
        cause = "it names no address"
    raise InputError(
        f"cannot use the scheduler file {path}: {cause}. `dask scheduler --scheduler-file FILE` writes one. "
        "An address looks like tcp://node:8786"
    )


class Roster:
    """Owns a thread that asks the scheduler who is there, since that call may hang.

    `restrictions` are those of `Client.get_executor`.
    """

    def __init__(self, client: Any, restrictions: dict[str, Any], *, wants_gpus: bool) -> None:
        self._wants_gpus = wants_gpus
        self._client, self._resources = client, restrictions.get("resources") or {}
        named = None if restrictions.get("allow_other_workers") else restrictions.get("workers")
        self._named = {str(name) for name in ([named] if isinstance(named, str | int) else named or ())}
        self._closed = threading.Event()
        self.machines: dict[str, Machine] = {}  # by address. A change makes a new dict
        self.unfit: dict[str, str] = {}  # the workers that cannot run Skerry, with the reason
        self._look()

    def watch(self) -> None:
        threading.Thread(target=self._watch, name="skerry-roster", daemon=True).start()

    def close(self) -> None:
        self._closed.set()

    def _watch(self) -> None:
        while not self._closed.wait(POLL_SECONDS):
            with contextlib.suppress(Exception):  # a worker has just died, or the scheduler has, as the pool will see
                self._look()

    def _look(self) -> None:
        present = self._client.nthreads().keys()
        if self.machines.keys() - present:
            self.machines = {address: machine for address, machine in self.machines.items() if address in present}
        self.unfit = {address: reason for address, reason in self.unfit.items() if address in present}
        if new := sorted(present - self.machines.keys() - self.unfit.keys()):
            answers = self._client.run(describe, self._wants_gpus, workers=new, on_error="return")
            fit = {address: self._usable(address, own) for address, own in answers.items() if isinstance(own, Machine)}
            # One that could not be reached is asked again.
            self.unfit |= {key: repr(own) for key, own in answers.items() if not isinstance(own, Machine | OSError)}
            self.machines = self.machines | fit

    def _usable(self, address: str, machine: Machine) -> Machine:
        """With the threads that the restrictions leave it."""
        parts = urlsplit(address)
        if self._named and self._named.isdisjoint({address, parts.netloc, parts.hostname, machine.name, machine.node}):
            return machine._replace(threads=0)
        limits = [int(machine.resources.get(name, 0) // need) for name, need in self._resources.items() if need]
        return machine._replace(threads=min([machine.threads, *limits]))
