"""Runs a `Command` for one evaluation after another, each in a folder of its own."""

import contextlib
import math
import os
import shutil
from functools import partial
from pathlib import Path

from skerry.errors import InputError, Unavailable
from skerry.problems.evaluation_error import EvaluationError, Status
from skerry.problems.formulation import Formulation
from skerry.problems.population import Array
from skerry.problems.programs import placeholders, reasons
from skerry.problems.programs.answers import read_answer, tail
from skerry.problems.programs.command import Command
from skerry.problems.programs.folders import STREAMS, SUCCEEDED, case_folders, make_folder, mark_of, normal, of_step
from skerry.problems.programs.formats import Value, formatted
from skerry.problems.programs.inputs import Inputs
from skerry.problems.programs.patterns import UserPattern
from skerry.problems.programs.readings import read_outputs
from skerry.problems.programs.steps import execute
from skerry.problems.seeds import SEED
from skerry.system import commands
from skerry.system.files import delete_folder, is_held, patiently

MOST_COMPLAINTS = 3
LEAST_FREE_BYTES = 2**20


class Program:
    """A `Command` joined to one run. `case` is the number of a case, or None."""

    def __init__(self, command: Command, form: Formulation, folders: Path, *, keep: str | None = None) -> None:
        self.command, self.form, self.folders, self._keep = command, form, folders, keep or command._keep
        command._copies.check_apart_from(folders)
        self._inputs = Inputs(command, form)
        self._case_folders = case_folders([name for name, _ in form.cases])
        self._answers_in_file = bool(command._answer) or any(name == "output" for name, _ in self._inputs.used)
        self.warning = ""  # once it is set, the user should be told
        for step, words in enumerate(command._steps):
            self._check_program(placeholders.fill(words[0], {"here": str(command._here)}), step)

    def _check_program(self, program: str, step: int) -> None:
        command = self.command
        if obstacle := commands.obstacle(program, self.folders):
            raise InputError(f"cannot run {program!r}: {obstacle}")
        if placeholders.names_in(program) or commands.installed(program):
            return
        name, path = normal(program), command._here / program
        if command._provides(program):
            place = command._copies.followed(name)
            source = (command._copies.files | {deck.name: deck.source for deck in command._decks}).get(place, place)
            if commands.is_local(program) and commands.is_executable(source, name):
                return
            cure = f"{commands.MAKE_EXECUTABLE.format(source)} and write it as ./{name}"
            raise InputError(f"cannot run {program!r}: {cure}, or put its interpreter before it")
        earlier = {normal(word) for words in command._steps[:step] for word in words[1:]}
        named = not earlier.isdisjoint([name, *commands.spellings(name)])
        local = commands.is_local(program) and not os.path.isabs(program)
        if step and local and (named or (os.path.dirname(program) and not path.exists())):
            return  # an earlier step may build it
        if os.path.isfile(path):
            cure = f"{commands.MAKE_EXECUTABLE.format('it')} and write it as {{here}}/{path.name}"
            raise InputError(f"cannot run {program!r}: {cure}, or put its interpreter before it")
        raise InputError(f"cannot find the program {program!r}. Put it on PATH, or write {{here}}/ before it")

    def folder(self, number: int, case: int | None = None) -> Path:
        return self.folders / str(number) / ("" if case is None else self._case_folders[case])

    def __call__(
        self, x: Array, number: int, case: int | None = None, seed: int | None = None
    ) -> list[float] | dict[str, float | Array]:
        folder = self.folder(number, case)
        make_folder(folder)
        failed = True
        try:
            self._run_steps(self._prepare(x, number, case, seed), folder)
            answer = self._outputs(folder) if self.command._rules else self._flat_list(folder)
            failed = False
        except EvaluationError as error:
            if _is_full(folder):
                raise Unavailable(f"the disk of {self.folders} is full, and {error}") from None
            raise EvaluationError(f"{error}{_streams(folder)}", error.status) from None
        finally:
            if self._keep == "none" or (self._keep == "failed" and not failed):
                self.discard(number, case)
        if self._keep == "best":
            (folder / SUCCEEDED).write_text(mark_of(x))
        return answer

    def abandon(self, number: int, case: int | None = None) -> None:
        """Tidy up after an evaluation that was killed."""
        if self._keep == "none":
            self.discard(number, case)

    def discard(self, number: int, case: int | None = None) -> None:
        delete_folder(self.folder(number, case))
        with contextlib.suppress(OSError):  # another case still has its folder there
            self.folder(number).rmdir()

    def asks_for_retry(self, text: str) -> bool:
        return bool(self.command._retry_if and self.command._retry_if.is_in(text))

    def last_words(self, number: int, case: int | None = None) -> str:
        """For the message of a killed evaluation: its step, and what that printed."""
        folder, steps = self.folder(number, case), len(self.command._steps)
        step = sum(os.path.exists(folder / of_step(STREAMS[0], step)) for step in range(1, steps))
        return f" in {self._subject(step)}" * (steps > 1) + _streams(folder)

    def _subject(self, step: int) -> str:
        steps = self.command._steps
        return f"step {step + 1} ({os.path.basename(steps[step][0])})" if len(steps) > 1 else "the program"

    def _prepare(self, x: Array, number: int, case: int | None, seed: int | None) -> dict[str, Value]:
        """Writes the input files, and returns the placeholders' values."""
        command, folder = self.command, self.folder(number, case)
        values = self._inputs.values(x, case)
        self.warning = self.warning or self._inputs.warning(values)
        values |= {"here": str(command._here), "id": number, "input": str(folder / command._input)}
        values |= {} if seed is None else {SEED: seed}
        values["output"] = str(folder / (command._answer or "output.txt"))
        command._copies.write(folder)
        for deck, parts in zip(command._decks, self._inputs.decks, strict=True):
            deck.write(folder, placeholders.joined(parts, values))
        if not command._decks and not os.path.lexists(folder / command._input):
            lines = (f"{formatted(values[name], '')}\n" for name in self.form.variables.names)
            (folder / command._input).write_text("".join(lines), encoding="utf-8")
        return values

    def _run_steps(self, values: dict[str, Value], folder: Path) -> None:
        command = self.command
        for step, words in enumerate(self._inputs.steps):
            subject = self._subject(step)
            for stream in STREAMS if step else ():
                _set_aside(folder / stream, folder / of_step(stream, step))
            stdin = folder / command._stdin if command._stdin and (folder / command._stdin).is_file() else None
            if command._stdin and not stdin and step == len(command._steps) - 1:
                raise EvaluationError(f"{subject} has no standard input: no step wrote {command._stdin}")
            try:
                execute([placeholders.joined(parts, values) for parts in words], folder, stdin, subject)
            finally:  # whatever its exit code
                if line := _printed(command._retry_if, folder):
                    raise Unavailable(f"{subject} printed: {line}")
            if line := _printed(command._fail_if, folder):
                raise EvaluationError(f"{subject} printed what fail_if names: {line}")

    def _outputs(self, folder: Path) -> dict[str, float | Array]:
        tallies = read_outputs(self.command._rules, folder)
        needed = self.form.goals.needed if self.form.goals else tallies
        if lacking := [tally for name, tally in tallies.items() if name in needed and tally.complaint]:
            parts = [f"no value for {tally.rule.name}: {tally.complaint}" for tally in lacking[:MOST_COMPLAINTS]]
            parts += [f"nor for {len(lacking) - MOST_COMPLAINTS} more"] * (len(lacking) > MOST_COMPLAINTS)
            printed = all(tally.count and not tally.fault for tally in lacking)
            raise EvaluationError("; ".join(parts), Status.NAN if printed else Status.RAISED)
        return {name: tally.value for name, tally in tallies.items()}

    def _flat_list(self, folder: Path) -> list[float]:
        source = folder / ((self.command._answer or "output.txt") if self._answers_in_file else STREAMS[0])
        if not source.is_file():
            raise EvaluationError(f"no answer: the program did not write {source.name}")
        numbers = read_answer(source, self.form.returned, whole_file=self._answers_in_file)
        if any(map(math.isnan, numbers)):
            raise EvaluationError("the objective returned NaN", Status.NAN)
        return numbers


def _set_aside(stream: Path, target: Path) -> None:
    try:
        patiently(partial(stream.replace, target))
    except FileNotFoundError:
        pass  # a step may have cleaned its folder
    except OSError as error:
        if not is_held(error):
            raise
        shutil.copyfile(stream, target)  # a viewer has it open; the next step writes over it


def _is_full(folder: Path) -> bool:
    """A control run can miss that, as each folder that is deleted makes room for one more success."""
    try:
        usage = shutil.disk_usage(folder)
    except OSError:
        return False
    return usage.free < LEAST_FREE_BYTES and usage.total > 0  # some file systems report nothing


def _printed(pattern: UserPattern | None, folder: Path) -> str:
    for stream in reversed(STREAMS):
        if pattern and (folder / stream).is_file() and (line := pattern.first_line_in(folder / stream)):
            return line
    return ""


def _streams(folder: Path) -> str:
    """What the latest step printed, as far as a failure's message keeps it."""
    streams = {"stdout": "", "stderr": ""}
    for name in streams:
        with contextlib.suppress(OSError):
            streams[name] = tail(folder / f"{name}.txt", 2**20)[0]
    return reasons.quoted(**streams)
