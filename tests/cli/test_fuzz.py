"""Whatever our parsers are fed, they give the right value or a clear error. FUZZ_EXAMPLES digs deeper."""

import contextlib
import json
import math
import os
import re
from pathlib import Path

from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st
from test_job_file import JOB, write

import skerry
from skerry.api.solve import SETTINGS, check_settings
from skerry.cli.jobfile import read_job
from skerry.problems.evaluation_error import EvaluationError
from skerry.problems.programs import placeholders
from skerry.problems.programs.answers import read_answer

often = settings(max_examples=int(os.environ.get("FUZZ_EXAMPLES", 200)), suppress_health_check=list(HealthCheck))
WORDS = st.sampled_from(
    ["de", "auto", "ring", "sphere", "model.py:loss", "true {x0}", "", ".", "\0", "~nobody-at-all/a"]
)
ODD = st.sampled_from(["inf", "-inf", "nan", "1e308", "1" + "0" * 400, "true", "1979-05-27", "07:32:00", "0.5"])
KEYS = st.sampled_from(["integer", "log", "one_of", "real", "algorithm", "count", "a", "name", "function"])
VALUES = st.recursive(
    WORDS.map(json.dumps) | ODD | st.integers(-2, 12).map(str),
    lambda inner: (
        st.lists(inner, max_size=3).map(lambda items: f"[{', '.join(items)}]")
        | st.dictionaries(KEYS, inner, max_size=2).map(lambda table: f"{{{', '.join(map(' = '.join, table.items()))}}}")
    ),
    max_leaves=6,
)
PROBLEM_KEYS = [
    "objectives",
    "inequalities",
    "tolerance",
    "integrality",
    "scenarios",
    "maximize",
    "vectorized",
    "bounds",
]
SOURCES = ['function = "model.py:loss"\nbounds = [[0, 1]]', 'command = "true"\nbounds = [[0, 1]]', 'name = "sphere"']
OTHER_KEYS = ["command", "template", "answer", "keep", "name", "dimension", "shift", "rotate", "box", "variables"]


def is_read_or_refused(data):
    write(data)
    with contextlib.suppress(skerry.InputError):
        job = read_job(Path("job.toml"), SETTINGS)
        check_settings(job.problem, job.settings)


@often
@given(st.sampled_from(list(re.finditer(r"(?<== ).*", JOB))), VALUES)
def test_any_value_in_place_of_a_good_one(place, value):
    is_read_or_refused(JOB[: place.start()] + value + JOB[place.end() :])


@often
@given(st.sampled_from([*SETTINGS, "problem"]), VALUES)
def test_any_value_of_any_setting(key, value):
    is_read_or_refused(f"{key} = {value}\n" + "budget = 9\n" * (key != "budget") + f"[problem]\n{SOURCES[0]}")


@often
@given(st.sampled_from(SOURCES), st.sampled_from(PROBLEM_KEYS + OTHER_KEYS), VALUES)
def test_any_value_in_the_problem(source, key, value):
    source = re.sub(rf"(?m)^{key} = .*", "", source)
    is_read_or_refused(f"budget = 9\n[problem]\n{source}\n{key} = {value}")


@often
@given(st.integers(0, len(JOB)), st.integers(0, 9), st.binary(max_size=6))
def test_any_bytes_spliced_into_a_job(place, cut, data):
    is_read_or_refused(JOB.encode()[:place] + data + JOB.encode()[place + cut :])


@often
@given(st.lists(st.floats(allow_nan=False), min_size=1, max_size=4), st.sampled_from([" ", ", ", "\t", ";"]), st.text())
def test_an_answer_keeps_every_digit_after_any_chatter(numbers, separator, chatter):
    line = separator.join(repr(number).replace("e", "D") for number in numbers)
    Path("out").write_text(f" {chatter}\n{line}\r\n\n", encoding="utf-8")
    assert read_answer(Path("out"), len(numbers), whole_file=False) == numbers


@often
@given(st.binary(max_size=12) | st.text("0123456789.,eEdD+- \nnaif", max_size=12).map(str.encode))
def test_any_output_is_one_number_or_a_failure(data):
    Path("out").write_bytes(data)
    with contextlib.suppress(EvaluationError):
        (number,) = read_answer(Path("out"), 1, whole_file=True)
        assert not math.isfinite(number) or re.search(rb"\d", data)


@often
@given(st.text("{}ab \n"), st.text("{}abc"))
def test_a_value_is_never_filled_in_again(text, value):
    assert placeholders.fill(f"{text} {{c}} {text}", {"c": value}) == placeholders.fill(
        f"{text} {{c}} {text}", {"c": "#"}
    ).replace("#", value)
