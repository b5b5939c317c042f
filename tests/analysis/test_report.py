"""`skerry report`, in a real browser."""

import html
import re
import tomllib
from pathlib import Path

import numpy as np
import pytest
from browser import Browser
from launching import Launch, calls, script, until, write_job
from sample_runs import BOX, DE, HOSTILE, HOSTILE_MESSAGE, copy_while_running, make, paused, unstarted
from support import bits, read, sphere

import skerry
from skerry.analysis.report.repeat import job_text
from skerry.analysis.verdict import verdict
from skerry.cli.main import main
from skerry.runs.reader import read_run

pytestmark = pytest.mark.xdist_group("browser")
COURSE = ["convergence", "variables", "timeline"]
# Text that reaches out of its picture, and pictures of dots that the browser cannot decode.
CLIPPED = """[...document.querySelectorAll('svg text')].filter(text => {
    const inner = text.getBoundingClientRect(), outer = text.closest('svg').getBoundingClientRect();
    return inner.left < outer.left - 2 || inner.right > outer.right + 2 || inner.bottom > outer.bottom + 2;
}).map(text => text.textContent)"""
DECODED = "Promise.all([...document.querySelectorAll('image')].map(image => image.decode()))"


@pytest.fixture(scope="module")
def browser(tmp_path_factory):
    browser = Browser(tmp_path_factory.mktemp("profile"))
    yield browser
    browser.close()


def show(browser, run="run.h5", **options):
    """Returns the heading's figure and the tiles, after the checks that every page must pass."""
    assert main(["report", run, "-o", "page.html"]) == 0
    browser.open(Path("page.html"), **options)
    browser.value(DECODED)
    addresses = [request["request"]["url"] for request in browser.seen("Network.requestWillBeSent")]
    assert [url for url in addresses if not url.startswith("data:")] == [Path("page.html").absolute().as_uri()]
    assert not browser.seen("Log.entryAdded")
    assert browser.value(CLIPPED) == []
    browser.resize(400)
    assert browser.value("document.documentElement.scrollWidth") <= 400
    lead = browser.texts("h1")[0].partition(":")[0].strip(), browser.texts("h1 b")[0]
    return dict([lead, *zip(browser.texts(".tile small:first-child"), browser.texts(".tile b"), strict=True)])


def plots(browser):
    return browser.value("[...document.querySelectorAll('figure')].map(node => node.ariaLabel)")


@pytest.mark.parametrize(
    ("kind", "drawn", "phrase"),
    [
        ("constrained", [*COURSE, "migrations"], "Least violation so far"),
        ("infeasible", [*COURSE, "migrations"], "not met"),
        ("front2", ["front", *COURSE, "migrations"], "Hypervolume"),
        ("front5", ["front", *COURSE, "migrations"], "objective 4"),
        ("niching", ["optima", *COURSE], "distinct optima"),
        ("minimax", ["scenarios", *COURSE], "worst scenario"),
        ("no history", ["migrations"], "history = false"),
    ],
)
def test_each_kind_of_run_has_its_plots_and_its_answer(browser, kind, drawn, phrase):
    result = make(kind, budget=300)
    tiles = show(browser)
    assert plots(browser) == drawn
    assert phrase in browser.texts("main")[0]
    assert browser.texts(".state") == ["finished"]
    assert tiles["Evaluations"] == "300"
    found = read_run("run.h5", verdict)
    assert browser.texts("header .verdict p") == [found.headline, *found.details]
    assert bool(browser.texts(".doubtful")) == found.doubtful
    point = result.x if result.compromise is None else result.x[result.compromise]
    cells = browser.texts(".answer td")
    assert [float(cells[cells.index(name) + 1]) for name in result.names] == pytest.approx(point, rel=1e-9)


def test_failures_are_counted_by_message(browser):
    result = make("failures", budget=300)
    assert show(browser)["Failed"] == str(result.failures)
    status = read("run.h5", "evaluations/status")
    rows = {text.split(" at ")[0] for text in browser.texts("#failures tr:has(td)")}
    assert len(rows) == 2
    assert f"{(status == 1).sum()}errorValueError: the mesh folded" in rows
    assert any(row.startswith(f"{(status == 2).sum()}not a number") for row in rows)


def test_names_and_messages_stay_text(browser):
    make("hostile", "<b>run.h5", budget=150)
    show(browser, "<b>run.h5", policy=False)
    assert browser.value("document.title") == "<b>run.h5 \u00b7 Skerry"
    assert browser.texts("script, img") == []
    spelt_out = [*HOSTILE[:4], r"two\nlines\x1b[31m\x00\u202e\ud800", *HOSTILE[5:]]
    assert browser.texts(".answer td:first-child") == spelt_out
    assert {name for name in spelt_out if len(name) < 28} <= set(browser.texts("#variables text"))
    assert browser.texts("summary") == [f"=Error: {HOSTILE_MESSAGE}".replace("\x1b", r"\x1b")]


def test_a_run_with_cases_is_told_in_its_users_names(browser):
    result = make("cases", budget=60)
    assert show(browser)["Lowest power"] == f"{result.fun:.6g}"
    outputs, rows = result.outputs, browser.texts(".answer tr")
    assert f"gain{outputs['hot.gain']:.6g}at least 40worst in case hotmet" in rows
    assert browser.texts(".chosen") == [result.variables["device"]]
    assert "Constants: supply = 1.8." in browser.texts(".answer p")
    assert browser.texts("#outputs td b")[:2] == [f"{outputs[name]:.6g}" for name in ("cold.power", "hot.gain")]
    assert {"plain", "low_vt", "power"} <= set(browser.texts("#variables text"))
    # The power is in proportion to the width, and so is the gain.
    *limit, gain = browser.texts("#what-holds-it-back td")
    assert limit == ["gain >= 40in case hot", "constraint", "to 39.6"]
    assert float(gain.split()[0]) == pytest.approx(result.fun / 100, rel=0.05)
    shares = browser.texts("#what-matters tr")
    assert re.fullmatch(r"variablepowermodel quality [01]\.\d\dgain.*", shares[0])
    assert re.match(r"width(99|100)%", shares[1])
    assert browser.texts("#slices td b") == ["power", "gain", "stress"]
    assert browser.value("document.querySelectorAll('#slices .own').length") == 9


def test_a_fit_shows_its_residuals_and_correlations(browser):
    t = np.linspace(10, 11, 9)
    y = 2 * t + 1 + 0.1 * np.cos(40 * t)
    problem = skerry.Problem(lambda x: x[0] * t + x[1] - y, {"slope": (0, 5), "offset": (-9, 9)}, residuals=9)
    skerry.solve(problem, budget=40, seed=1, output="run.h5")
    show(browser)
    line, covariance = np.polyfit(t, y, 1, cov=True)
    size = np.sqrt(np.mean((np.polyval(line, t) - y) ** 2))
    assert f"measurement; root mean square {size:.3g}" in browser.texts("#fit text")
    assert browser.texts("#fit td") == ["offset", f"{covariance[0, 1] / np.sqrt(covariance.diagonal().prod()):+.2f}"]
    assert "hardly tell these apart: slope and offset." in browser.texts("#fit p")[0]


def test_outputs_options_and_cases_stay_text(browser):
    make("hostile names", budget=30)
    show(browser, policy=False)
    assert browser.texts("script, img") == []
    for selector in ("#outputs th b", "#outputs td:first-child", ".options span"):
        assert set(HOSTILE[:4]) <= set(browser.texts(selector))
    assert HOSTILE[3] in browser.texts("#variables text")


def test_runs_that_are_unstarted_paused_or_killed(browser):
    unstarted()
    assert show(browser, "empty.h5") == {"No answer yet": "No answer yet", "Evaluations": "0", "Failed": "0"}
    assert "Nothing has been evaluated yet." in browser.texts("header p")
    paused(sphere, 50)
    before = skerry.load("run.h5").nfev
    assert show(browser)["Evaluations"] == str(before)
    assert browser.texts(".state") == ["paused"]
    skerry.minimize(copy_while_running(sphere, 100), BOX, budget=900, seed=1, output="run.h5", **DE)
    result, tiles = skerry.load("killed.h5"), show(browser, "killed.h5")
    assert result.nfev > before + 50
    assert (tiles["Evaluations"], tiles["Best value"]) == (str(result.nfev), f"{result.fun:.6g}")
    assert f"All {result.nfev} evaluations with a value." in browser.texts("#variables text")
    assert browser.texts(".state") == ["killed"]
    assert "The run was killed; run its job again to carry on." in browser.texts("header p")
    assert "in 2 starts" in browser.texts(".tile small")


def test_a_running_run_is_reported_and_goes_on():
    write_job(budget=10**6, top="checkpoint_seconds = 0.2")
    with Launch("run", "job.toml", environment={"DELAY": "0.02"}) as launch:
        until(lambda: len(calls()) > 40)
        assert main(["report", "job.h5", "-o", "page.html"]) == 0
        done = len(calls())
        until(lambda: len(calls()) > done)
        assert launch.process.poll() is None
    listed = re.search(r"All (\d+) evaluations with a value", Path("page.html").read_text())
    assert 30 < int(listed[1]) <= done
    assert "The run is in progress." in Path("page.html").read_text()


@pytest.mark.parametrize(
    "job",
    [
        'algorithm = ["de", "cma-es"]\nislands = 3\ninitial = [[0.1, 0.2]]\n[problem]\nname = "rastrigin"\n'
        "dimension = 2\nshift = 3\n[migration]\nevery = 1\ntopology = [[0, 1], [1, 2]]",
        'algorithm = "echm-mode"\npopulation = 8\n[problem]\nfunction = "model.py:two"\nobjectives = 2\n'
        'inequalities = 1\n[problem.variables]\n"a \\"b\\"\\n" = { log = [1e-5, 1] }\nc = { one_of = [1, 2.5] }',
        '[problem]\nfunction = "model.py:one"\nmaximize = true\nbounds = [[0, 1]]\nscenarios = [{ integer = [0, 9] }]',
        'target = 0.01\nseed = 1\n[problem]\nfunction = "parts/rows.py:rows"\nvectorized = 4\nbounds = [[-1, 1]]',
        'timeout = 1\ninitial = [[0.5]]\n[problem]\nfunction = "parts/rows.py:hang"\nbounds = [[0, 1]]',
        '[problem]\ncommand = "cp {input} \'the answer\'"\ntemplate = "parts/deck"\nanswer = "the answer"\n'
        "bounds = [[0, 1]]",
        '[problem]\nfunction = "model.py:named"\nby_name = true\nminimize = "cost"\nmaximize = ["a"]\n'
        'constraints = ["1 <= cost <= 9"]\nrequire = ["a > 0.1", "model.py:allowed"]\n'
        'cases = { "a b" = { load = 1 }, c = { load = 2.5, word = "x" } }\n[problem.variables]\na = [0, 1]\n'
        'kind = { choice = ["p", 3] }\nn = 2\nword = "w"\npair = { choice = ["1,2"] }\nseed = { integer = [7, 7] }',
        'target = 0.5\n[problem]\nsteps = ["echo my gain = {a}"]\nmaximize = true\nrequire = "model.py:roomy"\n'
        'variables = { a = [0, 1] }\noutputs = { "the gain" = { label = "my gain", take = "first" } }',
    ],
    ids=["built-in", "ensemble", "minimax", "target", "timeout", "command", "names", "outputs"],
)
def test_the_settings_repeat_the_run(job):
    Path("parts").mkdir()
    Path("parts/deck").write_text("{x0}")
    Path("parts/rows.py").write_text(
        "import time\nrows = lambda x: abs(x[:, 0])\nhang = lambda x: time.sleep(3 * (x[0] == 0.5)) or x[0]"
    )
    Path("model.py").write_text(
        "one = lambda x, s: x[0] * s[0]\ntwo = lambda x: (x[0], x[1] - x[0], 0.1 - x[0])\n"
        "named = lambda a, kind, n, load, **rest: {'cost': n * load * a + (kind == 3)}\n"
        "allowed = lambda a: a < 0.9\nroomy = lambda x: x[0] < 0.7"
    )
    Path("first.toml").write_text(f"budget = 200\n{job}")
    assert main(["run", "first.toml"]) == 0
    Path("second.toml").write_text(job_text(read_run("first.h5", lambda run: run.header.settings)))
    assert main(["run", "second.toml"]) == 0
    assert bits("first.h5") == bits("second.h5")


def test_the_page_holds_that_job_file():
    make("no history", budget=10)
    assert main(["report", "run.h5", "-o", "page.html"]) == 0
    job = tomllib.loads(html.unescape(re.search("<pre>(.*)</pre>", Path("page.html").read_text(), re.DOTALL)[1]))
    assert (job["budget"], job["seed"], job["islands"][0]["count"]) == (10, 1, 3)


def test_without_matplotlib_the_install_command_is_named_and_export_works():
    make("one", budget=10)
    text = """
import sys
sys.modules["matplotlib"] = None
from skerry import *
from skerry.analysis.verdict import verdict
from skerry.cli.main import main
try:
    plots.convergence("run.h5")
except InputError as error:
    print(error)
assert main(["export", "run.h5", "-o", "out.csv"]) == 0
sys.exit(main(["report", "run.h5", "-o", "page.html"]))
"""
    assert script(text, code=2).count('pip install ".[plots]"') == 2
    assert not Path("page.html").exists()
