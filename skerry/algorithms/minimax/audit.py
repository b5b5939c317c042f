"""A separate search for one design's worst case: a survey of the scenarios, then climbs from its highest peaks."""

import numpy as np

from skerry.algorithms.minimax.workspace import Asking, Bench
from skerry.algorithms.variation import binomial_mask
from skerry.problems.population import Array

CLIMBERS = 4
NARROWEST = 4  # trials a round


def rounds(scenario_variables: int) -> int:
    """How many rounds of climbing a full audit has."""
    return 8 + 4 * scenario_variables


def full_length(scenario_variables: int, batch: int) -> int:
    """The evaluations of an audit that the budget does not cramp. A third of them go to the survey."""
    return max(batch, 32) * rounds(scenario_variables) * 3 // 2


def audit(bench: Bench, member: int, length: int) -> Asking[None]:
    """Spend `length` evaluations on raising the member's value, and a few more if some fail."""
    start, size = bench.asked, len(bench.lower)
    scenarios, values = yield from _survey(bench, member, max(length // 3, 1))
    spacing = min(len(values) ** (-1 / size), 0.35)
    peaks = _peaks(bench.unit(scenarios), values, 1.5 * spacing)
    tops, heights, strides = scenarios[peaks], values[peaks], np.full(len(peaks), spacing / 2)
    total = max(min(rounds(size), (start + length - bench.asked) // NARROWEST), 1)
    for turn in range(total):
        count = (start + length - bench.asked) // (total - turn)
        if count < 1:
            continue
        # The lower peaks are given up by and by, so that the highest is climbed to its very top.
        wanted = min(CLIMBERS >> (3 * turn // total), max(count // NARROWEST, 1))
        climbers = np.argsort(-heights, kind="stable")[:wanted]
        owners, members = np.resize(climbers, count), np.full(count, member)
        trials = bench.without_repeats(members, _around(bench, tops[owners], strides[owners]))
        values = yield from bench.test(members, trials)
        for climber in climbers:
            rows = np.flatnonzero(owners == climber)
            best = rows[values[rows].argmax()]
            if values[best] > heights[climber]:
                moved = np.abs(bench.unit(trials[best]) - bench.unit(tops[climber])).max()
                tops[climber], heights[climber] = trials[best], values[best]
                strides[climber] = min(np.sqrt(moved * strides[climber]), spacing)
            else:
                strides[climber] /= np.sqrt(len(rows) + 1)
    yield from bench.run_errands()
    bench.audit_cost += bench.asked - start


def _survey(bench: Bench, member: int, count: int) -> Asking[tuple[Array, Array]]:
    """Scenarios with their values: the member's worst, the remembered ones, the panel, and random ones."""
    unmet = [bench.unmet(member, columns) for columns in (bench.remembered, slice(bench.fixed))]
    columns = np.concatenate(unmet)[:count]
    if len(columns):
        yield from bench.meet(member, columns)
    members = np.full(count - len(columns), member)
    fresh = bench.without_repeats(members, bench.uniform(len(members)))
    found = (yield from bench.test(members, fresh)) if len(members) else np.empty(0)
    scenarios = np.vstack([bench.x[member, bench.split :], bench.scenarios, fresh])
    values = np.concatenate([[bench.worst[member]], bench.values[member], found])
    usable = np.isfinite(values)
    usable[0] = True
    return scenarios[usable], values[usable]


def _peaks(places: Array, values: Array, radius: float) -> Array:
    """The highest rows that have no higher one within `radius`."""
    order, peaks = np.argsort(-values, kind="stable"), []
    for rank, row in enumerate(order[:500]):
        if (((places[order[:rank]] - places[row]) ** 2).sum(axis=1) > radius**2).all():
            peaks.append(row)
            if len(peaks) == CLIMBERS:
                break
    return np.array(peaks)


def _around(bench: Bench, tops: Array, strides: Array) -> Array:
    """Moves in one, some or all coordinates, so that a climb can follow a face of the box."""
    rng, (count, size) = bench.rng, tops.shape
    mask = binomial_mask(count, size, rng.integers(3, size=count) / 2, rng)
    reach = strides * np.exp(0.7 * rng.standard_normal(count)) / np.sqrt(mask.sum(axis=1))
    trials = tops + mask * reach[:, None] * rng.standard_normal(tops.shape) * bench.width
    if size > 1:  # a few send one coordinate far off, half of the time to a bound
        rows = np.flatnonzero(rng.random(count) < 0.15)
        columns = rng.integers(size, size=len(rows))
        trials[rows] = tops[rows]
        trials[rows, columns] = bench.lower[columns] + bench.width[columns] * rng.uniform(-0.5, 1.5, len(rows))
    # Where the value is convex in some coordinates, each of their corners is a peak, and no climb joins them.
    flipped = ((tops == bench.lower) | (tops == bench.upper)) & (rng.random(tops.shape) < 0.5) & (bench.width > 0)
    rows = flipped.any(axis=1) & (rng.random(count) < 0.2)
    trials[rows] = np.where(flipped, np.where(tops == bench.lower, bench.upper, bench.lower), tops)[rows]
    return bench.clip(trials)
