"""An external program as the objective: its settings, checked."""

import os
import shlex
from collections import Counter
from collections.abc import Collection, Iterator, Mapping, Sequence
from pathlib import Path
from typing import Any, TypeAlias

from skerry import checks
from skerry.errors import InputError
from skerry.problems.programs import formats
from skerry.problems.programs.copies import Copies
from skerry.problems.programs.decks import read_decks
from skerry.problems.programs.folders import inner_path, is_reserved, normal
from skerry.problems.programs.outputs import read_rules
from skerry.problems.programs.patterns import UserPattern
from skerry.problems.programs.placeholders import BRACES, Placeholder, read_delimiters
from skerry.problems.programs.steps import read_steps, texts
from skerry.system import commands

SCRIPTS = {".py", ".sh", ".jl", ".r", ".m", ".pl", ".rb", ".js", ".jar"}
_Paths: TypeAlias = str | os.PathLike[str] | Sequence[str | os.PathLike[str]]


class Command:
    """A program that `Problem` takes in place of a function. Each evaluation runs it in a folder of its own.

    command: a list of arguments, or a string that is split as a shell would split it; on Windows a backslash is a
        plain character. No shell runs it.
    steps: in place of `command`, several commands, which run in turn until one fails.
    template: one or more input decks, which are filled in and written to the folder.
    delimiters: a pair such as `("<<", ">>")`, which replaces the braces in templates.
    copy: files and folders that are copied in first. A template among them is filled in at its place.
    stdin: the file of the evaluation's folder that the program reads as its standard input.
    outputs: maps names to labels in standard output, or to dicts of `file`, one of `label`, `pattern` and `key`, and
        `take`. Without it the program gives a flat list of numbers.
    answer: the file with that flat list. By default `{output}`, or else the last non-empty line of standard output.
    fail_if: a regular expression. If the program prints it, the evaluation has failed.
    retry_if: likewise, as in "no licen[cs]e", but the machine is at fault: the point waits and is run again.
    keep: which folders stay: "failed", "best" (the answer's too), "all" or "none".
    here: the folder that relative paths start from.

    Arguments and templates may hold `{x0}` or a variable's name, with a format as in `{width:.6e}`; a case's values;
    `{here}`, `{id}` and `{output}`; `{seed}` if the problem is seeded; and `{input}`, which is the first template, or
    else a file with one value a line.
    """

    def __init__(
        self,
        command: str | Sequence[str | os.PathLike[str]] | None = None,
        *,
        template: _Paths = (),
        answer: str | None = None,
        keep: str = "failed",
        here: str | os.PathLike[str] = ".",
        retry_if: str | None = None,
        steps: Sequence[str | Sequence[str | os.PathLike[str]]] | None = None,
        delimiters: Sequence[str] | None = None,
        stdin: str | os.PathLike[str] | None = None,
        copy: _Paths = (),
        outputs: Mapping[str, str | Mapping[str, Any]] | None = None,
        fail_if: str | None = None,
    ) -> None:
        self._here = Path(here).resolve()
        self._keep = checks.choice("keep", keep, ("failed", "best", "all", "none"))
        self._marks = read_delimiters(delimiters)
        templates, copied = texts("template", template), texts("copy", copy)
        self._copies = Copies(copied, self._here)
        self._decks = read_decks([self._here / path for path in templates], self._copies)
        self._input = self._decks[0].name if self._decks else "input.txt"
        self._rules = [] if outputs is None else read_rules(outputs)
        self._output_names = None if outputs is None else tuple(rule.name for rule in self._rules)
        self._retry_if = None if retry_if is None else UserPattern("retry_if", retry_if)
        self._fail_if = None if fail_if is None else UserPattern("fail_if", fail_if)
        self._answer = answer
        given = read_steps(command, steps)
        self._check_results(given)
        self._stdin = None if stdin is None else self._checked_stdin(stdin, len(given))
        self.__name__ = "; ".join(map(shlex.join, given))
        self._steps: list[list[str]] = []
        for words in given:
            # What an earlier step names, as in `cc -o model`, it may write.
            own = {normal(word) for earlier in self._steps for word in earlier[1:]}
            self._steps.append([self._located(word, own) for word in [self._spelt_out(words[0]), *words[1:]]])
        self._job_keys: dict[str, Any] = {"command": given[0]} if steps is None else {"steps": given}
        self._job_keys |= {"template": templates or None, "answer": answer, "keep": self._keep, "retry_if": retry_if}
        later = {"delimiters": delimiters and list(delimiters), "stdin": self._stdin, "copy": copied}
        later |= {"fail_if": fail_if, "outputs": {rule.name: rule.given for rule in self._rules}}  # type: ignore[dict-item]
        self._job_keys |= {key: value for key, value in later.items() if value}

    def __repr__(self) -> str:
        return f"Command({self.__name__!r})"

    def __call__(self, x: Any) -> Any:
        raise InputError("a Command cannot be called from a function; pass it to Problem or minimize itself")

    @property
    def _words(self) -> list[str]:
        return [word for words in self._steps for word in words]

    def _placeholders(self, known: Collection[str]) -> Iterator[Placeholder]:
        parts = [BRACES.split(word, known) for word in self._words]
        parts += [self._marks.split(deck.text, known) for deck in self._decks]
        return (part for text in parts for part in text if isinstance(part, Placeholder))

    def _formats(self, names: Sequence[str]) -> dict[str, list[str]]:
        """For each variable, the formats of its placeholders that can round."""
        meant = {f"x{column}": name for column, name in enumerate(names)} | {name: name for name in names}
        found: dict[str, list[str]] = {name: [] for name in names}
        for name, spec in dict.fromkeys(self._placeholders(meant)):
            if formats.rounds(spec):
                found[meant[name]].append(spec)
        return found

    def _check_results(self, steps: list[list[str]]) -> None:
        answer = self._answer
        if answer is not None and (not isinstance(answer, str) or Path(answer).anchor or ".." in answer):
            raise InputError(f"answer must name a file inside the evaluation's folder, not {answer!r}")
        if answer and self._rules:
            raise InputError(f'answer is for a flat list of numbers; with outputs, give each file = "{answer}"')
        results = {rule.file for rule in self._rules if not is_reserved(rule.file)}
        if not self._rules:
            results = {normal(answer or "output.txt")}
        names = [*(deck.name for deck in self._decks), *results]
        for name, count in Counter(names).items():
            if count > 1 or is_reserved(name):
                raise InputError(f"two files of an evaluation would share the name {name}; rename one")
        mentions = [*(word for words in steps for word in words), *(deck.text for deck in self._decks)]
        in_use = (
            answer
            or self._rules
            or any("{output}" in text or self._marks.written("output") in text for text in mentions)
        )
        for name in results if in_use else ():
            self._copies.leave_out_result(name)
        self._own_files = {*names, "stdout.txt", "stderr.txt"}

    def _provides(self, name: str) -> bool:
        """Whether the file is in the evaluation's folder from the start."""
        place = self._copies.followed(normal(name))
        if os.path.isabs(place):
            return os.path.isfile(place)
        return place in self._copies.files or any(place == deck.name for deck in self._decks)

    def _checked_stdin(self, stdin: Any, steps: int) -> str:
        name = self._input if stdin == "{input}" else inner_path("stdin", stdin)
        if name == self._input or self._provides(name):
            return name
        if deck := next((deck for deck in self._decks if deck.source == self._here / name), None):
            return deck.name
        if steps == 1 or os.path.isfile(self._here / name):
            raise InputError(
                f"stdin is {name}, but no such file is in the evaluation's folder. "
                "Name it in copy, or in template if it has placeholders"
            )
        return name

    def _spelt_out(self, program: str) -> str:
        """On Windows, `solver` is `solver.exe`."""
        names = commands.spellings(program)
        return next((name for name in names if self._provides(name) or os.path.isfile(self._here / name)), program)

    def _located(self, word: str, written: Collection[str]) -> str:
        """The program runs elsewhere, so `./solver` and `model.py` must become full paths."""
        path, name = self._here / word, normal(word)
        if os.path.isabs(word) or not os.path.isfile(path):
            return word
        if name in self._own_files or name in written or self._provides(name):
            return word
        if not (path.suffix.lower() in SCRIPTS or (commands.is_local(word) and commands.is_executable(path))):
            return word
        # A case's own script works in the folder that it lies in, which must not be the original.
        place = self._copies.place_of(path)
        return f"./{place}" if place else "{here}" + os.sep + word
