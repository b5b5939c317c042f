"""The words of a command, and how one is run."""

import os
import re
from collections.abc import Sequence
from pathlib import Path
from typing import Any

from skerry.errors import InputError
from skerry.problems.doubts import doubt
from skerry.problems.evaluation_error import EvaluationError, Status
from skerry.problems.programs.folders import STREAMS
from skerry.system import commands, signals

_SHELL_WORDS = {"|", "||", "&&", "&", ">", ">>", "<", "2>", "2>&1"}
_OWN_WAYS = {"&&": ", or list the commands in steps", "<": ", or name the file in stdin"}


def texts(name: str, items: Any) -> list[str]:
    if isinstance(items, str | os.PathLike):
        items = [items]
    if not isinstance(items, Sequence) or not all(isinstance(item, str | os.PathLike) for item in items):
        raise InputError(f"{name} must be a string or a list of strings, not {items!r}")
    found = [os.fspath(item) for item in items]
    if any("\0" in text for text in found):
        raise InputError(f"{name} holds a NUL character; remove it")
    return found


def read_steps(command: Any, steps: Any) -> list[list[str]]:
    if (command is None) == (steps is None):
        raise InputError("give either command, or steps for several commands in a row")
    if steps is None:
        return [_split(command)]
    if not isinstance(steps, list | tuple) or not steps:
        raise InputError(f'steps must be a list of commands, such as ["mesher {{input}}", "solver"], not {steps!r}')
    split = []
    for number, step in enumerate(steps, 1):
        try:
            split.append(_split(step))
        except InputError as error:
            raise InputError(f"step {number}: {error}") from None
    return split


def _split(command: Any) -> list[str]:
    if isinstance(command, str):
        try:
            words = commands.split_words(command)
            bare = _SHELL_WORDS.intersection(words, command.split())
        except ValueError as error:
            raise InputError(f"cannot split the command {command!r}: {error}") from None
        if bare:
            raise InputError(
                f"the command has {min(bare)!r}, but no shell runs it. Put the line in a script and run that"
                + _OWN_WAYS.get(min(bare), "")
            )
        if odd := re.search(r"[^\S \t\r\n](?=[-{])|(?<=\})[^\S \t\r\n]|(?<!\S)[\u201c\u2018\u2013\u2014]", command):
            doubt(
                f"the command has {odd[0]!a}, which a word processor puts in place of a space, a quote or a dash. "
                "It is passed on as part of a word; type it again, or give the command as a list"
            )
        command = words
    if not (words := texts("command", command)):
        raise InputError("the command is empty; name the program to run")
    return words


def execute(arguments: list[str], folder: Path, stdin: Path | None, subject: str) -> None:
    """`subject` is what messages call the program."""
    # Output goes to files, so a program that prints without end costs no memory.
    with (
        open(stdin or os.devnull, "rb") as source,
        (folder / STREAMS[0]).open("wb") as stdout,
        (folder / STREAMS[1]).open("wb") as stderr,
    ):
        try:
            code = commands.run(arguments, folder, stdin=source, stdout=stdout, stderr=stderr)
        except OSError as error:
            raise EvaluationError(
                f"cannot start {arguments[0]}: {error.strerror or error}. {commands.START_HINT}"
            ) from None
    if code:
        status = Status.CRASHED if signals.is_crash(code) else Status.RAISED
        raise EvaluationError(f"{subject} {signals.ending(code)}", status)
