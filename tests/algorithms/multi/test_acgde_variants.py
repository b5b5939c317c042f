"""The control experiments of ACGDE: the share of NCG mutation, and its reverse."""

from dataclasses import replace

import numpy as np
import pytest
from bare import Bare

import skerry
from skerry.algorithms import create

NOW, BEFORE, SCALE = 0.5, 0.3, 0.5


@pytest.mark.parametrize("name", ["acgde-nsga2", "acgde-moead"])
@pytest.mark.parametrize(("share", "reverse"), [(1, False), (1, True), (0.7, True), (0, True)])
def test_only_the_share_of_ncg_trials_is_reversed(name, share, reverse):
    """All members have moved from one point to another, so a trial goes on or goes back."""
    problem = skerry.problems.create("zdt1", dimension=30)
    settings = {"ncg_share": share, "ncg_reversed": reverse, "scale": SCALE, "crossover_rate": 1, "population": 300}
    run = Bare(problem, name, initial=np.full((300, 30), NOW), **settings)
    lineage = run.state.lineage
    previous = replace(lineage.previous, x=np.full((300, 30), BEFORE))
    run.state = replace(run.state, lineage=replace(lineage, previous=previous))
    steps = np.median(run.step().batches[0].x, axis=1) - NOW  # MOEA/D also mutates a few variables
    assert np.abs(steps) == pytest.approx(SCALE * (NOW - BEFORE))
    assert np.mean(steps < 0) == pytest.approx(share * reverse, abs=0.08 if 0 < share < 1 else 0)


@pytest.mark.parametrize("settings", [{"ncg_share": 50}, {"ncg_share": -0.1}, {"ncg_reversed": "back"}])
def test_bad_settings_are_refused(settings):
    with pytest.raises(skerry.InputError, match=next(iter(settings))):
        create("acgde-nsga2", **settings)
