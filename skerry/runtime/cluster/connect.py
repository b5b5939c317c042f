"""The link that suits the way this process was started."""

from skerry.runtime.cluster.launcher import find_launcher
from skerry.runtime.cluster.link import Link
from skerry.runtime.cluster.mpi import MpiLink


def connect() -> Link:
    launcher = find_launcher()
    return Link() if launcher is None or launcher.tasks == 1 else MpiLink(launcher)
