"""Compares the model with the one that a run file knows, and keeps the file's record of changes."""

import time
from pathlib import Path
from typing import Any

from skerry.errors import InputError, warn
from skerry.io.files import DamageError
from skerry.io.runfile import ModelRecord, RunFile
from skerry.problems.problem import Problem
from skerry.runs.model.survey import ABSENT, OBJECTIVE, ModelPart, ModelSurvey
from skerry.runs.model.values import ValueDigest

QUICK_SECONDS = 0.3  # a longer look at the model does not fit into a stop after TERM
MOST_NAMED = 6
TOLD = "told"  # the name of an Optimizer's objective


class ModelWatch:
    """Owns the record of the model for one start.

    A part may have two digests: as a start found it, and as the run left it. So a list to which the objective
    appends is no change, neither in a new process nor in the same one.
    """

    def __init__(self, problem: Problem, output: Path) -> None:
        began = time.monotonic()
        self._survey, self._output, self._label = ModelSurvey(problem), output, problem._label
        self._slow = time.monotonic() - began > QUICK_SECONDS
        self.stored = ModelRecord({}, [])
        self._changed: list[ModelPart] = []
        self._damage, self._accepted = "", True
        self._digests = {key: [part.digest] for key, part in self._survey.parts.items()}
        self._changes: list[dict[str, Any]] = []

    @property
    def record(self) -> ModelRecord:
        digests = {"label": self._survey.label, "parts": self._digests}
        return ModelRecord(digests, self._changes) if self._accepted else self.stored

    @property
    def same_label(self) -> bool:
        """Whether the objective has the name that it had at the last start, but for a move of the job's folder."""
        return self.stored.digests.get("label") == self._survey.label

    def compare(self, file: RunFile) -> None:
        try:
            self.stored = file.model()
        except DamageError as error:
            self._damage = f"{error}, so a change of the model since the last start cannot be noticed"
        old, parts = self.stored.digests.get("parts", {}), self._survey.parts
        self._changed, self._changes, self._accepted = [], list(self.stored.changes), False
        # A file that is out of reach now keeps its digest for a later start.
        self._digests = {key: digests for key, digests in old.items() if key.startswith(("file ", "module "))}
        for key, part in parts.items():
            known = old.get(key, [])
            if part.digest in known or (known and part.data and ABSENT in (*known, part.digest)):
                self._digests[key] = known
                continue
            self._digests[key] = [part.digest]
            if known or (self.stored.digests and _is_argument(key)):
                self._changed.append(part)
        self._changed += [ModelPart(key, "", key) for key in old if _is_argument(key) and key not in parts]

    def refuse_other_numbers(self) -> None:
        old = self.stored.digests.get("parts", {})
        if not self.same_label and not (any(map(_is_argument, old)) and any(map(_is_argument, self._survey.parts))):
            return  # another function may well hold what `args` held
        names = [
            part.name
            for part in self._changed
            if _is_argument(part.key) and all(_other_numbers(digest, part.digest) for digest in old.get(part.key, [""]))
        ]
        if names:
            raise InputError(
                f"{self._output} holds a different job, and was left as it is:\n"
                f"  the numbers in {_listed(names)} are not those that the run was started with\n"
                "Put the old args back to carry on, or choose another output to start anew"
            )

    def warn_of_old_answer(self) -> None:
        """For a finished run. Nothing is recorded, as no values of the new model join it."""
        if self._damage:
            warn(self._damage)
        if names := self._names():
            warn(
                f"{names} changed since {self._output} was finished, so its answer is that of the old model. "
                "Choose another output to solve the new one"
            )

    def doubts_about(self, file: RunFile) -> list[str]:
        """Why the values in another run's file may not be this model's."""
        self.compare(file)
        old, new, doubts = file.header.settings["objective"]["name"], self._label, [self._damage] * bool(self._damage)
        cure = "Its values are reused as they are. If they no longer hold, give the file as initial instead"
        if TOLD in (old, new):  # an Optimizer never sees the model
            return doubts
        if old != new and not self.same_label:
            doubts.append(f"that run's objective was {old}, and this one's is {new}. {cure}")
        elif names := self._names():
            doubts.append(f"{names} changed since that run. {cure}")
        elif self.stored.changes:
            doubts.append(f"the model changed during that run. {cure}")
        return doubts

    def accept(self, evaluations: int) -> None:
        """For a run that goes on, after so many evaluations."""
        if self._damage:
            warn(self._damage)
        if evaluations and (names := self._names()):
            warn(
                f"{names} changed after {evaluations:,} evaluations of {self._output}. The run carries on, and "
                "mixes old and new values. If the change alters them, choose another output"
            )
        if evaluations:
            self._changes += [
                {"evaluations": evaluations, "file": part.file and str(part.file), "name": part.name or None}
                for part in self._changed
            ]
        self._accepted = True

    def look_again(self, *, hurried: bool) -> None:
        """At the end of a start."""
        for part in () if hurried and self._slow else self._survey.in_memory():
            if part.digest not in (known := self._digests.get(part.key, [])):
                self._digests[part.key] = [*known[:1], part.digest]

    def _names(self) -> str:
        # An objective of another name has had its warning.
        parts = [part for part in self._changed if self.same_label or part.key != OBJECTIVE]
        return _listed([" in ".join(str(text) for text in (part.name, part.file) if text) for part in parts])


def _is_argument(key: str) -> bool:
    return key.startswith("args[")


def _other_numbers(old_digest: str, new_digest: str) -> bool:
    old, new = (ValueDigest(*digest.split(" ")) for digest in (old_digest, new_digest))
    # Under other keys, such as the names of temporary files, nothing tells which number belongs to which.
    return old.numbers != new.numbers or (old.keys == new.keys and old.placed != new.placed)


def _listed(names: list[str]) -> str:
    names = names[:MOST_NAMED] + [f"{len(names) - MOST_NAMED} more"] * (len(names) > MOST_NAMED)
    return " and ".join(filter(None, [", ".join(names[:-1]), *names[-1:]]))
