"""Runs `on_windows.py` on Windows' own Python, under Wine."""

import os
import shutil
import subprocess
from pathlib import Path

import pytest
from support import ROOT


@pytest.mark.timeout(1200)
def test_skerry_works_on_windows_python(tmp_path):
    home = Path(os.environ.get("SKERRY_WINE") or ROOT / ".venv-wine")
    if not (shutil.which("wine") and (home / "stamp").exists()) or os.geteuid():
        pytest.skip("as root on Debian, with micromamba: apt-get install wine wine64 iproute2 && .ci/wine && make test")
    tests = ["--noconftest", "-p", "no:cacheprovider", f"--basetemp=Z:{tmp_path}/w", "tests/system/on_windows.py"]
    done = subprocess.run(  # if pytest's time limit kills this process, its namespace ends with it
        [ROOT / ".ci/wine", "python", "-m", "pytest", "-q", *tests],
        cwd=ROOT,
        env={name: value for name, value in os.environ.items() if not name.startswith("PYTEST_")},
        stdin=subprocess.DEVNULL,
        stdout=subprocess.PIPE,
        stderr=subprocess.STDOUT,
        errors="replace",
        check=False,
    )
    assert done.returncode == 0, done.stdout
    assert " passed" in done.stdout
    assert " skipped" not in done.stdout
