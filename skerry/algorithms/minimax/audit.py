"""A separate search for one design's worst case: a sample of the scenarios, then climbs from its highest peaks."""

import numpy as np

from skerry.algorithms.base import Asking
from skerry.algorithms.minimax.workspace import Workspace
from skerry.algorithms.variation import binomial_mask
from skerry.problems.population import Array

# The length of an audit.
ROUNDS_BASE, ROUNDS_PER_VARIABLE = 8, 4  # of climbing; a climb needs more steps in more variables
LEAST_BATCH = 32  # by which the length is reckoned, so that a narrow batch makes an audit no less thorough
SAMPLE_PART = 3  # a third goes to the sample, which finds the peaks, and the rest to climbing them
# The climbs.
CLIMBERS = 4  # the highest sampled point need not lie on the highest peak
PHASES = 3  # each has half the climbers of the one before, which leaves one in the last
LEAST_TRIALS = 4  # of a climber in a round; fewer say too little about its step size
MOST_SPACING = 0.35  # of the box; in many variables the sample's own spacing would be nearly all of it
PEAK_RADIUS = 1.5  # spacings, which take in a point's neighbours in the sample
PEAK_CANDIDATES = 500  # the highest points, as each is compared with all above it
STEP_SPREAD = 0.7  # of the logarithm of a trial's length, so that the step size can adapt
JUMP_SHARE, JUMP_RANGE = 0.15, (-0.5, 1.5)  # trials that send one coordinate far off, half of the time to a bound
FLIP_SHARE = 0.2  # trials that try another corner; few, as they do not climb


def rounds(scenario_variables: int) -> int:
    """How many rounds of climbing a full audit has."""
    return ROUNDS_BASE + ROUNDS_PER_VARIABLE * scenario_variables


def full_length(scenario_variables: int, batch: int) -> int:
    """The evaluations of an audit that the budget does not cramp."""
    return max(batch, LEAST_BATCH) * rounds(scenario_variables) * SAMPLE_PART // (SAMPLE_PART - 1)


def audit(work: Workspace, member: int, length: int) -> Asking[None]:
    """Spend `length` evaluations on raising the member's value, and a few more if some fail."""
    start, size = work.asked, len(work.lower)
    scenarios, values = yield from _sample(work, member, max(length // SAMPLE_PART, 1))
    spacing = min(len(values) ** (-1 / size), MOST_SPACING)
    peaks = _peaks(work.unit(scenarios), values, PEAK_RADIUS * spacing)
    positions, heights, step_sizes = scenarios[peaks], values[peaks], np.full(len(peaks), spacing / 2)
    total = max(min(rounds(size), (start + length - work.asked) // LEAST_TRIALS), 1)
    for turn in range(total):
        count = (start + length - work.asked) // (total - turn)
        if count < 1:
            continue
        # The lower peaks are given up by and by, so that the highest is climbed to its very top.
        wanted = min(CLIMBERS >> (PHASES * turn // total), max(count // LEAST_TRIALS, 1))
        climbers = np.argsort(-heights, kind="stable")[:wanted]
        owners, members = np.resize(climbers, count), np.full(count, member)
        trials = work.without_repeats(members, _around(work, positions[owners], step_sizes[owners]))
        values = yield from work.test(members, trials)
        for climber in climbers:
            rows = np.flatnonzero(owners == climber)
            best = rows[values[rows].argmax()]
            if values[best] > heights[climber]:
                moved = np.abs(work.unit(trials[best]) - work.unit(positions[climber])).max()
                positions[climber], heights[climber] = trials[best], values[best]
                step_sizes[climber] = min(np.sqrt(moved * step_sizes[climber]), spacing)
            else:
                step_sizes[climber] /= np.sqrt(len(rows) + 1)
    yield from work.drain_queue()
    work.audit_cost += work.asked - start


def _sample(work: Workspace, member: int, count: int) -> Asking[tuple[Array, Array]]:
    """Scenarios with their values: the member's worst, the remembered ones, the panel, and random ones."""
    untried = [work.untried(member, columns) for columns in (work.remembered, slice(work.panel_size))]
    columns = np.concatenate(untried)[:count]
    if len(columns):
        yield from work.test_in(member, columns)
    members = np.full(count - len(columns), member)
    fresh = work.without_repeats(members, work.uniform(len(members)))
    found = (yield from work.test(members, fresh)) if len(members) else np.empty(0)
    scenarios = np.vstack([work.x[member, work.split :], work.scenarios, fresh])
    values = np.concatenate([[work.worst[member]], work.values[member], found])
    usable = np.isfinite(values)
    usable[0] = True
    return scenarios[usable], values[usable]


def _peaks(places: Array, values: Array, radius: float) -> Array:
    """The highest rows that have no higher one within `radius`."""
    order, peaks = np.argsort(-values, kind="stable"), []
    for rank, row in enumerate(order[:PEAK_CANDIDATES]):
        if (((places[order[:rank]] - places[row]) ** 2).sum(axis=1) > radius**2).all():
            peaks.append(row)
            if len(peaks) == CLIMBERS:
                break
    return np.array(peaks)


def _around(work: Workspace, positions: Array, step_sizes: Array) -> Array:
    """Moves in one, some or all coordinates, so that a climb can follow a face of the box."""
    rng, (count, size) = work.rng, positions.shape
    mask = binomial_mask(count, size, rng.integers(3, size=count) / 2, rng)
    reach = step_sizes * np.exp(STEP_SPREAD * rng.standard_normal(count)) / np.sqrt(mask.sum(axis=1))
    trials = positions + mask * reach[:, None] * rng.standard_normal(positions.shape) * work.width
    if size > 1:
        rows = np.flatnonzero(rng.random(count) < JUMP_SHARE)
        columns = rng.integers(size, size=len(rows))
        trials[rows] = positions[rows]
        trials[rows, columns] = work.lower[columns] + work.width[columns] * rng.uniform(*JUMP_RANGE, len(rows))
    # Where the value is convex in some coordinates, each of their corners is a peak, and no climb joins them.
    flipped = (
        ((positions == work.lower) | (positions == work.upper)) & (rng.random(positions.shape) < 0.5) & (work.width > 0)
    )
    rows = flipped.any(axis=1) & (rng.random(count) < FLIP_SHARE)
    trials[rows] = np.where(flipped, np.where(positions == work.lower, work.upper, work.lower), positions)[rows]
    return work.clip(trials)
