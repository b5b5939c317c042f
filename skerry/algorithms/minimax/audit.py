"""A separate search for one design's worst case: a sample of the scenarios, then climbs from its highest peaks."""

import numpy as np

from skerry.algorithms.base import Asking
from skerry.algorithms.minimax.options import gaps, redrawn
from skerry.algorithms.minimax.workspace import FIRST_SIDE, VALUE, VIOLATION, Workspace
from skerry.algorithms.variation import binomial_mask
from skerry.problems.formulation import Formulation
from skerry.problems.population import Array, distinct_rows

# The length of an audit.
ROUNDS_BASE, ROUNDS_PER_VARIABLE = 8, 4  # of climbing; a climb needs more steps in more variables
LEAST_BATCH = 32  # by which the length is reckoned, so that a narrow batch makes an audit no less thorough
SAMPLE_PART = 3  # a third goes to the sample, which finds the peaks, and the rest to climbing them
MOST_LENGTHS = 4  # each constraint adds a length, up to so many; the climbs go to those that are nearest to breaking
CONSTRAINT_SHARE = 0.65  # of the climbing; a missed violation is a worse fault than a value that is a little low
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
REDRAW_SHARE = 0.25  # trials that try other options, for the same reason


def rounds(scenario_variables: int) -> int:
    """How many rounds of climbing a full audit has."""
    return ROUNDS_BASE + ROUNDS_PER_VARIABLE * scenario_variables


def full_length(form: Formulation, batch: int) -> int:
    """The evaluations of an audit that the budget does not cramp."""
    length = max(batch, LEAST_BATCH) * rounds(form.scenario_variables) * SAMPLE_PART // (SAMPLE_PART - 1)
    return length * (1 + min(form.constraints, MOST_LENGTHS))


def audit(work: Workspace, member: int, length: int) -> Asking[None]:
    """Spend `length` evaluations on making the member's worst case worse, and a few more if some fail.

    Constraints come first. A design that breaks one needs no value while others seem feasible, so its audit ends.
    """
    start, stop = work.asked, work.asked + length
    scenarios, heights = yield from _sample(work, member, max(length // SAMPLE_PART, 1))
    # A side that no scenario has moved gives nothing to climb.
    sides = [aim for aim in range(FIRST_SIDE, heights.shape[1]) if _span(heights[:, aim]) > 0]
    if sides:
        share = int(CONSTRAINT_SHARE * (stop - work.asked))
        yield from _climb(work, member, scenarios, heights, sides, work.asked + share)
    if not work.violation[member] or work.violation.min() > 0:
        aims = [VALUE]
        if work.violation[member] and len(sides) > 1:  # their sum can peak where none of them does
            scenarios = np.vstack([work.x[member, work.split :], scenarios])
            heights, aims = np.vstack([_worst_heights(work, member), heights]), [VIOLATION, VALUE]
        for place, aim in enumerate(aims):
            share = (stop - work.asked) // (len(aims) - place)
            yield from _climb(work, member, scenarios, heights, [aim], work.asked + share)
    yield from work.drain_queue()
    work.audit_cost += work.asked - start


def polish(work: Workspace, member: int, length: int) -> Asking[None]:
    """For too few evaluations to audit with: climb on from the member's highest value."""
    start, scenarios = work.asked, work.x[[member], work.split :]
    yield from _climb(work, member, scenarios, _worst_heights(work, member), [VALUE], start + length)
    yield from work.drain_queue()
    work.audit_cost += work.asked - start


def _climb(work: Workspace, member: int, scenarios: Array, sample: Array, wanted: list[int], stop: int) -> Asking[None]:
    """From the peaks of the `wanted` columns of the sample's heights, until `stop` points are asked."""
    size, places = len(work.lower), work.unit(scenarios)
    spacing = min(len(sample) ** (-1 / size), MOST_SPACING)
    peaks = [_peaks(places, sample[:, aim], PEAK_RADIUS * spacing, work.unordered) for aim in wanted]
    aims, starts = np.repeat(wanted, list(map(len, peaks))), np.concatenate(peaks)
    positions, heights, step_sizes = scenarios[starts], sample[starts, aims], np.full(len(starts), spacing / 2)
    floors = np.where(np.isfinite(sample), sample, np.inf).min(axis=0)[aims]
    total = max(min(rounds(size), (stop - work.asked) // LEAST_TRIALS), 1)
    for turn in range(total):
        count = (stop - work.asked) // (total - turn)
        if count < 1:
            continue
        # The lower peaks are given up by and by, so that the highest is climbed to its very top.
        climbers = _most_promising(aims, heights, floors, CLIMBERS >> (PHASES * turn // total))
        climbers = climbers[: max(count // LEAST_TRIALS, 1)]
        owners, members = np.resize(climbers, count), np.full(count, member)
        trials = work.without_repeats(members, _around(work, positions[owners], step_sizes[owners]))
        trials = work.within_require(members, trials)
        values = (yield from work.test(members, trials))[np.arange(count), aims[owners]]
        for climber in climbers:
            rows = np.flatnonzero(owners == climber)
            best = rows[values[rows].argmax()]
            if values[best] > heights[climber]:
                moved = gaps(work.unit(trials[best]), work.unit(positions[climber]), work.unordered).max()
                positions[climber], heights[climber] = trials[best], values[best]
                step_sizes[climber] = min(np.sqrt(moved * step_sizes[climber]), spacing)
            else:
                step_sizes[climber] /= np.sqrt(len(rows) + 1)


def _most_promising(aims: Array, heights: Array, floors: Array, each: int) -> Array:
    """The highest climbers of each aim. Among aims, those lead that have come furthest from their floor to 0."""
    order = np.lexsort((-heights, aims))
    ranks = np.arange(len(order)) - np.searchsorted(aims[order], aims[order])
    if aims[0] != aims[-1]:
        with np.errstate(all="ignore"):
            by_promise = np.lexsort(((-heights / (heights - floors))[order], ranks))
        order, ranks = order[by_promise], ranks[by_promise]
    return order[ranks < each]


def _sample(work: Workspace, member: int, count: int) -> Asking[tuple[Array, Array]]:
    """Scenarios with their heights: the member's worst, the remembered ones, the panel, and random ones."""
    inherited = _incumbent_peaks(work, member)[: count // 2]
    untried = [work.untried(member, columns) for columns in (work.remembered, slice(work.panel_size))]
    columns = np.concatenate(untried)[: count - len(inherited)]
    if len(columns):
        yield from work.test_in(member, columns)
    members = np.full(count - len(columns), member)
    fresh = work.uniform(len(members))
    fresh[: len(inherited)] = inherited
    fresh = work.within_require(members, work.without_repeats(members, fresh))
    found = [(yield from work.test(members, fresh))] if len(members) else []
    scenarios, table = [work.x[member, work.split :], work.scenarios, fresh], work.values[member][:, None]
    if records := work.constraints:
        table = work.heights(table[:, 0], records.table[member, :, :-1], records.table[member, :, -1])
        # Of the peaks that boosts have found, only their own sides' heights are known.
        peaks, owners = np.unique(records.peaks[member], axis=0, return_inverse=True)
        known = np.full((len(peaks), table.shape[1]), -np.inf)
        known[owners.ravel(), np.arange(FIRST_SIDE, table.shape[1])] = records.highest[member]
        scenarios, found = [*scenarios, peaks], [*found, known]
    heights = np.vstack([_worst_heights(work, member), table, *found])
    usable = np.isfinite(heights).any(axis=1)
    usable[0] = True
    return np.vstack(scenarios)[usable], heights[usable]


def _worst_heights(work: Workspace, member: int) -> Array:
    return work.heights(work.worst[[member]], work.g[[member]], work.violation[[member]])


def _incumbent_peaks(work: Workspace, member: int) -> Array:
    """Where its constraints are highest. Those that hold are not remembered, so each audit hands them to the next."""
    if not work.constraints or work.incumbent in (None, member):
        return work.scenarios[:0]
    peaks: Array = work.constraints.peaks[work.incumbent, np.argsort(-work.constraints.highest[work.incumbent])]
    return peaks[distinct_rows(peaks)]


def _span(values: Array) -> float:
    values = values[np.isfinite(values)]
    return float(values.max()) - float(values.min()) if len(values) else 0.0


def _peaks(places: Array, values: Array, radius: float, unordered: Array) -> Array:
    """The highest rows that have no higher one within `radius`."""
    order, peaks = np.argsort(-values, kind="stable"), []
    for rank, row in enumerate(order[: min(PEAK_CANDIDATES, max(np.isfinite(values).sum(), 1))]):
        if ((gaps(places[order[:rank]], places[row], unordered) ** 2).sum(axis=1) > radius**2).all():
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
    if work.unordered.any():
        chance = REDRAW_SHARE / work.unordered.sum()
        trials = redrawn(np.where(work.unordered, positions, trials), chance, work.search, work.scenario_part, rng)
    return work.clip(trials)
