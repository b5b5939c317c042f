"""What holds an answer back, against gains that are known exactly. All outputs have six digits."""

import re

import numpy as np
import pytest

import skerry
from skerry.analysis.explain.limits import active_limits, limit_lines
from skerry.analysis.explain.observations import observe
from skerry.runs.reader import read_run

BOX = {"a": (0.1, 4), "b": (0.1, 4)}


def printed(value):
    return [printed(part) for part in value] if np.ndim(value) else float(f"{value:.6g}")


def solve(function, box=BOX, budget=80, settings=(), **goals):
    def rounded(**variables):
        return {name: printed(value) for name, value in function(**variables).items()}

    problem = skerry.Problem(
        rounded, box, by_name=True, **({} if "maximize" in goals else {"minimize": "cost"}) | goals
    )
    return skerry.solve(problem, budget=budget, seed=1, **{"output": "run.h5", "parallel": 2} | dict(settings))


def limits():
    found = read_run("run.h5", lambda run: active_limits(observe(run), run.header.settings.get("require", ())))
    return {limit.text: limit for limit in found}


def gains():
    return {text: limit.gain for text, limit in limits().items()}


def near(exact):
    return pytest.approx(exact, rel=0.05)


def test_a_constraint_and_a_bound_in_the_users_units():
    box = BOX | {"c": skerry.Log(2, 50)}
    solve(lambda a, b, c: {"cost": a + b + c, "area": 1e6 * a * b}, box, constraints=["area >= 4e6", "a <= 3"])
    assert gains() == near({"area >= 4e+06": 4 - 4 * 0.99**0.5, "c >= 2": 0.02})
    assert {line.partition(" (")[0] for line in read_run("run.h5", limit_lines)[:3]} == {
        "Held back by:",
        "  area >= 4e+06: easing it to 3.96e+06 would gain about 0.02",
        "  c >= 2: easing it to 1.98 would gain about 0.02",
    }


def test_all_elements_and_cases_of_a_constraint_are_eased_together():
    def truss(a, b, side, down):
        return {"cost": (a + 3 * b) * (1 + side / 10), "stress": [side / a, 0.1, down / b]}

    cases = {"wind": {"side": 2, "down": 0.5}, "calm": {"side": 1, "down": 0.5}, "snow": {"side": 1, "down": 1}}
    result = solve(truss, constraints=["stress <= 1"], cases=cases)
    (limit,) = limits().values()
    assert limit.where == "in cases wind, snow at elements 0, 2"
    assert limit.gain == near(result.fun * (1 - 1 / 1.01))


def test_a_maximum_on_an_equality_and_a_requirement():
    box = BOX | {"c": (0, 9)}
    solve(
        lambda a, b, c: {"profit": a * b + c, "sum": a + b},
        box,
        150,
        maximize="profit",
        constraints=["sum == 4"],
        require=["c + 1 <= 6"],
    )
    assert gains() == near({"sum == 4": 2.02**2 - 4, "c + 1 <= 6": 0.06})


def test_a_limit_of_zero_is_eased_by_a_stated_amount_and_one_that_varies_by_its_share():
    solve(
        lambda a, b: {"cost": a + 2 * b, "lack": 500 * (1 - a), "cap": 2 * b}, constraints=["lack <= 0", "3 - b <= cap"]
    )
    found = limits()
    assert (found["lack <= 0"].eased, found["3 - b <= cap"].eased) == ("to 10", "by 1%")
    assert gains() == near({"lack <= 0": 10 / 500, "3 - b <= cap": 2 * 0.02 / 3})


def test_a_limit_that_another_repeats_or_soon_replaces_gains_less_than_its_multiplier():
    solve(lambda a, b: {"cost": a + b, "twice": 2 * a}, constraints=["a >= 1", "twice >= 2", "b >= 2", "2 * b >= 3.99"])
    assert gains() == near({"a >= 1": 0, "twice >= 2": 0, "b >= 2": 0.005})


def test_a_limit_just_short_of_the_free_optimum_gains_only_what_is_left():
    solve(lambda a, b: {"cost": (a - 2.01) ** 2 + (b - 1) ** 2}, constraints=["a <= 2"])
    assert gains() == near({"a <= 2": 1e-4})  # the multiplier alone would give 4e-4


def test_discrete_variables_stay_as_they_are():
    box = {"a": (0.1, 4), "n": skerry.Integer(1, 5), "metal": skerry.Choice(["tin", "steel"])}
    solve(
        lambda a, n, metal: {"cost": a + n, "hold": a * n * (2 if metal == "steel" else 1)},
        box,
        constraints=["hold >= 8"],
    )
    assert gains() == near({"hold >= 8": 0.02})
    assert "with the discrete variables as they are" in read_run("run.h5", limit_lines)[-1]


def test_a_figure_is_flagged_unless_the_search_converged():
    for algorithm in ("auto", "de"):
        settings = {"algorithm": algorithm, "output": f"{algorithm}.h5", "initial": [[0.1, 0.1]], "parallel": None}
        result = solve(lambda a, b: {"cost": 2 * a + b}, budget=81, settings=settings)
        lines = read_run(f"{algorithm}.h5", limit_lines)
        assert re.fullmatch(r"  a >= 0.1: easing it to 0.099 would gain about 0.002 \(0.6\d%\)", lines[1])
        assert ("No search has converged" in lines[-1]) == (algorithm == "de") != result.converged


def test_a_study_has_no_limits_as_its_best_point_is_no_optimum():
    solve(lambda a, b: {"cost": 2 * a + b}, budget=9, settings={"algorithm": "grid"})
    assert read_run("run.h5", limit_lines) == []


def test_rough_outputs_give_no_figure():
    solve(
        lambda a, b: {"cost": a + b + 0.05 * np.sin(1e7 * a * b)},
        constraints=["a * b >= 4"],
        settings={"initial": [[2, 2]]},
    )
    assert not any(gains().values())


def test_without_a_history_the_limits_are_named_with_no_figure():
    solve(lambda a, b: {"cost": a + b}, constraints=["a >= 1"], budget=40, settings={"history": False})
    assert read_run("run.h5", limit_lines) == [
        "Held back by:",
        "  a >= 1: gain not known",
        "  b >= 0.1: gain not known",
    ]


@pytest.mark.parametrize("goals", [{"constraints": ["a >= 5"]}, {"minimize": ["cost", "b"]}, {"minimize": "bowl"}])
def test_nothing_is_said_of_an_infeasible_point_a_front_or_a_free_optimum(goals):
    solve(lambda a, b: {"cost": a - b, "bowl": (a - 2) ** 2 + (b - 2) ** 2}, budget=20, **goals)
    assert read_run("run.h5", limit_lines) == []
