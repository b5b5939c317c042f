"""Lists the parts of a problem's model, each with a digest."""

import sys
import warnings
from collections.abc import Iterator
from pathlib import Path
from typing import NamedTuple

from skerry.problems.file_function import FileFunction
from skerry.problems.problem import Problem
from skerry.problems.programs.command import Command
from skerry.problems.scipy_form import _Joined
from skerry.runs.model.functions import CallingCode, CodeReader
from skerry.runs.model.programs import copied_files, is_runnable, named_files
from skerry.runs.model.sources import file_digest, module_name, with_imports
from skerry.runs.model.values import ValueReader, hashed, joined

ABSENT = "absent"
MOST_COPIES = 500  # that the run file knows one by one; the rest share a digest
CODE = f"python{sys.version_info.major}.{sys.version_info.minor} "  # another Python compiles other code
OBJECTIVE = CODE + "objective"


class ModelPart(NamedTuple):
    key: str  # what the run file knows it by; it stays the same when the job's folder moves
    digest: str  # of an argument, the fields of its `ValueDigest`, with spaces between them
    name: str = ""  # for the user, unless it is a whole file
    file: Path | None = None
    data: bool = False  # a file that the program may have written itself


class ModelSurvey:
    def __init__(self, problem: Problem) -> None:
        self._problem, self._caller = problem, CallingCode()
        function, self._modules = problem.function, list[Path]()
        if isinstance(function, Command):
            parts = list(self._command(function))
        else:
            parts = [*self.in_memory(), *self._job_function()]
        files = [path for path in self._modules if path not in self._caller.files or isinstance(function, FileFunction)]
        known = {part.file for part in parts if not part.name}
        for path in with_imports(files, set(self._caller.files)):
            if path not in known and (digest := file_digest(path)):
                parts.append(ModelPart(f"module {module_name(path)}", digest, file=path))
        self.parts: dict[str, ModelPart] = {}
        for part in parts:
            key = part.key
            while key in self.parts:
                key += "'"
            self.parts[key] = part
        home = str(function._here) if isinstance(function, Command) else self._caller.home
        self.label = hashed(ValueReader(self._caller.home).portable(ValueReader(home).portable(problem._label)))

    def in_memory(self) -> list[ModelPart]:
        """The parts that the objective can change as it runs."""
        with warnings.catch_warnings(action="ignore"):  # of other libraries, about being looked at
            return list(self._values())

    def _values(self) -> Iterator[ModelPart]:
        function, script = self._problem.function, self._caller.script
        if isinstance(function, Command | FileFunction) or self._problem._identity is not None:
            return
        given, own = CodeReader(self._caller), CodeReader(self._caller, apart=True)
        if isinstance(function, _Joined):
            for place, value in enumerate(function.args):
                digest = " ".join(text and hashed(text) for text in given.digest(value))
                yield ModelPart(f"args[{place}]", digest, f"args[{place}]")
            for place, limit in enumerate(function.limits):
                name, digest = f"constraints[{place}]", given.digest([limit.function, limit.lower, limit.upper]).whole
                yield ModelPart(CODE + name, hashed(digest), name, script)
            function = function.function
        yield ModelPart(OBJECTIVE, hashed(own.objective(function)), "the objective", script)
        for name, digests in own.named.items():
            yield ModelPart(f"{CODE}value {name}", hashed(joined(sorted(digests))), name, script)
        self._modules += [*own.files, *given.files]

    def _job_function(self) -> Iterator[ModelPart]:
        if not isinstance(function := self._problem.function, FileFunction):
            return
        source = function._source
        file = function._folder / source if source.endswith(".py") else getattr(sys.modules.get(source), "__file__", "")
        if file and (digest := file_digest(Path(file))):
            self._modules.append(Path(file))
            yield ModelPart("function", digest, file=Path(file))

    def _command(self, command: Command) -> Iterator[ModelPart]:
        listed = len(command._job_keys["template"] or ())
        for place, deck in enumerate(command._decks):
            yield ModelPart(f"template {place if place < listed else deck.name}", hashed(deck.text), file=deck.source)
        for rule in command._rules:
            how = repr((rule.file, rule.sought, rule.take))
            yield ModelPart(f"output {rule.name}", hashed(how), f"how the output {rule.name} is read")
        for key in ("stdin", "fail_if"):
            yield ModelPart(key, hashed(repr(command._job_keys.get(key))), key)
        yield from self._copied(command)
        for path in named_files(command):
            digest = file_digest(path)
            self._modules += [path] * (path.suffix == ".py" and digest is not None)
            if digest or not is_runnable(path):
                yield ModelPart(f"file {path.name}", digest or ABSENT, file=path, data=not is_runnable(path))

    def _copied(self, command: Command) -> Iterator[ModelPart]:
        files = copied_files(command)
        digests = [(name, file_digest(path) or ABSENT) for name, path in files.items()]
        for name, digest in digests[:MOST_COPIES]:
            yield ModelPart(f"copy {name}", digest, file=files[name])
        # Where a link leads outside, its files count and its path does not, so that the job's folder may move.
        links = [link for link in command._copies.links.items() if not link[1].startswith("/")]
        decks = [deck.name for deck in command._decks if command._copies.place_of(deck.source)]
        yield ModelPart("copy", hashed(repr([list(files), decks, links, digests[MOST_COPIES:]])), "what copy holds")
