"""The folder beside the run file, where each host writes its own files while a run is live."""

import re
from dataclasses import dataclass
from pathlib import Path
from typing import NamedTuple

from skerry.system.files import delete

_NAME = re.compile(r"(?:journal|checkpoint|health)-([0-9a-f]+)-(\d+)-(\d+)(?:-(\d+))?(\.bin|\.h5|\.json|\.draft)")


def live_folder(output: Path) -> Path:
    return output.with_name(output.name + ".live")


class LiveFile(NamedTuple):
    """Sorts from old to new."""

    attempt: int
    host: int
    sequence: int
    run: str
    path: Path


def live_files(output: Path) -> list[LiveFile]:
    try:
        paths = list(live_folder(output).iterdir())
    except (FileNotFoundError, NotADirectoryError):
        return []
    named = [(match, path) for path in paths if (match := _NAME.fullmatch(path.name))]
    return sorted(LiveFile(int(match[2]), int(match[3]), int(match[4] or 0), match[1], path) for match, path in named)


@dataclass(frozen=True)
class Attempt:
    """One start or resume of a run. It names the files that its hosts write."""

    output: Path
    run: str  # tells this run's files from those of a deleted run of the same name
    number: int

    def files(self) -> list[LiveFile]:
        return [file for file in live_files(self.output) if file.run == self.run]

    def journal_path(self, host: int) -> Path:
        return live_folder(self.output) / f"journal-{self.run}-{self.number}-{host}.bin"

    def health_path(self) -> Path:
        return live_folder(self.output) / f"health-{self.run}-{self.number}-0.json"

    def checkpoint_path(self, host: int, sequence: int) -> Path:
        return live_folder(self.output) / f"checkpoint-{self.run}-{self.number}-{host}-{sequence}.h5"


def remove(files: list[LiveFile]) -> bool:
    """Returns whether all have gone. One that a reader holds is passed over, and goes at a later start."""
    return delete(*(file.path for file in files))
