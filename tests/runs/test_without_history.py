"""With `history=False` a resume pays for nothing again. Where it would have to, it is refused."""

import warnings

import h5py
import pytest
from support import Recorder, bits, sphere
from test_resume import contents, killed_run, minimize

import skerry
from skerry import Migration
from skerry.errors import SkerryWarning
from skerry.io import hdf5
from skerry.testing import problem_for


def damage(*groups):
    with h5py.File("run.h5", "r+") as file:
        for group in groups:
            file[group].attrs["layout_crc32"] = 0


def rewrite(group, name, change):
    with h5py.File("run.h5", "r+") as file:
        change(value := hdf5.read_json(file[group], name))
        hdf5.write_json(file[group], name, value)


def as_released():
    rewrite("/", "state", lambda state: [state.pop("started"), state.pop("evaluations")])


FAULTS = {
    "damage": lambda: damage("islands/1"),
    "damage to the result too": lambda: damage("islands/0", "islands/2", "result"),
    "damage to a released file": lambda: (as_released(), damage("islands/1")),
    "damage to a released result too": lambda: (as_released(), damage("islands/1", "result")),
    "another release": lambda: rewrite("islands/1", "layout", lambda tree: tree["state"].update(unknown=1)),
}


@pytest.mark.parametrize("fault", FAULTS)
@pytest.mark.parametrize("histories", [(False, False), (True, False), (False, True)])
def test_a_state_that_cannot_be_rebuilt_is_refused(fault, histories):
    for budget, history in zip((100, 200), histories, strict=True):
        minimize(Recorder(sphere), budget=budget, history=history)
    FAULTS[fault]()
    before, function = contents(), Recorder(sphere)
    with pytest.raises(skerry.InputError, match=r"history=False.*as initial"):
        minimize(function)
    assert (function.seen, contents()) == ([], before)
    if "result" not in fault:
        assert minimize(output="new.h5", initial="run.h5", budget=30).fun <= skerry.load("run.h5").fun


@pytest.mark.parametrize("fault", FAULTS)
def test_a_state_is_rebuilt_if_all_is_listed(fault):
    minimize(Recorder(sphere), budget=200)
    FAULTS[fault]()
    function = Recorder(sphere)
    with pytest.warns(SkerryWarning):
        result = minimize(function, history=False)
    assert (len(function.seen), result.fun) == (200, minimize(output=None).fun)


def test_a_killed_run_rebuilds_from_its_journal(tmp_path):
    killed_run(history=False)
    saved, function = skerry.load("run.h5").nfev, Recorder(sphere)
    for path in tmp_path.glob("run.h5.live/checkpoint*"):
        path.write_bytes(b"")
    with pytest.warns(SkerryWarning):
        minimize(function, history=False)
    assert len(function.seen) == 400 - saved
    assert bits("run.h5") == bits("live.h5")


@pytest.mark.parametrize(
    "settings",
    [
        {"migration": Migration("complete", every=1, lag=0)},
        {"migration": Migration("torus", 2, 3, lag=3), "population": [5, 21, 8]},
        {"schedule": "async"},
    ],
)
def test_switching_history_between_starts_pays_once(settings):
    function = Recorder(sphere, interrupt_at=[60, 170, 290])
    for start, budget in enumerate([2, 122, 122, 203, 203, 400, 400]):
        try:
            minimize(function, budget=budget, history=start % 3 == 1, **settings)
        except KeyboardInterrupt:
            continue
        assert len(function.seen) == budget


@pytest.mark.parametrize(
    "name", [name for name, kind in skerry.algorithms.registry.registered().items() if kind.reads_budget]
)
def test_a_method_that_reads_its_budget_pays_once(name):
    problem, seen = problem_for(skerry.algorithms.create(name))
    for budget in (131, 317, 523):
        with warnings.catch_warnings(action="error"):
            result = skerry.solve(problem, algorithm=name, budget=budget, seed=1, output="run.h5", history=False)
        assert len(seen) == result.nfev <= budget
