"""Whether a line can be rewritten in place, and whether a command was typed."""

import os
import sys
from typing import TextIO

_ESCAPE_CODES = 0x4  # the mode in which Windows' console acts on them


def is_terminal(stream: TextIO | None) -> bool:
    if stream is None or not stream.isatty():
        return False
    if sys.platform == "win32":
        import ctypes
        import msvcrt

        try:
            handle = ctypes.c_void_p(msvcrt.get_osfhandle(stream.fileno()))
        except (OSError, ValueError):  # an editor's window
            return False
        kernel, mode = ctypes.WinDLL("kernel32"), ctypes.c_ulong()
        if not kernel.GetConsoleMode(handle, ctypes.byref(mode)):  # NUL passes for a terminal too
            return False
        return bool(kernel.SetConsoleMode(handle, mode.value | _ESCAPE_CODES))
    return True


def shares_group_with(process: int) -> bool:
    """An interactive shell gives each command a process group of its own."""
    return sys.platform == "win32" or os.getpgid(process) == os.getpgrp()
