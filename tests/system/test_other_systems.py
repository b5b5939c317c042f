"""The ways that macOS and Windows take, as far as Linux can take them too."""

import json
import os
import subprocess
import time
from pathlib import Path
from types import SimpleNamespace

import psutil
import pytest
import threadpoolctl
from launching import until
from support import bits, sphere

import skerry
from skerry.io import claim
from skerry.system import accelerate, identity, posix_evaluators

NO_ADOPTION = "from skerry.system import supervisor\nsupervisor.ADOPTS = False\nsupervisor.main()"


def test_without_proc_a_claim_knows_its_process_by_when_it_began(monkeypatch):
    monkeypatch.setattr(claim, "birth", identity._birth_by_psutil)
    held = claim.Claim(Path("run.h5"), 1)
    assert claim.is_claimed(Path("run.h5"))
    path = claim.claim_path(Path("run.h5"), 1)
    path.write_text(json.dumps(json.loads(path.read_text()) | {"birth": "1.5"}))  # an earlier process with this id
    assert not claim.is_claimed(Path("run.h5"))
    held.release()
    with subprocess.Popen(["true"]) as ended:
        os.waitid(os.P_PID, ended.pid, os.WEXITED | os.WNOWAIT)
        assert identity._birth_by_psutil(ended.pid) is None  # a zombie
    assert identity._birth_by_psutil(ended.pid) is None


@pytest.mark.parametrize(("age", "alive"), [(0, True), (claim.STALE_SECONDS + 1, False)])
def test_a_process_that_is_known_only_by_its_id_is_judged_by_its_heartbeat(age, alive):
    path = claim.claim_path(Path("run.h5"), 1)
    path.parent.mkdir()
    path.write_text(json.dumps({"machine": identity.machine(), "process": os.getpid(), "birth": identity.UNKNOWN}))
    os.utime(path, (time.time() - age,) * 2)
    assert claim.is_claimed(Path("run.h5")) == alive


def test_the_orphans_of_a_crashed_evaluator_are_ended_where_they_cannot_be_adopted(monkeypatch):
    def crash(x):
        if x[0] == 0.5:
            Path("orphan").write_text(str(subprocess.Popen(["sleep", "60"], process_group=0).pid))
            os._exit(3)
        return x[0]

    def gone():
        return identity.birth(int(Path("orphan").read_text())) is None

    Path("supervisor.py").write_text(NO_ADOPTION)
    monkeypatch.setattr(posix_evaluators, "SUPERVISOR", Path("supervisor.py").absolute())
    assert skerry.minimize(crash, [(0, 1)], budget=2, initial=[[0.25], [0.5]], isolate=True).failures == 1
    until(gone, seconds=30)


def test_accelerate_is_held_to_one_thread_and_let_go(monkeypatch):
    modes = [0]
    library = accelerate.AccelerateController(filepath=psutil._psutil_linux.__file__, prefix="libblas.dylib")
    library.dynlib = SimpleNamespace(BLASGetThreading=lambda: modes[-1], BLASSetThreading=modes.append)
    controller = threadpoolctl.ThreadpoolController().select(user_api="none")
    controller.lib_controllers.append(library)
    with controller.limit(limits=1):
        assert (modes[-1], library.get_num_threads()) == (1, 1)
    assert modes[-1] == 0


def test_clocks_that_tick_64_times_a_second_change_no_bit(monkeypatch):
    """As Python's do on Windows before 3.13, but not under Wine."""
    settings = {"budget": 300, "seed": 1, "algorithm": "de", "progress": True}
    skerry.minimize(sphere, [(-1, 1)] * 2, output="fine.h5", **settings)
    for name in ("time", "monotonic"):
        monkeypatch.setattr(time, name, lambda clock=getattr(time, name): clock() * 64 // 1 / 64)  # noqa: B008
    skerry.minimize(sphere, [(-1, 1)] * 2, output="coarse.h5", **settings)
    assert bits("coarse.h5") == bits("fine.h5")
