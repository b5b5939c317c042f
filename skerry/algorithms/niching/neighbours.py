"""Who is near whom: nearest neighbours, species, and replacement by crowding."""

import numpy as np

from skerry.algorithms import ranking
from skerry.problems.population import Array, Population

BLOCK = 256  # rows of a distance table at a time, which bounds its memory


def distances(these: Array, those: Array) -> Array:
    from scipy.spatial.distance import cdist

    return cdist(these, those)


def nearest(places: Array, members: Array, count: int) -> Array:
    """For each member, the `count` rows nearest to it, nearest first. The first is itself or a twin."""
    from scipy.spatial import KDTree

    count = min(count, len(places))
    if len(members) == 1:  # not worth a tree
        return distances(places[members], places).argsort(kind="stable")[:, :count]
    return KDTree(places).query(places[members], count)[1].reshape(len(members), count)


def seeds_within(radius: float, population: Population, places: Array) -> Array:
    """Each member's seed. The best free member is a seed, and takes all free ones closer than `radius`."""
    seeds, free = np.empty(len(places), dtype=np.intp), ranking.best_first(population)
    while len(free):
        taken = distances(places[free[:1]], places[free])[0] < radius
        taken[0] = True
        seeds[free[taken]], free = free[0], free[~taken]
    return seeds


def seeds_of_size(size: int, population: Population, places: Array) -> Array:
    """Each member's seed, where a seed takes the nearest free members. The last species takes the remainder."""
    seeds, free = np.empty(len(places), dtype=np.intp), ranking.best_first(population)
    while len(free) >= 2 * size:
        order = np.argsort(distances(places[free[:1]], places[free])[0], kind="stable")
        seeds[free[order[:size]]], free = free[0], free[np.sort(order[size:])]
    seeds[free] = free[0]
    return seeds


def in_turns(groups: Array, population: Population) -> Array:
    """The best of each group, then the second best, and so on: a short batch then spans many groups."""
    order = ranking.best_first(population)
    order = order[np.argsort(groups[order], kind="stable")]
    turn = np.arange(len(order)) - np.searchsorted(groups[order], groups[order])
    return order[np.argsort(turn, kind="stable")]


def crowd(pool: Population, places: Array, size: int, groups: Array | None = None) -> Population:
    """The first `size` of `pool`, after each later row has replaced the nearest of them if it is better.

    Trials take their turns one by one, as two may have the same rival. With `groups`, one label for each row of
    `pool`, a trial meets only its own group.
    """
    merit = list(zip(pool.violation.tolist(), pool.f[:, 0].tolist(), strict=True))
    rows = np.arange(size)
    for first in range(size, len(pool), BLOCK):
        trials = np.arange(first, min(first + BLOCK, len(pool)))
        everyone = np.concatenate([rows, trials])
        apart = distances(places[trials], places[everyone])
        if groups is not None:
            apart[groups[trials, None] != groups[everyone]] = np.inf
        to_members = apart[:, :size]
        for turn, trial in enumerate(trials.tolist()):
            rival = to_members[turn].argmin()
            if merit[trial] < merit[rows[rival]]:
                rows[rival], to_members[:, rival] = trial, apart[:, size + turn]
    return pool[rows]
