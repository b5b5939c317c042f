"""The binary tree along which news reaches all hosts, though none talks to more than three."""


def parent_of(host: int) -> list[int]:
    """None or one."""
    return [(host - 1) // 2] if host else []


def children_of(host: int, hosts: int) -> list[int]:
    return [child for child in (2 * host + 1, 2 * host + 2) if child < hosts]
