"""Tables as sources of values and of starting points, and `skerry.history`."""

from pathlib import Path

import numpy as np
import pytest
from support import Recorder, read, sphere

import skerry
from skerry import Choice, InputError, Integer, Problem
from skerry.cli.main import main
from skerry.runs.initial import starting_points

pytestmark = pytest.mark.filterwarnings("error::UserWarning", "ignore:.*the best 4 are used")
BOX = {"depth": (0, 9), "wood": Choice(["oak", "red pine", "max"]), "span": 4.0}
GOALS = {"minimize": "mass", "constraints": ["stress <= 5"]}
TABLE = """\
note,Wood,depth [m],stress[0],stress[1],Mass (kg),sag
a,oak,1.5,9,1,10,0.25
b,red pine,2.5,4,5,20,0.5
c,max,3.5,1,2,30,
"""


def best(table, box=BOX, **more):
    if isinstance(table, str):
        Path("doe.csv").write_text(table)
    with skerry.Optimizer(
        box, **GOALS | more, budget=5, reuse="doe.csv" if isinstance(table, str) else table
    ) as search:
        return search.result


def test_a_table_of_500_rows_costs_no_evaluation():
    x = np.random.default_rng(1).random((500, 3))
    values = [sphere(row) for row in x]
    np.savetxt("doe.csv", np.column_stack([x, values]), header="x0,x1,x2,objective", delimiter=",", comments="")
    model = Recorder(sphere)
    result = skerry.minimize(model, [(0, 1)] * 3, budget=10, seed=1, reuse="doe.csv", output="run.h5")
    assert (len(model.seen), result.nfev, np.isin(model.seen, x).all(axis=1).any()) == (10, 10, False)
    assert result.fun <= min(values)
    assert np.array_equal(read("run.h5", "reused/x"), x)
    assert read("run.h5", "reused/origin").tolist() == list(range(2, 502))


@pytest.mark.parametrize("table", [TABLE, TABLE.replace(",", ";").replace(".", ",")], ids=["commas", "semicolons"])
def test_columns_options_and_vectors_are_found_by_name(table):
    result = best(table)
    assert (result.variables, result.id) == ({"depth": 2.5, "wood": "red pine", "span": 4}, -1)
    assert {name: np.array(value).tolist() for name, value in result.outputs.items()} == {
        "stress": [4, 5],
        "mass": 20,
        "sag": 0.5,
    }


def test_columns_in_memory_may_hold_vectors_and_cases():
    table = {"depth": [1, 2], "wood": ["oak", "max"], "dry.mass": [1, 2], "wet.mass": np.array([3, 4])}
    table |= {"dry.stress": [[1, 6], [1, 2]], "wet.stress": np.array([[1, 1], [4, 3]])}
    result = best(table, cases={"dry": {"rain": 0}, "wet": {"rain": 1}})
    assert (result.variables["wood"], result.fun, result.outputs["stress"].tolist()) == ("max", 4, [4, 3])


@pytest.mark.parametrize(
    ("old", "new", "words"),
    [
        ("4,5,20", "4,,20", "1 that lack a value of a needed output"),
        ("4,5,20", "4,5,failed", "1 that lack a value of a needed output"),
        ("red pine", "red pane", r"1 that have an option .*line 3 has wood = 'red pane'.*red pine"),
        ("note", "status", "1 that have the status of a failure"),
    ],
)
def test_a_row_that_will_not_do_is_left_out_with_a_count(old, new, words):
    with pytest.warns(UserWarning, match=f"2 rows are taken, and 1 left out: {words}"):
        assert best(TABLE.replace(old, new).replace("\nb,", "\nFailed,")).fun == 30


@pytest.mark.parametrize(
    ("table", "words"),
    [
        (TABLE.replace("Mass", "Mas"), "no column mass"),
        (TABLE.replace("sag", "mass [lb]"), "mass fits"),
        (TABLE.replace("stress[0]", "stress[2]"), r"must count from stress\[0\]"),
        (TABLE.replace("2.5", "deep"), "line 3: depth is 'deep'"),
        (TABLE.replace("oak", ""), "line 2: Wood is empty"),
        ("depth,wood,mass,stress\n1,oak,,\n", "no row to reuse.*use initial"),
        ("depth,wood,mass,stress\n1,0,1,1\n", "wood = '0', which is no option"),
        ({"depth": [1, 2], "wood": ["oak"]}, "depth has 2 rows and wood 1"),
        ({"depth": 1}, "depth must be a column"),
        ({}, "no rows"),
        ({"depth": [None], "wood": ["oak"], "mass": [1], "stress": [1]}, "row 0: depth is None"),
    ],
)
def test_a_bad_table_is_refused(table, words):
    with pytest.raises(InputError, match=words):
        best(table)


def test_a_flat_export_gives_the_rows_of_its_run():
    def model(x):
        return (1 / 0 if x[0] > 0.8 else -sphere(x)), x[0] - 0.2

    problem = Problem(model, {"objective": (0, 1), "id": Integer(0, 3)}, inequalities=1, maximize=True)
    skerry.solve(problem, budget=40, seed=1, output="old.h5")
    assert main(["export", "old.h5", "--all", "-o", "old.csv"]) == 0
    for name, source in {"a.h5": "old.h5", "b.h5": "old.csv", "c.h5": skerry.history("old.h5")}.items():
        skerry.solve(problem, budget=1, initial=[0.5, 0], reuse=source, output=name)
        assert all(np.array_equal(read(name, f"reused/{part}"), read("a.h5", f"reused/{part}")) for part in "xfg")


def beam(depth, wood, span, ribs, load=1):
    if depth > 8:
        raise ValueError("too deep")
    return {"mass": depth * len(wood), "stress": [load / (depth + 0.1)] * ribs, "span": 2 * span, "seconds": 7}


def beams(**more):
    return Problem(beam, BOX | {"ribs": Integer(1, 3)}, by_name=True, **GOALS | more)


def test_the_history_has_a_column_for_each_number_and_a_live_run_has_the_same():
    live = []
    skerry.solve(
        beams(), budget=40, seed=1, islands=2, output="run.h5", callback=lambda _: live.append(skerry.history("run.h5"))
    )
    history = skerry.history("run.h5")
    outputs = ["mass", "stress[0]", "stress[1]", "stress[2]", "span_", "seconds"]
    own = ["violation", "status", "island", "id", "worker", "start", "seconds_"]
    assert list(history) == [*BOX, "ribs", *outputs, *own]
    assert {column.shape for column in history.values()} == {(40,)}
    for name in own[1:]:
        assert np.array_equal(history[name], read("run.h5", f"evaluations/{name.rstrip('_')}"))
    good = history["status"] == 0
    assert np.array_equal(good, history["depth"] <= 8)
    assert history["mass"][good].tolist() == [
        d * len(w) for d, w in zip(history["depth"][good], history["wood"][good], strict=True)
    ]
    assert np.array_equal(np.isnan(history["stress[2]"]), ~good | (history["ribs"] < 3))
    assert (history["ribs"].dtype.kind, set(history["span"]), set(history["span_"][good])) == ("i", {4}, {8})
    rows = np.isin(history["id"], live[-1]["id"])
    assert rows.any()
    np.testing.assert_equal(live[-1], {name: column[rows] for name, column in history.items()})


@pytest.mark.parametrize("cases", [None, {"calm": {"load": 1}, "storm": {"load": 3}}])
def test_a_history_and_an_export_serve_as_their_run_does(cases):
    pandas = pytest.importorskip("pandas")
    problem = beams(cases=cases, constraints=["stress <= 5", "span + seconds >= 15"])
    skerry.solve(problem, budget=40, seed=1, output="old.h5")
    frame = pandas.DataFrame(skerry.history("old.h5"))
    frame.to_csv("old.csv")
    assert main(["export", "old.h5", "--all", "-o", "all.csv"]) == 0
    for name, source in {"a.h5": "old.h5", "b.h5": "old.csv", "c.h5": frame, "d.h5": "all.csv"}.items():
        skerry.solve(problem, budget=1, seed=1, reuse=source, output=name)
        for part in ("x", "f", "g", "outputs"):
            assert np.array_equal(read(name, f"reused/{part}"), read("a.h5", f"reused/{part}"), equal_nan=True)


def test_a_run_that_kept_no_history_says_so():
    skerry.minimize(sphere, [(0, 1)], budget=5, output="run.h5", history=False)
    with pytest.raises(InputError, match="history=False"):
        skerry.history("run.h5")


def starts(initial, box=BOX, require=(), **goals):
    if "\n" in initial:
        Path("start.csv").write_text(initial)
    form, settings = Problem(sum, box, **GOALS | goals)._form, {"budget": 99, "algorithm": "de", "population": 4}
    return starting_points(
        form, settings | {"initial": "start.csv" if "\n" in initial else initial}, None, require
    ).tolist()


def test_starting_points_in_a_table_name_their_options_and_leave_constants_out():
    assert starts(TABLE) == [[1.5, 0, 4], [2.5, 1, 4], [3.5, 2, 4]]
    assert starts("wood\nmax\noak\n\uff32ed Pine\n", {"wood": BOX["wood"]}) == [[2], [0], [1]]
    with pytest.raises(InputError, match=r"line 3 has wood = 'ash', which is no option"):
        starts("depth,wood\n1,oak\n2,ash\n")
    with pytest.raises(InputError, match="line 3 is not allowed by require"):
        starts("depth,wood\n1,oak\n2,max\n", require="depth < 2")
    with pytest.warns(UserWarning, match="2 of its 3 points break require"):
        assert starts(TABLE, require="depth < 2") == [[1.5, 0, 4]]


def test_starting_points_are_ranked_by_the_named_goals():
    table = "depth,wood,mass,stress\n" + "".join(f"{n},oak,{n},{8 - n}\n" for n in range(9))
    assert [row[0] for row in starts(table)] == [3, 4, 5, 6]
    assert [row[0] for row in starts(table, minimize=(), maximize="mass")] == [8, 7, 6, 5]
    assert [row[0] for row in starts(table.replace("stress", "other") + "0.5,oak,,\n")] == [0.5, 0, 1, 2]


def test_starting_points_from_a_run_follow_their_options_and_take_new_constants():
    old = skerry.solve(beams(), budget=40, seed=1, output="old.h5").variables
    box = {"wood": Choice(["ash", "max", "red pine", "oak"]), "depth": (0, 9), "span": 5.0, "glue": 2.0}
    assert starts("old.h5", box) == [[box["wood"].options.index(old["wood"]), old["depth"], 5, 2]]
    with pytest.raises(InputError, match=f"wood = '{old['wood']}', which this problem lacks"):
        starts("old.h5", box | {"wood": Choice(["ash", "elm"])})
