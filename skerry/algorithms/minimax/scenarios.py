"""The fixed panel of scenarios that every island's audit starts from, so that their verdicts can be compared."""

import itertools
import math

import numpy as np

from skerry.problems.formulation import Formulation
from skerry.problems.population import Array

PANEL = 64  # room for every corner of five variables, and as many points between
MOST_LISTED = 256  # scenarios; meeting them all costs less than an audit would


def can_list(form: Formulation) -> bool:
    """Whether the scenarios are so few that a design can meet them all, which gives its worst case for certain."""
    variables, split = form.variables, form.design_variables
    spans = (variables.last - variables.first)[split:]
    finite = (variables.discrete[split:] | (spans == 0)).all()
    return bool(finite) and not form.noisy and math.prod(int(span) + 1 for span in spans) <= MOST_LISTED


def panel(form: Formulation) -> Array:
    """All scenarios if they can be listed. Otherwise corners, where worst cases often lie, and an even spread."""
    variables, split, size = form.variables, form.design_variables, form.scenario_variables
    lower, upper = variables.lower[split:], variables.upper[split:]
    if can_list(form):
        ranges = zip(variables.first[split:], variables.last[split:], lower, strict=True)
        axes = [np.arange(first, last + 1) if first < last else [low] for first, last, low in ranges]
        return np.array(list(itertools.product(*axes)), dtype=float)
    spread = np.random.default_rng(size).permuted(np.tile(np.arange(PANEL) + 0.5, (size, 1)), axis=1).T / PANEL
    few = 2**size <= PANEL // 2
    corners = np.array(list(itertools.product((0, 1), repeat=size))) if few else np.rint(spread[PANEL // 2 :])
    places = np.vstack([corners, spread])[:PANEL]
    places = np.where(variables.unordered[split:], spread, places)  # no option is more of a corner than another
    return np.minimum(lower + (upper - lower) * places, upper)
