"""A worker's number and its GPUs."""

import os
from pathlib import Path

import pytest

import skerry
from skerry.cli.main import main
from skerry.farm import gpus
from skerry.farm.slots import slot_variables

CUDA, ROCR, HIP, INTEL = "CUDA_VISIBLE_DEVICES", "ROCR_VISIBLE_DEVICES", "HIP_VISIBLE_DEVICES", "ZE_AFFINITY_MASK"


@pytest.fixture(autouse=True)
def machine(tmp_path, monkeypatch):
    """Has no GPU until files are written into it."""

    def write(files):
        for name, text in files.items():
            (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
            (tmp_path / name).write_text(text)
            (tmp_path / name).chmod(0o755)

    monkeypatch.setattr(gpus, "_ROOT", tmp_path)
    monkeypatch.setenv("PATH", str(tmp_path / "bin"))
    for name in gpus.GPU_VARIABLES:
        monkeypatch.delenv(name, raising=False)
    gpus._installed.cache_clear()
    yield write
    gpus._installed.cache_clear()


def smi(listing):
    return {"bin/nvidia-smi": f"#!/bin/sh\necho '{listing}'\n"}


def cards(*vendors):
    files = {f"sys/class/drm/renderD{128 + n}/device/vendor": f"{vendor}\n" for n, vendor in enumerate(vendors)}
    return files | {f"dev/dri/renderD{128 + n}": "" for n in range(len(vendors))}


AMD = {"dev/kfd": ""}


@pytest.mark.parametrize(
    ("files", "given", "each", "second"),
    [
        ({}, {CUDA: "4,5, 7,2"}, 2, {CUDA: "7,2"}),
        ({}, {CUDA: "GPU-8932f937,MIG-1c-f0"}, 1, {CUDA: "MIG-1c-f0"}),
        ({}, {CUDA: "0,0"}, 1, {CUDA: "0"}),
        ({}, {INTEL: "0.0,0.1"}, 1, {INTEL: "0.1"}),
        ({}, {CUDA: "2,3", ROCR: "2,3", INTEL: "2,3"}, 1, {CUDA: "3", ROCR: "3", INTEL: "3"}),
        (AMD, {HIP: "2,3"}, 1, {HIP: "3"}),
        (AMD, {ROCR: "2,3", CUDA: "2,3"}, 1, {ROCR: "3", CUDA: "0"}),
        (AMD, {ROCR: "4,5,6,7", HIP: "1,3"}, 1, {ROCR: "7", HIP: "0"}),
        (smi("GPU 0: A100 (UUID: GPU-a)\nGPU 1: A100 (UUID: GPU-b)") | cards("0x8086"), {}, 1, {CUDA: "1"}),
        (
            smi("GPU 0: A (UUID: GPU-a)\n  MIG 1g Device 0: (UUID: MIG-x)\n  MIG 1g Device 1: (UUID: MIG-y)"),
            {},
            1,
            {CUDA: "MIG-y"},
        ),
        (AMD | cards("0x8086", "0x1002", "0x1002"), {}, 1, {ROCR: "1"}),
        (cards("0x8086", "0x8086"), {INTEL: ""}, 1, {INTEL: "1"}),
    ],
)
def test_the_second_worker_gets_the_next_gpus_and_the_third_is_refused(machine, files, given, each, second):
    machine(files)
    assert slot_variables(1, each, given) == {"SKERRY_SLOT": "1", **second}
    with pytest.raises(skerry.InputError, match=f"needs {3 * each} GPUs for 3 workers .* only {2 * each} can be seen"):
        slot_variables(2, each, given)


@pytest.mark.parametrize("hidden", ["", "-1", "NoDevFiles"])
def test_hidden_gpus_stay_hidden(machine, hidden):
    machine(smi("GPU 0: A100 (UUID: GPU-a)"))
    with pytest.raises(skerry.InputError, match="none can be seen"):
        slot_variables(0, 1, {CUDA: hidden})


@pytest.mark.parametrize(
    ("settings", "words"),
    [
        ({"gpus": 1, "workers": 3}, "needs 3 GPUs .* Start fewer workers"),
        ({"gpus": 1, "isolate": False}, "leave isolate out"),
        ({"gpus": 0.5}, "gpus"),
        ({"gpus": [0, 1]}, "gpus"),
    ],
)
def test_a_run_is_refused_before_it_starts(settings, words, monkeypatch):
    monkeypatch.setenv(CUDA, "0,1")
    with pytest.raises(skerry.InputError, match=words):
        skerry.minimize(sum, [(0, 1)], budget=4, output="run.h5", **settings)
    assert not list(Path().glob("run.h5*"))


def test_the_calling_process_is_slot_0_for_the_run_alone():
    assert skerry.minimize(lambda x: 7 + int(os.environ["SKERRY_SLOT"]), [(0, 1)], budget=1).fun == 7
    assert "SKERRY_SLOT" not in os.environ


def test_a_lone_worker_of_a_job_gets_its_gpu_in_a_process_of_its_own(monkeypatch, capsys):
    Path("model.py").write_text(f"import os\ndef seen(x): return float(os.environ['{CUDA}'])")
    Path("job.toml").write_text('budget = 1\ngpus = 1\n[problem]\nfunction = "model.py:seen"\nbounds = [[0, 1]]')
    assert main(["sbatch", "job.toml"]) == 0  # on a login node
    monkeypatch.setenv(CUDA, "4321,3")
    assert main(["run", "job.toml", "--gpus", "3"]) == 2
    assert main(["eval", "job.toml"]) == 0
    assert "4321" in capsys.readouterr().out
    assert os.environ[CUDA] == "4321,3"
