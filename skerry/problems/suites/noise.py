"""Noise for test problems that is a function of the point, so a seed gives the same run on any workers."""

import numpy as np

from skerry.problems.population import Array

_GOLDEN = np.uint64(0x9E3779B97F4A7C15)


def _mixed(words: Array) -> Array:
    """The finaliser of SplitMix64: each bit that goes in changes about half of those that come out."""
    words = (words ^ (words >> np.uint64(30))) * np.uint64(0xBF58476D1CE4E5B9)
    words = (words ^ (words >> np.uint64(27))) * np.uint64(0x94D049BB133111EB)
    return words ^ (words >> np.uint64(31))


def uniform_noise(x: Array) -> Array:
    """One number in [0, 1) for each point. Points that differ in any bit get unrelated numbers."""
    rows = np.ascontiguousarray(x, dtype=float).reshape(-1, np.shape(x)[-1]) + 0.0  # -0.0 becomes 0.0
    places = np.arange(1, rows.shape[1] + 1, dtype=np.uint64) * _GOLDEN
    words = _mixed(_mixed(rows.view(np.uint64) + places).sum(axis=1))
    return ((words >> np.uint64(11)) * 2.0**-53).reshape(np.shape(x)[:-1])
