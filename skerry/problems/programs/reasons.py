"""Finds the reason for a failure among all that a program printed."""

import re

_EXCERPT = 800  # characters of each stream that a message keeps
_LONGEST_LINE = 240
_MARK = re.compile(r"(?:\. |\n)Its (stdout|stderr) ends:\n")
_ESCAPES = re.compile(r"\x1b(?:\[[0-?]*[ -/]*[@-~]|\][^\x07\x1b\n]*(?:\x07|\x1b\\)|[()][A-Z0-9]|[78=>])")
_FRAMES = re.compile(r'^[ |]*  File ".*\n(?:[ |]*   .*\n)*', re.MULTILINE)

# From the surest sign of a reason to the weakest.
_SIGNS = [
    re.compile(pattern)
    for pattern in (
        r"(?i)\bfatal\b|\bpanic|\bsevere\b|\bcritical:|what\(\):|\bassertion\b|segmentation|received signal",
        r"ERROR|\w(?:Error|Exception)\b|^\W*Error\b|(?i:\berr(?:or|eur)?\s*(?:[:!\]]|#?\d+:)|\bfehler\b|\bexception\b)",
        r"(?i)\berror\b|\bfail(?:s|ed|ure)?\b|\bcan(?:no|')t\b|\bcould ?n[o']t\b|\bunable\b|\bnot (?:found|converge)"
        r"|\bno (?:such|space|licen|converg)|\bdenied\b|\binvalid\b|\billegal\b|\bsingular\b|\bdiverg|\bout of\b"
        r"|\bmissing\b|\babort|\bkilled\b|\bexceed|\btoo (?:small|large|many)\b|\bexpired\b|\b(?:over|under)flow",
    )
]
_ANY_SIGN = re.compile(
    r"fatal|panic|severe|critical|what\(|assert|segm|signal|err|exception|fehler|fail|can|could|unable|no[t ]|denied"
    r"|invalid|illegal|singular|diverg|out of|missing|abort|killed|exceed|too |expired|flow"
)  # a quick first sieve, in lower case
# Backtraces, launchers' epilogues, timings, and the word "error" as a count or a measure.
_NOISE = re.compile(
    r"^(?:#\d+\s|\d+:\s+(?:0x|\S+::)|at \S+ ?[(:]|at \S+$|from \S+:\d|File \"|\[\d+\] |\S+\(\S*\+0x|0x[0-9a-f]+)"
    r"|^\S+\s+[0-9A-F]{16}\s|^Image\s+PC\s|^\[\S+:\d+\] (?:\[|\*\*\*)|^\.\.\. \d+ more"
    r"|\b(?:back|stack ?)trace\b|^traceback|^during handling|^the above exception|^terminate called"
    r"|^(?:g?make(?:\[\d+\])?: |srun: .*(?:exited with|terminating)|note: )|mpi_abort|mpi(?:run|exec) (?:detected|has)"
    r"|^(?:total |elapsed |cpu |wall[ -]?(?:clock )?|run ?|execution )+time|^(?:elapsed|real|user|sys)\b[\s:]+\d"
    r"|^(?:see|check|consult|please|for (?:more|details|help))\b|copyright|all rights reserved"
    r"|\b(?:0|no|without) (?:fatal )?(?:errors?|failures?|failed)\b|\b(?:errors?|failed|failures?)\s*[:=]\s*0\b(?!\.)"
    r"|\berror(?: (?:norm|estimate|tolerance|bound))?\s*[:=]?\s*[-+]?\d*(?:\.\d+|\de[-+]?\d)\S*(?:$|[,;]| +\w+ ?[:=])",
    re.IGNORECASE,
)
# Words that say that something failed, and not why.
_STOCK = re.compile(
    r"\b(?:a|an|the|in|on|of|to|due|with|by|was|has|have|been|is|above|previous|now|run|job|program|process|solver"
    r"|simulation|analysis|execution|calculation|foam|io|fatal|errors?|warnings?|fail\w*|abort\w*|exit\w*|stop\w*"
    r"|terminat\w*|halted|abnormal\w*|occurred|encountered|detected|found|code|status|core|dumped|done|finished"
    r"|ended|end|(?:good)?bye|openfoam|patch|s)\b|[\W\d_]",
    re.IGNORECASE,
)


def plain(text: str) -> str:
    """Without colours, and with a line for each state of a progress bar."""
    return re.sub(r"\r+\n?", "\n", _ESCAPES.sub("", text))


def quoted(stdout: str, stderr: str) -> str:
    """What a failure's message keeps of a program's output. It is added to a sentence."""
    streams = {"stdout": _excerpt(stdout), "stderr": _excerpt(stderr)}
    parts = [f"Its {name} ends:\n{text}" for name, text in streams.items() if text]
    return ". " + "\n".join(parts) if parts else ""


def unquoted(message: str) -> tuple[str, str, str]:
    """A message's own text, and the stdout and stderr that it quotes."""
    own, *rest = _MARK.split(message)
    streams = {"stdout": "", "stderr": ""}
    for name, text in zip(rest[::2], rest[1::2], strict=True):
        streams[name] += f"{text}\n"
    return own, streams["stdout"], streams["stderr"]


def reason(stdout: str, stderr: str) -> str:
    """One line. Where nothing marks a reason for sure, the last things said stand in for it."""
    out, err = plain(stdout), plain(stderr)
    (err_rank, err_line), (out_rank, out_line) = marked(err), marked(out)
    if err_rank > 1 and err_rank >= out_rank:
        return err_line
    if out_rank > 1:
        lines = [out_line, err_line or "".join(_last_said(err, 1))]
    elif err_rank or out_rank:
        lines = [err_line, *_last_said(err, 1), out_line]
    else:
        lines = [*_last_said(err, 2), *_last_said(out, 1 if _last_said(err, 1) else 2)]
    lines = [line for line in dict.fromkeys(lines) if line]
    return " | ".join(lines) or _short(err.strip().rpartition("\n")[2])


def after_frames(text: str) -> str | None:
    """What follows the last frame of a Python traceback: its exception. None if there is no frame."""
    ends = [frame.end() for frame in _FRAMES.finditer(text)]
    return text[ends[-1] :].strip(" |\n") if ends else None


def marked(text: str) -> tuple[int, str]:
    """The line that is most like a reason, and how sure that is, from 0 for none to 4."""
    if exception := after_frames(text):
        first, _, rest = exception.partition("\n")
        if "CalledProcessError" not in first:
            more = marked(rest)[1] or "".join(_last_said(rest, 1) if first.endswith(":") else [])
            return 4, _short(f"{first} {more}".strip())
        # A wrapper only passes on the failure of its child, which spoke before.
        rank, line = marked(text[: text.find("Traceback (most")]) if "Traceback (most" in text else (0, "")
        return (rank, line) if rank else (1, _short(first))
    lines = [line for line in map(str.strip, text.split("\n")) if line]
    best, first, last = 0, "", ""
    for place, line in enumerate(lines):
        if not _ANY_SIGN.search(line.lower()) or _NOISE.search(line := _short(line)):
            continue
        rank = next((len(_SIGNS) - number for number, sign in enumerate(_SIGNS) if sign.search(line)), 0)
        if rank and re.match(r"\W*(?:warn|info|debug)", line, re.IGNORECASE):
            continue
        if rank and (line.endswith(":") or _is_stock(line)):
            # A heading, whose reason follows. With none after it, it is only a closing remark.
            following = [after for after in map(_short, lines[place + 1 : place + 4]) if _says_something(after)]
            if not following and _is_stock(line):
                continue
            line = " ".join([line, *following[:1]])
        if rank > best or rank == best == 1:  # a weak sign counts for more the later it comes
            best, first, last = rank, line, ""
        elif rank == best > 0:
            last = line
    # Later errors often follow from the first, but the program may also have got over that one.
    repeated = re.sub(r"\d", "", last) in re.sub(r"\d", "", first)
    return best, first if repeated else f"{first} | {last}"


def _is_stock(line: str) -> bool:
    return not _STOCK.sub("", line)


def _says_something(line: str) -> bool:
    return not (_is_stock(line) or _NOISE.search(line))


def _last_said(text: str, count: int) -> list[str]:
    found: list[str] = []
    for line in reversed(text.rsplit("\n", 2000)[-2000:]):
        if len(found) < count and _says_something(line := _short(line.strip())):
            found.insert(0, line)
    return found


def _short(line: str) -> str:
    half = _LONGEST_LINE // 2
    return line if len(line) <= _LONGEST_LINE else f"{line[: half - 3]} ... {line[2 - half :]}"


def _excerpt(text: str) -> str:
    """Its end, and before that the reason, if a backtrace or a summary has pushed it out."""
    text = re.sub("\x08+", "\n", plain(text)).replace("\0", "").strip()
    if len(text) <= _EXCERPT:
        return text
    end = text[-_EXCERPT:]
    end = end.partition("\n")[2] or end
    rank, line = marked(text)
    if rank and marked(end)[1] != line:
        return f"{line}\n[...]\n{end}"
    said = [line for line in _last_said(text, 2) if not rank and line not in end and " ... " not in line]
    return "\n".join([*said, "[...]", end])
