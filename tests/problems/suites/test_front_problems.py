"""The suites of several objectives, against pymoo, pygmo and optproblems at random points."""

import sys

import cloudpickle
import numpy as np
import pygmo
import pytest
from optproblems import cec2007 as oracle_2007
from pymoo.problems import get_problem
from pymoo.problems.many import wfg as shapes

import skerry
from skerry.algorithms.ranking import non_dominated
from skerry.indicators import hypervolume, igd
from skerry.problems import create
from skerry.problems.suites import cec2007, dtlz, small_fronts, uf, wfg, zdt

NAMES = [name for suite in (zdt, dtlz, wfg, uf, cec2007, small_fronts) for name in suite.PROBLEMS]


def box(problem):
    return np.array([problem._form.variables.lower, problem._form.variables.upper])


def sample(problem, count=40):
    return np.random.default_rng(1).uniform(*box(problem), size=(count, box(problem).shape[1]))


def assert_agrees(problem, lower, upper, evaluate):
    assert box(problem) == pytest.approx(np.array([lower, upper]))
    x = sample(problem)
    np.testing.assert_allclose(problem.function(x), [evaluate(row) for row in x], rtol=1e-10, atol=1e-10)


def assert_agrees_with_pymoo(problem, theirs):
    assert_agrees(problem, theirs.xl, theirs.xu, theirs.evaluate)


@pytest.mark.parametrize("name", zdt.PROBLEMS)
def test_zdt(name):
    problem, theirs = create(name), get_problem(name)
    assert_agrees_with_pymoo(problem, theirs)
    assert max(igd(problem.front, theirs.pareto_front(1000)), igd(theirs.pareto_front(1000), problem.front)) < 1e-3


@pytest.mark.parametrize("objectives", [2, 3, 5])
@pytest.mark.parametrize("name", dtlz.PROBLEMS)
def test_dtlz(name, objectives):
    problem = create(name, objectives=objectives)
    assert_agrees_with_pymoo(problem, get_problem(name, n_var=box(problem).shape[1], n_obj=objectives))


@pytest.mark.parametrize(("objectives", "position", "dimension"), [(2, 4, 24), (3, 4, 24), (5, 12, 18)])
@pytest.mark.parametrize("name", [f"wfg{number}" for number in range(1, 10)])
def test_wfg(name, objectives, position, dimension):
    settings = {"position": position, "dimension": dimension} if objectives == 5 else {}
    problem = create(f"{name}-3obj") if objectives == 3 else create(name, objectives=objectives, **settings)
    assert_agrees_with_pymoo(problem, get_problem(name, n_var=dimension, n_obj=objectives, k=position))


@pytest.mark.parametrize("dimension", [30, 11])
@pytest.mark.parametrize("number", range(1, 11))
def test_uf(number, dimension):
    theirs = pygmo.problem(pygmo.cec2009(number, is_constrained=False, dim=dimension))
    assert_agrees(create(f"uf{number}", dimension=dimension), *theirs.get_bounds(), theirs.fitness)


@pytest.mark.parametrize("theirs", oracle_2007.CEC2007(is_orig_behavior=True), ids=lambda theirs: type(theirs).__name__)
def test_cec_2007(theirs):
    name = type(theirs).__name__.lower().replace("_", "-") + f"-m{theirs.num_objectives}" * (theirs.num_objectives > 2)
    assert_agrees(create(name), theirs.min_bounds, theirs.max_bounds, lambda x: theirs.objective_function(list(x)))


def test_cec_2007_in_its_other_forms():
    for problem, theirs in [
        (create("oka2", truncated=False), oracle_2007.OKA2()),
        (create("s-zdt4", dimension=100), oracle_2007.S_ZDT4(100, is_orig_behavior=True)),
        (create("r-dtlz2-m3", dimension=10), oracle_2007.R_DTLZ2(3, 10, is_orig_behavior=True)),
    ]:
        assert_agrees(problem, theirs.min_bounds, theirs.max_bounds, lambda x, t=theirs: t.objective_function(list(x)))


def test_cec_2007_reads_the_organisers_files_or_says_what_to_install(tmp_path, monkeypatch):
    monkeypatch.setitem(sys.modules, "optproblems.cec2007", None)
    monkeypatch.setenv("SKERRY_SUITE_DATA", str(tmp_path))
    with pytest.raises(skerry.InputError, match=r"\[suites\]"):
        create("s-zdt1")
    (tmp_path / "S_ZDT1.dat").write_text("0.5 0.25\n\n0.1 0.1\n\n2 2\n")
    (tmp_path / "S_ZDT1_bound.dat").write_text("0.4 0.15\n1.5 1.25\n")
    assert create("s-zdt1", dimension=2).function(np.array([0.75, 0.25])) == pytest.approx([1.25, 1.5])
    with pytest.raises(skerry.InputError, match="at least 30 numbers"):
        create("s-zdt1")


@pytest.mark.parametrize(
    ("name", "values", "corner", "volume"),
    [
        ("sch", (0.09, 2.89), (1.1, 4.4), 2.9067),
        ("kur", (-8.899241560, 1.714384333), (-6, 1), 19.83),
        ("deb-multimodal", (0.3, 4.161565166), (1.1, 13), 11.3045),
        ("deb-discontinuous", (0.3, 5.699683045), (1.1, 1.1), 0.9246),
    ],
)
def test_the_small_problems(name, values, corner, volume):
    problem = create(name)
    assert problem.function(np.array([0.3, 0.5])[: box(problem).shape[1]]) == pytest.approx(values, rel=1e-9)
    assert hypervolume(problem.front, corner) == pytest.approx(volume, rel=1e-3)


def test_kur_in_its_usual_size():
    assert_agrees_with_pymoo(create("kur", dimension=3), get_problem("kursawe"))
    assert create("kur", dimension=3).front is None


@pytest.mark.parametrize("name", NAMES)
def test_a_row_has_the_same_bits_alone_and_corners_are_finite(name):
    problem = create(name)
    function = cloudpickle.loads(cloudpickle.dumps(problem.function))
    x = sample(problem)
    x[:10] = np.where(np.random.default_rng(2).random(x[:10].shape) < np.linspace(0, 1, 10)[:, None], *box(problem))
    f = function(x)
    assert f.shape == (len(x), problem._form.objectives)
    assert np.isfinite(f).all()
    assert f.tobytes() == np.array([function(row) for row in x]).tobytes()
    assert f.tobytes() == np.concatenate([function(part) for part in np.split(x, [1, 8])]).tobytes()


def optimal_values(name):
    """The values of points that are optimal by an outside account, among some that are dominated."""
    rng, problem = np.random.default_rng(3), create(name)
    objectives, x = problem._form.objectives, sample(problem, 3000)
    if name.startswith("dtlz"):
        x[:, :2] **= 0.01 if name == "dtlz4" else 1
        x[:, 2:] = 0 if name in ("dtlz6", "dtlz7") else 0.5
    elif name.startswith("wfg"):
        theirs = get_problem(name[:4], n_var=24, n_obj=objectives, k=4)
        place = np.repeat(rng.random((3000, objectives - 1)), 4 // (objectives - 1), axis=1)
        t = np.column_stack([place[:, :: 4 // (objectives - 1)], np.zeros(3000)])
        return shape_in_pymoo(theirs, theirs._post(t, theirs.A))
    elif name.startswith("uf"):
        x[:, 0] = np.round(x[:, 0] * 20) / 20 if name == "uf5" else x[:, 0] ** (5 if name == "uf7" else 1)
        x[0, 0] = 0
        x[:, objectives - 1 :] -= uf._offsets(int(name[2:]), x)[:, objectives - 1 :]
    else:
        kind = name.removesuffix("-m3").upper().replace("-", "_")
        theirs = next(one for one in oracle_2007.CEC2007() if type(one).__name__ == kind)
        x = np.array([point.phenome for point in theirs.get_optimal_solutions(1000)])
    return problem.function(x)


def shape_in_pymoo(theirs, t):
    number, place = int(type(theirs).__name__[3]), t[:, :-1]
    shape = {1: shapes._shape_convex, 2: shapes._shape_convex, 3: shapes._shape_linear}.get(
        number, shapes._shape_concave
    )
    h = [shape(place, objective + 1) for objective in range(theirs.n_obj)]
    if number <= 2:
        h[-1] = shapes._shape_mixed(t[:, 0], A=5.0) if number == 1 else shapes._shape_disconnected(t[:, 0], A=5.0)
    return theirs._calculate(t, theirs.S, h)


@pytest.mark.parametrize(
    "name",
    [
        *dtlz.PROBLEMS,
        *uf.PROBLEMS,
        *(f"wfg{number}{size}" for number in (1, 2, 3, 4) for size in ("", "-3obj")),
        *("oka2", "sympart", "s-zdt1", "s-zdt2", "s-zdt6", "s-dtlz2-m3"),
    ],
)
def test_the_front_is_where_the_optimal_points_lie(name):
    front, values = create(name).front, optimal_values(name)
    values = values[non_dominated(values)]
    span, limit = np.ptp(front, axis=0), 0.002 if front.shape[1] == 2 else 0.01
    assert igd(front / span, values / span) < limit
    assert igd(values / span, front / span) < 3 * limit  # the sample is the coarser of the two


@pytest.mark.parametrize(
    ("name", "settings", "words"),
    [
        ("zdt1", {"dimension": 1}, "at least 2"),
        ("dtlz2", {"objectives": 5, "dimension": 4}, "at least 5"),
        ("dtlz2", {"objectives": 1}, "objectives"),
        ("wfg4", {"objectives": 4, "position": 4}, "multiple of 3"),
        ("wfg4", {"dimension": 4}, "above position"),
        ("wfg2", {"dimension": 9}, "even"),
        ("uf8", {"dimension": 4}, "at least 5"),
        ("sympart", {"dimension": 3}, "even"),
        ("r-zdt4", {"dimension": 20}, "10 and 30"),
        ("s-dtlz2-m3", {"dimension": 31}, "at most 30"),
    ],
)
def test_impossible_sizes_are_refused(name, settings, words):
    with pytest.raises(skerry.InputError, match=words):
        create(name, **settings)
