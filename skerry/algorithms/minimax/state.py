"""What a minimax search knows between two steps."""

from dataclasses import dataclass

import numpy as np

from skerry.algorithms.base import State
from skerry.algorithms.minimax.constraints import ConstraintRecords
from skerry.algorithms.minimax.scenarios import panel
from skerry.algorithms.search import Search
from skerry.problems.population import Array, Population
from skerry.trees import stored_as


@dataclass(frozen=True, kw_only=True)
class MinimaxState(State):
    """The designs, the table of scenarios that they share, and what is known of each pair.

    Each member is a design with the worst scenario, and finite value, found for it so far. One scenario is worse than
    another if it violates the constraints more, and then if its value is higher.
    """

    tests: Array  # how many scenarios each member has been given
    last_tested: Array = stored_as("turns")  # a clock; among equal values, the member with the lowest goes first
    audited: Array
    fails_in: Array = stored_as("fatal")  # a scenario in which the member is known to fail; NaN if there is none
    scenarios: Array  # the panel, then the remembered ones, oldest first
    failing: Array = stored_as("deadly")  # which of those have condemned a design
    values: Array  # (members, scenarios): NaN where they have not met
    migrant_scenarios: Array = stored_as("visitors")  # scenarios from other islands, yet to be tried
    panel_size: int = stored_as("fixed")
    incumbent: int | None = stored_as("champion", default=None)  # the member that the island would report
    audit_cost: int = 0  # evaluations so far
    constraints: ConstraintRecords | None = None

    @staticmethod
    def untested(population: Population, search: Search) -> "MinimaxState":
        form, size, scenarios = search.form, len(population), panel(search.form)
        records = ConstraintRecords.first(form, population.x, population.g, len(scenarios))
        return MinimaxState(
            Population(population.x, population.f, population.g, population.violation),
            tests=np.zeros(size, dtype=np.int64),
            last_tested=np.arange(size),
            audited=np.zeros(size, dtype=bool),
            fails_in=np.full((size, scenarios.shape[1]), np.nan),
            scenarios=scenarios,
            failing=np.zeros(len(scenarios), dtype=bool),
            values=np.full((size, len(scenarios)), np.nan),
            migrant_scenarios=scenarios[:0],
            panel_size=len(scenarios),
            constraints=records if form.constraints else None,
        )

    def trials_of(self, member: int, columns: slice) -> Population:
        """The member's successful evaluations in these of the scenarios."""
        values = self.values[member, columns]
        scenarios = self.scenarios[columns][np.isfinite(values)]
        rows = self.population[np.full(len(scenarios), member)]
        x = np.hstack([rows.x[:, : -scenarios.shape[1]], scenarios])
        g, violation = rows.g, np.zeros(len(x))
        if self.constraints:
            known = self.constraints.table[member, columns][np.isfinite(values)]
            g, violation = known[:, :-1], known[:, -1]
        return Population(x, values[np.isfinite(values), None], g, violation)
