"""An external program as the objective."""

import contextlib
import os
import re
import shlex
import shutil
import signal
import subprocess
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np

from skerry import checks
from skerry.errors import InputError, Unavailable
from skerry.problems.doubts import doubt
from skerry.problems.evaluation_error import EvaluationError, Status
from skerry.problems.formulation import Formulation
from skerry.problems.population import Array
from skerry.problems.programs import patterns, placeholders, reasons
from skerry.problems.programs.answers import read_answer, tail
from skerry.problems.programs.clashes import clashes

_RESERVED = ("here", "id", "input", "output")
_SHELL_WORDS = {"|", "||", "&&", "&", ">", ">>", "<", "2>", "2>&1"}
_SCRIPTS = {".py", ".sh", ".jl", ".r", ".m", ".pl", ".rb", ".js", ".jar"}


class Command:
    """A program that `Problem` takes in place of a function. Each evaluation runs it in a folder of its own.

    `command` is a list of arguments, or a string that is split as a shell would split it. No shell runs it.
    Arguments and templates may hold `{x0}` or a variable's name, `{here}`, `{id}`, `{input}` and `{output}`.

    `template` names one or more input decks, which are filled in and written to the folder. `{input}` is the
    first of them, or else a file with one value a line. `answer` names the file that the program writes, if
    that name is fixed. The answer is read from there or from `{output}`, or else from the last non-empty line
    of standard output.

    `retry_if` is a regular expression. Where the program's output has it, as in "no licen[cs]e", the machine is at
    fault: the point waits and is run again.

    `keep` says which folders stay: "failed", "all" or "none". `here` is the folder that relative paths start
    from, by default the current one.
    """

    def __init__(
        self,
        command: str | Sequence[str | os.PathLike[str]],
        *,
        template: str | os.PathLike[str] | Sequence[str | os.PathLike[str]] = (),
        answer: str | None = None,
        keep: str = "failed",
        here: str | os.PathLike[str] = ".",
        retry_if: str | None = None,
    ) -> None:
        self._here = Path(here).resolve()
        self._keep = checks.choice("keep", keep, ("failed", "all", "none"))
        templates = _texts("template", [template] if isinstance(template, str | os.PathLike) else template)
        self._decks = [placeholders.Deck.read(self._here / path) for path in templates]
        self._answer, self._retry_if = answer, None if retry_if is None else patterns.compiled("retry_if", retry_if)
        if answer is not None and (not isinstance(answer, str) or os.path.isabs(answer) or ".." in answer):
            raise InputError(f"answer must name a file inside the evaluation's folder, not {answer!r}")
        names = [deck.name for deck in self._decks] + [answer or "output.txt", "stdout.txt", "stderr.txt"]
        if len(set(names)) < len(names):
            raise InputError(f"two files of an evaluation would share a name among {names}; rename one")
        words = _split(command)
        self.__name__ = shlex.join(words)
        self._words = [self._located(word, names) for word in words]
        self._job_keys = {"command": words, "template": templates or None, "answer": answer, "keep": self._keep}
        self._job_keys["retry_if"] = retry_if

    _output_names: tuple[str, ...] | None = None

    def _formats(self, names: Sequence[str]) -> dict[str, list[str]]:
        return {}

    def __repr__(self) -> str:
        return f"Command({self.__name__!r})"

    def __call__(self, x: Any) -> Any:
        raise InputError("a Command cannot be called from a function; pass it to Problem or minimize itself")

    def _located(self, word: str, own_files: list[str]) -> str:
        """The program runs elsewhere, so `./solver` and `model.py` must become full paths."""
        path = self._here / word
        if os.path.isabs(word) or not os.path.isfile(path) or os.path.normpath(word) in own_files:
            return word
        runnable = path.suffix.lower() in _SCRIPTS or ("/" in word and os.access(path, os.X_OK))
        return "{here}/" + word if runnable else word


class Program:
    """A `Command` joined to one run."""

    def __init__(self, command: Command, form: Formulation, folders: Path) -> None:
        self.command, self.form, self.folders = command, form, folders
        names = form.variables.names
        if clash := set(names).intersection(_RESERVED):
            raise InputError(f"the variable name {min(clash)!r} is a placeholder of commands; rename it")
        self._columns = {f"x{column}": column for column in range(form.design_variables)}
        self._columns |= {name: column for column, name in enumerate(names)}
        known = [*self._columns, *_RESERVED]
        for word in command._words:
            placeholders.check_names(word, known, "the command", strict=True)
        for deck in command._decks:
            placeholders.check_names(deck.text, known, f"the template {deck.name}", strict=False)
        texts = command._words + [deck.text for deck in command._decks]
        self._answers_in_file = bool(command._answer) or any("output" in placeholders.names_in(text) for text in texts)
        self._check_program(placeholders.fill(command._words[0], {"here": str(command._here)}))
        for message in clashes(command._words, command._decks, form, self._columns, _RESERVED):
            doubt(message)

    def _check_program(self, program: str) -> None:
        if placeholders.names_in(program) or (shutil.which(program) and ("/" not in program or program[0] == "/")):
            return
        if os.path.isfile(path := self.command._here / program):
            cure = f"make it executable (chmod +x) and write it as {{here}}/{path.name}"
            raise InputError(f"cannot run {program!r}: {cure}, or put its interpreter before it")
        raise InputError(f"cannot find the program {program!r}. Put it on PATH, or write {{here}}/ before it")

    def __call__(self, x: Array, number: int, case: int | None = None) -> list[float]:
        folder = self.folders / str(number)
        # A killed or failed try may have left an answer here.
        shutil.rmtree(folder, ignore_errors=True)
        folder.mkdir(parents=True)
        failed = True
        try:
            answer = self._run(x, number, folder)
            failed = False
            return answer
        finally:
            if self.command._keep == "none" or (self.command._keep == "failed" and not failed):
                shutil.rmtree(folder, ignore_errors=True)

    def abandon(self, number: int, case: int | None = None) -> None:
        """Tidy up after an evaluation that was killed."""
        if self.command._keep == "none":
            self.discard(number)

    def discard(self, number: int, case: int | None = None) -> None:
        shutil.rmtree(self.folders / str(number), ignore_errors=True)

    def asks_for_retry(self, text: str) -> bool:
        return bool(self.command._retry_if and self.command._retry_if.search(text))

    def last_words(self, number: int, case: int | None = None) -> str:
        """What the program printed, as far as a failure's message keeps it."""
        streams = {"stdout": "", "stderr": ""}
        for name in streams:
            with contextlib.suppress(OSError):
                streams[name] = tail(self.folders / str(number) / f"{name}.txt", 2**20)[0]
        return reasons.quoted(**streams)

    def _check_retry(self, folder: Path) -> None:
        for name in ("stderr.txt", "stdout.txt") if self.command._retry_if else ():
            if line := patterns.first_line_with(self.command._retry_if, folder / name):
                raise Unavailable(f"the program printed: {line}")

    def _run(self, x: Array, number: int, folder: Path) -> list[float]:
        command = self.command
        digits = [
            str(int(value)) if discrete and value.is_integer() and abs(value) < 1e16 else repr(value)
            for value, discrete in zip(x.tolist(), self.form.variables.discrete, strict=True)
        ]
        deck = folder / (command._decks[0].name if command._decks else "input.txt")
        answer = folder / (command._answer or "output.txt")
        values = {name: digits[column] for name, column in self._columns.items()}
        values |= {"here": str(command._here), "id": str(number), "input": str(deck), "output": str(answer)}
        for template in command._decks:
            template.write(folder, values)
        if not command._decks:
            deck.write_text("\n".join(digits) + "\n")
        try:
            try:
                _execute([placeholders.fill(word, values) for word in command._words], folder)
            finally:  # whatever its exit code
                self._check_retry(folder)
            if self._answers_in_file and not answer.is_file():
                raise EvaluationError(f"no answer: the program did not write {answer.name}")
            source = answer if self._answers_in_file else folder / "stdout.txt"
            numbers = read_answer(source, self.form.outputs, whole_file=self._answers_in_file)
            if np.isnan(numbers).any():
                raise EvaluationError("the objective returned NaN", Status.NAN)
            return numbers
        except EvaluationError as error:
            raise EvaluationError(f"{error}{self.last_words(number)}", error.status) from None


def _execute(arguments: list[str], folder: Path) -> None:
    # Output goes to files, so a program that prints without end costs no memory.
    with (folder / "stdout.txt").open("wb") as stdout, (folder / "stderr.txt").open("wb") as stderr:
        try:
            process = subprocess.Popen(
                arguments,
                cwd=folder,
                env=os.environ | {"PWD": str(folder)},
                stdin=subprocess.DEVNULL,
                stdout=stdout,
                stderr=stderr,
                process_group=0,
            )
        except OSError as error:
            raise EvaluationError(
                f"cannot start {arguments[0]}: {error.strerror}. A script needs a #! line and Unix line ends"
            ) from None
    code = process.wait()
    with contextlib.suppress(OSError):
        os.killpg(process.pid, signal.SIGKILL)  # whatever it left running in the background
    if code < 0:
        raise EvaluationError(f"the program was killed by signal {-code} ({signal.strsignal(-code)})", Status.CRASHED)
    if code:
        raise EvaluationError(f"the program exited with code {code}")


def _texts(name: str, items: Any) -> list[str]:
    if not isinstance(items, Sequence) or not all(isinstance(item, str | os.PathLike) for item in items):
        raise InputError(f"{name} must be a string or a list of strings, not {items!r}")
    texts = [os.fspath(item) for item in items]
    if any("\0" in text for text in texts):
        raise InputError(f"{name} holds a NUL character; remove it")
    return texts


def _split(command: Any) -> list[str]:
    if isinstance(command, str):
        try:
            words = shlex.split(command)
            bare = _SHELL_WORDS.intersection(words, command.split())
        except ValueError as error:
            raise InputError(f"cannot split the command {command!r}: {error}") from None
        if bare:
            raise InputError(
                f"the command has {min(bare)!r}, but no shell runs it. Put the line in a script and run that"
            )
        if odd := re.search(r"[^\S \t\r\n](?=[-{])|(?<=\})[^\S \t\r\n]|(?<!\S)[\u201c\u2018\u2013\u2014]", command):
            doubt(
                f"the command has {odd[0]!a}, which a word processor puts in place of a space, a quote or a dash. "
                "It is passed on as part of a word; type it again, or give the command as a list"
            )
        command = words
    if not (words := _texts("command", command)):
        raise InputError("the command is empty; name the program to run")
    return words
