"""Tells a signal to the whole job from one to Skerry alone."""

import contextlib
import os
import signal
import sys

# Without Python's handler, Ctrl-C ends it at once too.
_PROGRAM = "import _signal, posix; _signal.signal(_signal.SIGINT, _signal.SIG_DFL); posix.read(0, 1)  # of skerry"


class Canary:
    """A child that does nothing, and so dies of any signal. Raises `OSError` if there can be none."""

    process: int
    _lifeline: int

    def __init__(self) -> None:
        if sys.platform == "win32":
            raise OSError("a console's signals reach all of its processes, and there are no others")
        far, self._lifeline = os.pipe()
        files = [(os.POSIX_SPAWN_DUP2, far, 0), *((os.POSIX_SPAWN_OPEN, n, os.devnull, os.O_WRONLY, 0) for n in (1, 2))]
        try:
            words = [sys.executable, "-E", "-S", "-P", "-c", _PROGRAM]
            self.process = os.posix_spawn(sys.executable, words, os.environ, file_actions=files)
        except OSError:
            os.close(self._lifeline)
            raise
        finally:
            os.close(far)

    def death(self, *, wait: bool = False) -> int | None:
        """The signal that ended it, or 0 if none is known. None while it lives."""
        if sys.platform == "win32":
            return 0
        import posix  # not through `os`, where the wait would be noted

        status = 0
        with contextlib.suppress(ChildProcessError):  # the user's code has waited for it
            ended, status = posix.waitpid(self.process, 0 if wait else os.WNOHANG)
            if not ended:
                return None
        os.close(self._lifeline)
        return os.WTERMSIG(status)

    def end(self) -> None:
        if sys.platform != "win32" and self.death() is None:
            os.kill(self.process, signal.SIGKILL)
            self.death(wait=True)
