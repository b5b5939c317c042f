"""Braces that a deck's own language uses too, and variables that never reach the program."""

import re
from collections.abc import Collection, Iterator, Mapping

from skerry.problems.formulation import Formulation
from skerry.problems.programs.command import Command
from skerry.problems.programs.placeholders import BRACES, names_in

_MEANINGS = {
    "id": "the evaluation's number",
    "here": "the job's folder",
    "input": "the input file's path",
    "output": "the answer file's path",
}
RESERVED = tuple(_MEANINGS)


def clashes(command: Command, form: Formulation, meant: Mapping[str, str], used: Collection[str]) -> Iterator[str]:
    """Warnings only: each of these may be just what the user meant. `meant` has what each placeholder stands for."""
    names, words = form.variables.names, "\n".join(command._words)
    decks = command._decks if command._marks is BRACES else []
    texts = {"the command": words} | {f"the template {deck.name}": deck.text for deck in decks}
    for place, text in texts.items():
        other_marks = "" if text is words else ', or set delimiters = ["<<", ">>"] and write placeholders so'
        for name in sorted(names_in(text).intersection([*meant, *RESERVED])):
            meaning = f"the value of {meant[name]}" if name in meant else _MEANINGS[name]
            if any(f"${prefix}{{{name}}}" in text for prefix in ("", "ENV", "env")):
                yield (
                    f"{place} has ${{{name}}}, which becomes a dollar sign and {meaning}. For a variable of the "
                    f"script's own, write ${{{{{name}}}}}{other_marks}; for the value alone, leave the dollar sign out"
                )
            elif meant.get(name) != name and text is not words and _defines(text, name):
                yield (
                    f"{place} sets {name} itself, but {{{name}}} is filled in with {meaning}. "
                    f"To leave it to the program, write {{{{{name}}}}}{other_marks}"
                )
    for deck in decks:
        for expression, name in _expressions(deck.text, names):
            yield (
                f"the template {deck.name} has {{{expression}}}, which is not filled in, and it never gives {name} "
                f"a value. Write {{{name}}} in the expression, or set {name} = {{{name}}} before it"
            )
    reached = {meant[name] for name in used if name in meant}
    varying = [name for name, free in zip(names, form.variables.first < form.variables.last, strict=True) if free]
    varying += [key for _, values in form.cases for key, _ in values]
    if not command._decks and "input.txt" not in command._copies.files:  # then all variables are in the input file
        reached.update(names)
    reached.update(name for name in (form.goals.names if form.goals else ()) if name not in names)
    if lost := [name for name in dict.fromkeys(varying) if name not in reached]:
        yield (
            f"neither the command nor a template has a placeholder for {', '.join(lost[:10])}, so the program never "
            f"gets that value. Write {command._marks.written(lost[0])} where it belongs"
        )


def _defines(text: str, name: str) -> bool:
    """As in SPICE's `.param id=10u`. An XML attribute is no definition, nor is `id = {id}`."""
    pattern = rf"(?:(?<![\w.{{$-]){name}[ \t]*=(?!=)|^[ \t]*\.param[ \t]+{name}[ \t])[ \t]*(\S+)"
    for match in re.finditer(pattern, text, re.IGNORECASE | re.MULTILINE):
        before = text[max(0, match.start() - 200) : match.start()].rpartition("\n")[2]
        if not re.search(rf"\{{{name}[:}}]", match[1]) and not re.search(r"<\w[^>]*$", before):
            return True
    return False


def _expressions(text: str, names: Collection[str]) -> Iterator[tuple[str, str]]:
    """Arithmetic in braces, such as `{2*width}`, on a variable that the deck knows only by its own default."""
    known = set(names)
    for expression in sorted(names_in(text) - known):
        if re.fullmatch(r"[\w.+\-*/^() ]+", expression) and re.search(r"[+*/^]|[\d )]-|-[\d (]", expression):
            for name in sorted(known.intersection(re.findall(r"(?<![\w.])\w+", expression))):
                known.remove(name)
                if not re.search(rf"(?<![\w{{]){name}\b[^\n{{]*\{{{name}[:}}]", text, re.IGNORECASE):
                    yield expression, name
