"""Braces that a deck's own language uses too, and variables that never reach the program."""

import re
from collections.abc import Collection, Iterator, Mapping, Sequence

from skerry.problems.formulation import Formulation
from skerry.problems.programs.placeholders import Deck, names_in

_MEANINGS = {
    "id": "the evaluation's number",
    "here": "the job's folder",
    "input": "the input file's path",
    "output": "the answer file's path",
}


def clashes(
    words: Sequence[str],
    decks: Sequence[Deck],
    form: Formulation,
    columns: Mapping[str, int],
    reserved: Collection[str],
) -> Iterator[str]:
    """Warnings only: each of these may be just what the user meant. `columns` has the variables' placeholders."""
    names, command = form.variables.names, "\n".join(words)
    texts = {"the command": command} | {f"the template {deck.name}": deck.text for deck in decks}
    used = {name for text in texts.values() for name in names_in(text)}
    for place, text in texts.items():
        for name in sorted(names_in(text).intersection([*columns, *reserved])):
            meaning = f"the value of {names[columns[name]]}" if name in columns else _MEANINGS[name]
            if re.search(rf"\$(?:ENV|env)?\{{{re.escape(name)}\}}", text):
                yield (
                    f"{place} has ${{{name}}}, which becomes a dollar sign and {meaning}. For a variable of the "
                    f"script's own, write ${{{{{name}}}}}; for the value alone, leave the dollar sign out"
                )
            elif name not in names and text is not command and _defines(text, name):
                yield (
                    f"{place} sets {name} itself, but {{{name}}} is filled in with {meaning}. "
                    f"To leave it to the program, write {{{{{name}}}}}"
                )
    for deck in decks:
        for expression, name in _expressions(deck.text, names):
            yield (
                f"the template {deck.name} has {{{expression}}}, which is not filled in, and it never gives {name} "
                f"a value. Write {{{name}}} in the expression, or set {name} = {{{name}}} before it"
            )
    # Without a template, all values are in the input file.
    reached = {columns[name] for name in used if name in columns}
    free = form.variables.first < form.variables.last
    if decks and (lost := [name for column, name in enumerate(names) if free[column] and column not in reached]):
        yield (
            f"neither the command nor a template has a placeholder for {', '.join(lost[:10])}, so the program never "
            f"gets that value. Write {{{lost[0]}}} where it belongs"
        )


def _defines(text: str, name: str) -> bool:
    """As in SPICE's `.param id=10u`. An XML attribute is no definition, nor is `id = {id}`."""
    pattern = rf"(?:(?<![\w.{{$-]){name}[ \t]*=(?!=)|^[ \t]*\.param[ \t]+{name}[ \t])[ \t]*(\S+)"
    for match in re.finditer(pattern, text, re.IGNORECASE | re.MULTILINE):
        before = text[max(0, match.start() - 200) : match.start()].rpartition("\n")[2]
        if f"{{{name}}}" not in match[1] and not re.search(r"<\w[^>]*$", before):
            return True
    return False


def _expressions(text: str, names: Collection[str]) -> Iterator[tuple[str, str]]:
    """Arithmetic in braces, such as `{2*width}`, on a variable that the deck knows only by its own default."""
    known = set(names)
    for expression in sorted(names_in(text) - known):
        if re.fullmatch(r"[\w.+\-*/^() ]+", expression) and re.search(r"[+*/^]|[\d )]-|-[\d (]", expression):
            for name in sorted(known.intersection(re.findall(r"(?<![\w.])\w+", expression))):
                known.remove(name)
                if not re.search(rf"(?<![\w{{]){name}\b[^\n{{]*\{{{name}\}}", text, re.IGNORECASE):
                    yield expression, name
