"""What islands say to their neighbours."""

from typing import NamedTuple, TypeAlias

from skerry.problems.population import Population


class Migrants(NamedTuple):
    source: int
    round: int
    points: Population


class LastRound(NamedTuple):
    """The source has finished, so nobody waits for a later round."""

    source: int
    round: int


class Acknowledgement(NamedTuple):
    """No checkpoint that the source keeps needs a round before this one."""

    source: int
    first_needed: int


MigrationMessage: TypeAlias = Migrants | LastRound | Acknowledgement
