"""Tells the user, on host 0, of workers that are down."""

import math
import time
from dataclasses import replace
from pathlib import Path

from skerry.errors import warn
from skerry.farm.health import Condition
from skerry.io.health import Health, write_health
from skerry.problems.headlines import headline
from skerry.runtime.progress import span

REPEAT_SECONDS = 60.0  # before a cause is named again; this doubles, as a licence may be short for days
WRITE_SECONDS = 0.5  # between two writes of a mere count
MOST_NAMED = 8  # nodes


class Notices:
    """Owns the latest condition of every host. `nodes` has each host's machine."""

    def __init__(self, nodes: list[str], workers: int, outage_seconds: float, path: Path | None) -> None:
        self._nodes, self._outage_seconds, self._path = nodes, outage_seconds, path
        self._troubled: dict[int, Condition] = {}
        self._controls: dict[int, int] = {}
        self._health = self._written = Health(workers=workers)
        self._next_write = 0.0
        self._said: dict[str, tuple[float, float]] = {}  # by cause: when, and how long to keep quiet
        self._announced = False

    def __call__(self, host: int, condition: Condition) -> None:
        before, now = self._health, time.time()
        self._controls[host] = condition.controls
        self._troubled.pop(host, None)
        if condition.down:
            self._troubled[host] = condition
        troubled = list(self._troubled.values())
        down = before.workers if condition.absent else sum(entry.down for entry in troubled)
        self._health = Health(
            sum(self._controls.values()),
            down,
            max(before.workers, down),  # some may have joined since the start
            before.since if before.down else now,
            headline(troubled[-1].cause) if troubled else "",
            tuple(sorted({self._nodes[host] for host in self._troubled})[:MOST_NAMED]),
        )
        if self._announced and self._health.down < before.down:  # the others may rest until the run is over
            self._announced = False
            how = "in a fresh process" if condition.replaced else "again"
            warn(f"the objective works {how}, after {span(now - before.since)}")
        elif condition.down and not condition.absent:
            self._announce(host, condition, now)
        if self._path and (now >= self._next_write or self._health.down != self._written.down):
            self._written, self._next_write = self._health, now + WRITE_SECONDS
            write_health(self._path, self._health)

    def close(self, controls: int) -> None:
        if self._path and controls:
            write_health(self._path, replace(Health(), controls=controls))

    def _announce(self, host: int, condition: Condition, now: float) -> None:
        cause = self._health.cause
        kind = "".join(sign for sign in cause if not sign.isdigit())
        said, quiet = self._said.get(kind, (-math.inf, REPEAT_SECONDS / 2))
        if now < said + quiet:
            return
        self._said[kind], self._announced = (now, 2 * quiet), True
        where = f" on {self._nodes[host]} (rank {host})" if len(self._nodes) > 1 else ""
        warn(
            f"{time.strftime('%H:%M:%S')}: the environment is at fault{where}, not a point: {cause.rstrip('.')}. "
            f"That costs no budget. Skerry tries again, and stops if no worker recovers in {self._outage_seconds:g} s"
        )
