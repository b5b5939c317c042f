"""The files that a command names."""

import os
import re
import shutil
from pathlib import Path

from skerry.problems.programs.command import _SCRIPTS, Command

_SEPARATORS = re.compile(r"""[\s=,;:|&<>"'()]+""")
_LOGS = (".log", ".out", ".err")


def named_files(command: Command) -> list[Path]:
    """The program, and each full path in its arguments or after `{here}` in a template, whether or not it exists."""
    here = str(command._here)
    program = shutil.which(command._words[0].replace("{here}", here))
    # A word may be a path, an option with a path, or a line for a shell.
    words = [part for word in command._words for part in (word, word.partition("=")[2], *_SEPARATORS.split(word))]
    words += (word[word.index("{here}") :] for word in command._words if "{here}" in word)
    for deck in command._decks:
        words += (_SEPARATORS.split(text)[0] for text in re.findall(r"\{here\}/\S+", deck.text))
    texts = [word.replace("{here}", here) for word in words if "{" not in word.replace("{here}", "")]
    paths = [Path(text) for text in [program or "", *texts] if os.path.isabs(text)]
    return [path for path in dict.fromkeys(paths) if path.suffix not in _LOGS and not os.path.isdir(path)]


def is_runnable(path: Path) -> bool:
    return path.suffix.lower() in _SCRIPTS or os.access(path, os.X_OK)
