"""The seed that each evaluation of a seeded problem is given."""

from functools import lru_cache

import numpy as np

from skerry.problems.population import Array

SEED = "seed"  # the keyword, the placeholder and the column
LARGEST_SEED = 2**31 - 1  # fits a signed integer of C or Fortran
_MULTIPLIERS = (0x2C1B3C6D, 0x297A2D39, 0x45D9F3B)  # odd, so that multiplying permutes


def seeds_of(run_seed: int, ids: Array) -> Array:
    """From 1 to `LARGEST_SEED`, since many programs take 0 to mean the clock. No two of that many ids share one.

    Run files do not store them: a change here is a change of format.
    """
    seeds = _shuffled(ids.astype(np.int64) % LARGEST_SEED + 1, run_seed)
    # The number that goes to 0 takes the place to which 0 would go.
    return np.where(seeds == 0, _shuffled(np.zeros(1, dtype=np.int64), run_seed), seeds)


def _shuffled(numbers: Array, run_seed: int) -> Array:
    """A permutation of the 31-bit numbers. Simple generators give alike streams for seeds that are neighbours."""
    for key, multiplier in zip(_keys(run_seed), _MULTIPLIERS, strict=True):
        numbers = (numbers ^ key) * multiplier & LARGEST_SEED
        numbers ^= numbers >> 15
    return numbers


@lru_cache(maxsize=8)
def _keys(run_seed: int) -> list[int]:
    return (np.random.SeedSequence(run_seed).generate_state(len(_MULTIPLIERS)) >> 1).tolist()
