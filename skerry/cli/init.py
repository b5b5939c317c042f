"""`skerry init`"""

import argparse
import os
from pathlib import Path

from skerry import checks
from skerry.errors import InputError
from skerry.runs.job_of import typed
from skerry.system.commands import PYTHON
from skerry.text import printable

_TEMPLATES = Path(__file__).with_name("templates")


def main(options: argparse.Namespace) -> int:
    kind = checks.choice("kind", options.kind, [folder.name for folder in _TEMPLATES.iterdir()])
    files = {options.folder / source.stem: source for source in sorted((_TEMPLATES / kind).iterdir())}
    if taken := [path for path in [*files, options.folder / "job.h5"] if os.path.lexists(path)]:
        raise InputError(f"{taken[0]} exists, and was left as it is. Name another folder, as in: skerry init study")
    try:
        options.folder.mkdir(parents=True, exist_ok=True)
        for path, source in files.items():
            with path.open("xb") as file:
                file.write(source.read_bytes().replace(b'"python3 ', f'"{PYTHON} '.encode()))
    except OSError as error:
        raise InputError(f"cannot write in {options.folder}: {error.strerror}. Name another folder") from None
    *first, last = map(str, files)
    print(printable(f"Wrote {', '.join(first)} and {last}.\nNext: skerry run {typed(options.folder / 'job.toml')}"))
    return 0
