"""How points are grouped for the workers, and what a value or a failure leads to."""

from dataclasses import dataclass

from skerry.farm.calls import CHUNK_SECONDS


@dataclass(frozen=True)
class Policy:
    # The rows of a vectorised call; 0 for a scalar objective. It never follows the workers or the clock,
    # because BLAS gives a row other bits in a matrix of another height.
    block: int = 0
    chunk_seconds: float = CHUNK_SECONDS
    retries: int = 0
    stop_on_failure: bool = False
    outage_seconds: float = 600.0
    target: float | None = None
