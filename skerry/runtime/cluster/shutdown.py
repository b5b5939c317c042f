"""Brings all hosts to a stop together, along a binary tree, so that no result is lost on its way."""

import math

from skerry.islands.result import Ending
from skerry.runtime.cluster.messages import Close, Drained, Mail, Stop
from skerry.runtime.cluster.tree import children_of, parent_of


class Shutdown:
    """Owns the reason for a stop and its phases: begun, drained of results, and closed."""

    def __init__(self, host: int, hosts: int, mail: Mail) -> None:
        self._mail = mail
        self._parent = parent_of(host)
        self._children = children_of(host, hosts)
        self._undrained = set(self._children)
        self.reason = Stop(Ending.NONE, math.inf)
        self.deadline = math.inf
        self.begun = self.drained = self.closed = False

    def begin(self, stop: Stop, now: float) -> None:
        """Any host may call this, any number of times. Only news is passed on."""
        weightier = stop.ending.weight > self.reason.ending.weight
        if not weightier and stop.grace >= self.reason.grace:
            return
        cause = stop if weightier else self.reason
        self.reason = Stop(cause.ending, min(stop.grace, self.reason.grace), cause.message)
        self.begun, self.deadline = True, min(self.deadline, now + stop.grace)
        for host in self._parent + self._children:
            self._mail[host].append(self.reason)

    def child_drained(self, child: int) -> None:
        self._undrained.remove(child)

    def quiet(self) -> None:
        """This host has nothing left to deliver."""
        if not (self.drained or self._undrained):
            self.drained = True
            if self._parent:
                self._mail[self._parent[0]].append(Drained())
            else:
                self.close()

    def close(self) -> None:
        self.closed = True
        for host in self._children:
            self._mail[host].append(Close())
