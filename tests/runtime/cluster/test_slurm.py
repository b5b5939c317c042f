"""The batch scripts, on a real SLURM."""

import os
import sys
from pathlib import Path

import pytest
from cluster import MOST_STEPS, Cluster, obstacle
from launching import MODEL, calls, run, seen, serial_bits, until, write_job, write_witness_job
from stopping import STUCK, write_wrapper
from support import ROOT, bits, read

import skerry

pytestmark = [pytest.mark.slurm, pytest.mark.xdist_group("slurm")]
# Too slow to finish in a job's first start, on any machine, and quick after a requeue.
SLOW_AT_FIRST = f"""{MODEL}
if "SLURM_JOB_ID" in os.environ:
    os.environ["DELAY"] = "0.01" if os.environ.get("SLURM_RESTART_COUNT") else "1.5"
    with open("nodes.log", "a") as log:
        log.write(os.environ["SLURMD_NODENAME"] + "\\n")
"""


@pytest.fixture(scope="module")
def cluster(tmp_path_factory):
    if reason := obstacle():
        pytest.skip(reason)
    cluster = Cluster(tmp_path_factory.mktemp("slurm"))
    yield cluster
    cluster.close()


def logs():
    return "".join(path.read_text() for path in Path().glob("slurm-*.out"))


def test_the_printed_script_is_warned_requeues_itself_and_completes(cluster, monkeypatch):
    Path("it's $mine").mkdir()
    monkeypatch.chdir("it's $mine")
    write_job(model=SLOW_AT_FIRST)
    Path("job.sh").write_text(run("sbatch", "job.toml", "--ntasks", 6, "--time", 2))
    assert cluster.wait(cluster.submit("job.sh")) == [("COMPLETED", 1)], logs()
    assert set(Path("nodes.log").read_text().split()) == {"n1", "n2"}
    assert len(calls()) == 401
    assert (read("job.h5", "evaluations/seconds") >= 1).any()
    assert bits("job.h5") == serial_bits()
    assert not list(Path().glob(".skerry-*"))


def test_requeues_that_make_no_progress_are_capped(cluster):
    write_job(top="grace_seconds = 0")
    Path("job.sh").write_text(run("sbatch", "job.toml"))
    job = cluster.submit("job.sh", environment={"DELAY": "1000"})
    for start in range(3):
        until(lambda: len(calls()) > start)  # noqa: B023
        cluster.run("scancel", "--signal=USR1", job)
    assert cluster.wait(job) == [("FAILED", 2)]
    assert "Three starts in a row finished no evaluation" in logs()


def test_a_cancelled_job_saves_and_is_not_requeued(cluster):
    write_job(model=SLOW_AT_FIRST)
    job = cluster.submit("--ntasks=2", ROOT / "slurm/rank-per-core.sh", "job.toml")
    until(lambda: len(calls()) > 2)
    cluster.run("scancel", job)
    assert cluster.wait(job) == [("CANCELLED", 0)]
    stopped = skerry.load("job.h5")
    assert stopped.failures == 0
    assert len(calls()) - 2 <= stopped.nfev < 401


@pytest.mark.parametrize(("options", "state"), [([], "CANCELLED"), (["--signal=USR1"], "FAILED")])
def test_a_stop_records_no_penalty_of_a_wrapper(cluster, options, state):
    write_wrapper("catches" if options else "dies")
    Path("job.toml").write_text(
        'budget = 12\nseed = 1\nalgorithm = "de"\npopulation = 8\n'
        '[problem]\nfunction = "model.py:wrapper"\nbounds = [[0, 1]]'
    )
    job = cluster.submit("--ntasks=2", "--no-requeue", ROOT / "slurm/rank-per-core.sh", "job.toml")
    until(lambda: len(os.listdir(STUCK)) == 2)
    Path("mended").touch()
    cluster.run("scancel", *options, job)
    assert cluster.wait(job) == [(state, 0)], logs()
    run("run", "job.toml")
    assert len(calls()) == 12 + 2
    assert bits("job.h5") == serial_bits()


def test_a_rank_that_fails_before_solve_ends_the_step(cluster):
    Path("script.py").write_text(
        "import os, sys, skerry\nif os.environ['SLURM_PROCID'] == '1':\n    sys.exit('no input')\n"
        "skerry.minimize(sum, [(0, 1)], budget=10)"
    )
    done = cluster.run("srun", "--mpi=pmi2", "-N", 2, "-n", 2, sys.executable, "script.py", check=False)
    assert done.returncode
    assert "no input" in done.stderr


@pytest.mark.parametrize(
    ("script", "size"),
    [
        ("rank-per-core", ["--ntasks=6", "--ntasks-per-node=3", "--gpus-per-task=1"]),
        ("rank-per-node", ["--nodes=2", "--cpus-per-task=3", "--gpus-per-node=3"]),
    ],
)
def test_the_ready_scripts_fill_both_nodes_and_their_gpus(cluster, script, size):
    write_witness_job()
    write_job(
        model=MODEL.replace("    time.sleep", "    os.system(f'{os.path.dirname(__file__)}/witness 0')\n    time.sleep")
    )
    job = cluster.submit(*size, ROOT / f"slurm/{script}.sh", "job.toml", "--gpus=1", environment={"DELAY": "0.02"})
    assert cluster.wait(job) == [("COMPLETED", 0)], logs()
    assert set(read("job.h5", "evaluations/worker")) == set(range(6))
    places = {(node, slot, str(slot), frozenset(os.sched_getaffinity(0))) for node in ("n1", "n2") for slot in range(3)}
    assert {(row.node, row.slot, row.gpus, row.cores) for row in seen()} == places
    write_job()
    assert bits("job.h5") == serial_bits()


def test_an_array_of_seeds_requeues_each_member_alone(cluster):
    write_job(model=SLOW_AT_FIRST.replace('"0.01" if', '"0.01" if os.environ["SLURM_ARRAY_TASK_ID"] == "2" or'))
    job = cluster.submit("--array=1-2", "--ntasks=2", ROOT / "slurm/seed-array.sh", "job.toml")
    until(lambda: os.path.exists("job-1.h5") and skerry.load("job-1.h5").nfev, pause=0.2)
    cluster.run("scancel", "--signal=USR1", f"{job}_1")
    assert sorted(cluster.wait(job)) == [("COMPLETED", 0), ("COMPLETED", 1)], logs()
    assert bits("job-1.h5") == serial_bits("--seed", 1) != bits("job-2.h5")


def nodes_by_evaluation():
    rows = seen()
    return [{row.node for row in rows if row.id == id} for id in {row.id for row in rows}]


@pytest.mark.parametrize(
    ("script", "inner"), [("printed", "srun"), ("rank-per-core", "srun"), ("rank-per-core", "mpiexec")]
)
def test_a_simulator_that_starts_mpi_itself_stays_on_one_node_and_all_nodes_work(cluster, script, inner):
    write_witness_job()
    # Each waits until both nodes have work, so that the spread does not depend on timing.
    Path("solver.py").write_text(
        "import os, time\nhere = os.path.dirname(os.path.abspath(__file__))\n"
        "os.system(f'{here}/witness {os.path.basename(os.getcwd())} > /dev/null')\n"
        "while len({line.split()[1] for line in open(f'{here}/seen.log')}) < 2: time.sleep(0.05)\n"
        + (ROOT / "examples/mpi-simulator/solver.py").read_text()
    )
    example = (ROOT / "examples/mpi-simulator/job.toml").read_text()
    gpus = "\ngpus = 1" * (script == "printed")
    Path("job.toml").write_text(example.replace("budget = 120", f"budget = 8{gpus}").replace('"mpiexec', f'"{inner}'))
    if script == "printed":  # its warning takes another way, through the batch shell
        Path("job.sh").write_text(run("sbatch", "job.toml", "--ntasks", 3))
        job = cluster.submit("job.sh")
        until(lambda: os.path.exists("job.h5.evaluations"))
        cluster.run("scancel", "--batch", "--signal=USR1", job)
    else:
        job = cluster.submit("--nodes=2", "--ntasks=2", "--cpus-per-task=2", ROOT / f"slurm/{script}.sh", "job.toml")
    assert cluster.wait(job) == [("COMPLETED", int(script == "printed"))], logs()
    result = skerry.load("job.h5")
    assert (result.nfev, result.failures) == (8, 0), read("job.h5", "failures/message")
    assert set(map(frozenset, nodes_by_evaluation())) == {frozenset({"n1"}), frozenset({"n2"})}
    if gpus:
        assert {row.gpus for row in seen() if row.node == "n1"} == {"0", "1"}


def test_the_limit_of_steps_stops_the_run_and_no_point_is_blamed(cluster):
    write_witness_job("srun --mpi=none -n 1", budget=MOST_STEPS + 8)
    job = cluster.submit("--ntasks=2", ROOT / "slurm/mpi-simulator.sh", "job.toml")
    assert cluster.wait(job) == [("FAILED", 0)], logs()
    assert "MaxStepCount" in logs()
    result = skerry.load("job.h5")
    assert (result.nfev, result.failures) == (MOST_STEPS, 0)


def test_python_typed_into_an_interactive_step_runs_alone_and_spreads_its_steps(cluster):
    write_witness_job("srun --mpi=none -n 2", "workers = 2", budget=4)
    shell = ["srun", "--mpi=pmi2", "--nodes=2", "--ntasks-per-node=2", "--pty", "bash", "--norc", "-i"]
    typist = f"""
import os, pty
process, terminal = pty.fork()
if not process:
    os.execvp("srun", {shell})
os.write(terminal, b"python -m skerry run job.toml; exit\\n")
try:
    while text := os.read(terminal, 4096):
        os.write(1, text)
except OSError:
    pass
"""
    printed = cluster.run(sys.executable, "-c", typist).stdout
    assert skerry.load("job.h5").nfev == 4, printed
    assert {(row.slot, row.node) for row in seen()} == {(0, "n1"), (1, "n2")}


def test_a_killed_job_leaves_no_shared_memory_on_which_its_next_start_would_fail(cluster):
    before = cluster.run("ls", "/dev/shm").stdout
    kill = "import os, skerry; skerry.minimize(sum, [(0, 1)], budget=1, isolate=False); os.kill(os.getpid(), 9)"
    assert (
        cluster.run("srun", "--mpi=pmi2", "-N", 1, "-n", 2, sys.executable, "-c", kill, check=False).returncode == 137
    )
    assert set(cluster.run("ls", "/dev/shm").stdout.split()) <= set(before.split())


def test_tasks_that_form_no_mpi_world_are_refused(cluster):
    write_job()
    done = cluster.run("srun", "--mpi=none", "-n", 2, sys.executable, "-m", "skerry", "run", "job.toml", check=False)
    assert done.returncode == 2
    assert "started 2 tasks, but the MPI world has size 1" in done.stderr
    assert "--mpi=pmi2" in done.stderr
    assert not calls()
    assert not os.path.exists("job.h5")


def test_the_doctor_sees_ranks_and_nodes(cluster):
    doctor = ["-N", 2, "-n", 3, sys.executable, "-m", "skerry", "doctor"]
    assert "3 ranks on 2 nodes" in cluster.run("srun", "--mpi=pmi2", *doctor).stdout
    wrong = cluster.run("srun", "--mpi=none", *doctor, check=False)
    assert wrong.returncode == 1
    assert "FAULT srun started 3 tasks" in wrong.stdout
