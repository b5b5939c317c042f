"""`Result.converged`, and the verdict that the commands print."""

import json
import shlex
from pathlib import Path

import numpy as np
import pytest
from scipy.optimize import rosen

import skerry
from skerry.analysis.trend import conflicting
from skerry.analysis.verdict import verdict
from skerry.cli.main import main
from skerry.runs.reader import read_run

BOX = [(-2, 2)] * 3


def valley(x):
    return 1 + rosen(x)


def judged(problem, **settings):
    settings = {"seed": 1, "output": "run.h5"} | settings
    return skerry.solve(problem, **settings), read_run(settings["output"], verdict)


@pytest.mark.parametrize(("algorithm", "short", "long"), [("auto", 60, 400), ("sqp", 100, 1000), ("cma-es", 300, 3000)])
def test_a_search_has_converged_only_once_it_is_at_the_minimum(algorithm, short, long):
    problem = skerry.Problem(valley, BOX)
    early, found = judged(problem, algorithm=algorithm, budget=short)
    assert early.fun > 1.01 and not early.converged and not skerry.load("run.h5").converged
    assert found.kind in ("improving", "unconfirmed") and f"budget of {2 * short}" in found.details[-1]
    late, found = judged(problem, algorithm=algorithm, budget=long)
    assert late.fun < 1.001 and late.converged is True and skerry.load("run.h5").converged is True
    assert found.kind == "converged"


@pytest.mark.parametrize(
    ("function", "least"),
    [
        (lambda x: ((x - 0.3) ** 2).sum(), 0),
        (lambda x: float(f"{5 + np.cosh(x - 0.3).sum():.6g}"), 8),
        (lambda x: x.sum() - 1, -7),
    ],
    ids=["at zero", "six digits", "in a corner"],
)
@pytest.mark.parametrize("algorithm", ["auto", "sqp", "cma-es", "auto-niching"])
def test_minima_of_every_kind_are_recognised(function, least, algorithm):
    result = skerry.minimize(function, BOX, algorithm=algorithm, budget=200 if algorithm == "auto" else 3000, seed=1)
    assert result.fun == pytest.approx(least, rel=1e-3, abs=1e-9) and result.converged


@pytest.mark.parametrize("algorithm", ["auto", "sqp", "cma-es"])
def test_a_large_constant_does_not_make_the_first_points_look_converged(algorithm):
    for budget in (40, 80, 120):
        result = skerry.minimize(
            lambda x: 1e9 + np.cosh(3 * x - 1).sum(), BOX, algorithm=algorithm, budget=budget, seed=2
        )
        assert not result.converged or np.abs(result.x - 1 / 3).max() < 0.15


@pytest.mark.parametrize("algorithm", ["auto", "sqp", "cma-es", "auto-niching"])
def test_a_plateau_is_no_minimum(algorithm):
    result, found = judged(skerry.Problem(lambda x: 5.0, BOX), algorithm=algorithm, budget=150)
    assert not result.converged and found.kind == "flat" and found.doubtful


def test_failures_that_hold_the_answer_back_are_pointed_out():
    _, found = judged(skerry.Problem(lambda x: x @ x if x[0] > 1 else np.nan, BOX[:2]), budget=120)
    assert any("Failures may be holding it back" in line for line in found.details)
    _, found = judged(skerry.Problem(lambda x: 1 + x @ x if x[0] < 1 else np.nan, BOX[:2]), budget=120, output="b.h5")
    assert not any("Failures" in line for line in found.details)


def test_a_method_without_a_test_says_so():
    result, found = judged(skerry.Problem(lambda x: 1 + x @ x, BOX), algorithm="de", budget=4000)
    assert result.fun < 1.0001 and not result.converged
    assert found.kind == "unconfirmed" and found.details[0] == "de made no test of convergence."


def test_starts_that_reach_the_answer_are_counted_across_islands():
    _, found = judged(skerry.Problem(lambda x: 1 + x @ x, BOX), algorithm="sqp", islands=3, budget=1500)
    reached, starts = found.starts
    assert reached == starts >= 3 and f"{starts} of {starts} separate starts" in found.headline and not found.doubtful


def test_a_start_that_ends_in_another_basin_does_not_count_as_reaching_it():
    def wells(x):
        return 2 + min((x[0] - 1) ** 2, 0.5 + (x[0] + 1) ** 2) + x[1] ** 2

    result, found = judged(skerry.Problem(wells, BOX[:2]), algorithm="sqp", budget=2500)
    reached, starts = found.starts
    assert result.fun == pytest.approx(2) and 0.2 * starts < reached < 0.9 * starts


def test_one_start_leaves_a_doubt_and_more_budget_lifts_it():
    problem = skerry.Problem(lambda x: 1 + np.cosh(x - 0.3).sum(), BOX[:2])
    _, found = judged(problem, budget=60)
    assert found.starts == (1, 1) and found.doubtful and "elsewhere" in found.details[0]
    _, found = judged(problem, budget=1500)
    assert found.starts[0] > 1 and not found.doubtful


def specified(constraints, **more):
    def amplifier(width, bias):
        return {"gain": 10 * width, "area": width + bias, "noise": 1 / bias, "power": bias}

    bounds = {"width": (1, 10), "bias": (1, 10)}
    return skerry.Problem(amplifier, bounds, by_name=True, minimize="power", constraints=constraints, **more)


def test_specifications_that_conflict_are_named_and_the_innocent_one_is_not():
    _, found = judged(specified(["noise <= 0.9", "gain >= 70", "area <= 7"]), budget=120)
    assert found.kind == "infeasible" and found.headline.startswith("Nothing feasible. Furthest off is")
    assert found.details[0].startswith("These conflict: gain >= 70 and area <= 7. ")
    assert "Ease a specification" in found.details[1] and not found.more


def test_a_specification_out_of_reach_is_named_with_the_bound_that_holds_it():
    _, found = judged(specified(["noise <= 0.9", "gain >= 200"]), budget=80)
    assert found.headline == "Nothing feasible. Furthest off is gain: it is 100, and should be at least 200."
    assert found.details[0].startswith("No evaluation met gain >= 200.")
    assert "width at its upper bound, 10" in found.details[-1]


def test_a_conflict_is_a_least_set():
    patterns = np.array([[1, 1, 0, 1], [1, 0, 1, 1], [0, 1, 1, 0]], dtype=bool)
    assert conflicting(patterns, [3, 0, 1, 2]) == [0, 1, 2]
    assert conflicting(patterns, [0, 3, 1, 2]) == [1, 2, 3]


def test_bounds_are_pointed_out_but_not_options_or_switches():
    variables = {"a": (0, 1), "b": skerry.Log(1, 100), "n": skerry.Integer(1, 5), "inner": (-1, 1), "fixed": 2.0}
    variables |= {"switch": skerry.Integer(0, 1), "kind": skerry.Choice([3, 1, 2])}

    def cost(a, b, n, inner, fixed, switch, kind):
        return 20 + a - np.log(b) - n + inner**2 + switch - kind

    _, found = judged(skerry.Problem(cost, variables, by_name=True), budget=200)
    wanted = "The answer has a at its lower bound, 0; b at its upper bound, 100; and n at its upper bound, 5."
    assert any(line.startswith(wanted) for line in found.details)


def test_a_front_is_judged_by_its_hypervolume():
    problem = skerry.Problem(lambda x: [x @ x, (x - 1) @ (x - 1)], BOX, objectives=2)
    result, found = judged(problem, algorithm="nsga2", population=20, budget=100)
    assert found.kind == "improving" and "hypervolume" in found.headline
    result, found = judged(problem, algorithm="nsga2", population=20, budget=6000)
    assert found.kind == "steady" and not result.converged


@pytest.mark.parametrize(
    ("problem", "settings", "kind", "converged"),
    [
        (skerry.Problem(lambda x: x @ x, [skerry.Integer(-2, 2)] * 2), {}, "exhausted", True),
        (skerry.Problem(lambda x: x @ x, BOX), {"algorithm": "sobol"}, "study", False),
        (skerry.Problem(lambda x: x @ x, BOX), {"target": 0.5}, "target", False),
        (skerry.Problem(lambda x, seed: x @ x + seed / 2**31, BOX, seeded=True), {}, "unproven", False),
        (skerry.Problem(lambda x, s: (x - s) @ (x - s), BOX[:1], scenarios=BOX[:1]), {}, "unproven", False),
        (skerry.Problem(valley, BOX), {"history": False, "algorithm": "de"}, "unconfirmed", False),
    ],
)
def test_other_ends(problem, settings, kind, converged):
    result, found = judged(problem, budget=100, **settings)
    assert (found.kind, result.converged) == (kind, converged)


def test_the_summary_and_status_give_a_command_that_carries_on(capsys):
    Path("my model.py").write_text("from scipy.optimize import rosen\ndef loss(x): return 1 + rosen(x)")
    Path("my job.toml").write_text('budget = 20\n[problem]\nfunction = "my model.py:loss"\nbounds = [[-2, 2], [-2, 2]]')
    assert main(["run", "my job.toml", "--seed", "3"]) == 0
    assert "    skerry run 'my job.toml' --seed 3 --budget 40\n" in capsys.readouterr().out
    assert main(["status", "my job.h5"]) == 0
    assert "    skerry run 'my job.toml' --budget 40\n" in capsys.readouterr().out
    main(["status", "my job.h5", "--json"])
    facts = json.loads(capsys.readouterr().out)
    assert facts["converged"] is False and facts["verdict"]["more"]
    assert main(shlex.split(facts["verdict"]["command"])[1:]) == 0
    assert skerry.load("my job.h5").nfev == 40
