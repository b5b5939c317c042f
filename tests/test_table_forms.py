"""Tables as scripts print them and as people annotate them."""

import io
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import skerry
from skerry.errors import SkerryWarning
from skerry.tables import read_table

NAMES = ["mass", "damping", "k"]
POINTS = [[10, 20, 30], [1.5, -2, 4]]
CASES = "case,mass,damping,k\nA,1,2,3\nB,4,5,7\nC,7,8,8\n"


def parsed(text):
    Path("table").write_text(text)
    table = read_table(Path("table"), NAMES, exact_wins=True)
    return np.column_stack(list(table.numbers(NAMES).values())).tolist(), " ".join(table.remarks)


def saved(**settings):
    np.savetxt(text := io.StringIO(), POINTS, **settings)
    return text.getvalue()


@pytest.mark.parametrize(
    "text",
    [
        "mass damping k\n10 20 30\n1.5 -2 4",
        "  mass   damping     k\n  ----   -------   ---\n    10        20    30  # old\n   1,5        -2     4\n",
        "Values of mass damping k\nmass\tdamping k\n10 20\t30\n1.5 -2 4",
        "mass (kg) damping [Ns/m] k\n10 20 30\n1.5 -2 4",
        "case name   mass  damping  k\nthe old one  10  20  30\nnew  1.5  -2  4",
        '"mass" "damping" "k"\n"1" 10 20 30\n"2" 1.5 -2 4',
        "% mass damping k\nkg Ns/m 1/s\n10 20 30\n1.5 -2 4",
        saved(header="mass damping k", footer="the end"),
        saved(header="mass,damping,k"),
        saved(header="mass damping k", delimiter=","),
        pd.DataFrame(POINTS, columns=NAMES).to_string(),
        "mass;damping;k\n[kg];[Ns/m];[1]\n10;20;30\n1,5;-2;4",
        "mass;damping;k\nkg;N s m^-1;-\n10;20;30\n1,5;-2;4",
        "mass,damping,k\nthe body,,spring\n(kg),,N/mm2\n10,20,30\n1.5,-2,4",
        "| mass | damping | k |\n|---|---:|---|\n| 10 | 20 | 30 |\n| 1.5 | -2 | 4 |",
        "```csv\nmass,damping,k\n\uff11\uff10,20,30\n1.5,2-,4\n```\n",
        "mass,damping,k\n10,20,30\nmass,damping,k\n1.5,-2,4",
    ],
)
def test_forms_of_one_table(text):
    assert parsed(text) == (POINTS, "")


@pytest.mark.parametrize(
    ("text", "complaint"),
    [
        ("mass damping k note\n10 20 30 a\n1 2 b", "line 3 has 3 cells"),
        ("mass damping k\n1 000 20 30\n1 500 20 30", "line 2 has 4 cells"),
        ("mass,damping,k\nn/a,n/a,n/a\n1,2,3", "line 2: mass is 'n/a'"),
        ("mass,damping,k\n10 kg,2 Ns/m,3 N/m\n1,2,3", "line 2: mass is '10 kg'"),
        ("mass,damping,k\nkg,2,3\n1,2,3", "line 2: mass is 'kg'"),
        ("mass,damping,k\n1,2,3\nkg,Ns/m,N/m", "line 3: mass is 'kg'"),
    ],
)
def test_a_bad_row_is_not_taken_for_decoration(text, complaint):
    with pytest.raises(skerry.InputError, match=complaint):
        parsed(text)


@pytest.mark.parametrize(
    "rows",
    [
        "TOTAL,12,15,18",
        "Sum of all cases,12,,18",
        "Summe:,12,15,18",
        "\u5408\u8a08,12,15,18",
        "Mean,4,5,6",
        "min,1,2,3\nmax,7,8,8\nstd,3,3,2.65\nAverage,4.0,5.0,6.0",
        "Subtotal,12,15,18\nGrand total,12,15,18",
    ],
)
def test_rows_that_sum_up_the_others_are_left_out(rows):
    points, remarks = parsed(CASES + rows)
    assert points == [[1, 2, 3], [4, 5, 7], [7, 8, 8]]
    assert "line 5" in remarks
    assert "left out" in remarks


@pytest.mark.parametrize(
    ("row", "remark"),
    [("Total,12,15,19", "is not the sum"), (",12,15,18", "holds the sums"), ("max,9,9,9", ""), ("centre,4,5,6", "")],
)
def test_a_row_that_may_be_a_case_is_kept(row, remark):
    points, remarks = parsed(CASES + row)
    assert len(points) == 4
    assert remark in remarks
    assert bool(remark) == bool(remarks)


def test_sums_by_chance_draw_no_remark():
    assert not parsed("mass,damping,k\n0,0,0\n1,1,1\n2,2,2\n3,3,3")[1]


def test_totals_are_no_starting_point():
    Path("start.csv").write_text(CASES + "TOTAL,12,15,18")
    with pytest.warns(SkerryWarning, match="start.csv: line 5, 'TOTAL'"):
        result = skerry.minimize(
            lambda x: -x.sum(), dict.fromkeys(NAMES, (0, 20)), initial="start.csv", budget=4, seed=1
        )
    assert result.x.tolist() != [12, 15, 18]
