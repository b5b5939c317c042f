"""The portfolio's state as format 1 stored it, with one open run for each arm."""

from typing import Any

# By arm: the key of its run there, and in a lane.
RUNS = [("descent", "descent"), ("profiles", "axes"), ("wide", "cma"), ("narrow", "cma"), ("breeders", "members")]


def upgraded(tree: dict[str, Any]) -> dict[str, Any]:
    if "holder" not in tree:
        return tree
    lanes = [
        {"number": arm + 1, "arm": arm, "ordinal": max(0, int(tree["runs"][arm]) - 1), name: tree[key]}
        for arm, (key, name) in enumerate(RUNS)
        if tree[key] is not None
    ]
    leader = tree["holder"] + 1 if tree["holder"] >= 0 else -1
    kept = {key: tree[key] for key in ("population", "clocks", "credit", "runs", "polished")}
    return kept | {
        "recent": tree["population"],
        "first": tree["population"]["x"][-1],
        "lanes": lanes,
        "lanes_begun": len(RUNS),
        "leader": leader,
    }
