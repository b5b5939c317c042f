"""A user's own generating units, from CSV files as people save them."""

import re
import shutil
from pathlib import Path

import numpy as np
import pytest
from launching import run
from support import ROOT

import skerry
from skerry.errors import SkerryWarning
from skerry.problems import create
from skerry.problems.suites import dispatch

EXAMPLE = ROOT / "examples" / "dispatch"
HEADER = "unit,p_min,p_max,cost_const,cost_linear,cost_quadratic,emission_const,emission_linear,emission_quadratic"
PLAIN = f"{HEADER}\nNord,10,1200,5,2.5,0.25,1,-0.5,0.125\nSüd,20,60,7,3,0.5,2,0.25,1.5e-2\n"
GERMAN = PLAIN.replace(",", ";").replace(".", ",")


def own(content, **settings):
    Path("units.csv").write_bytes(content.encode() if isinstance(content, str) else content)
    return create("dispatch", **{"units": "units.csv", "demand": 100} | settings)


def with_columns(titles, *rows):
    return "".join(f"{line},{more}\n" for line, more in zip(PLAIN.splitlines(), [titles, *rows], strict=True))


SAVED = {
    "plain": PLAIN,
    "BOM": PLAIN.encode("utf-8-sig"),
    "UTF-16 with tabs": PLAIN.replace(",", "\t").encode("utf-16"),
    "Windows-1252 with CRLF": PLAIN.replace("\n", "\r\n").encode("cp1252"),
    "CR": PLAIN.replace("\n", "\r"),
    "semicolons": PLAIN.replace(",", ";"),
    "decimal commas": GERMAN,
    "quoted decimal commas": re.sub("[^;\n]+", r'"\g<0>"', GERMAN).replace(";", ","),
    "thousands": PLAIN.replace("1200", '"1,200"'),
    "German thousands": GERMAN.replace("1200", "1.200,0"),
    "French thousands": GERMAN.replace("1200", "1\u202f200"),
    "empty rows": "\n" + PLAIN.replace("\n", "\n\n,,,,\n"),
    "title line": "Units, May; all in MW\n\n" + PLAIN,
    "separator line": "sep=;\n" + GERMAN,
    "comments": PLAIN + "# checked in May\n",
    "spaces": PLAIN.replace(",", " , "),
    "trailing separators": PLAIN.replace("\n", ",,\n"),
    "titles in words": PLAIN.replace("p_min", "P min (MW)").replace("unit", "UNIT"),
    "row index": "".join(f"{index},{line}\n" for index, line in zip(["", 0, 1], PLAIN.splitlines(), strict=True)),
    "other order": "\n".join(",".join(line.split(",")[::-1]) for line in PLAIN.splitlines()),
    "typographic minus": PLAIN.replace("-0.5", "\u22120.5"),
    "accounting minus": PLAIN.replace("-0.5", "(0.5)"),
    "aligned": PLAIN.replace(",", "   "),
    "units row": PLAIN.replace("\n", "\n,MW,MW,$/h,$/MWh,$/MW2h,kg/h,-,-\n", 1),
    "all at once": ("Kraftwerke;;\n;;\n" + GERMAN + ";;\n").replace("\n", "\r\n").encode("cp1252"),
}


@pytest.mark.parametrize("form", SAVED)
def test_every_way_of_saving_gives_the_same_problem(form):
    problem = own(SAVED[form])
    assert problem.function.outputs(np.array([40.0])) == {"Nord": 60, "Süd": 40}
    assert problem.function(np.array([40.0])) == pytest.approx([1055 + 927, 421 + 36, -50, -1140])


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("", "no line holds the column titles"),
        (b"PK\x03\x04\x00\x00", "not text"),
        (HEADER, "no rows"),
        (PLAIN.replace("p_max", "most"), "no column p_max"),
        (with_columns("P max", "1", "2"), "2 columns called p_max"),
        (with_columns("emission_rate", "0.1", "0.1"), "no column emission_factor"),
        (with_columns("emission_factor,emission_rate", "1,8", "1,8"), "line 2: emission_rate times the output"),
        (with_columns("loss_1", "0", "0"), "no column loss_2"),
        (with_columns("loss_1,loss_2,loss_3", "0,0,0", "0,0,0"), "2 units but a column loss_3"),
        (with_columns("loss_1,loss_2", "0.1,0", "0,0.1"), "line 2: by the loss columns"),
        (PLAIN.replace(",7,", ",,"), "line 3: cost_const is empty"),
        (PLAIN.replace(",7,", ",n/a,"), "line 3: cost_const is 'n/a'"),
        (PLAIN.replace(",7,", ",1e999,"), "not a finite number"),
        (PLAIN.replace("2.5", "2,5"), "line 2 has more cells"),
        (GERMAN.replace("2,5", "2.5"), "one decimal mark"),
        (f"{HEADER}\nA,1,1.200,1,1,1,1,1,1\nB,1,9,1,1,1,1,1,1".replace(",", ";"), "line 2: p_max is '1.200', and"),
        (PLAIN.replace("20,60", "60,20"), "line 3: p_min, 60, is above p_max"),
        (PLAIN.replace("Süd", "Nord"), "line 3: the unit 'Nord' is listed twice"),
        (PLAIN.replace("Süd", "\x1b[32mSüd"), "line 3: .* control character"),
        (PLAIN + "Total,30,1260,0,0,0,0,0,0", "line 4: 'Total' looks like a sum"),
        (PLAIN.rsplit("\n", 2)[0], "one unit"),
    ],
)
def test_a_faulty_file_is_refused_with_its_name_and_the_cause(content, message):
    with pytest.raises(skerry.InputError, match=f"^units.csv: .*{message}"):
        own(content)


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"demand": 2.834}, "between 30 and 1260"),
        ({"demand": "100"}, "demand must be a finite number"),
        ({"demand": None}, "needs a CSV file and a demand"),
        ({"units": "other.csv"}, "other.csv: cannot read it"),
        ({"slack": "Nort"}, "unknown slack unit 'Nort'.*Nord"),
    ],
)
def test_bad_settings_are_refused(settings, message):
    with pytest.raises(skerry.InputError, match=message):
        own(PLAIN, **settings)


@pytest.mark.parametrize("row", ["Total,30,1260,,,,,,", "Average,15,630,6,2.75,0.375,1.5,-0.125,0.07"])
def test_a_row_that_sums_up_the_units_is_no_unit(row):
    with pytest.warns(SkerryWarning, match="line 4.*left out"):
        assert own(PLAIN + row).function.outputs(np.array([40.0])) == {"Nord": 60, "Süd": 40}


def test_a_column_that_is_not_used_is_named():
    with pytest.warns(SkerryWarning, match="not used: 'valve'"):
        own(with_columns("valve", "1", "2"))


def test_a_unit_with_a_fixed_output_keeps_it_and_cannot_be_the_slack():
    content = PLAIN + "Hydro,15,15,0,0,0,0,0,0"
    result = skerry.solve(own(content), budget=300, seed=1)
    assert result.feasible
    assert set(result.x[:, result.names.index("Hydro")]) == {15}
    with pytest.raises(skerry.InputError, match="fixed output"):
        own(content, slack="Hydro")


@pytest.mark.parametrize("slack", ["Bus 1", "Bus 8"])
def test_the_example_in_megawatts_with_loss_columns_is_the_built_in_case(slack):
    losses = np.column_stack([np.divide(dispatch._LOSS_QUADRATIC, 100), dispatch._LOSS_LINEAR])
    more = [[*(f"loss_{number}" for number in range(1, 7)), "loss_linear"], *losses.astype(str)]
    lines = zip((EXAMPLE / "units.csv").read_text().splitlines(), more, strict=True)
    content = "\n".join(",".join([line, *cells]) for line, cells in lines)
    function = own(content, demand=283.4 + 0.098573, slack=slack).function
    outputs = {"Bus 1": 47.263220, "Bus 2": 40, "Bus 5": 50, "Bus 8": 60, "Bus 11": 50, "Bus 13": 40}
    x = np.array([value for name, value in outputs.items() if name != slack])
    assert function.outputs(x) == pytest.approx(outputs)
    assert function(x)[:2] == pytest.approx([633.66456, 197.59152])


def test_a_resume_accepts_the_file_saved_anew_and_refuses_an_edited_number():
    settings = {"algorithm": "mode-sf", "seed": 1, "output": "run.h5"}
    skerry.solve(own(PLAIN), budget=150, **settings)
    assert skerry.solve(own(GERMAN), budget=200, **settings).nfev == 200
    with pytest.raises(skerry.InputError, match="checksum"):
        skerry.solve(own(PLAIN.replace(",7,", ",8,")), budget=250, **settings)


def test_the_example_runs_and_draws():
    shutil.copytree(EXAMPLE, "example", ignore=shutil.ignore_patterns("*.h5*", "*.png"))
    run("run", "example/job.toml")
    rows = [line.split()[-3:] for line in run(program=["example/plot.py"]).splitlines()[-8:]]
    cost, emission, *outputs = np.array(rows, dtype=float)
    assert cost == pytest.approx([600.11, 609.4, 638.27], abs=2)
    assert emission == pytest.approx([222.1, 201.0, 194.2], abs=1.5)
    assert np.sum(outputs, axis=0) == pytest.approx([283.4] * 3, abs=0.03)
    assert Path("example/front.png").read_bytes().startswith(b"\x89PNG")
