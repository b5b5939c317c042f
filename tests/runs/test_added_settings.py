"""A run file of an earlier release lacks the settings that have been added since."""

import h5py
import pytest
from support import sphere

import skerry
from skerry.algorithms import create
from skerry.io import hdf5


def test_it_resumes_with_their_defaults_and_with_nothing_else():
    job = {"bounds": [(0, 1)] * 2, "population": 8, "seed": 1, "output": "run.h5"}
    skerry.minimize(sphere, algorithm="de", budget=16, **job)
    with h5py.File("run.h5", "r+") as file:
        settings = hdf5.read_json(file, "settings")
        del settings["islands"][0]["crossover_rate"]
        hdf5.write_json(file, "settings", settings)
    with pytest.raises(skerry.InputError, match=r"crossover_rate was 0\.5 and is now 0\.1"):
        skerry.minimize(sphere, algorithm=create("de", crossover_rate=0.1), budget=24, **job)
    assert skerry.minimize(sphere, algorithm="de", budget=24, **job).nfev == 24
