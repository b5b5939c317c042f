"""Designs of experiments: points that are fixed before any value is known. A run of one is a study."""

from skerry.algorithms.studies.design import Design
from skerry.algorithms.studies.grid import FullFactorial
from skerry.algorithms.studies.latin_hypercube import LatinHypercube
from skerry.algorithms.studies.sobol import Sobol

DESIGNS: dict[str, type[Design]] = {kind.name: kind for kind in (FullFactorial, LatinHypercube, Sobol)}


def is_study(algorithm: str) -> bool:
    """Of `Result.algorithm`, or of any island's "algorithm" in a run file's settings: all islands share a study."""
    return algorithm in DESIGNS
