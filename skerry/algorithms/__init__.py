"""Optimisation methods. `create` makes one by name; the rest is for writing your own. Two names serve annotations:

Array: a NumPy array.
Step: `Step[StateType]` is what `start` and `step` return: a generator that yields points, one a row, is sent them
    back as a `Population`, and returns the new state.
"""

from skerry.algorithms.base import Algorithm, Solves, State, SteadyState, Step
from skerry.algorithms.registry import create
from skerry.algorithms.search import Search
from skerry.problems.formulation import Formulation as Formulation  # for annotations; its methods may change
from skerry.problems.population import Array, Population

__all__ = ["Algorithm", "Array", "Population", "Search", "Solves", "State", "SteadyState", "Step", "create"]
