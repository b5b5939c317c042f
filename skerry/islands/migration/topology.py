"""Who sends migrants to whom."""

import math
from collections.abc import Callable, Iterable, Sequence
from typing import TypeAlias

import numpy as np

from skerry.errors import InputError

Edge: TypeAlias = tuple[int, int]  # from, to
MOST_EDGES = 1_000_000


def _cycle(order: Sequence[int]) -> list[Edge]:
    return list(zip(order, [*order[1:], order[0]], strict=True))


def _both_ways(edges: Iterable[Edge]) -> list[Edge]:
    return [edge for one, other in edges for edge in ((one, other), (other, one))]


def _torus(count: int, seed: int) -> list[Edge]:
    rows = max(divisor for divisor in range(1, math.isqrt(count) + 1) if count % divisor == 0)
    grid = np.arange(count).reshape(rows, -1)
    return _both_ways(edge for line in [*grid.tolist(), *grid.T.tolist()] for edge in _cycle(line))


def _hypercube(count: int, seed: int) -> list[Edge]:
    corners = ((island, island ^ (1 << bit)) for island in range(count) for bit in range(count.bit_length()))
    return [edge for edge in corners if edge[1] < count]


def _complete(count: int, seed: int) -> list[Edge]:
    if count * (count - 1) > MOST_EDGES:
        raise InputError(f'a complete topology of {count} islands has too many edges; use "hypercube"')
    return [(one, other) for one in range(count) for other in range(count)]


def _random(count: int, seed: int) -> list[Edge]:
    """Two rings in random order, so that every island can reach every other."""
    rng = np.random.default_rng(seed)
    return [edge for _ in range(2) for edge in _cycle(rng.permutation(count).tolist())]


TOPOLOGIES: dict[str, Callable[[int, int], list[Edge]]] = {
    "ring": lambda count, seed: _cycle(range(count)),
    "torus": _torus,
    "star": lambda count, seed: _both_ways((0, island) for island in range(count)),
    "hypercube": _hypercube,
    "complete": _complete,
    "random": _random,
    "none": lambda count, seed: [],
}


class Graph:
    def __init__(self, topology: str | Sequence[Edge], count: int, seed: int) -> None:
        edges = TOPOLOGIES[topology](count, seed) if isinstance(topology, str) else topology
        self.edges = sorted({(source, target) for source, target in edges if source != target})
        self.sources: list[list[int]] = [[] for _ in range(count)]
        self.targets: list[list[int]] = [[] for _ in range(count)]
        for source, target in self.edges:
            if max(source, target) >= count:
                raise InputError(
                    f"the topology has the edge ({source}, {target}), but the islands are numbered 0 to "
                    f"{count - 1}. Mend the edge or raise islands"
                )
            self.sources[target].append(source)
            self.targets[source].append(target)
