import gc
import os
import sys
from pathlib import Path

import pytest
from hypothesis import settings

pytest.register_assert_rewrite("skerry.testing")
settings.register_profile("seeded", derandomize=True, deadline=None, database=None, max_examples=60)
settings.load_profile("seeded")

os.environ.pop("PYTHONDONTWRITEBYTECODE", None)  # or each of a thousand processes compiles Skerry anew
os.environ["OPENBLAS_THREAD_TIMEOUT"] = "4"  # or its idle threads spin in each of them
_PATHS = [str(Path(__file__).with_name("startup")), os.environ.get("PYTHONPATH")]
os.environ["PYTHONPATH"] = os.pathsep.join(filter(None, _PATHS))
# The mpiexec and python of this environment, and Open MPI's leave to run as root on few cores.
os.environ["PATH"] = f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}"
os.environ.update(OMPI_ALLOW_RUN_AS_ROOT="1", OMPI_ALLOW_RUN_AS_ROOT_CONFIRM="1")
os.environ.update(PRTE_MCA_rmaps_default_mapping_policy=":oversubscribe")


def pytest_collection_modifyitems(items):
    """Wine's one long test goes first, and the many short ones of the algorithms last, so that no core ends idle."""
    items.sort(key=lambda item: ("tests/algorithms/" in item.nodeid) - ("test_wine.py" in item.nodeid))
    gc.freeze()  # or every search for garbage goes through all tests and libraries
    gc.set_threshold(700)  # Python's own again, since this process lives long


@pytest.fixture(autouse=True)
def _own_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


@pytest.hookimpl(wrapper=True)
def pytest_runtest_makereport():
    report = yield
    if report.skipped and os.environ.get("CI"):
        report.outcome, report.longrepr = "failed", f"a skip in CI is a failure: {report.longrepr}"
    return report
