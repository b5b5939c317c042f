"""Touches a claim from a process of its own, which beats on while the run holds the GIL or is stopped by Ctrl-Z.

This file also runs as that process. Its arguments are the claim, the seconds between beats and the run's process id.
It ends with the run.
"""

import os
import select
import sys
import time

if sys.platform == "win32":

    class Heartbeat:
        def __init__(self, claim: str, seconds: float) -> None:
            import subprocess  # late: the process itself should start quickly

            from skerry.system.jobs import ProcessTree

            streams = dict.fromkeys(("stdin", "stdout", "stderr"), subprocess.DEVNULL)
            try:
                # Elsewhere, since a process's current folder cannot be deleted.
                self._tree: ProcessTree | None = ProcessTree(_words(claim, seconds), cwd=sys.base_prefix, **streams)
            except OSError:
                self._tree = None  # the run's own thread beats too

        def stop(self) -> None:
            if self._tree:
                self._tree.close()
                self._tree.process.poll()

    def _goes_on(seconds: float, run: int) -> bool:
        time.sleep(seconds)
        return True

else:
    # A shell leaves the process an orphan, so the user's code never meets it as a child. Only the run acts on signals.
    _DETACH = 'trap "" TERM INT HUP USR1; exec 3<&0; "$@" <&3 3<&- &'
    _beating: set["Heartbeat"] = set()

    class Heartbeat:
        def __init__(self, claim: str, seconds: float) -> None:
            import subprocess  # late: the process itself should start quickly

            far, self._lifeline = os.pipe()
            _beating.add(self)
            words, quiet = ["/bin/sh", "-c", _DETACH, "sh", *_words(claim, seconds)], subprocess.DEVNULL
            try:
                subprocess.call(words, stdin=far, stdout=quiet, stderr=quiet, process_group=0)
            except OSError:
                pass  # the run's own thread beats too
            finally:
                os.close(far)

        def stop(self) -> None:
            if self in _beating:
                _beating.remove(self)
                os.close(self._lifeline)

    def _in_child() -> None:
        """A fork that outlives the run must not keep its claim alive."""
        for heartbeat in list(_beating):
            heartbeat.stop()

    def _goes_on(seconds: float, run: int) -> bool:
        """Its standard input closes when the run ends, unless a fork made by C code still holds that."""
        return not select.select([0], [], [], seconds)[0] and os.getpgid(run) >= 0

    os.register_at_fork(after_in_child=_in_child)


def _words(claim: str, seconds: float) -> list[str]:
    return [sys.executable, "-E", "-S", "-P", __file__, os.path.abspath(claim), str(seconds), str(os.getpid())]


def _beat(claim: str, seconds: float, run: int) -> None:
    while True:
        try:
            if not _goes_on(seconds, run):
                return
            os.utime(claim)
        except (ProcessLookupError, FileNotFoundError):
            return
        except OSError:
            time.sleep(seconds)  # a file server's hiccup


if __name__ == "__main__":
    _beat(sys.argv[1], float(sys.argv[2]), int(sys.argv[3]))
