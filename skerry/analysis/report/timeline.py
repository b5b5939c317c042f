"""When each worker was busy, on a clock that stands still while the run is stopped."""

import numpy as np

from skerry.problems.population import Array
from skerry.runs.reader import Block

_TIMES = np.dtype([("start", "f8"), ("seconds", "f4"), ("worker", "i4"), ("island", "i4"), ("failed", "?")])


def times_of(block: Block) -> Array:
    """All that the timeline keeps of an evaluation: 21 bytes."""
    times = np.empty(len(block.ids), _TIMES)
    for name in ("start", "seconds", "worker"):
        times[name] = block.rows[name]
    times["island"], times["failed"] = block.islands, block.rows["status"] != 0
    return times


class Timeline:
    """Of at least one evaluation. A run file does not say when its run was stopped, only how often it was started,
    so the longest gaps in which nothing ran are taken for the stops.
    """

    def __init__(self, times: Array, starts: int) -> None:
        self.times = times = times[np.argsort(times["start"], kind="stable")]
        self.first = float(times["start"][0])  # Unix time
        times["start"] -= self.first
        ends = np.maximum.accumulate(times["start"] + times["seconds"])
        gaps = times["start"][1:] - ends[:-1]
        cuts = np.sort(np.argsort(-gaps)[: starts - 1]) if starts > 1 else np.empty(0, dtype=int)
        cuts = cuts[gaps[cuts] > 0]
        self.stopped = float(gaps[cuts].sum())
        self.length = float(ends[-1]) - self.stopped
        self.workers, offered = int(times["worker"].max()) + 1, 0.0
        for part, shift in zip(np.split(times, cuts + 1), np.cumsum([0, *gaps[cuts]]), strict=True):
            part["start"] -= shift
            # Each start may have had another number of workers.
            offered += (int(part["worker"].max()) + 1) * ((part["start"] + part["seconds"]).max() - part["start"][0])
        self.resumes = times["start"][cuts + 1]
        self.busy = min(float(times["seconds"].sum(dtype=float) / offered), 1.0) if offered else 0.0

    def occupancy(self, rows: int, columns: int) -> Array:
        """The busy share of each of `rows` groups of workers, in each of `columns` equal spans of time."""
        groups = np.arange(self.workers) * rows // self.workers
        width, grid = (self.length or 1.0) / columns, np.zeros((rows, columns + 1))
        for times in np.array_split(self.times, len(self.times) // 2**18 + 1):
            # A start adds all the time after it, and an end takes all the time after it away again.
            for sign, moments in ((1, times["start"]), (-1, times["start"] + times["seconds"])):
                places = np.clip(moments / width, 0, columns)
                cells = groups[times["worker"]] * (columns + 1) + places.astype(int)
                whole, before = (np.bincount(cells, part, grid.size).reshape(grid.shape) for part in (None, places % 1))
                grid += sign * (whole.cumsum(axis=1) - before)
        return grid[:, :-1] / np.bincount(groups)[:, None]
