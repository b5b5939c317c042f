"""A real Dask cluster on loopback, whose workers are processes that get killed."""

import contextlib
import ctypes
import json
import os
import socket
import threading
import time
from collections import Counter
from pathlib import Path

import pytest
from distributed import Client, LocalCluster, get_worker
from launching import Launch, until
from support import bits, messages, read

import skerry
from skerry.cli.main import main
from skerry.farm.dask import cluster as dask_cluster
from skerry.farm.dask.remote import Machine
from skerry.farm.dask.worker_map import WorkerMap

pytestmark = pytest.mark.xdist_group("dask")
DE = {"bounds": [(-2, 2)] * 3, "algorithm": "de", "population": 8, "seed": 1}


@contextlib.contextmanager
def in_this_process(workers):
    local = {"host": "127.0.0.1", "dashboard_address": "127.0.0.1:0", "processes": False, "protocol": "tcp"}
    scheduler = LocalCluster(n_workers=workers, threads_per_worker=1, **local)
    with scheduler, Client(scheduler, set_as_default=False) as client:
        yield scheduler, client


class Cluster:
    """A scheduler in this process. Each worker is a process of two threads, with no nanny to start it again."""

    def __init__(self, client, folder, cleanup):
        self.client, self.workers, self._folder, self._cleanup, self._count = client, {}, folder, cleanup, 0

    def add(self, **environment):
        name, self._count = f"w{self._count}", self._count + 1
        options = ["--no-nanny", "--no-dashboard", "--nthreads", 2, "--host", "127.0.0.1", "--name", name]
        program, environment = ("-m", "distributed.cli.dask_worker"), {"NAME": name, **environment}
        with contextlib.chdir(self._folder):
            launch = Launch(self.client.scheduler.address, *options, program=program, environment=environment)
        self.workers[name] = self._cleanup.enter_context(launch)

    def kill(self, name):
        """Only the worker itself, as the kernel would. Its evaluators must follow."""
        (launch := self.workers.pop(name)).process.kill()
        until(lambda: not launch.family())

    def ready(self):
        until(lambda: len(self.client.nthreads()) == len(self.workers), pause=0.05)
        return self.client

    def await_idle(self):
        until(lambda: all(len(launch.family()) == 1 for launch in self.workers.values()), pause=0.05)


@pytest.fixture(scope="module")
def cluster(tmp_path_factory):
    with in_this_process(0) as (_, client), contextlib.ExitStack() as cleanup:
        cluster = Cluster(client, tmp_path_factory.mktemp("dask"), cleanup)
        for _ in range(2):
            cluster.add(CUDA_VISIBLE_DEVICES="4,5,6")
        yield cluster


def logged():
    """A function that notes a line from any process, and one that reads them."""
    path = Path("calls.log").absolute()
    path.touch()

    def note(*words):
        with path.open("a") as log:
            log.write(" ".join(map(str, words)) + "\n")

    return note, lambda: [line.split() for line in path.read_text().splitlines()]


def test_a_hang_and_a_crash_cost_one_evaluation_and_no_worker_and_a_retry_really_runs(cluster):
    client, folder = cluster.ready(), Path.cwd()
    before = client.nthreads()

    def moody(x):
        if x[0] == 1:
            time.sleep(1000)
        if x[0] == 2:
            ctypes.string_at(0)
        if x[0] == -1 and not (folder / "tried").exists():
            (folder / "tried").touch()
            raise OSError("only the first time")
        return x @ x

    initial = [[0, 0, 1], [1, 0, 0], [2, 0, 0], [-1, 0, 0]]
    job = DE | {"initial": initial, "budget": 8, "timeout": 4, "retries": 1, "output": "run.h5"}
    assert skerry.minimize(moody, executor=client.get_executor(), **job).failures == 2
    assert "timed out after 4 s" in messages()[1] and "signal 11" in messages()[2]
    assert client.nthreads() == before
    cluster.await_idle()


def test_each_thread_has_its_own_slot_and_gpu_and_the_objective_travels_once(cluster):
    client, (note, lines) = cluster.ready(), logged()

    class Heavy:
        def __init__(self):
            self.table = list(range(100))

        def __setstate__(self, state):
            vars(self).update(state)
            note("loaded", os.environ["NAME"], os.environ.get("SKERRY_SLOT", "worker"))

        def __call__(self, x):
            note("ran", os.environ["SKERRY_SLOT"], os.environ["CUDA_VISIBLE_DEVICES"])
            return x @ x

    skerry.minimize(Heavy(), executor=client, gpus=1, budget=40, **DE)
    # Both workers see the same three GPUs, so one of the four threads has none.
    assert {tuple(line[1:]) for line in lines() if line[0] == "ran"} == {("0", "4"), ("1", "5"), ("2", "6")}
    loads = Counter(tuple(line[1:]) for line in lines() if line[0] == "loaded")
    assert len(loads) == 2 + 3 and set(loads.values()) == {1}
    with pytest.raises(skerry.InputError, match="only 3 can be seen"):
        skerry.minimize(Heavy(), executor=client, gpus=4, budget=40, **DE)


@pytest.mark.filterwarnings("ignore:.*(environment is at fault|objective works)")
@pytest.mark.parametrize("workers", [None, 1])
def test_a_sick_machine_and_a_lost_licence_cost_no_budget(cluster, workers):
    client, (note, lines), folder = cluster.ready(), logged(), Path.cwd()

    def touchy(x):
        name = os.environ.get("NAME", "local")
        with contextlib.suppress(FileExistsError):
            if name != "local":
                (folder / "sick").symlink_to(name)
        note(name)
        if len(lines()) > 6 and name != "local" and name == str((folder / "sick").readlink()):
            raise OSError("no scratch disk")
        if name != "local" and len(lines()) == 20:
            raise skerry.Unavailable("no licence")
        return x @ x

    assert not skerry.minimize(touchy, executor=client, workers=workers, output="run.h5", budget=48, **DE).failures
    assert len(lines()) > 48
    skerry.minimize(touchy, output="local.h5", budget=48, **DE)
    assert bits("run.h5") == bits("local.h5")


def test_a_job_file_runs_a_program_in_its_cases_and_survives_its_own_kill(cluster, capsys):
    Path("cluster.json").write_text(json.dumps({"address": cluster.ready().scheduler.address}))
    Path("model.sh").write_text(
        'echo $1 >> "$3/calls.log"\nif [ -e "$3/hang" ] && [ $(wc -l < "$3/calls.log") -gt 12 ]; then sleep 1000; fi\n'
        'awk "BEGIN { print \\"cost\\", ($1 - $2) ^ 2 }"\n'
    )
    problem = """
        budget = 20
        seed = 1
        [problem]
        command = "sh {here}/model.sh {x} {aim} {here}"
        variables = { x = [-2, 2] }
        outputs = { cost = "cost" }
        cases = { low = { aim = 0.25 }, high = { aim = 0.75 } }
    """
    Path("job.toml").write_text(f'scheduler = "cluster.json"\n{problem}')
    Path("local.toml").write_text(problem)
    Path("hang").touch()
    with Launch("run", "job.toml"):
        until(
            lambda: any("sleep" in words for launch in cluster.workers.values() for words in launch.family().values())
        )
    cluster.await_idle()  # no simulator is left to hold a licence
    Path("hang").unlink()
    assert main(["run", "job.toml"]) == 0
    assert len(Path("calls.log").read_text().split()) <= 2 * 20 + 4
    assert main(["run", "local.toml"]) == 0
    assert bits("job.h5") == bits("local.h5")


def test_half_of_the_workers_die_and_others_join(cluster):
    client, (note, lines), folder = cluster.ready(), logged(), Path.cwd()

    def patient(x):
        note(os.environ.get("NAME"), x.tobytes().hex())
        while len(lines()) > 30 and not (folder / "go").exists():
            time.sleep(0.05)
        time.sleep(0.02)
        return 1 + ((x - 0.3) ** 4).sum()

    def churn():
        victim = until(lambda: lines()[30:])[0][0]
        cluster.kill(victim)
        cluster.add()
        until(lambda: any(name == "w2" for name, _ in lines()))
        (folder / "go").touch()

    job = {"bounds": [(-2, 2)] * 3, "budget": 90, "seed": 1, "parallel": 16}
    job["constraints"] = {"type": "ineq", "fun": lambda x: 1 - x.sum()}
    (thread := threading.Thread(target=churn)).start()
    result = skerry.minimize(patient, executor=client, output="run.h5", **job)
    thread.join()
    assert not result.failures and not read("run.h5", "evaluations/status").any()
    assert 90 < len(lines()) <= 90 + 2 and {name for name, _ in lines()} == {"w0", "w1", "w2"}
    skerry.minimize(lambda x: 1 + ((x - 0.3) ** 4).sum(), output="local.h5", **job)
    assert bits("run.h5") == bits("local.h5")


def test_an_adaptive_cluster_grows_from_nothing_and_a_point_that_kills_every_worker_is_blamed_in_the_end():
    with in_this_process(0) as (scheduler, client):
        scheduler.adapt(maximum=20, interval="50ms", target_duration="10ms", wait_count=1000)
        note, lines = logged()

        def greedy(x):
            if x[0] == 2:
                worker = get_worker()
                note(worker.address)
                worker.loop.add_callback(worker.close, executor_wait=False)
                while worker.status.name != "closed":
                    time.sleep(0.01)
            return x @ x

        job = DE | {"population": 40, "initial": [[2, 0, 0]], "budget": 40, "output": "run.h5"}
        result = skerry.minimize(greedy, executor=client, isolate=False, workers=10, **job)
    assert result.failures == 1 and "Dask workers died" in messages()[0] and 3 <= len(lines()) <= 12
    assert len(set(read("run.h5", "evaluations/worker"))) > 1


def test_an_objective_that_uses_dask_itself_stays_in_a_worker_that_has_its_resource():
    with in_this_process(1) as (scheduler, client):
        scheduler.new_spec["options"]["resources"] = {"licence": 1}
        scheduler.scale(2)
        client.wait_for_workers(2)
        executor = client.get_executor(resources={"licence": 1})
        result = skerry.minimize(
            lambda x: get_worker().state.total_resources["licence"], executor=executor, budget=8, **DE
        )
    assert (result.fun, result.failures) == (1, 0)


def test_a_run_that_loses_its_scheduler_says_so_and_keeps_its_work():
    with in_this_process(1) as (scheduler, client):
        job = DE | {"budget": 80, "output": "run.h5"}
        with pytest.raises(skerry.RunError, match="scheduler has gone"):
            close = lambda result: result.nfev >= 16 and scheduler.close()  # noqa: E731
            skerry.minimize(lambda x: x @ x, executor=client, isolate=False, callback=close, **job)
        with pytest.raises(skerry.InputError, match="closed or asynchronous"):
            skerry.minimize(lambda x: x @ x, executor=client, **job)
    assert skerry.load("run.h5").nfev >= 16 and not skerry.minimize(lambda x: x @ x, **job).failures


@pytest.mark.parametrize(
    ("scheduler", "complaint"),
    [
        ('"missing.json"', "cannot use the scheduler file"),
        ('"model.py"', "it names no address"),
        ('"tcp://127.0.0.1:{port}"', "no Dask scheduler answers at"),
        ('"127.0.0.1:{port}"', "no Dask scheduler answers at"),
        ("8786", "scheduler must be"),
    ],
)
def test_a_scheduler_that_is_not_there_is_refused(scheduler, complaint, monkeypatch, capsys):
    monkeypatch.setattr(dask_cluster, "CONNECT_SECONDS", 0.1)
    Path("model.py").write_text("loss = sum")
    with socket.socket() as silent:
        silent.bind(("127.0.0.1", 0))
        line = f"scheduler = {scheduler.format(port=silent.getsockname()[1])}"
        Path("job.toml").write_text(f'budget = 9\n{line}\n[problem]\nfunction = "model.py:loss"\nbounds = [[0, 1]]')
        assert main(["run", "job.toml"]) == 2
    assert complaint in capsys.readouterr().err and not Path("job.h5").exists()


def test_workers_spread_over_machines_and_keep_their_numbers_as_others_go():
    machines = {address: Machine(address[0], address, 2, {}, ("", [])) for address in ("a1", "a2", "b1")}
    workers = WorkerMap(4, None)
    workers.update(machines)
    places = {number: (thread.address, thread.slot) for number, thread in workers.threads.items()}
    assert places == {0: ("a1", 0), 1: ("a2", 1), 2: ("b1", 0), 3: ("a1", 2)}
    workers.changed.clear()
    del machines["a1"]
    assert workers.update(machines) == [0, 3] and workers.changed == {0, 3}
    assert [(workers.threads[number].address, workers.threads[number].slot) for number in range(4)] == [
        ("a2", 3),
        ("a2", 1),
        ("b1", 0),
        ("b1", 1),
    ]
