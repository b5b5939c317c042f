"""Finds the number that a label stands beside."""

import re
from collections import defaultdict
from collections.abc import Collection, Iterator

from skerry.problems.programs.numerals import reading
from skerry.problems.programs.windows import Window

MANY = 40  # for more labels than this, one pass over all words is quicker than a search for each
_WORD = re.compile(r"\w+")
_BLANK = r"[^\S\n]"
# Another name, such as dc-gain, ac.gain or dP/dx, ends in this one.
_JOINED = re.compile(r"(?<=\w)|(?<=\w[-./])")
# A space of any other kind groups digits, so it belongs to the word and spoils it.
_VALUE = r"""(?:[^\s,;|"'<>()\[\]{}]++|[,'\u00a0\u2009\u202f](?=\d)|\(ind\))+"""
_AFTER = re.compile(
    rf"""["']?(?:{_BLANK}*+(?:\.{_BLANK}?){{2,}})?{_BLANK}*+(?P<sign>:?=>?|[:;,|])?{_BLANK}*+"""
    rf"""(?:(?P<end>$)|["']?(?P<value>{_VALUE}))""",
    re.MULTILINE,
)
_BEFORE = re.compile(r"(?:^|[ \t=:])(\S+)[ \t]+$")
_LONGEST_NUMBER = 200
# Fixed columns leave no space before a sign.
_RUN_ON = re.compile(r"(?<=\d)[-+]\d*\.\d.*")


class Label:
    def __init__(self, text: str) -> None:
        self.text = text
        words = f"{_BLANK}++".join(map(re.escape, text.split()))
        self._pattern = re.compile(words + r"(?![\w]|[-./]\w)" * bool(_WORD.match(text[-1])))
        self._first_word = match[0] if (match := _WORD.match(text)) else ""

    def places(self, window: Window, index: dict[str, list[int]] | None) -> list[re.Match[str]]:
        if index is None or not self._first_word:
            found: Iterator[re.Match[str]] = self._pattern.finditer(window.text, window.start)
        else:
            found = filter(None, (self._pattern.match(window.text, at) for at in index.get(self._first_word, ())))
        return [match for match in found if match.start() < window.stop]

    def is_whole(self, match: re.Match[str]) -> bool:
        return not (self._first_word and _JOINED.match(match.string, match.start()))

    def value(self, match: re.Match[str]) -> float | None:
        text = match.string
        if not self.is_whole(match) or not (after := _AFTER.match(text, match.end())):
            return None
        if word := after["value"]:
            if after["sign"] == ",":  # a row of a CSV
                word = word.partition(",")[0]
            value = reading(
                _RUN_ON.sub("", word).removesuffix("%").removesuffix(".") if "." in word else word.rstrip("%")
            )
            # Stars with no sign before them are a banner's.
            return None if word[0] == "*" and not after["sign"] and _line_before(match).lstrip()[:1] == "*" else value
        before = None if after["sign"] else _BEFORE.search(_line_before(match))
        return reading(before[1]) if before else None


def _line_before(match: re.Match[str]) -> str:
    return match.string[max(0, match.start() - _LONGEST_NUMBER) : match.start()].rpartition("\n")[2]


def word_index(window: Window, labels: Collection[Label]) -> dict[str, list[int]] | None:
    """Where each label's first word is, if that is worth finding out."""
    if len(labels) <= MANY:
        return None
    wanted, index = {label._first_word for label in labels}, defaultdict(list)
    for word in _WORD.finditer(window.text, window.start):
        if word[0] in wanted:
            index[word[0]].append(word.start())
    return index
