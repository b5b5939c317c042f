"""Keeps a second run off a live file, without file locks, which fail on many shared file systems.

A run holds a numbered claim file, made exclusively, and touches it as a heartbeat. A claim from this machine
is dead when its process is. One from elsewhere is dead when its heartbeat has stopped. A claim that cannot be
deleted, because a reader holds it open, is ended by an empty file beside it.
"""

import contextlib
import json
import os
import socket
import threading
import time
import uuid
from pathlib import Path
from typing import Any

from skerry.clock import WakingClock
from skerry.errors import InputError
from skerry.io.files import writing
from skerry.io.live import Attempt, live_files, live_folder
from skerry.system.files import delete, patiently
from skerry.system.heartbeat import Heartbeat
from skerry.system.identity import UNKNOWN, birth, machine

HEARTBEAT_SECONDS = 2.0
STALE_SECONDS = 20.0
_DYING_SECONDS = 2.0  # the ranks of a killed launcher take a moment to go
_NFS_SECONDS = 30.0  # that another machine may take to show a new file
_ENDED = ".ended"


def claim_path(output: Path, number: int) -> Path:
    return live_folder(output) / f"claim-{number}.json"


def is_claimed(output: Path) -> bool:
    """Whether a run is live on it. This only reads, so it must trust this machine's clock."""
    claims = _claims(output)
    return bool(claims) and _living_holder(claims[max(claims)], time.time(), wait=False) is not None


def _claims(output: Path) -> dict[int, Path]:
    found = (path for suffix in (".json", _ENDED) for path in live_folder(output).glob(f"claim-*{suffix}"))
    return {int(path.stem[6:]): path.with_suffix(".json") for path in found if path.stem[6:].isdigit()}


def _end(*claims: Path) -> None:
    delete(*claims)
    for claim in claims:
        if os.path.lexists(claim):
            claim.with_suffix(_ENDED).touch()
        else:
            delete(claim.with_suffix(_ENDED))


def _living_holder(path: Path, now: float, *, wait: bool = True) -> dict[str, Any] | None:
    """`now` is by the file system's clock, which may differ from this machine's. Waiting makes the answer sure."""
    clock, first_beat = WakingClock(), None
    while not path.with_suffix(_ENDED).exists():
        try:
            with patiently(lambda: path.open("rb")) as file:  # opening makes NFS fetch the time afresh
                beat, text = os.fstat(file.fileno()).st_mtime, file.read()
        except FileNotFoundError:
            return None
        try:
            holder = dict(json.loads(text))
        except (ValueError, TypeError):
            holder = {}
        waited, first_beat = clock(), first_beat or beat
        here = holder.get("machine") == machine() and isinstance(holder.get("process"), int)
        if (born := birth(holder["process"]) if here else UNKNOWN) is None:
            return None
        if UNKNOWN not in (born, holder.get("birth")):  # else its id may have passed to another process
            if born != holder.get("birth"):
                return None
            if waited > _DYING_SECONDS:
                return holder
        elif beat != first_beat:
            return holder
        elif max(now - beat, 0) + waited > STALE_SECONDS:
            return None
        if not wait:
            return holder
        time.sleep(0.05)
    return None


class Claim:
    """Owns this run's claim file and its heartbeat."""

    def __init__(self, output: Path, least_number: int) -> None:
        folder = live_folder(output)
        draft = folder / f"claim-{uuid.uuid4().hex}.draft"
        me = {
            "host": socket.gethostname(),
            "machine": machine(),
            "process": os.getpid(),
            "birth": birth(os.getpid()),
        }
        with writing(folder):
            folder.mkdir(exist_ok=True)
            try:
                draft.write_text(json.dumps(me))
                self._born = draft.stat().st_mtime
                self.number = _acquire(output, draft, least_number)
            finally:
                delete(draft)
        self._path = claim_path(output, self.number)
        self._lost, self._confirmed = False, time.time()
        self._heartbeat = Heartbeat(str(self._path), HEARTBEAT_SECONDS)
        self._released = threading.Event()
        threading.Thread(target=self._beat, daemon=True).start()

    @property
    def lost(self) -> bool:
        """Whether another run took this one for dead. After a suspension, that must be known before the next beat."""
        return not self.held() if time.time() > self._confirmed + 2 * HEARTBEAT_SECONDS else self._lost

    def held(self) -> bool:
        now = time.time()  # the monotonic clock may stand still while the machine sleeps
        try:
            os.utime(self._path)
            self._lost |= self._path.with_suffix(_ENDED).exists()
        except FileNotFoundError:
            self._lost = True
        except OSError:
            pass  # a file server's hiccup is no reason to stop
        self._confirmed = now
        return not self._lost

    def release(self) -> None:
        if not self._released.is_set():
            self._heartbeat.stop()
        self._released.set()
        with contextlib.suppress(OSError):
            if not self.held():  # the folder is another run's now
                return
            _end(self._path)
            drafts = self._path.parent.glob("*.draft")  # left by kills
            delete(*(draft for draft in drafts if draft.stat().st_mtime < self._born))
            self._path.parent.rmdir()  # only if it is empty

    def _beat(self) -> None:
        while not self._released.wait(HEARTBEAT_SECONDS) and self.held():
            pass


def _acquire(output: Path, draft: Path, least_number: int) -> int:
    while True:
        claims = _claims(output)
        if claims and (holder := _living_holder(claims[max(claims)], draft.stat().st_mtime)) is not None:
            raise InputError(
                f"{output} is in use by a live run (process {holder.get('process')} on {holder.get('host')}). "
                "Wait for it, stop it, or choose another output"
            )
        number = max([least_number - 1, *claims, *(file.attempt for file in live_files(output))]) + 1
        try:
            _create(claim_path(output, number), draft)
        except FileExistsError:
            continue  # another run was quicker
        _end(*claims.values())
        return number


def _create(path: Path, draft: Path) -> None:
    try:
        os.link(draft, path)  # so that the claim never exists without its content
    except FileExistsError:
        raise
    except OSError:  # no hard links here
        with path.open("xb") as file:
            file.write(draft.read_bytes())


def check_shared_folder(attempt: Attempt, host: int) -> None:
    claim = claim_path(attempt.output, attempt.number)
    clock = WakingClock()
    while not claim.exists():
        with contextlib.suppress(OSError):
            os.listdir(attempt.output.parent)  # refreshes its cache
        if clock() > _NFS_SECONDS:
            raise InputError(
                f"rank {host} cannot see {claim.parent}. Put the output on a file system that all nodes share"
            )
        time.sleep(0.1)
