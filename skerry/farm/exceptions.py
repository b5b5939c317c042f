"""Describes an exception of the user's function. This runs in the evaluator, so it imports little."""

import os
import subprocess
import traceback

from skerry.errors import Unavailable
from skerry.problems import named, returns
from skerry.problems.evaluation_error import EvaluationError, Status
from skerry.problems.programs import reasons
from skerry.text import program_text

LONGEST_MESSAGE = 4000
_OWN_FILES = (os.path.join(os.path.dirname(__file__), "calls.py"), returns.__file__, named.__file__)


def describe(error: BaseException) -> tuple[Status, str]:
    if isinstance(error, Unavailable):
        status, text, output = Status.UNAVAILABLE, str(error) or "the objective raised Unavailable", ""
    elif isinstance(error, EvaluationError):
        status, text, output = error.status, str(error), ""
    else:
        frames = error.__traceback__
        while frames and frames.tb_frame.f_code.co_filename in _OWN_FILES:
            frames = frames.tb_next
        status, text = Status.RAISED, "".join(traceback.format_exception(type(error), error, frames)).strip()
        output = _captured(error)
    if len(text) > (room := LONGEST_MESSAGE - len(output)):
        # A program's whole log may be in the exception's text, with the reason in the middle.
        line = reasons.marked(reasons.plain(reasons.after_frames(text) or text))[1]
        head, end = text[: room // 2], text[-room // 2 :]
        text = "\n[...]\n".join([head, end] if line in head or line in end else [head, line, end])
    return status, (text + output).replace("\0", " ").encode(errors="replace").decode()


def _captured(error: BaseException | None) -> str:
    """What a program printed that the function ran itself. The exception holds it, but does not show it."""
    for _ in range(10):  # a chain can be a circle
        if isinstance(error, subprocess.CalledProcessError | subprocess.TimeoutExpired):
            return reasons.quoted(*(_text(stream) for stream in (error.stdout, error.stderr)))
        error = None if error is None else error.__cause__ or error.__context__
    return ""


def _text(stream: object) -> str:
    if isinstance(stream, bytes):
        return program_text(stream[max(0, len(stream) - 2**20) // 4 * 4 :], stream[:64])
    return stream[-(2**20) :] if isinstance(stream, str) else ""
