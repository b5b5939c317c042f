"""Each evaluator imports its objective's module, so this one imports nothing large."""

import time


def sphere(x):
    return float(((x - 0.3) ** 2).sum())


def slow(x):
    time.sleep(0.005)
    return sphere(x)
