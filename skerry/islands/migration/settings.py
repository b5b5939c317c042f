"""The user's migration settings."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

from skerry import checks
from skerry.errors import InputError
from skerry.islands.migration.exchange import REDISTRIBUTIONS, REPLACEMENTS, SELECTIONS
from skerry.islands.migration.topology import TOPOLOGIES, Edge


@dataclass(frozen=True)
class Migration:
    """How islands trade points.

    topology: "ring", "torus", "star", "hypercube", "complete", "random", "none", or (from, to) pairs.
    every: generations of the largest population between two rounds.
    count: how many members an island sends to each neighbour.
    select: "best", "random", "tournament", "all", or "offspring" (all evaluated since the last round).
    replace: "worst", "random", "nearest" or "survival". "regroup" and "shuffle" pool all islands' members and
        deal them out again, by position or at random.
    lag: how many rounds migrants are on their way. With 0, neighbours wait for each other in every round.

    "auto" leaves the choice to each island's algorithm.
    """

    topology: str | Sequence[tuple[int, int]] = "ring"
    every: int = 10
    count: int = 1
    select: str = "auto"
    replace: str = "auto"
    lag: int = 1

    def __post_init__(self) -> None:
        clean = {
            "topology": _topology(self.topology),
            "every": checks.whole_number("migration's every", self.every, most=10**12),
            "count": checks.whole_number("migration's count", self.count, most=10**12),
            "select": checks.choice("migration select", self.select, ["auto", "offspring", *SELECTIONS]),
            "replace": checks.choice("migration replace", self.replace, ["auto", *REPLACEMENTS, *REDISTRIBUTIONS]),
            "lag": checks.whole_number("migration's lag", self.lag, 0, 10**12),
        }
        for key, value in clean.items():
            object.__setattr__(self, key, value)
        if self.replace in REDISTRIBUTIONS and (self.topology, self.lag, self.select in ("all", "auto")) != (
            "complete",
            0,
            True,
        ):
            raise InputError(
                f'replace="{self.replace}" deals out all members at once, so it needs topology="complete", '
                'select="all" and lag=0'
            )


def _topology(topology: Any) -> str | tuple[Edge, ...]:
    if isinstance(topology, str):
        return checks.choice("topology", topology, TOPOLOGIES)
    try:
        pairs = [(source, target) for source, target in topology]
    except (TypeError, ValueError):
        raise InputError(f"topology must be a name or a list of (from, to) pairs, not {topology!r}") from None
    end = "an island's number in the topology"
    edges = {(checks.whole_number(end, source, 0), checks.whole_number(end, target, 0)) for source, target in pairs}
    if loops := [edge for edge in edges if edge[0] == edge[1]]:
        raise InputError(f"the topology's edge {loops[0]} leads from an island to itself; remove it")
    return tuple(sorted(edges))
