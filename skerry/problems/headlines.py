"""A failure's message in one line."""

import re
from functools import lru_cache

from skerry.problems.cases import CASE_MARK
from skerry.problems.programs import reasons

_LONGEST = 300
_COLOURS = re.compile(r"\x1b\[[\d;]*m")


def headline(message: str) -> str:
    what, why = what_and_why(message)
    return f"{what.rstrip('.:')}: {why}" if why else what


@lru_cache(256)
def what_and_why(message: str) -> tuple[str, str]:
    """What happened: a traceback's exception, or else the first line. And the reason that a program gave, if any."""
    if message.startswith(CASE_MARK):
        case, _, rest = message.partition("\n")
        what, why = what_and_why(rest)
        return f"{case} {what}", why
    own, stdout, stderr = reasons.unquoted(_COLOURS.sub("", message).replace("\r\n", "\n"))
    exception = reasons.after_frames(own) if own.lstrip(" +").startswith(("Traceback", "Exception Group")) else None
    if exception and ("b'" in exception or 'b"' in exception):  # captured output, as bytes print
        exception = exception.replace("\\r", "").replace("\\n", "\n")
    what, _, rest = (exception or own).strip().partition("\n")
    why = reasons.reason(stdout, stderr)
    if exception and not why:  # the function may have put a program's output into its exception
        why = reasons.reason("", rest) if what.endswith(":") else reasons.marked(rest)[1]
    why = "" if why in what else why
    if why and len(what) > _LONGEST // 2:  # a long command line must leave room for the reason
        what = f"{what[:90]} ... {what[-55:]}"
    return what[:_LONGEST], why[: 2 * _LONGEST]
