"""Touches a claim from a process of its own, which beats on while the run holds the GIL or is stopped by Ctrl-Z.

This file also runs as that process. Its arguments are the claim, the seconds between beats and the run's process id.
It ends when its standard input closes.
"""

import os
import select
import sys

# A shell leaves the process an orphan, so the user's code never meets it as a child. Only the run acts on signals.
_DETACH = 'trap "" TERM INT HUP USR1; exec 3<&0; "$@" <&3 3<&- &'
_lifelines: set[int] = set()


def start(claim: str, seconds: float) -> int:
    """Returns what `stop` needs."""
    import subprocess  # late: the process itself should start quickly

    far, lifeline = os.pipe()
    _lifelines.add(lifeline)
    words = [sys.executable, "-E", "-S", "-P", __file__, os.path.abspath(claim), str(seconds), str(os.getpid())]
    try:
        quiet = subprocess.DEVNULL
        subprocess.call(
            ["/bin/sh", "-c", _DETACH, "sh", *words], stdin=far, stdout=quiet, stderr=quiet, process_group=0
        )
    except OSError:
        pass  # the run's own thread beats too
    finally:
        os.close(far)
    return lifeline


def stop(lifeline: int) -> None:
    if lifeline in _lifelines:
        _lifelines.remove(lifeline)
        os.close(lifeline)


def _in_child() -> None:
    """A fork that outlives the run must not keep its claim alive."""
    while _lifelines:
        os.close(_lifelines.pop())


def _beat(claim: str, seconds: float, run: int) -> None:
    while not select.select([0], [], [], seconds)[0]:
        try:
            os.kill(run, 0)  # a fork made by C code still holds the pipe
            os.utime(claim)
        except (ProcessLookupError, FileNotFoundError):
            return
        except OSError:
            pass  # a file server's hiccup


if __name__ == "__main__":
    _beat(sys.argv[1], float(sys.argv[2]), int(sys.argv[3]))
else:
    os.register_at_fork(after_in_child=_in_child)
