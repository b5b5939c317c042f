"""Points whose values have names."""

from collections import namedtuple

import numpy as np
import pandas as pd
import pytest
from support import read

import skerry
from skerry.errors import SkerryWarning

pytestmark = pytest.mark.filterwarnings("error::skerry.errors.SkerryWarning")
BOX = dict.fromkeys(["mass", "damping", "k"], (0, 50))
POINT = {"k": 30, "mass": 10, "damping": 20}
FRAME = pd.DataFrame([POINT])
DE = {"algorithm": "de", "population": 6, "seed": 1}


def first(initial, bounds=BOX):
    return skerry.minimize(np.sum, bounds, initial=initial, budget=1, **DE).x.tolist()


@pytest.mark.parametrize(
    "initial",
    [
        FRAME,
        FRAME.T,
        FRAME.iloc[0],
        [FRAME.iloc[0], [1, 2, 3]],
        FRAME.assign(note="old"),
        FRAME.rename(columns={"mass": "Mass (kg)"}),
        FRAME.to_records(index=False),
        FRAME.to_records()[0],
        list(FRAME.itertuples()),
        POINT,
        [POINT, dict(reversed(POINT.items()))],
        {"k": [30, 1], "mass": [10, 2], "damping": 20},
        namedtuple("Point", POINT)(**POINT),
        pd.DataFrame([[10, 20, 30]]),
    ],
)
def test_initial_is_taken_by_name(initial):
    assert first(initial) == [10, 20, 30]


def test_labels_that_name_no_variables():
    assert first(FRAME, [(0, 50)] * 3) == [30, 10, 20]
    with pytest.warns(SkerryWarning, match="no value called k.*by position"):
        assert first(FRAME.rename(columns={"k": "stiffness"})) == [30, 10, 20]
    for initial in ({"mass": 1, "damping": 2, "c": 3}, FRAME.drop(columns="k")):
        with pytest.raises(skerry.InputError, match="no value called k"):
            first(initial)
    with pytest.raises(skerry.InputError, match="twice"):
        first(pd.concat([FRAME, FRAME["k"]], axis=1))


def test_a_named_design_needs_no_scenario():
    problem = skerry.Problem(lambda x, s: x.sum() + s[0], BOX, scenarios={"load": (0, 2)})
    skerry.solve(problem, initial=POINT, budget=1, seed=1, output="run.h5")
    assert read("run.h5", "evaluations/x")[0, :3].tolist() == [10, 20, 30]


def test_a_run_that_took_them_by_position_carries_on():
    skerry.minimize(np.sum, BOX, initial=FRAME.to_numpy(), budget=12, output="run.h5", **DE)
    with pytest.warns(SkerryWarning, match="began with the values of initial taken by position"):
        assert skerry.minimize(np.sum, BOX, initial=FRAME, budget=24, output="run.h5", **DE).nfev == 24
    for budget in (12, 24):
        skerry.minimize(np.sum, BOX, initial=FRAME, budget=budget, output="named.h5", **DE)


def test_tell_takes_points_by_name_and_the_values_of_a_frame():
    with skerry.Optimizer(BOX, budget=6, initial=FRAME, **DE) as optimizer:
        points = pd.DataFrame(optimizer.ask(), columns=list(BOX))[list(POINT)]
        with pytest.raises(skerry.InputError, match="tell needs"):
            optimizer.tell(points[:2], {0: 5.0, 1: 6.0})
        optimizer.tell(points[:1], pd.DataFrame([[70.0]]))
        assert (optimizer.result.x.tolist(), optimizer.result.fun) == ([10, 20, 30], 70)
        optimizer.tell(points.iloc[1].to_dict(), 80)
        optimizer.tell(points[2:].assign(note="done"), points["k"][2:] + 100)
        assert optimizer.finished
