"""The opening: an exchange method in a trust region, one batch at a time.

The *leader* is the region's centre: the design whose worst case seems best on the model. The *trial* is the next
design. The *incumbent* is the best design that has been evaluated in all remembered worst scenarios.
"""

from dataclasses import dataclass, replace

import numpy as np
from numpy.random import Generator

from skerry.algorithms.defaults.minimax import batches
from skerry.algorithms.defaults.minimax.joint_model import JointModel
from skerry.algorithms.defaults.minimax.pairs import EvaluatedPairs, Space, apart
from skerry.algorithms.defaults.minimax.subproblem import highest, proposed
from skerry.algorithms.minimax.scenarios import panel
from skerry.problems.population import Array, Population, distinct_rows

NOBODY = -1
FIRST_RADIUS = 0.5  # of the cube, so that the first steps can go almost anywhere
GROWTH, SHRINKAGE = 2.0, 0.5  # the usual factors of a trust region
LEAST_RADIUS = 1e-4  # below it, six digits no longer show a slope
ROUGH_RADIUS = 2e-3  # above it, what a model takes for roughness is more likely a shape that it has yet to resolve
MOST_SHRINKAGE = 0.25  # after a short step; one such step does not show that the optimum is near
BATCHES_BASE, BATCHES_PER_VARIABLE = 20, 10  # several times what a smooth problem needs
NODES_BASE, NODES_PER_VARIABLE = 60, 10  # enough for a few scenarios of each design that a quadratic needs
MEMORY_FACTOR = 2  # times as many as can be worst at once; a peak that is forgotten comes back unseen
SAME_MEMORY = 0.15  # of the cube: a worst scenario this near to a remembered one is that peak, which has moved
LEAST_SEARCHES = 1  # evaluations in a batch that look for such a peak
PROBES_PER_VARIABLE = 0.5  # of the design, in a batch, so that every slope is renewed as the radius halves twice


@dataclass(frozen=True)
class Exchange:
    """All that the opening knows. Designs are rows of `evaluated`."""

    evaluated: Population
    memory: Array  # places of worst scenarios, oldest first
    incumbents: Array  # all that there have been, the present one last
    leader: int = NOBODY
    trial: int = NOBODY
    radius: float = FIRST_RADIUS
    batches: int = 0

    @staticmethod
    def begun(sample: Population, space: Space) -> "Exchange":
        return Exchange(sample, np.empty((0, space.scenarios.dimension)), np.empty(0, dtype=np.int64))

    @property
    def incumbent(self) -> int:
        return int(self.incumbents[-1]) if len(self.incumbents) else NOBODY


def ask(state: Exchange, space: Space, unit: int, rng: Generator) -> tuple[Exchange, Array | None]:
    """The next batch, filled up to a multiple of `unit` points. None if the opening is over."""
    pairs, size = EvaluatedPairs(state.evaluated, space), space.designs.dimension + space.scenarios.dimension
    if (~pairs.failed).sum() <= size or state.batches >= BATCHES_BASE + BATCHES_PER_VARIABLE * size:
        return state, None
    if state.batches and state.leader == NOBODY:
        return state, None
    most_nodes = NODES_BASE + NODES_PER_VARIABLE * size + unit
    starts = _starts(state, pairs)
    state = _judged(state, pairs, starts, most_nodes) if state.batches else _led(state, pairs, starts, most_nodes)
    model = JointModel(pairs, pairs.designs[state.leader], state.radius, most_nodes)
    peaks = model.peaks(model.centre, starts)
    proposal = proposed(model, peaks, starts, pairs.broken(), rng)
    if not np.isfinite(proposal.peaks.heights).all():
        return state, None
    base, changes = state.evaluated.x[state.leader], proposal.changes
    owed = [batches.owed(state.memory, state.leader, peaks, changes, model, pairs, rng)]
    if state.incumbent not in (NOBODY, state.leader) and pairs.worst(state.incumbent) <= pairs.worst(state.leader):
        own = model.peaks(pairs.designs[state.incumbent], starts)
        owed.append(batches.owed(state.memory, state.incumbent, own, changes, model, pairs, rng))
    rough = state.radius < ROUGH_RADIUS and (changes <= model.roughness).all()
    if state.radius < LEAST_RADIUS or rough:
        points = np.vstack(owed)
        return replace(state, trial=NOBODY), points if len(points) and state.trial != NOBODY else None
    trial = space.point(proposal.design)
    points = np.vstack([space.points(trial, batches.active(proposal.peaks, changes)), *owed])
    points = np.vstack([points, space.points(base, batches.other_corner(state.memory, state.leader, pairs, rng))])
    least_probes = int(np.ceil(PROBES_PER_VARIABLE * space.designs.dimension))
    spare = -(len(points) + LEAST_SEARCHES + least_probes) % unit
    searches = LEAST_SEARCHES + spare // 2
    for point, own, count in [(base, peaks, -(-searches // 2)), (trial, proposal.peaks, searches // 2)]:
        known = np.vstack([state.evaluated.x, points])
        met = space.scenarios.places(known[(known == point)[:, : space.split].all(axis=1)])
        scenarios = batches.suspects(model, point, highest(own, model.count), starts, met, count, rng)
        points = np.vstack([points, space.points(point, scenarios)])
    probes = batches.probes(model, batches.active(peaks, changes), points, least_probes + spare - spare // 2, rng)
    return replace(state, trial=len(state.evaluated)), np.vstack([points, probes])


def tell(state: Exchange, results: Population, space: Space) -> Exchange:
    """What follows from the values alone: who is given up, who is the incumbent, and what is remembered."""
    state = replace(state, evaluated=Population.join([state.evaluated, results]), batches=state.batches + 1)
    pairs = EvaluatedPairs(state.evaluated, space)
    for design in sorted({state.leader, state.incumbent} - {NOBODY}):
        if len(scenarios := pairs.fails_in(design)):
            incumbents = state.incumbents[state.incumbents != design]
            state = replace(state, incumbents=incumbents, memory=_remembered(state.memory, scenarios, pairs))
    leader, incumbent = state.leader, state.incumbent
    if len(pairs.fails_in(leader)):
        return replace(state, leader=incumbent, trial=NOBODY, radius=SHRINKAGE * state.radius)
    if not _has_met(state, leader, pairs):
        return state
    if incumbent == NOBODY or pairs.worst(leader) < pairs.worst(incumbent):
        state = replace(state, incumbents=np.append(state.incumbents, leader))
    rows = pairs.successes(leader)
    heights = pairs.heights[rows]
    # A side matters if it is nearer to breaking than its scenarios are apart.
    matters = (np.arange(heights.shape[1]) == 0) | (heights.max(axis=0) + np.ptp(heights, axis=0) > 0)
    worst = pairs.scenarios[rows[heights.argmax(axis=0)[matters]]]
    return replace(state, memory=_remembered(state.memory, worst, pairs))


def _has_met(state: Exchange, design: int, pairs: EvaluatedPairs) -> bool:
    return not len(pairs.unmet(design, state.memory)) and not len(pairs.failures(design)[0])


def _remembered(memory: Array, scenarios: Array, pairs: EvaluatedPairs) -> Array:
    """As many scenarios can be worst at once as there are design variables, and one more."""
    scenarios = scenarios[distinct_rows(scenarios)]
    kept = memory[apart(memory, scenarios).min(axis=1) > SAME_MEMORY]
    return np.vstack([kept, scenarios])[-max(MEMORY_FACTOR * (pairs.space.designs.dimension + 1), len(scenarios)) :]


def _starts(state: Exchange, pairs: EvaluatedPairs) -> Array:
    """The scenarios from which peaks are looked for: corners, a spread, and the worst that were found."""
    space = pairs.space
    fixed = panel(space.search.form)
    fixed = space.scenarios.places(np.hstack([np.zeros((len(fixed), space.split)), fixed]))
    starts = [state.memory, space.snapped(space.scenarios, fixed)]
    for design in (state.leader, state.trial):
        if design != NOBODY and len(rows := pairs.successes(design)):
            starts.append(pairs.scenarios[rows[pairs.heights[rows].argmax(axis=0)]])
    return np.vstack(starts)


def _merit(heights: Array) -> tuple[float, float]:
    return float(np.maximum(heights[1:], 0).sum()), float(heights[0])


def _led(state: Exchange, pairs: EvaluatedPairs, starts: Array, most_nodes: int) -> Exchange:
    """The first leader is the sample's best design on a model of the whole box."""
    model = JointModel(pairs, np.full(pairs.space.designs.dimension, 0.5), FIRST_RADIUS, most_nodes)
    rows = np.flatnonzero(~pairs.failed)
    tops = np.maximum(model.heights(pairs.designs[rows, None], starts).max(axis=1), model.scaled(pairs.heights[rows]))
    return replace(state, leader=int(rows[min(range(len(rows)), key=lambda row: _merit(tops[row]))]))


def _judged(state: Exchange, pairs: EvaluatedPairs, starts: Array, most_nodes: int) -> Exchange:
    """The trial and the leader have met different scenarios, so one model fills the gaps of both."""
    if state.trial == NOBODY:
        return state
    model = JointModel(pairs, pairs.designs[state.leader], state.radius, most_nodes)

    def merit(design: int) -> tuple[float, float]:
        seen = model.scaled(pairs.heights[pairs.successes(design)]).max(axis=0)
        return _merit(np.maximum(seen, highest(model.peaks(pairs.designs[design], starts), model.count)))

    step, leader = float(np.abs(pairs.designs[state.trial] - model.centre).max()), state.leader
    if step and len(pairs.successes(state.trial)) and merit(state.trial) < merit(leader):
        radius = min(max(GROWTH * step, SHRINKAGE * state.radius), FIRST_RADIUS)
        return replace(state, leader=state.trial, radius=radius)
    incumbent = state.incumbent
    if incumbent != NOBODY and _has_met(state, incumbent, pairs) and pairs.worst(incumbent) < pairs.worst(leader):
        back = float(np.abs(pairs.designs[incumbent] - model.centre).max())
        return replace(state, leader=incumbent, radius=SHRINKAGE * max(state.radius, back))
    return replace(state, radius=max(min(SHRINKAGE * state.radius, GROWTH * step), MOST_SHRINKAGE * state.radius))
