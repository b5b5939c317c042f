"""A wrapper that turns its program's end into a value, for the tests of stops."""

from pathlib import Path

STUCK = Path("stuck")  # holds a file for each program that waits, named by its process id

# From the fifth call on, the program waits for the file `go`, unless `mended` was there when it started.
SOLVER = """
import os, signal, sys, time

here = os.path.dirname(os.path.abspath(__file__))
if sys.argv[1] == "catches":  # and prints its best answer so far
    for number in (signal.SIGTERM, signal.SIGINT, signal.SIGHUP, signal.SIGUSR1):
        signal.signal(number, lambda *_: (print(9999, flush=True), os._exit(0)))
    signal.pthread_sigmask(signal.SIG_SETMASK, [])
with open(f"{here}/calls.log", "a") as log:
    log.write(sys.argv[2] + "\\n")
if len(open(f"{here}/calls.log").readlines()) > 4 and not os.path.exists(f"{here}/mended"):
    time.sleep(0.2)
    open(f"{here}/stuck/{os.getpid()}", "w").close()
    while not os.path.exists(f"{here}/go"):
        time.sleep(0.02)
print((float(sys.argv[2]) - 0.3) ** 2)
"""
WRAPPER = """
import os, subprocess, sys

def wrapper(x):
    solver = os.path.join(os.path.dirname(__file__), "solver.py")
    done = subprocess.run([sys.executable, "-SP", solver, "{manner}", repr(float(x[0]))], capture_output=True)
    return 9999 if done.returncode else float(done.stdout)
"""


def write_wrapper(manner):
    """A program that `catches` signals answers early. One that `dies` leaves the penalty to its wrapper."""
    STUCK.mkdir()
    Path("solver.py").write_text(SOLVER)
    Path("model.py").write_text(WRAPPER.format(manner=manner))
