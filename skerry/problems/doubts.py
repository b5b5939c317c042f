"""Warnings about a problem's description, which every rank builds, and which a worker may import."""

import os

from skerry.errors import warn
from skerry.launcher import find_launcher


def doubt(message: str) -> None:
    """Warn in the run's first process alone."""
    launcher = find_launcher()
    if not (launcher and launcher.task) and not os.environ.get("SKERRY_LOADING_OBJECTIVE"):
        warn(message)
