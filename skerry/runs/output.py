"""Where a run file may be."""

import os
from pathlib import Path
from typing import Any

from skerry.errors import InputError


def output_path(output: Any) -> Path:
    if not isinstance(output, str | os.PathLike) or not os.fspath(output) or "\0" in str(output):
        raise InputError(f"output must be the path of a file, not {output!r}")
    # Absolute, because the objective may change the current folder.
    path = Path(os.path.realpath(os.path.expanduser(output)))
    if len(os.fsencode(path.name)) > 200:
        raise InputError("the name of the output is longer than 200 bytes; shorten it")
    if os.path.exists(path) and not os.path.isfile(path):
        raise InputError(f"the output {path} is a folder or a device; name a file, such as run.h5")
    if not os.path.isdir(path.parent):
        raise InputError(f"the output's folder {path.parent} does not exist; create it first")
    return path
