"""Helpers that many tests share."""

import json
from pathlib import Path

import h5py
from objectives import sphere

from skerry.testing import Recorder, bits, read

__all__ = ["MINIMAX_NAMES", "ROOT", "Recorder", "bits", "control_runs", "messages", "read", "sphere"]

ROOT = Path(__file__).parents[1]
MINIMAX_NAMES = [*(f"minimax-f{number}" for number in range(1, 7)), "robust-ilc", "robust-time-delay"]


def messages(path="run.h5"):
    return dict(
        zip(read(path, "failures/row").tolist(), map(bytes.decode, read(path, "failures/message")), strict=True)
    )


def control_runs(path="run.h5"):
    with h5py.File(path, "r", locking=False) as file:
        return json.loads(file.attrs["state"])["control_runs"]
