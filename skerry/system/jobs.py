"""Windows' job objects, which hold a process with all that it starts."""

import contextlib
import ctypes
import struct
import subprocess
import sys
import time
from ctypes.wintypes import DWORD, HANDLE
from typing import Any

assert sys.platform == "win32"

kernel = ctypes.WinDLL("kernel32", use_last_error=True)
kernel.CreateJobObjectW.restype = HANDLE
_resume = ctypes.WinDLL("ntdll").NtResumeProcess  # Popen keeps no handle of the first thread
_SUSPENDED = 0x4
_KILL_ON_CLOSE, _NO_CRASH_DIALOG = 0x2000, 0x400
_ACCOUNTING, _EXTENDED_LIMITS = 1, 9  # the classes of information
# Of their structures, these name only the limit flags and the count of active processes.
_LIMITS_LAYOUT = struct.Struct("16xI124x" if struct.calcsize("P") == 8 else "16xI92x")
_ACCOUNTING_LAYOUT = struct.Struct("40xI4x")
_DYING_SECONDS = 5.0  # a killed process keeps its files and its licence until the system has taken it apart


def _checked(result: int | None) -> int:
    if not result:
        raise ctypes.WinError(ctypes.get_last_error())
    return result


class ProcessTree:
    """Starts a process as `Popen` does. The system ends it, and all that it started, if this process dies."""

    def __init__(self, command: str | list[str], **options: Any) -> None:
        # Ctrl-C spares a new group, so only the run decides what that means. With no console, each would get a window.
        flags = _SUSPENDED | subprocess.CREATE_NEW_PROCESS_GROUP
        flags |= 0 if kernel.GetConsoleProcessList(ctypes.byref(DWORD()), 1) else subprocess.CREATE_NO_WINDOW
        self._job = HANDLE(_checked(kernel.CreateJobObjectW(None, None)))
        with contextlib.ExitStack() as undo:
            undo.callback(kernel.CloseHandle, self._job)
            limits = _LIMITS_LAYOUT.pack(_KILL_ON_CLOSE | _NO_CRASH_DIALOG)
            _checked(kernel.SetInformationJobObject(self._job, _EXTENDED_LIMITS, limits, len(limits)))
            # Suspended until it is in the job, so that none of its children is born outside.
            self.process = subprocess.Popen(command, creationflags=flags, **options)
            undo.callback(self.process.kill)
            handle = HANDLE(vars(self.process)["_handle"])
            _checked(kernel.AssignProcessToJobObject(self._job, handle))
            if status := _resume(handle):
                raise OSError(f"cannot resume a new process: status 0x{status & 0xFFFFFFFF:X}")
            undo.pop_all()

    def kill(self) -> None:
        if self._job:
            kernel.TerminateJobObject(self._job, 1)

    def close(self) -> None:
        """End them all, and wait until they have gone."""
        self.kill()
        deadline = time.monotonic() + _DYING_SECONDS
        while self._count() and time.monotonic() < deadline:
            time.sleep(0.005)
        job, self._job = self._job, HANDLE()
        if job:
            kernel.CloseHandle(job)

    def _count(self) -> int:
        answer = ctypes.create_string_buffer(_ACCOUNTING_LAYOUT.size)
        if self._job:
            kernel.QueryInformationJobObject(self._job, _ACCOUNTING, answer, len(answer), None)
        return _ACCOUNTING_LAYOUT.unpack(answer.raw)[0]
