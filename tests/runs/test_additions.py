"""What the user added to a run file, and its permissions, outlast the file's replacement."""

import os
import stat
from pathlib import Path

import h5py
import numpy as np
import pytest
from support import bits
from test_resume import minimize

import skerry
from skerry.errors import SkerryWarning

pytestmark = pytest.mark.filterwarnings("error::UserWarning")
GROUPS = ["/", "result", "evaluations", "failures", "islands", "islands/1", "islands/1/state/population"]
VALUES = {"text": "naïve", "bytes": np.bytes_(b"ab"), "table": np.eye(2), "words": ["a", "bc"], "model": 3}


def extend():
    for budget in (200, 300):
        minimize(budget=budget)


@pytest.mark.parametrize("libver", ["earliest", "latest"])
def test_groups_datasets_and_attributes_are_kept_anywhere(libver):
    minimize(budget=100)
    with h5py.File("run.h5", "r+", libver=libver) as file:
        for name in GROUPS:
            file[name].create_dataset("notes/mesh", data=np.arange(50), compression="gzip", maxshape=(None,))
            file[name]["notes/mesh"].attrs["empty"] = h5py.Empty("f")
            file[name]["7"] = "seven"
        annotated = [*GROUPS, "notes", "notes/mesh", "result/x", "evaluations/f", "islands/1/state/population/x"]
        for name in annotated:
            file[name].attrs.update(VALUES)
    extend()
    with h5py.File("run.h5") as file:
        for name in GROUPS:
            mesh = file[name]["notes/mesh"]
            assert (mesh[:].tolist(), mesh.compression, mesh.maxshape) == (list(range(50)), "gzip", (None,))
            assert (mesh.attrs["empty"], file[name]["7"][()]) == (h5py.Empty("f"), b"seven")
        for name in annotated:
            assert all(np.array_equal(file[name].attrs[key], value) for key, value in VALUES.items())
    minimize(budget=300, output="whole.h5")
    assert bits("run.h5") == bits("whole.h5")
    assert skerry.load("run.h5").nfev == 300


def test_links_references_and_dimension_scales_are_kept():
    first = minimize(budget=100)
    with h5py.File("run.h5", "r+") as file:
        file["notes/axis"] = [1, 2, 3]
        file["soft"], file["dangling"] = h5py.SoftLink("/result/x"), h5py.SoftLink("/nowhere")
        file["result/outside"] = h5py.ExternalLink("other.h5", "/data")
        file["first"], file["twin"], file["notes/loop"] = file["result/x"], file["notes/axis"], file["notes"]
        file["kind"] = np.dtype("i2,f4")
        file.attrs["points_at"] = file["evaluations/x"].ref
        file.create_dataset("references", data=[file["twin"].ref, h5py.Reference()], dtype=h5py.ref_dtype)
        file["notes"].attrs["region"] = file["twin"].regionref[1:]
        file["notes/axis"].make_scale("variable")
        file["result/x"].dims[0].attach_scale(file["notes/axis"])
        del file["first"]
        file["first"] = file["result/f"]
    extend()
    with h5py.File("run.h5") as file:
        assert (file["soft"], file["twin"], file["notes/loop"]) == (file["result/x"], file["notes/axis"], file["notes"])
        assert file.get("dangling", getlink=True).path == "/nowhere"
        assert file["result"].get("outside", getlink=True).filename == "other.h5"
        assert (file["first"][()], file["kind"].dtype) == (first.fun, np.dtype("i2,f4"))
        assert file[file.attrs["points_at"]] == file["evaluations/x"]
        assert file[file["references"][0]] == file["twin"]
        assert file["twin"][file["notes"].attrs["region"]].tolist() == [2, 3]
        assert file["result/x"].dims[0]["variable"][:].tolist() == [1, 2, 3]


def test_nothing_of_skerry_s_own_is_taken_for_an_addition():
    def names(path):
        with h5py.File(path) as file:
            file.visit((found := []).append)
        return found

    for budget in (5, 50, 300):
        minimize(budget=budget, algorithm="auto")
    minimize(budget=300, algorithm="auto", output="whole.h5")
    assert names("run.h5") == names("whole.h5")


def test_what_cannot_be_carried_over_stays_in_a_copy():
    minimize(budget=100)
    with h5py.File("run.h5", "r+") as file:
        file["result/note"] = 1
        file["result"].attrs["layout_crc32"] = 0
    os.chmod("run.h5", 0o600)
    with pytest.warns(SkerryWarning, match=r"at /result.*run\.h5\.damaged"):
        minimize()
    with h5py.File("run.h5.damaged") as file:
        assert file["result/note"][()] == 1
    assert stat.S_IMODE(os.stat("run.h5.damaged").st_mode) == 0o600


@pytest.mark.parametrize("mode", [0o640, 0o666, 0o400])
def test_permissions_are_kept(mode):
    minimize(budget=100)
    owner = (1234, 4321) if os.getuid() == 0 else (os.getuid(), max([os.getgid(), *os.getgroups()]))
    os.chown("run.h5", *owner)
    try:
        os.setxattr("run.h5", "user.project", b"pump")
        tagged = True
    except (OSError, AttributeError):
        tagged = False
    os.chmod("run.h5", mode)
    extend()
    status = Path("run.h5").stat()
    assert (stat.S_IMODE(status.st_mode), status.st_uid, status.st_gid) == (mode, *owner)
    assert not tagged or os.getxattr("run.h5", "user.project") == b"pump"


def test_a_group_that_cannot_be_kept_passes_its_rights_to_no_other(monkeypatch):
    def refused(*arguments):
        raise PermissionError

    minimize(budget=100)
    os.chown("run.h5", -1, 4321 if os.getuid() == 0 else max([os.getgid(), *os.getgroups()]))
    os.chmod("run.h5", 0o664)
    group = os.stat("run.h5").st_gid
    monkeypatch.setattr(os, "fchown", refused)
    extend()
    status = os.stat("run.h5")
    assert stat.S_IMODE(status.st_mode) == (0o664 if status.st_gid == group else 0o644)
