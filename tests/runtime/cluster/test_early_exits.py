"""A rank that fails outside a run does not leave the others waiting."""

from pathlib import Path

import pytest
from launching import SIZELESS, Launch, mpi

pytestmark = mpi
START = """
import os, sys, time
from sys import exit
import skerry
rank = int(os.environ.get("PMI_RANK") or os.environ.get("PMI_ID") or os.environ["PMIX_RANK"])
assert "mpi4py" not in sys.modules and "numpy" not in sys.modules
"""
SOLVE = "skerry.minimize(sum, [(0, 1)], budget=8, isolate=False)\n"
WITH_MPI = "from mpi4py import MPI\n"
# Open MPI's launcher itself can hang if it ends a rank in the instant of connecting, so that is over first.
OTHER_WAITS = """
if rank:
    skerry.minimize, open("loaded", "w").close()
else:
    while not os.path.exists("loaded"):
        time.sleep(0.05)
    time.sleep(2)
"""


def launched(text, code, **options):
    Path("script.py").write_text(START + text)
    with Launch(program=["script.py"], ranks=2, **options) as launch:
        return launch.wait(code, seconds=60)


@pytest.mark.parametrize(
    ("before", "failure"),
    [
        ("", "raise OSError('no input')"),
        ("", "exit('no input')"),
        (WITH_MPI, "raise OSError('no input')"),
        (WITH_MPI, "print('no input'); raise SystemExit(3)"),
        (SOLVE, "sys.exit('no input')"),
    ],
    ids=["raise", "exit", "raise-with-mpi", "exit-with-mpi", "between-runs"],
)
def test_all_ranks_end(before, failure):
    assert "no input" in launched(f"{before}{OTHER_WAITS}    {failure}\n{SOLVE}", None)


def test_all_ranks_end_under_a_launcher_that_does_not_tell_their_number():
    assert "no input" in launched(f"{OTHER_WAITS}    exit('no input')\n{SOLVE}", None, launcher=SIZELESS)


def test_other_exits_end_no_other_rank():
    text = f"""
import subprocess
try:
    sys.exit(4)
except SystemExit as error:
    assert error.code == 4
subprocess.run([sys.executable, "-c", "import skerry; raise SystemExit(1)"], close_fds=False)
{SOLVE}
if rank == 0:
    time.sleep(1.5)
    print("saved")
sys.exit(5)
"""
    assert "saved" in launched(text, 5)
