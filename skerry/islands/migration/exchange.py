"""Who leaves an island, and whose place a migrant takes.

A replacement gets a pool of the island's `size` members followed by the migrants. It returns, for each of the
island's places, the row of the pool that now stands there.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import TypeAlias

import numpy as np
from numpy.random import Generator

from skerry.algorithms import ranking
from skerry.algorithms.search import Search
from skerry.problems.population import Array, Population


@dataclass(frozen=True)
class ExchangeContext:
    """What an exchange may consult."""

    order: Callable[[Population], Array]  # the algorithm's ranking, best first
    search: Search
    rng: Generator


def _tournament(members: Population, count: int, context: ExchangeContext) -> Array:
    entrants = context.order(members).tolist()
    winners = [entrants.pop(context.rng.integers(len(entrants), size=2).min()) for _ in range(count)]
    return np.array(winners, dtype=np.intp)


SELECTIONS: dict[str, Callable[[Population, int, ExchangeContext], Array]] = {
    "best": lambda members, count, context: context.order(members)[:count],
    "random": lambda members, count, context: context.rng.permutation(len(members))[:count],
    "tournament": _tournament,
    "all": lambda members, count, context: np.arange(len(members)),
}


def _displace(pool: Population, size: int, context: ExchangeContext, *, at_random: bool) -> Array:
    """Migrants always get a place, except that the island's best yields only to a better one."""
    order = context.order(pool)
    residents, migrants = order[order < size], order[order >= size]
    victims = context.rng.permutation(residents[1:]) if at_random else residents[:0:-1]
    if order[0] >= size:
        victims = np.append(victims, residents[0])
    rows = np.arange(size)
    rows[victims[: len(migrants)]] = migrants[: len(victims)]
    return rows


def _nearest(pool: Population, size: int, context: ExchangeContext) -> Array:
    places = context.search.unit(pool.x)
    rows = np.arange(size)
    for migrant in range(size, len(pool)):
        rival = ((places[rows] - places[migrant]) ** 2).sum(axis=1).argmin()
        if ranking.better(pool[[migrant]], pool[[rows[rival]]])[0]:
            rows[rival] = migrant
    return rows


def seated(chosen: Array, size: int) -> Array:
    """Residents among the `size` chosen keep their places, and the migrants fill the rest."""
    rows = np.arange(size)
    rows[~np.isin(rows, chosen)] = chosen[chosen >= size]
    return rows


REPLACEMENTS: dict[str, Callable[[Population, int, ExchangeContext], Array]] = {
    "worst": lambda pool, size, context: _displace(pool, size, context, at_random=False),
    "random": lambda pool, size, context: _displace(pool, size, context, at_random=True),
    "nearest": _nearest,
    "survival": lambda pool, size, context: seated(context.order(pool)[:size], size),
}


def _by_position(places: Array, sizes: Sequence[int], rng: Generator) -> Array:
    """Cut along the coordinate of largest variance, then again in each part."""
    if len(sizes) == 1:
        return np.arange(len(places))
    order = np.argsort(places[:, places.var(axis=0).argmax()], kind="stable")
    half = len(sizes) // 2
    parts = zip(np.split(order, [sum(sizes[:half])]), (sizes[:half], sizes[half:]), strict=True)
    return np.concatenate([rows[_by_position(places[rows], shares, rng)] for rows, shares in parts])


# Each orders the pooled members of all islands; an island then takes its own stretch of that order.
Redistribution: TypeAlias = Callable[[Array, Sequence[int], Generator], Array]
REDISTRIBUTIONS: dict[str, Redistribution] = {
    "regroup": _by_position,
    "shuffle": lambda places, sizes, rng: rng.permutation(len(places)),
}
