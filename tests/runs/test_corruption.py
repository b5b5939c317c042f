"""Truncated and corrupted files give recovery or a clear error, never a wrong value."""

import os
import shutil
import warnings
from pathlib import Path

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from support import bits, read, sphere
from test_resume import killed_run, minimize

import skerry
from skerry.io.checkpoints import read_checkpoint
from skerry.io.files import DamageError
from skerry.io.journal import JournalReader
from skerry.problems.evaluations import Evaluations

FORM = skerry.Problem(sphere, [(-2, 2)] * 3)._form
damages = st.tuples(st.sampled_from(["cut", "flip", "zero", "splice"]), st.integers(0, 2**32), st.integers(1, 255))


def damaged(data, damage):
    kind, place, size = damage
    place = place * 2654435761 % len(data)  # spreads hypothesis's liking for small numbers over the file
    return {
        "cut": data[:place],
        "flip": data[:place] + bytes([data[place] ^ size]) + data[place + 1 :],
        "zero": (data[:place] + bytes(size) + data[place + size :])[: len(data)],
        "splice": data[:place] + data[place + size :],
    }[kind]


@pytest.fixture(scope="module")
def killed(tmp_path_factory):
    folder = tmp_path_factory.mktemp("killed")
    with pytest.MonkeyPatch.context() as patch:
        patch.chdir(folder)
        killed_run()
    return folder


def records(path):
    return [
        (record.island, (record.content.rows if isinstance(record.content, Evaluations) else record.content).tobytes())
        for record in JournalReader(path, FORM)
    ]


@settings(max_examples=300)
@given(damages)
def test_the_journal_gives_only_true_records_and_loses_only_those_hit(killed, damage):
    (path,) = killed.glob("run.h5.live/journal*")
    Path("copy").write_bytes(damaged(path.read_bytes(), damage))
    whole, left = records(path), records(Path("copy"))
    remaining = iter(whole)
    assert all(record in remaining for record in left)
    if damage[0] == "cut":
        assert left == whole[: len(left)]
    else:
        assert len(left) >= len(whole) - 7  # 255 bytes touch at most that many


@settings(max_examples=300)
@given(damages)
def test_a_changed_checkpoint_is_never_parsed(killed, damage):
    data = min(killed.glob("run.h5.live/checkpoint*")).read_bytes()
    Path("copy").write_bytes(changed := damaged(data, damage))
    if changed != data:
        with pytest.raises(DamageError):
            read_checkpoint(Path("copy"))


@settings(max_examples=40)
@given(st.lists(st.tuples(st.integers(0, 2), damages), min_size=1, max_size=4))
def test_a_run_with_damaged_live_files_ends_with_the_same_result(killed, hits):
    shutil.rmtree("run.h5.live", ignore_errors=True)
    shutil.copy(killed / "run.h5", "run.h5")
    paths = sorted(Path(shutil.copytree(killed / "run.h5.live", "run.h5.live")).iterdir())
    for number, damage in hits:
        paths[number].write_bytes(damaged(paths[number].read_bytes() or b"\0", damage))
    with warnings.catch_warnings(action="ignore"):
        minimize()
    assert bits("run.h5")["result/x"] == bits(killed / "live.h5")["result/x"]
    check_rows(killed / "live.h5")


def check_rows(whole):
    truth = dict(zip(read(whole, "evaluations/id"), read(whole, "evaluations/x").tolist(), strict=True))
    for number, x, f in zip(*(read("run.h5", f"evaluations/{name}") for name in ("id", "x", "f")), strict=True):
        assert (x.tolist(), f[0]) == (truth[number], sphere(x))


@pytest.fixture(scope="module")
def half(tmp_path_factory):
    path = tmp_path_factory.mktemp("half") / "run.h5"
    minimize(output=path, budget=330)
    return path


@settings(max_examples=150)
@given(damages)
def test_a_damaged_run_file_gives_the_truth_or_a_clear_error(killed, half, damage):
    Path("run.h5").write_bytes(damaged(half.read_bytes(), damage) or b"\0")
    try:
        assert skerry.load("run.h5").x.tolist() == read(half, "result/x").tolist()
    except skerry.InputError as error:
        assert "damaged" in str(error)
    try:
        with warnings.catch_warnings(action="ignore"):
            result = minimize()
    except skerry.InputError as error:
        assert "damaged" in str(error)
        assert not os.path.exists("run.h5.live")
    else:
        assert result.x.tolist() == read(killed / "live.h5", "result/x").tolist()
        check_rows(killed / "live.h5")
