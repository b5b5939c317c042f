"""Notices a run file that was parted from its live folder, and so from its newest work."""

from pathlib import Path

from skerry.io.live import live_files, live_folder
from skerry.io.runfile import Header


def is_stranded(path: Path, header: Header) -> bool:
    if header.attempt >= max(header.started, 1):
        return False
    runs = {file.run for file in live_files(path)}
    # An empty folder is that of a start which wrote nothing.
    return header.run not in runs if runs else not live_folder(path).is_dir()


def stranded_message(path: Path, header: Header) -> str:
    folder = live_folder(path)
    fault = "holds only another run's files" if folder.is_dir() else "is missing"
    work = "the evaluations of its last start" if header.attempt else "all its evaluations"
    return (
        f"{path} belongs to a run that did not stop cleanly, and the folder {folder}, which has {work}, {fault}. "
        "Move or copy that folder beside the file. If it is lost, make an empty folder of that name: "
        "the run then pays for those evaluations again"
    )
