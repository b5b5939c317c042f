"""Starting points from a CSV table or a run file."""

import csv
import io
import warnings
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from launching import mpi, run, write_job
from sample_runs import BOX, DE, KINDS, column, exported, make, paused, unstarted
from support import Recorder, bits, read, sphere

import skerry
from skerry.cli.main import main
from skerry.errors import SkerryWarning
from skerry.runs.initial import starting_points
from skerry.tables import as_title

CLEAN = "width,rate,teeth\n-1.25,0.003,2\n0.1,10,-3\n"
POINTS = [[-1.25, 0.003, 2], [0.1, 10, -3]]


def points(source, problem=None, **settings):
    """Text or bytes are saved as a file first."""
    if not isinstance(source, Path):
        Path("start.csv").write_bytes(source if isinstance(source, bytes) else source.encode())
    problem = problem or skerry.Problem(sphere, BOX)
    initial = source if isinstance(source, Path) else "start.csv"
    return starting_points(problem._form, {"budget": 100, "initial": initial} | settings, None).tolist()


@pytest.mark.parametrize(
    "text",
    [
        CLEAN.replace("\n", "\r\n").encode("utf-16"),
        "Größen, Mai\n\n Width (µm) ;RATE;teeth;\n-1,25;3,0E-03;2;\n;;;\n0,1;10;-3;\n".encode("cp1252"),
        "\ufeffnote\tteeth\twidth\trate\nold, but good\t2\t\u22121.25\t0.003\n\t-3\t.1\t1e1",
        ',"width","rate","teeth"\n0,"-1,25","0,003",2\n1,"0,1",10,-3',
        "# " + CLEAN,
        "sep=;\n" + CLEAN.replace(",", ";"),
    ],
)
def test_tables_as_people_save_them(text):
    assert points(text) == POINTS


def test_a_file_gives_the_run_that_its_points_give():
    Path("start.csv").write_text(CLEAN)
    make("one", "a.h5", initial="start.csv")
    make("one", "b.h5", initial=POINTS)
    assert bits("a.h5") == bits("b.h5")


@pytest.mark.parametrize(
    ("text", "complaint"),
    [
        ("-1,1,2\n", "no line holds the column titles width, rate, teeth"),
        ("", "no line holds"),
        ("width,rate\n1,1\n", "no column teeth"),
        ("width,rate,teeth\n", "no rows"),
        ("width,rate,teeth,width\n1,1,1,0\n", "2 columns called width"),
        (CLEAN + "1,,1\n", "line 4: rate is empty"),
        (CLEAN + "1,n/a,1\n", "line 4: rate is 'n/a'"),
        (CLEAN + "1,5,1,1\n", "line 4 has more cells"),
        (CLEAN + "2.0000001,1,1\n", "line 4 has width = 2.0000001"),
        (CLEAN + "1,1,0.5\n", "line 4 has teeth = 0.5"),
        ("width;rate;teeth\n1;1,000;1\n", "decimal one or separate thousands"),
        ("width;rate;teeth\n1.5;1,5;1\n", "one decimal mark"),
        (CLEAN + "1,1,1\n" * 29, "31 points without values, and the populations hold 30"),
        pytest.param(CLEAN + " " * 2**24, "name the run file itself", id="huge"),
    ],
)
def test_a_bad_table_is_refused_with_its_place(text, complaint):
    Path("start.csv").write_text(text)
    objective = Recorder(sphere)
    with pytest.raises(skerry.InputError, match=f"initial start.csv: .*{complaint}"):
        skerry.minimize(objective, BOX, budget=50, initial="start.csv", output="run.h5", **DE)
    assert not objective.seen
    assert not Path("run.h5").exists()


def test_names_that_are_much_alike_are_never_mixed_up():
    problem = skerry.Problem(sphere, dict.fromkeys(["x[0]", "x[1]", "t", "T"], (0, 9)))
    assert points("T,x[1],t,x[0]\n1,2,3,4", problem) == [[4, 2, 3, 1]]
    for titles, complaint in [("x[0],x[2],t,T", r"no column x\[1\]"), ("x[0],x[1],t,u", "no column T")]:
        with pytest.raises(skerry.InputError, match=complaint):
            points(f"{titles}\n1,2,3,4", problem)
    with pytest.raises(skerry.InputError, match="could be t or T"):
        points("x0,x1,t (s)\n1,2,3", problem)


def test_one_variable_and_a_scenario_that_is_left_out():
    problem = skerry.Problem(sphere, {"design": (0, 10)})
    assert points("Trial\ndesign\n0,5\n2\n", problem) == points("# design\n0.500\n2\n", problem) == [[0.5], [2]]
    assert points("design\n3\n", KINDS["minimax"]()[0]) == [[3, 5]]


@pytest.mark.parametrize("kind", ["one", "constrained", "front2", "niching", "minimax", "hostile", "no history"])
def test_a_run_file_and_its_export_give_the_result_as_starting_points(kind):
    result, (problem, _) = make(kind, budget=300), KINDS[kind]()
    exported()
    expected = np.atleast_2d(result.optima.x if result.optima else result.x)
    if kind == "minimax":
        expected = np.hstack([expected, [result.scenario]])
    assert points(Path("run.h5"), problem, population=300) == expected.tolist()
    assert points(Path("out.csv"), problem, population=300) == expected.tolist()


@pytest.mark.parametrize("kind", ["maximum", "constrained", "failures"])
def test_of_too_many_evaluations_the_best_are_used(kind):
    result, (problem, _) = make(kind, budget=300), KINDS[kind]()
    rows = [row for row in exported("run.h5", "--all") if row["status"] == "ok"]
    sign = -1 if kind == "maximum" else 1
    rows.sort(key=lambda row: (float(row.get("violation", 0)), sign * float(row["objective"])))
    with open("out.csv", "a") as file:
        file.write("1,1,1\n")  # a guess of the user's own
    with pytest.warns(SkerryWarning, match="301 points, so the best 9 are used"):
        chosen = points(Path("out.csv"), problem, algorithm="de", population=[8, 4])
    assert chosen == [[1, 1, 1], *column(rows[:8], *BOX).tolist()]
    assert chosen[1] == result.x.tolist()


def test_a_front_is_thinned_evenly_and_cut_to_narrower_bounds():
    def line(x):
        return x[0], 1 - x[0]

    result = skerry.solve(skerry.Problem(line, [(0, 1)], objectives=2), budget=300, seed=1, output="run.h5")
    with pytest.warns(SkerryWarning) as caught:
        chosen = points(Path("run.h5"), skerry.Problem(line, [(0, 0.5)], objectives=2), population=5)
    assert f"{(result.x > 0.5).sum()} of its {len(result.x)} points lie outside" in str(caught[0].message)
    assert np.sort(np.ravel(chosen)) == pytest.approx(np.linspace(0, 0.5, 5), abs=0.03)


def test_a_run_file_that_cannot_serve_is_refused():
    unstarted()
    make("one", budget=30)
    for change, complaint in [
        ({"initial": "empty.h5"}, "no result yet"),
        ({"initial": "absent.h5"}, "absent.h5: cannot read it"),
        ({"initial": ""}, "path of a CSV or run file"),
        ({"output": "run.h5"}, "initial and output are both"),
        ({"bounds": {"depth": (0, 1)}}, "no variable 'depth'"),
        ({"bounds": {"width": (5, 6)}}, "point 0 of the result has width"),
    ]:
        with pytest.raises(skerry.InputError, match=complaint):
            skerry.minimize(sphere, **{"bounds": BOX, "budget": 9, "initial": "run.h5"} | change)


@pytest.mark.parametrize(("later", "warning"), [(CLEAN.replace("0.1", "0.2"), "other starting"), (None, "cannot read")])
def test_a_resumed_run_keeps_its_points_when_their_file_changes(later, warning):
    def wrapped(x):
        return sphere(x)

    Path("start.csv").write_text(CLEAN)
    make("one", "whole.h5", initial="start.csv")
    paused(sphere, 2, initial="start.csv")
    with warnings.catch_warnings(action="error"):
        paused(sphere, 2, initial="start.csv")
    Path("start.csv").write_text(later) if later else Path("start.csv").unlink()
    with pytest.warns(SkerryWarning, match=warning):
        skerry.minimize(wrapped, BOX, budget=900, seed=1, output="run.h5", initial="start.csv", **DE)
    assert bits("run.h5") == bits("whole.h5")


def test_a_job_file_finds_the_table_beside_it(capsys):
    Path("study").mkdir()
    job = 'budget = 1\ninitial = "start.csv"\n[problem]\nname = "rastrigin"\ndimension = 2'
    Path("study/job.toml").write_text(job)
    assert main(["sbatch", "study/job.toml"]) == 2
    assert "study/start.csv: cannot read it" in capsys.readouterr().err
    Path("study/start.csv").write_text("x1,x0\n0.5,0.25\n")
    assert main(["run", "study/job.toml"]) == 0
    assert skerry.load("study/job.h5").x.tolist() == [0.25, 0.5]


@mpi
def test_all_ranks_start_from_the_file():
    write_job(budget=3, top='initial = "start.csv"')
    Path("start.csv").write_text("x0,x1,x2,x3,x4,x5\n" + "".join(f"{first},0,0,0,0,0\n" for first in (0, 1, 2)))
    run("run", "job.toml", ranks=2)
    assert read("job.h5", "evaluations/x")[:, 0].tolist() == [0, 1, 2]


NAMES = st.lists(
    st.text("aAx1_ .,;\t\n\"'=-#([)]|\\é\ufeff", min_size=1, max_size=5), min_size=1, max_size=4, unique=True
)


@settings(max_examples=150)
@given(NAMES, st.sampled_from(",;\t"), st.booleans(), st.sampled_from(["utf-8-sig", "utf-16"]), st.data())
def test_any_names_and_numbers_come_back_exactly(names, separator, comma, encoding, data):
    numbers = st.lists(st.floats(-1e100, 1e100), min_size=len(names), max_size=len(names))
    table = data.draw(st.lists(numbers, min_size=1, max_size=3))
    order = data.draw(st.permutations(range(len(names))))
    text = io.StringIO()
    writer = csv.writer(text, delimiter=separator)
    writer.writerows([["Points"], [], [*(as_title(names[place]) for place in order), "remark"]])
    for row in table:
        writer.writerows([[*(f"{row[place]:.17e}".replace(".", ".,"[comma]) for place in order), "a;b,\nc"], [""] * 3])
    problem = skerry.Problem(sphere, dict.fromkeys(names, (-1e100, 1e100)))
    assert points(text.getvalue().encode(encoding), problem) == table


PIECES = [
    *',;\t|"\n\r #.-e(0',
    "\0",
    "\ufeff",
    "\x85",
    "width",
    "rate",
    "teeth",
    "objective",
    "1",
    "1e999",
    "nan",
    "\n\n",
]


@settings(max_examples=300)
@given(st.lists(st.tuples(st.integers(0, 60), st.integers(0, 3), st.sampled_from(PIECES)), max_size=6), st.booleans())
def test_a_mangled_table_gives_allowed_points_or_a_message(edits, valued):
    text = CLEAN.replace("teeth", "teeth,objective").replace("2\n", "2,7\n") if valued else CLEAN
    for place, cut, piece in edits:
        text = text[:place] + piece + text[place + cut :]
    try:
        with warnings.catch_warnings(action="ignore", category=SkerryWarning):
            found = np.array(points(text))
    except skerry.InputError as error:
        assert str(error).startswith("initial start.csv: ")
    else:
        assert len(found)
        assert skerry.Problem(sphere, BOX)._form.variables.allowed(found).all()
