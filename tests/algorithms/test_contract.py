"""A method is held to the contract by being registered."""

from dataclasses import dataclass

import numpy as np
import pytest

from skerry.algorithms import Algorithm, Solves, State, create
from skerry.algorithms.registry import registered
from skerry.testing import CONTRACT


@pytest.mark.parametrize("check", CONTRACT)
@pytest.mark.parametrize("name", registered())
def test_contract(name, check):
    check(create(name))


@dataclass(frozen=True, kw_only=True)
class Sloppy(Algorithm):
    name = "sloppy"
    solves = Solves.ONE_OBJECTIVE
    fault: str

    def step(self, state, search, rng):
        source = np.random if self.fault == "global generator" else rng
        reach = {"outside": 2, "budget": 1 - 1 / search.budget}.get(self.fault, 1)
        if self.fault == "in place":
            state.population.x[0] = 0
        return State((yield search.lower + search.width * reach * source.random((self.size, search.dimension))))


@pytest.mark.parametrize(
    ("fault", "check", "complaint"),
    [
        ("global generator", "stays", "differs"),
        ("outside", "stays", "outside the box"),
        ("in place", "stays", "read-only"),
        ("budget", "an_extension", "reads_budget"),
        ("no search", "spends", "no better than random"),
    ],
)
@pytest.mark.filterwarnings("ignore:the resumed run asked for other points")
def test_the_contract_can_be_broken(fault, check, complaint):
    with pytest.raises((AssertionError, ValueError), match=complaint):
        next(function for function in CONTRACT if function.__name__.startswith(check))(Sloppy(fault=fault))
