"""Knows a process again, and whether it lives, without sending it a signal: on Windows any would end it."""

import contextlib
import os
import socket
import sys
from pathlib import Path

UNKNOWN = "unknown"
_EXITING = 0x4  # Linux's PF_EXITING: a killed process still shows as running while its memory is freed


def machine() -> str:
    """Equal only where process ids mean the same."""
    if sys.platform == "linux":
        with contextlib.suppress(OSError):
            boot = Path("/proc/sys/kernel/random/boot_id").read_text().strip()
            return f"{boot} {os.readlink('/proc/self/ns/pid')}"
    return socket.gethostname()


def birth(process: int) -> str | None:
    """What tells a process from a later one with its id, or `UNKNOWN`. None if it is dead."""
    if sys.platform != "linux":
        return _birth_by_psutil(process)
    with contextlib.suppress(OSError):
        fields = Path(f"/proc/{process}/stat").read_bytes().rpartition(b")")[2].split()
        return None if fields[0] in (b"Z", b"X") or int(fields[6]) & _EXITING else fields[19].decode()
    try:
        os.getpgid(process)  # /proc may hide the processes of other users
    except ProcessLookupError:
        return None
    except PermissionError:
        pass
    return UNKNOWN


def _birth_by_psutil(process: int) -> str | None:
    import psutil

    try:
        found = psutil.Process(process)
        return None if found.status() == psutil.STATUS_ZOMBIE else repr(found.create_time())
    except psutil.NoSuchProcess:
        return None
    except (psutil.Error, OSError):
        return UNKNOWN
