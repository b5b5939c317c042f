"""What can only be seen from outside a real mpiexec."""

import os
from pathlib import Path

import pytest
from launching import SIZELESS, calls, mpi, run, script, seen, write_job, write_witness_job
from support import bits, read

import skerry
from skerry.farm.environment import usable_cores
from skerry.runtime.cluster.binding import is_one_core
from skerry.system.cores import allowed_cores

pytestmark = mpi
BOUND = ["mpiexec", "--bind-to", "core"]
UNGUARDED = """
import os, time
import skerry

def make(centre):
    return lambda x: time.sleep({delay}) or float(((x - centre) ** 2).sum())

result = skerry.minimize(make(0.3), [(-2, 2)] * 4, algorithm="de", seed=3, {settings})
with open("results.txt", "a") as file:
    file.write(f"{{result.fun!r}}\\n")
"""


def test_the_pytest_mpi_tests_pass_on_three_ranks():
    folder = Path(__file__).with_name("ranks")
    text = run("--with-mpi", "-qx", "-p", "no:cacheprovider", folder, program=["-m", "pytest"], ranks=3)
    assert text.count(" passed") == 3
    assert "skipped" not in text


@pytest.mark.parametrize(("islands", "ranks"), [(3, 16), (16, 2)])
def test_islands_and_ranks_are_independent_in_a_script_with_no_main_guard(islands, ranks):
    settings = f"islands={islands}, population=16, budget=480"
    script(UNGUARDED.format(delay=0.005 * ranks, settings=f"{settings}, output='ranks.h5', isolate=False"), ranks=ranks)
    script(UNGUARDED.format(delay=0, settings=f"{settings}, output='local.h5', workers=2"))
    assert bits("ranks.h5") == bits("local.h5")
    assert set(read("ranks.h5", "evaluations/worker")) == set(range(ranks))
    assert Path("results.txt").read_text().split() == [repr(skerry.load("local.h5").fun)] * (ranks + 1)


FAULTY_ALGORITHM = """
import skerry
from skerry.algorithms.single.de import DifferentialEvolution

class Faulty(DifferentialEvolution):
    def propose(self, state, members, search, rng):
        if search.island == 1 and search.spent > 30:
            1 / 0
        return super().propose(state, members, search, rng)

skerry.minimize(lambda x: x[0], [(0, 1)], algorithm=Faulty(population=10), islands=3, budget=10**7, output="run.h5")
"""
FAULTY_CALLBACK = """
import skerry
skerry.minimize(lambda x: x[0], [(0, 1)], islands=3, budget=10**7, callback=lambda result: 1 / 0, output="run.h5")
"""
BETWEEN_RUNS = """
import skerry
from mpi4py import MPI
skerry.minimize(lambda x: x[0], [(0, 1)], budget=50, output="run.h5")
1 / (MPI.COMM_WORLD.rank - 2)
skerry.minimize(lambda x: x[0], [(0, 1)], budget=50)
"""


@pytest.mark.parametrize("text", [FAULTY_ALGORITHM, FAULTY_CALLBACK, BETWEEN_RUNS], ids=["island", "callback", "after"])
def test_an_error_on_one_rank_ends_all_with_its_traceback(text):
    printed = script(text, ranks=3, code=None)
    assert "ZeroDivisionError" in printed
    assert 'script.py", line' in printed
    assert skerry.load("run.h5").nfev > 0


def test_a_bad_job_is_reported_once_with_code_2():
    write_job(top="wokers = 2")
    assert run("run", "job.toml", ranks=3, code=2).count("Did you mean") == 1
    assert not os.path.exists("job.h5")


@pytest.mark.parametrize(
    ("environment", "count"),
    [({"SLURM_STEP_NUM_TASKS": "4"}, "4"), ({"PALS_RANKID": "0", "PALS_LOCAL_SIZE": "2"}, "at least 2")],
)
def test_a_launcher_that_disagrees_with_the_world_is_refused(environment, count):
    write_job()
    printed = run("run", "job.toml", code=2, environment=environment)
    assert f"started {count} tasks, but the MPI world has size 1" in printed
    assert not calls()


def test_ranks_that_are_not_told_their_number_form_one_run_and_share_the_gpus():
    write_witness_job(top="gpus = 2")
    gpus = {"CUDA_VISIBLE_DEVICES": "GPU-a,GPU-b,GPU-c,GPU-d"}
    run("run", "job.toml", ranks=2, launcher=[*SIZELESS, "--bind-to", "core"], environment=gpus)
    assert sorted(int(row.id) for row in seen()) == list(range(8))
    assert {(row.slot, row.gpus) for row in seen()} == {(0, "GPU-a,GPU-b"), (1, "GPU-c,GPU-d")}
    assert {row.cores for row in seen()} == {allowed_cores()}


def test_the_simulators_of_a_bound_rank_get_all_cores_and_the_users_settings():
    write_witness_job("mpiexec -n 1", "workers = -1\ngpus = 1", budget=4)
    environment = {
        "CUDA_VISIBLE_DEVICES": "5,3",
        "OMPI_MCA_coll": "^han",
        "PRTE_MCA_rmaps_default_mapping_policy": "core",
    }
    run("run", "job.toml", ranks=1, launcher=BOUND, environment=environment)
    cores = allowed_cores()
    expected = {(slot, gpu, cores, "^han") for slot, gpu in enumerate("53"[: usable_cores()])}
    assert {(row.slot, row.gpus, row.cores, row.setting) for row in seen()} == expected


FUTURES = """
import pytest, skerry
from mpi4py.futures import MPIPoolExecutor

if __name__ == "__main__":
    skerry.minimize(sum, [(0, 1)], budget=2)
    print("spent", skerry.minimize(sum, [(0, 1)], budget=9, executor=MPIPoolExecutor(), workers=1).nfev)
else:
    with pytest.raises(skerry.InputError, match="would run the whole job again"):
        skerry.minimize(sum, [(0, 1)], budget=2)
"""


def test_a_script_under_mpi4py_futures_is_one_run():
    Path("script.py").write_text(FUTURES)
    assert run(program=["-m", "mpi4py.futures", "script.py"], ranks=2).count("spent 9") == 1


def test_mpi_is_not_loaded_without_a_launcher():
    script(
        UNGUARDED.format(delay=0, settings="budget=50, workers=2") + "import sys; assert 'mpi4py' not in sys.modules"
    )


def test_the_doctor_checks_library_launcher_and_folder():
    assert "starts 2 ranks of that library" in run("doctor")
    printed = run("doctor", ranks=3)
    assert "3 ranks on 1 node" in printed
    assert f"MPI library: {os.environ.get('EXPECTED_MPI', '')}" in printed
    assert "FAULT cannot write" in run("doctor", "missing", ranks=2, code=1)
    assert ("the launcher bound a rank" in run("doctor", ranks=1, launcher=BOUND)) == (not is_one_core(allowed_cores()))
    Path("mpiexec").write_text('#!/bin/sh\nshift 2\n"$@" && "$@"\n')  # what another library's launcher amounts to
    Path("mpiexec").chmod(0o755)
    path = {"PATH": f"{os.getcwd()}:{os.environ['PATH']}"}
    assert "does not start 2 ranks" in run("doctor", code=1, environment=path)
