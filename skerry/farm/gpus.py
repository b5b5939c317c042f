"""Which GPUs a process may use, and the variables that leave it only some of them. No GPU library is loaded."""

import contextlib
import os
import re
import subprocess
from collections.abc import Mapping
from functools import cache
from pathlib import Path

_CUDA, _ROCR, _INTEL = "CUDA_VISIBLE_DEVICES", "ROCR_VISIBLE_DEVICES", "ZE_AFFINITY_MASK"
_ABOVE_ROCR = ("HIP_VISIBLE_DEVICES", _CUDA, "GPU_DEVICE_ORDINAL")  # on AMD these count within ROCR's list
GPU_VARIABLES = (_CUDA, "HIP_VISIBLE_DEVICES", _ROCR, _INTEL, "GPU_DEVICE_ORDINAL")
_DEVICE = re.compile(r"\d+(\.\d+)*|(GPU|MIG)-\S+")  # a number, one of Intel's tiles, or a UUID
_VENDORS = {"0x1002": _ROCR, "0x8086": _INTEL}  # by PCI id
_ROOT = Path("/")
_SMI_SECONDS = 60  # without a persistent driver, nvidia-smi takes seconds for each GPU


def visible_gpus(environment: Mapping[str, str]) -> tuple[str, list[str]]:
    """The variable that selects among them, and their names in it. With none set, the machine's own."""
    lists = {name: _listed(environment[name]) for name in GPU_VARIABLES if name in environment}
    if not environment.get(_INTEL):  # empty, that one hides nothing
        lists.pop(_INTEL, None)
    if _ROCR in lists and _is_amd():
        own = lists[_ROCR]
        upper = next((lists[name] for name in _ABOVE_ROCR if name in lists), own)
        # SLURM may give all these variables the same list, which then means the devices themselves.
        places = {str(place): name for place, name in enumerate(own)} if upper != own else {}
        return _ROCR, [places.get(name, name) for name in upper if name in places or name in own]
    return next(iter(lists.items()), None) or _installed()


def gpu_variables(first: int, count: int, environment: Mapping[str, str]) -> dict[str, str]:
    """For a process that is to see `count` of the visible GPUs, from place `first` on."""
    selector, names = visible_gpus(environment)
    variables = {selector: names[first : first + count]}
    for name in (environment.keys() & GPU_VARIABLES) - {selector}:
        if selector == _ROCR and name in _ABOVE_ROCR:
            variables[name] = [str(place) for place in range(count)]
        elif len(own := _listed(environment[name])) == len(names):
            variables[name] = own[first : first + count]
    return {name: ",".join(chosen) for name, chosen in variables.items()}


def open_devices() -> list[Path]:
    """The GPUs' device files that this process may use. A cgroup that hides some numbers the rest from 0."""
    files = [*_ROOT.glob("dev/nvidia[0-9]*"), *_ROOT.glob("dev/dri/renderD*")]
    return sorted(file for file in files if os.access(file, os.R_OK | os.W_OK))


def _listed(text: str) -> list[str]:
    """As for CUDA, a list ends at what names no device, such as -1 or SLURM's NoDevFiles."""
    names = [name.strip() for name in text.split(",")]
    return names[: next((place for place, name in enumerate(names) if not _DEVICE.fullmatch(name)), None)]


def _is_amd() -> bool:
    return (_ROOT / "dev/kfd").exists() and not (_ROOT / "dev/nvidiactl").exists()


@cache
def _installed() -> tuple[str, list[str]]:
    counts = dict.fromkeys((_CUDA, *_VENDORS.values()), 0)
    with contextlib.suppress(OSError, subprocess.SubprocessError):
        listing = subprocess.check_output(["nvidia-smi", "-L"], stderr=subprocess.DEVNULL, timeout=_SMI_SECONDS)
        if instances := re.findall(r"UUID: (MIG-[^)\s]+)", listing.decode(errors="replace")):
            return _CUDA, instances
        counts[_CUDA] = len(re.findall(rb"^GPU \d+:", listing, re.MULTILINE))
    for file in open_devices():
        with contextlib.suppress(OSError, KeyError):
            counts[_VENDORS[(_ROOT / "sys/class/drm" / file.name / "device/vendor").read_text().strip()]] += 1
    selector = next((name for name, count in counts.items() if count), _CUDA)
    return selector, [str(number) for number in range(counts[selector])]
