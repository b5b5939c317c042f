"""Cores, threads and imports of an evaluator."""

import os

import pytest
from launching import script

from skerry.farm.environment import THREAD_VARIABLES, usable_cores


@pytest.mark.parametrize(
    ("groups", "files", "cores"),
    [
        ("0::/job/step", {"job/step/cpu.max": "max 100000"}, 12),
        ("0::/job/step", {"job/step/cpu.max": "max 100000", "job/cpu.max": "250000 100000"}, 3),
        ("0::/", {"cpu.max": "6400000 100000"}, 12),
        ("3:cpu,cpuacct:/a", {"cpu,cpuacct/a/cpu.cfs_quota_us": "400", "cpu,cpuacct/a/cpu.cfs_period_us": "100"}, 4),
        ("3:cpu:/", {"cpu/cpu.cfs_quota_us": "-1", "cpu/cpu.cfs_period_us": "100000"}, 12),
    ],
)
def test_usable_cores_follow_affinity_and_cgroups(groups, files, cores, tmp_path, monkeypatch):
    monkeypatch.setattr(os, "sched_getaffinity", lambda _: set(range(12)), raising=False)
    for name, text in (
        {f"sys/fs/cgroup/{name}": text for name, text in files.items()} | {"proc/self/cgroup": groups}
    ).items():
        (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
        (tmp_path / name).write_text(text + "\n")
    assert usable_cores(tmp_path) == cores


@pytest.mark.parametrize("isolate", [False, True])
def test_the_objective_gets_one_blas_thread_unless_the_user_says_otherwise(isolate, monkeypatch):
    for name in THREAD_VARIABLES:
        monkeypatch.delenv(name, raising=False)
    text = f"""
import skerry, threadpoolctl
threads = lambda x: max(pool["num_threads"] for pool in threadpoolctl.threadpool_info())
print(skerry.minimize(threads, [(0, 1)], budget=1, isolate={isolate}).fun)
"""
    assert float(script(text)) == 1
    assert float(script(text, environment={"OMP_NUM_THREADS": "2"})) == min(2, len(os.sched_getaffinity(0)))


def test_an_evaluator_imports_little():
    text = """
import sys, skerry
heavy = lambda x: sum(name in sys.modules for name in ("h5py", "scipy", "mpi4py", "moocore", "skerry.runtime"))
print(skerry.minimize(heavy, [(0, 1)], budget=1, isolate=True).fun)
"""
    assert float(script(text)) == 0
