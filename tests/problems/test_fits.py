"""`residuals` and `data`, through each door."""

import csv
import json
import sys
import tomllib
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from launching import mpi, run
from scipy.optimize import NonlinearConstraint
from support import bits

import skerry
from skerry.analysis.report.repeat import job_text
from skerry.cli.main import main
from skerry.runs.reader import read_run

LEVEL = np.array([1.0, 2, 3, 4, 5])
MEASURED, SIGMA = np.array([3.1, 4.9, 7.2, 8.8, 11.1]), np.array([0.1, 0.1, 0.2, 0.2, 0.5])
DATA, BOX = {"measured": MEASURED, "sigma": SIGMA}, {"slope": (0, 5), "offset": (-3, 3)}
TABLE = "level,measured,sigma\n1,3.1,0.1\n2,4.9,0.1\n3,7.2,0.2\n4,8.8,0.2\n5,11.1,0.5\n"
WEIGHED = "(flow - measured) / sigma"
BEST, COVARIANCE = np.polyfit(LEVEL, MEASURED, 1, w=1 / SIGMA, cov=True)
ERRORS = np.sqrt(COVARIANCE.diagonal())


def flows(slope, offset):
    return {"flow": np.multiply.outer(slope, LEVEL) + np.expand_dims(offset, -1)}


def misses(x):
    return (flows(*x.T)["flow"] - MEASURED) / SIGMA


def named(function=flows, **arguments):
    return skerry.Problem(function, BOX, **{"by_name": True, "residuals": WEIGHED, "data": DATA} | arguments)


def solved(problem, **settings):
    return skerry.solve(problem, **{"budget": 150, "seed": 1} | settings)


def assert_is_the_fit(result):
    assert result.x == pytest.approx(BEST, abs=1e-4)
    assert result.fun == pytest.approx((misses(BEST) ** 2).sum())
    assert result.standard_errors == pytest.approx(ERRORS, rel=1e-3)


PROBLEMS = {
    "flat": lambda: skerry.Problem(misses, BOX, residuals=5),
    "flat, vectorised": lambda: skerry.Problem(misses, BOX, residuals=5, vectorized=True),
    "flat, by name": lambda: skerry.Problem(
        lambda **x: misses(np.array([*x.values()])), BOX, residuals=5, by_name=True
    ),
    "mapping": named,
    "vectorised": lambda: named(vectorized=3),
    "data frame": lambda: named(data=pd.DataFrame(DATA | {"note": list("abcde")})),
    "file": lambda: named(data=Path("gauges.csv")),
    "no output": lambda: named(
        lambda slope, offset: {}, residuals="(slope * level + offset - measured) / sigma", data="gauges.csv"
    ),
    "a list, and no data": lambda: skerry.Problem(
        lambda x: {"first": misses(x)[0], "rest": misses(x)[1:]}, BOX, residuals=["first", "rest"]
    ),
}


@pytest.mark.parametrize("kind", PROBLEMS)
def test_each_way_to_write_it_gives_the_fit(kind):
    Path("gauges.csv").write_text(TABLE)
    assert_is_the_fit(solved(PROBLEMS[kind](), output="run.h5"))
    assert_is_the_fit(skerry.load("run.h5"))


@pytest.mark.parametrize("by_name", [False, True])
def test_a_program_prints_residuals_or_outputs(by_name):
    script = 'BEGIN {for (n = 1; n <= 5; n++) printf "%s%.17g%s", ARGV[3], ARGV[1] * n + ARGV[2], ARGV[4]}'
    words = ["awk", "-f", "{here}/line.awk", "{slope}", "{offset}", *(["flow ", "\n"] if by_name else [" ", " "])]
    Path("line.awk").write_text(script)
    if by_name:
        problem = named(skerry.Command(words, outputs={"flow": {"label": "flow", "take": "all"}}))
    else:
        problem = skerry.Problem(skerry.Command(words), BOX, residuals=4, inequalities=1)
    result = solved(problem, budget=1, initial=[[2, 1]])
    assert result.fun == pytest.approx((misses(np.array([2, 1])) ** 2).sum() if by_name else 9 + 25 + 49 + 81)
    assert result.constraints.tolist() == ([] if by_name else [11])


def test_constraints_follow_the_residuals_or_have_names():
    limit = NonlinearConstraint(lambda x: x[0], -np.inf, 1.9)
    results = [
        solved(skerry.Problem(lambda x: (misses(x), x[0] - 1.9), BOX, residuals=5, inequalities=1)),
        solved(named(constraints=["slope <= 1.9", "flow <= 2 * measured"])),
        skerry.minimize(lambda x, k: k * misses(x), BOX, args=1, residuals=5, constraints=limit, budget=150, seed=1),
    ]
    offset = np.average(MEASURED - 1.9 * LEVEL, weights=SIGMA**-2)
    for result in results:
        assert result.feasible
        assert result.x == pytest.approx([1.9, offset], abs=1e-3)


def by_case(slope, offset, first, last):
    return {"flow": flows(slope, offset)["flow"][first:last]}


CASES = {"low": {"first": 0, "last": 2}, "high": {"first": 2, "last": 5}}


def test_cases_read_their_own_rows_and_their_squares_add_up():
    Path("gauges.csv").write_text(
        "case,measured,sigma\nhigh,7.2,0.2\nlow,3.1,0.1\nlow,4.9,0.1\nhigh,8.8,0.2\nhigh,11.1,0.5\n"
    )
    with ThreadPoolExecutor(2) as executor:
        assert_is_the_fit(solved(named(by_case, data="gauges.csv", cases=CASES), executor=executor, output="run.h5"))
    assert_is_the_fit(solved(named(by_case, data="gauges.csv", cases=CASES), reuse="run.h5", budget=1))


def test_without_a_column_of_cases_each_reads_all_rows():
    cases = {"one": {"factor": 1}, "two": {"factor": 2}}
    problem = named(lambda slope, offset, factor: flows(slope, offset), residuals=f"factor * {WEIGHED}", cases=cases)
    assert solved(problem, budget=1, initial=[[2, 1]]).fun == pytest.approx(5 * (misses(np.array([2, 1])) ** 2).sum())


@pytest.mark.parametrize("flat", [True, False])
def test_an_optimizer_gives_the_bits_of_solve(flat):
    goals = {"residuals": 5} if flat else {"residuals": WEIGHED, "data": DATA}
    function = misses if flat else lambda x: flows(*x.T)
    with skerry.Optimizer(BOX, budget=150, seed=1, **goals) as optimizer:
        while not optimizer.finished:
            points = optimizer.ask()
            optimizer.tell(points[0], function(points[0]))
            optimizer.tell(points[1:], function(points[1:]))
    assert_is_the_fit(optimizer.result)
    assert optimizer.result.covariance.tolist() == solved(skerry.Problem(function, BOX, **goals)).covariance.tolist()


def test_other_data_are_refused_on_a_resume_and_welcome_with_reuse():
    solved(named(), output="old.h5")
    doubled = named(data=DATA | {"sigma": 2 * SIGMA})
    with pytest.raises(skerry.InputError, match=r"the data have changed, in sigma\. A new run can reuse"):
        solved(doubled, output="old.h5", budget=200)
    main(["export", "old.h5", "-o", "all.csv", "--all"])
    for source in ("old.h5", "all.csv"):
        result = solved(doubled, reuse=source, budget=1, seed=2)
        assert result.fun == pytest.approx((misses(BEST) ** 2).sum() / 4)
        assert result.standard_errors == pytest.approx(ERRORS, rel=1e-3)
        assert list(result.outputs) == ["flow"]


def test_a_run_without_residuals_cannot_be_reused():
    skerry.minimize(lambda x: (misses(x) ** 2).sum(), BOX, budget=5, output="old.h5")
    with pytest.raises(skerry.InputError, match=r"its residuals are unknown\. Give the file as initial"):
        solved(named(), reuse="old.h5")


@pytest.mark.parametrize(
    "text",
    [
        "The flow as measured, with sigma\n\n" + TABLE,
        "Measured (m3/s);SIGMA\n3,1;0,1\n4,9;0,1\n7,2;0,2\n8,8;0,2\n11,1;0,5\n",
        "# flow measured in May\n" + TABLE.replace(",", "  "),
    ],
)
def test_a_table_may_be_as_people_save_it(text):
    Path("gauges.csv").write_text(text)
    for residuals, sigma in ((WEIGHED, 1), ("flow - measured", SIGMA)):
        result = solved(named(data="gauges.csv", residuals=residuals), budget=1, initial=[[2, 1]])
        assert result.fun == pytest.approx(((sigma * misses(np.array([2, 1]))) ** 2).sum())


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        ({"residuals": None}, "data serves a fit"),
        ({"residuals": 5}, "residuals=5 counts a flat list of values, which cannot go with data"),
        ({"residuals": 0, "data": None}, "residuals must be"),
        ({"residuals": True}, "residuals must be"),
        ({"residuals": "flow <= measured"}, "must be arithmetic on names"),
        ({"minimize": "flow"}, "leave minimize out"),
        ({"scenarios": [(0, 1)]}, "leave scenarios out"),
        ({"data": "absent.csv"}, "data absent.csv: cannot read it"),
        ({"data": MEASURED}, "give the path of a table"),
        ({"data": {"seen": MEASURED}}, "no column called sigma or measured or flow. Its columns are seen"),
        ({"data": DATA | {"sigma": SIGMA[:4]}}, "sigma has 4 rows and measured 5"),
        ({"data": DATA | {"sigma": [1, 1, None, 1, 1]}}, "row 2: sigma is nan"),
        ({"data": DATA | {"sigma": [1, 0, 1, 1, 1]}}, "divide by sigma, which is 0 in measurement 2"),
        ({"data": {"measured": [1, 0]}, "residuals": "flow - log(measured)"}, r"need log\(measured\), which is -inf"),
        ({"data": DATA | {"flow": LEVEL}}, "read only the data"),
        ({"data": DATA | {"slope": LEVEL}, "residuals": "slope - measured"}, "slope is both a column and a variable"),
        ({"data": "gap.csv"}, "line 3: measured is empty"),
        ({"data": "nan.csv"}, "line 3: measured is 'NaN', which is not a finite number"),
        ({"data": DATA | {"case": ["low"] * 5}, "cases": CASES}, "no row is of the case 'high'"),
        ({"data": DATA | {"case": ["lo"] * 5}, "cases": CASES}, "row 0 is of the case 'lo'"),
        ({"function": skerry.Command("true", outputs={"flow": "a", "sigma": "b"})}, "both a column and an output"),
        ({"function": skerry.Command("true", outputs={"flows": "a"})}, "no output or variable called 'flow'"),
    ],
)
def test_bad_input_is_refused_at_once(arguments, words):
    Path("gap.csv").write_text(TABLE.replace("4.9", ""))
    Path("nan.csv").write_text(TABLE.replace("4.9", "NaN"))
    with pytest.raises(skerry.InputError, match=words):
        named(**arguments)


@pytest.mark.parametrize(
    ("outputs", "words"),
    [
        ({"flow": LEVEL[:4]}, r"measured has 5, flow has 4 elements.*one value for each row of the data"),
        ({"flow": LEVEL, "sigma": 1.0}, "an output and a column of the data are both called 'sigma'"),
    ],
)
def test_what_only_an_evaluation_shows_is_refused_after_the_first_few(outputs, words):
    calls = []
    with pytest.raises(skerry.InputError, match=words):
        solved(named(lambda **x: calls.append(x) or outputs))
    assert len(calls) < 20


def test_a_flat_list_of_another_length_names_the_count():
    with pytest.raises(skerry.RunError, match="returned 5 values, but the problem has 6: residuals=6"):
        solved(skerry.Problem(misses, BOX, residuals=6))


@pytest.fixture
def job():
    Path("job").mkdir()
    Path("job/gauges.csv").write_text(TABLE)
    Path("job/gauge_model.py").write_text(
        "def flows(slope, offset):\n    return {'flow': [slope * level + offset for level in range(1, 6)]}\n"
    )
    Path("job/job.toml").write_text(
        f'budget = 150\nseed = 1\n[problem]\nfunction = "gauge_model.py:flows"\nby_name = true\ndata = "gauges.csv"\n'
        f'residuals = "{WEIGHED}"\n[problem.variables]\nslope = [0, 5]\noffset = [-3, 3]\n'
    )
    yield "job/job.toml"
    sys.modules.pop("gauge_model", None)


def test_the_commands_show_the_fit(job, capsys):
    def said(*words):
        assert main(list(words)) == 0
        return capsys.readouterr().out

    squares = (misses(BEST) ** 2).sum()
    for text in (said("run", job), said("status", "job/job.h5")):
        assert f"Lowest sum_of_squares: {squares:.4f}"[:-1] in text
        assert f"+/- {ERRORS[0]:.3g}" in text
    errors = json.loads(said("status", "job/job.h5", "--json"))["best"]["standard_errors"]
    assert errors == pytest.approx(dict(zip(BOX, ERRORS, strict=True)), rel=1e-3)
    said("report", "job/job.h5", "-o", "run.html")
    assert f"+/- {ERRORS[1]:.3g}" in Path("run.html").read_text()
    said("export", "job/job.h5", "-o", "best.csv")
    (row,) = csv.DictReader(Path("best.csv").read_text().splitlines())
    assert [float(row["sum_of_squares"]), float(row["slope_standard_error"])] == pytest.approx([squares, ERRORS[0]])
    history = skerry.history("job/job.h5")
    points = np.column_stack([history["slope"], history["offset"]])
    assert history["sum_of_squares"] == pytest.approx((misses(points) ** 2).sum(axis=1))
    text = said("eval", job, "--set", "slope=2", "--set", "offset=1.1")
    assert "the largest of 5 is 2, at element 1" in text
    assert "sum_of_squares  6.5, minimised" in text


def test_the_summary_says_why_there_are_no_standard_errors(job, capsys):
    main(["run", job, "--budget", "3"])
    assert "The standard errors are unknown: the points evaluated near the answer" in capsys.readouterr().out


@pytest.mark.parametrize("kind", ["file", "mapping", "flat"])
def test_the_reports_job_describes_the_same_fit(kind):
    Path("gauges.csv").write_text(TABLE)
    problem = PROBLEMS[kind]()
    solved(problem, budget=3, output="run.h5")
    keys = tomllib.loads(job_text(read_run("run.h5", lambda run: run.header.settings)))["problem"]
    assert skerry.Problem(problem.function, keys.pop("variables"), **keys)._form.describe() == problem._form.describe()


@mpi
def test_two_ranks_give_the_same_bits(job):
    Path(job).write_text("islands = 2\n" + Path(job).read_text())
    main(["run", job, "--output", "one.h5"])
    run("run", job, "--output", "two.h5", ranks=2)
    assert bits("two.h5") == bits("one.h5")
    assert skerry.load("two.h5").covariance.tolist() == skerry.load("one.h5").covariance.tolist()
