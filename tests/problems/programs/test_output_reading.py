"""Named outputs, from text as simulators write it."""

import json
import math
import tracemalloc
from pathlib import Path

import numpy as np
import pytest
from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st

from skerry import Command, InputError
from skerry.problems.programs import json_keys, labels, patterns, readings, windows
from skerry.problems.programs.outputs import read_rules
from skerry.problems.programs.readings import read_outputs


def tally(text, rule="gain", file="stdout.txt"):
    Path(file).write_bytes(text if isinstance(text, bytes) else text.encode())
    return read_outputs(read_rules({"gain": rule}), Path())["gain"]


@pytest.mark.parametrize(
    ("text", "value"),
    [
        ("gain = 1.2e-3", 1.2e-3),
        ("gain: -4\n", -4),
        ("gain\t+.5 dB", 0.5),
        ("4.25e-01 gain\n1.9 lift\n", 0.425),
        ("gain                =  3.1e-09 targ=  5.1e-09 trig=  2e-09", 3.1e-9),
        ("a=1, gain=2, b=3", 2),
        (" gain = 1.0D-03", 1e-3),
        (" gain = 1.0-100", 1e-100),
        (" gain 1.5E+00-2.5E+00", 1.5),
        (" gain 1.5-100.5", 1.5),
        ("gain ....... 7", 7),
        ("gain . . . . : 7", 7),
        ("The gain: 7.5.", 7.5),
        ("(gain = 75%)", 75),
        ("| gain | 7 |", 7),
        ('"gain","7.5"', 7.5),
        ("gain,7.5,8.5", 7.5),
        ("gain = \u22127", -7),
        ("\x1b[1mgain\x1b[0m = \x1b[32m7\x1b[0m", 7),
        ("gain = 1\rgain = 2\r", 2),
        ("gain = 1\ngain = 2\nthe gain is fine\n*** gain ***\n", 2),
        ("gain = 1\nregain = 2\ngain2 = 3\ngain_db = 4\ndc-gain = 5\nac.gain = 6\ngain-3 = 7\ngain.5 = 8", 1),
        ("gain = -Infinity", -math.inf),
    ],
)
def test_a_label_gives_its_number(text, value):
    assert tally(text).value == value


@pytest.mark.parametrize(
    "word",
    ["failed", "*****", "NaN", "-nan(ind)", "1.#QNAN", "1,5", "1.234,5", "1\u202f234", "10k", "12:30", "10-100", "1/2"],
)
def test_an_earlier_number_never_stands_in_for_a_spoilt_one(word):
    for take in ("last", "max", "min", "max-abs", "sum", "mean"):
        found = tally(f"gain = 1\ngain = {word}\n", {"take": take})
        assert math.isnan(found.value)
        assert f"stdout.txt, line 2: gain = {word}" in found.complaint


@pytest.mark.parametrize("text", ["", "gain =\n5", "5 gain =", "gain\n5", "5 gain of 6", "Gain = 5", "gain = {a*2}"])
def test_a_label_with_no_number_beside_it_gives_none(text):
    assert math.isnan(tally(text).value)


def test_a_label_of_several_words_or_with_signs():
    assert tally("total   mass (kg) = 5", "total mass (kg) =").value == 5
    assert tally("v(out) = 5\nvv(out) = 6", "v(out)").value == 5


@pytest.mark.parametrize("rule", [{}, {"pattern": r"^gain = (\S+)$"}, {"key": "gain"}], ids=str)
@pytest.mark.parametrize(
    ("take", "value", "line"),
    [
        ("last", 2, 4),
        ("first", 1, 1),
        ("min", -7, 2),
        ("max", 6, 3),
        ("max-abs", 7, 2),
        ("sum", 2, 1),
        ("mean", 0.5, 1),
    ],
)
def test_every_take(rule, take, value, line):
    form = '{{"gain": {}}}\n' if "key" in rule else "gain = {}\n"
    text = "".join(map(form.format, (1, -7, 6, 2)))
    found = tally(text, rule | {"take": take})
    assert (found.value, found.quote.line) == (value, line)
    assert tally(text, rule | {"take": "all"}).value.tolist() == [1, -7, 6, 2]


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "cp1252", "utf-16", "utf-16-be", "utf-32"])
@pytest.mark.parametrize("end", ["\n", "\r\n"])
def test_no_match_is_lost_or_doubled_between_blocks(encoding, end, monkeypatch):
    monkeypatch.setattr(windows, "BLOCK_BYTES", 52)
    monkeypatch.setattr(windows, "LONGEST_MATCH", 40)
    data = "".join(f"step{end}{' ' * (n % 7)}\xb5 = {n}.25{end}" for n in range(300)).encode(encoding)
    for rule in ({"label": "\xb5"}, {"pattern": r"^step\n *\xb5 = (\S+)$"}, {"pattern": r"(\d+\.\d+)"}):
        assert tally(data, rule | {"take": "all"}).value.tolist() == [n + 0.25 for n in range(300)]
        assert tally(data, rule).quote.line == 600


def test_a_pattern_passes_over_a_heading_and_keeps_the_place_of_an_overflow():
    found = tally("SXX SYY\nSXX 1.5D2\nSXX *******\nSXX 3", {"pattern": r"SXX\s+(\S+)", "take": "all"})
    np.testing.assert_equal(found.value, [150, math.nan, 3])


def test_many_labels_read_as_few_do():
    names = [f"s{number}" for number in range(labels.MANY + 1)] + ["total mass", "(a)"]
    Path("stdout.txt").write_text("".join(f"{name} = {n}\nx-{name[1:]} = -1\n" for n, name in enumerate(names)))
    found = read_outputs(read_rules({name: name for name in names}), Path())
    assert [found[name].value for name in names] == list(range(len(names)))


@pytest.mark.parametrize(
    ("text", "key", "value"),
    [
        ('{"ac": {"gain": 4e1}, "gain": 1, "dc": {"gain": 2, "note": "}\\"{"}}', "ac.gain", 40),
        ('{"ac.gain": "1.5D1", "other": NaN}', "ac.gain", 15),
        ('{"s": [1, 2, 3]}', "s", [1, 2, 3]),
        ('{"s": [7]}', "s", [7]),
        ('{"bars": [{"s": 1}, {"s": 2}]}', "bars.s", [1, 2]),
        ('{"bars": [{"s": 1}, {"s": 2}]}', "bars[0].s", 1),
        ('{"s": [1, 2]}\n{"s": [3, 4]}\n', "s.1", 4),
        ('{"s": [1, 2]}\n{"s": [3, 4]}\n', "s", [3, 4]),
        ('[12:00 INFO] it\'s "done\n{"ok": true,}\nbye', "ok", 1),
        ('{"s": [1, null, NaN, "failed"]}', "s", [1, math.nan, math.nan, math.nan]),
        ('{"s": 1, "t": [2', "s", math.nan),
        ('{"s": 1,5}', "s", math.nan),
        ('{"t": 1, // "s": 1\n}', "s", math.nan),
        ("[" * 100_000, "s", math.nan),
    ],
    ids=lambda value: repr(value)[:30],
)
def test_a_json_key(text, key, value):
    found = tally(text, {"file": "r.json", "key": key}, "r.json")
    np.testing.assert_array_equal(found.value, value)
    assert np.shape(found.value) == np.shape(value)


ANY_JSON = st.recursive(
    st.floats() | st.text('a\\"{[]}:, \n', max_size=30) | st.none(),
    lambda inner: st.lists(inner, max_size=3) | st.dictionaries(st.sampled_from(["a", "b", '"']), inner),
    max_leaves=8,
)


@settings(suppress_health_check=list(HealthCheck))
@given(ANY_JSON, ANY_JSON, st.lists(st.floats(allow_nan=False)), st.integers(1, 40), st.sampled_from([None, 1]))
def test_json_is_read_alike_wherever_it_is_cut(monkeypatch, before, after, numbers, size, indent):
    monkeypatch.setattr(json_keys, "LONGEST_TOKEN", 26)
    text = json.dumps({"p": before, "a": {"q": after, "\xb5": numbers, "r": before}}, indent=indent)
    pieces = [text[start : start + size] for start in range(0, len(text), size)]
    assert [found.value for found in json_keys.KeySearch([".a.\xb5"]).values(pieces)] == numbers


@pytest.mark.parametrize("filler", ["residual 0.12345 of the step\n", "x"])
def test_a_large_output_takes_little_memory(filler):
    with Path("stdout.txt").open("w") as file:
        file.write('first = 1\n{"log": "' + "x" * 8_000_000 + '", "key": 3}\n')
        file.write(filler * (16_000_000 // len(filler)) + "\nlast = 2")
    rules = read_rules({"first": "first", "last": {"pattern": r"last = (\d)"}, "key": {"key": "key"}})
    tracemalloc.start()
    found = read_outputs(rules, Path())
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert [one.value for one in found.values()] == [1, 2, 3]
    assert peak < 4e6


def test_a_vector_has_a_limit(monkeypatch):
    monkeypatch.setattr(readings, "LONGEST_VECTOR", 3)
    assert "more than 3 values" in tally("gain 1\n" * 4, {"take": "all"}).complaint


def test_a_pattern_that_would_never_end_gives_up(monkeypatch):
    monkeypatch.setattr(patterns, "MOST_SECONDS", 0.05)
    endless, text = r"(a|aa)+$", "a" * 200 + "b"
    assert "takes too long" in tally(text, {"pattern": endless}).complaint
    assert not patterns.UserPattern("retry_if", endless).is_in(text)


@pytest.mark.parametrize(
    ("outputs", "complaint"),
    [
        (["gain"], "must be a table"),
        ({}, "must be a table"),
        ({"gain": 3}, "output 'gain': write a label"),
        ({"gain": ""}, "label must be"),
        ({"gain": r"gain\s+(\S+)"}, "a label is plain text"),
        ({"gain": {"patern": "x"}}, "Did you mean 'pattern'"),
        ({"gain": {"label": "a", "key": "b"}}, "both label and key"),
        ({"gain": {"pattern": "gain"}}, "no group"),
        ({"gain": {"pattern": "gain ("}}, "no valid regular expression"),
        ({"gain": {"pattern": "(.*)"}}, "matches empty text"),
        ({"gain": {"pattern": "\bgain (.*)"}}, "backspace"),
        ({"gain": {"pattern": "((a{9999}){9999}){9999}"}}, "repeats too much"),
        ({"gain": {"take": "maximum"}}, "Did you mean 'max'"),
        ({"gain": {"file": "../1/out"}}, "inside the evaluation's folder"),
        ({"gain": {"file": "/etc/hostname"}}, "inside the evaluation's folder"),
        ({"gain": {"file": "*.dat"}}, "plain name"),
    ],
)
def test_bad_outputs_are_refused(outputs, complaint):
    with pytest.raises(InputError, match=complaint):
        Command("true", outputs=outputs)
