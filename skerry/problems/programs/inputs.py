"""The values that a program's placeholders get, checked against the problem."""

from collections.abc import Iterator

from skerry.errors import InputError
from skerry.problems.doubts import doubt
from skerry.problems.formulation import Formulation
from skerry.problems.population import Array
from skerry.problems.programs import formats
from skerry.problems.programs.clashes import RESERVED, clashes
from skerry.problems.programs.command import Command
from skerry.problems.programs.formats import LONGEST_FIELD, Value
from skerry.problems.programs.placeholders import BRACES, Placeholder
from skerry.problems.seeds import LARGEST_SEED, SEED
from skerry.problems.variables import Choice, Integer, OneOf


class Inputs:
    def __init__(self, command: Command, form: Formulation) -> None:
        self._form, names = form, form.variables.names
        self._cases = [dict(values) for _, values in form.cases]
        given = dict.fromkeys([*names, *(key for values in self._cases for key in values)])
        if clash := given.keys() & RESERVED:
            kind = "variable" if min(clash) in names else "case's value"
            raise InputError(f"the {kind} name {min(clash)!r} is a placeholder of commands; rename it")
        # What each placeholder stands for.
        self._meant = {f"x{column}": names[column] for column in range(form.design_variables)}
        self._meant |= {name: name for name in given}
        self._kinds = dict(zip(names, form.variables.kinds, strict=True))
        self._own = [*RESERVED, *[SEED] * form.seeded]
        known = dict.fromkeys([*self._meant, *self._own])
        for word in command._words:
            BRACES.check(word, known, "the command", strict=True)
            for part in command._marks.split(word, known) if command._marks is not BRACES else ():
                if isinstance(part, Placeholder) and BRACES.written(*part) not in word:
                    raise InputError(
                        f"delimiters apply to templates only; in the command, write {BRACES.written(*part)}"
                    )
        for deck in command._decks:
            command._marks.check(deck.text, known, f"the template {deck.name}", strict=False)
        self.steps = [[list(BRACES.split(word, known)) for word in words] for words in command._steps]
        self.decks = [list(command._marks.split(deck.text, known)) for deck in command._decks]
        self.used = dict.fromkeys(command._placeholders(known))
        if form.seeded and not any(name == SEED for name, _ in self.used):
            raise InputError(
                "the problem is seeded, but the program never gets its seed. Write {seed} in the command, or "
                f"{command._marks.written(SEED)} in a template; or say noisy in place of seeded"
            )
        for placeholder in self.used:
            self._check(placeholder)
        for message in clashes(command, form, self._meant, {name for name, _ in self.used}):
            doubt(message)
        plain = (
            part.name for parts in self.decks for part in parts if isinstance(part, Placeholder) and not part.format
        )
        self._plain = [name for name in dict.fromkeys(plain) if name in self._meant]
        # The same words on every worker, so that they are said once.
        suspect = next((name for name in self._plain if self._can_be_long(name)), None)
        self._long_warning = (
            ""
            if suspect is None
            else (
                f"a number took more than {LONGEST_FIELD} characters in a template. Some Fortran programs, such as "
                "CalculiX, read only so many and silently drop the rest, exponent and all. Give the placeholders a "
                f"format, such as {command._marks.written(suspect, '.6e')}"
            )
        )

    def values(self, x: Array, case: int | None) -> dict[str, Value]:
        given = self._form.variables.named(x) | ({} if case is None else self._cases[case])
        return {name: self._as_written(meant, given[meant]) for name, meant in self._meant.items() if meant in given}

    def warning(self, values: dict[str, Value]) -> str:
        return self._long_warning if any(_is_long(values[name]) for name in self._plain) else ""

    def _as_written(self, name: str, value: Value) -> Value:
        whole = isinstance(self._kinds.get(name), OneOf) and isinstance(value, float) and value.is_integer()
        return int(value) if whole and abs(float(value)) < 1e16 else value

    def _range(self, name: str) -> tuple[list[Value], bool]:
        """All values that it can have, or the ends of their range and whether that is continuous."""
        if name in self._own:
            numbers: dict[str, list[Value]] = {"id": [0], SEED: [1, LARGEST_SEED]}
            return numbers.get(name, [""]), False
        name = self._meant[name]
        listed: list[Value] = [values[name] for values in self._cases if name in values]
        kind = self._kinds.get(name)
        if kind is None or (listed and len(listed) == len(self._cases)):
            return listed, False
        if isinstance(kind, Choice):
            return list(kind.options), False
        if isinstance(kind, OneOf):
            return [self._as_written(name, number) for number in kind.numbers], False
        if isinstance(kind, Integer):
            low, high = int(kind.low), int(kind.high)  # a round end hides how many digits its neighbour needs
            return [*listed, low, min(low + 1, high), max(high - 1, low), high], False
        return [*listed, kind.low, kind.high], kind.low < kind.high

    def _can_be_long(self, name: str) -> bool:
        values, continuous = self._range(name)
        if not continuous:
            return any(map(_is_long, values))
        low, high = map(float, values[-2:])
        return (low < 0.01 and high > -0.1) or max(-low, high) >= 1e16

    def _check(self, placeholder: Placeholder) -> None:
        name, spec = placeholder
        if name not in self._own and self._meant[name] not in self._kinds:
            for lacking in self._cases_without(name):
                raise InputError(f"{name} is a placeholder, but the case {lacking!r} gives it no value; add one there")
        if not spec:
            return
        values, continuous = self._range(name)
        if misfit := formats.misfit(spec, values, continuous=continuous):
            raise InputError(f"a placeholder gives {name} the format {spec}, but {misfit}")
        if text := formats.overflow(spec, values):
            doubt(f"the format {spec} is too narrow for {name} = {text.strip()}, and shifts the next columns; widen it")

    def _cases_without(self, name: str) -> Iterator[str]:
        return (case for case, values in self._form.cases if name not in dict(values))


def _is_long(value: Value) -> bool:
    return not isinstance(value, str) and len(str(value)) > LONGEST_FIELD
