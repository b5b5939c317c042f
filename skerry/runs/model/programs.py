"""The files that a command names."""

import os
import re
from pathlib import Path

from skerry.problems.programs.command import SCRIPTS, Command
from skerry.system.commands import installed, is_executable

_SEPARATORS = re.compile(r"""[\s=,;:|&<>"'()]+""")
MOST_LINKED = 2000  # a link may lead to a whole installation
_LOGS = (".log", ".out", ".err")


def named_files(command: Command) -> list[Path]:
    """The programs, and each full path in its arguments or after `{here}` in a template, whether or not it exists."""
    here = str(command._here)
    programs = [installed(words[0].replace("{here}", here)) or "" for words in command._steps]
    # A word may be a path, an option with a path, or a line for a shell.
    words = [part for word in command._words for part in (word, word.partition("=")[2], *_SEPARATORS.split(word))]
    words += (word[word.index("{here}") :] for word in command._words if "{here}" in word)
    for deck in command._decks:
        after = re.findall(rf"{re.escape(command._marks.written('here'))}([/\\]\S+)", deck.text)
        words += ("{here}" + _SEPARATORS.split(text)[0] for text in after)
    texts = [word.replace("{here}", here) for word in words if "{" not in word.replace("{here}", "")]
    paths = [Path(text) for text in [*programs, *texts] if os.path.isabs(text)]
    return [path for path in dict.fromkeys(paths) if path.suffix not in _LOGS and not os.path.isdir(path)]


def copied_files(command: Command) -> dict[str, Path]:
    """By their names in the evaluation's folder, with those that a link there shares among all evaluations."""
    files = dict(command._copies.files)
    for name, target in command._copies.links.items():
        if os.path.isabs(target) and os.path.isfile(target):
            files[name] = Path(target)
        for folder, _, inside in os.walk(target) if os.path.isabs(target) else ():
            files |= {f"{name}{folder[len(target) :]}/{file}": Path(folder, file) for file in inside}
            if len(files) > len(command._copies.files) + MOST_LINKED:
                break
    return dict(sorted(files.items()))


def is_runnable(path: Path) -> bool:
    return path.suffix.lower() in SCRIPTS or is_executable(path)
