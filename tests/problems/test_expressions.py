"""Expressions are arithmetic, and nothing else."""

import os

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from skerry import InputError
from skerry.problems.expressions import parsed

VALUES = {"a": [[2.0]], "v": [[1.0, -4.0, 3.0]], "yield": [[0.5]], "ac.gain": [[7.0]], "g [dB]": [[3.0]], "µ": [[9.0]]}


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("-a ** 2 + 7 % 4 - 1e1 / a", [-6]),
        ("abs(v + a)", [3, 2, 5]),
        ("max(v) - min(v) + sum(v)", [7]),
        ("max(v, a, 2.5)", [2.5, 2.5, 3]),
        ("sqrt(µ) * exp(log(a))", [6]),
        ("yield * ac.gain + `g [dB]`", [6.5]),
        ("v[0] + v[-1]", [4]),
        ("-5 \u2264 v <= 3", [True]),
        ("v > 0", [False]),
        ("not a == 3 and (a < 0 or a != 1)", [True]),
        (" + ".join(["a"] * 900), [1800]),
    ],
)
def test_it_gives_what_numpy_gives(text, expected):
    assert parsed(text)({name: np.array(value) for name, value in VALUES.items()})[0] == pytest.approx(expected)


@pytest.mark.parametrize(
    "text",
    [
        "__import__('os').mkdir('ran')",
        "open('ran', 'w')",
        "abs(a).real",
        "[x for x in a]",
        "(lambda: 1)()",
        "(a := 1)",
        "a if a else a",
        "f'{a}'",
        "a ^ 2",
        "a # b",
        "a; b",
        "abs(*a)",
        "1j * a",
        "a * 1e999",
        "9" * 5000,
        "(" * 3000 + "a" + ")" * 3000,
        "-" * 9000 + "a",
        "a**" * 3000 + "a",
        "abs(" * 150 + "a" + ")" * 150,
        "a+" * 10**6,
        "",
    ],
    ids=lambda text: text[:30],
)
def test_all_else_is_refused(text):
    with pytest.raises(InputError) as refusal:
        parsed(text)
    assert len(str(refusal.value)) < 400
    assert not os.listdir()


def test_a_tower_of_powers_overflows_at_once():
    assert np.isinf(parsed("9 ** 9 ** 9 ** 9 * a")({"a": np.ones((1, 1))}))


@given(st.text("av_0129. ()[]+-*/<=>,`'e\\\n\0é") | st.text())
def test_any_text_is_read_or_refused(text):
    try:
        term = parsed(text)
    except InputError as error:
        assert str(error)
    else:
        assert all(name in text for name in term.names)
