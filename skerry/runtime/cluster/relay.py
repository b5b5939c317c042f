"""Passes messages along fixed routes, so that a host has few peers however many hosts want its points.

Each peer costs MPI a connection and its buffers. Hosts are peers if their numbers differ in one digit of base 64:
up to 64 hosts all are, and among 10,000 a host has at most 128. All that goes one way in a turn is one packet.
"""

from collections import defaultdict
from collections.abc import Iterable, Iterator

from skerry.runtime.cluster.messages import Close, Drained, Forward, Mail, Message, Stop

BASE = 64


def next_hop(here: int, target: int, base: int = BASE) -> int:
    """Digits that must fall go first, lowest first. So every host on the way exists."""
    weight, rise = 1, 0
    while weight <= max(here, target):
        change = (target // weight % base - here // weight % base) * weight
        if change < 0:
            return here + change
        rise, weight = change or rise, weight * base
    return here + rise


class Relay:
    """Owns the messages that pass through this host."""

    def __init__(self, host: int, hosts: int) -> None:
        self._host, self._direct = host, hosts <= BASE
        self._passing: Mail = defaultdict(list)

    def arrived(self, packets: Iterable[tuple[int, Message]]) -> Iterator[tuple[int, Message]]:
        """The messages for this host, each with its first sender. The others wait for `packets`."""
        for source, message in packets:
            if not isinstance(message, Forward):
                yield source, message
            elif message.target == self._host:
                yield message.source, message.message
            else:
                self._passing[next_hop(self._host, message.target, BASE)].append(message)

    def packets(self, mail: Mail) -> Mail:
        """What to send to each peer."""
        if self._direct:
            return mail
        packets, self._passing = self._passing, defaultdict(list)
        for target, messages in mail.items():
            hop = next_hop(self._host, target, BASE)
            for message in messages:
                # The stop has a tree of its own, and a host that has stopped passes nothing on.
                if hop == target or isinstance(message, Stop | Drained | Close):
                    packets[target].append(message)
                else:
                    packets[hop].append(Forward(self._host, target, message))
        return packets
