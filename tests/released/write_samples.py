"""Writes what a release must keep: `PYTHONPATH=RELEASE python tests/released/write_samples.py FOLDER`.

FOLDER is new, beside this file, and named after the version. It gets `surface.json`, and `runs.tar.xz` with a folder
for each sample: the run as it was left, and in `expected/` what that release read from it. Neither changes again.
"""

import contextlib
import getpass
import io
import json
import os
import pickle
import re
import shutil
import signal
import socket
import subprocess
import sys
import tarfile
import tempfile
import time
from pathlib import Path

import h5py
import surface
from samples import JOBS, AskAndTell, JobFile, Model, command, facts, status, table, unpack

import skerry

JOB = """\
seed = 1
output = "run.h5"
checkpoint_seconds = 0

[problem]
{}
variables = {{ a = [-5, 5], b = {{ integer = [-5, 5] }}, c = [-5, 5] }}
"""
PROGRAM = """\
read a b c < "$1"
if [ -n "$SAMPLE_STOP" ] && [ "$(wc -l < "$2/calls.txt")" -eq "$SAMPLE_STOP" ]; then
    kill -s "$SAMPLE_SIGNAL" "$SAMPLE_PROCESS"
    sleep 1
fi
echo "$a $b $c" >> "$2/calls.txt"
case $a in -4.*) echo "the mesh folded" >&2; exit 3;; esac
LC_ALL=C awk -v a="$a" -v b="$b" -v c="$c" 'BEGIN { printf "%.17g\\n", (a - 1)^2 + b^2 + (c - a)^2 }' > answer.txt
"""
FUNCTION = """\
import os
import signal


def loss(x):
    with open("calls.txt", "a+") as calls:
        calls.seek(0)
        if str(len(calls.readlines())) == os.environ.get("SAMPLE_STOP"):
            signal.raise_signal(signal.SIGUSR1)
        print(*x.tolist(), file=calls)
    return float("nan") if x[0] < -4 else x @ x
"""
FILES = {
    "program": {
        "job.toml": JOB.format('command = "sh run.sh {input} {here}"\ntemplate = "deck.tmpl"\nanswer = "answer.txt"'),
        "run.sh": PROGRAM,
        "deck.tmpl": "{a} {b} {c}\n",
    },
    "function": {"job.toml": JOB.format('function = "model.py:loss"'), "model.py": FUNCTION},
}
CODES = {"finished": 0, "closed": 0, "paused": 75, "killed": -signal.SIGKILL, "unclosed": -signal.SIGKILL}


def run(name, ending, stop):
    """In a process of its own, which may die."""
    job, stop = JOBS[name], int(stop)
    cause = signal.SIGUSR1 if ending == "paused" else signal.SIGKILL
    clock, skipped = time.monotonic, []

    def before_call(number):
        if number > stop - 40:
            time.sleep(0.003)  # slow ones are journalled one by one, and the quick ones before them in chunks
        if number == stop - 30 and ending == "unclosed":
            skipped.append(61)  # an Optimizer saves its state once a minute
        if number == stop and ending == "closed":
            sys.exit()
        if number == stop and ending != "finished":
            signal.raise_signal(cause)

    # A failure's traceback is stored, and would name this folder.
    Model.__call__.__code__ = Model.__call__.__code__.replace(co_filename="model.py")
    if isinstance(job, JobFile):
        if ending != "finished":
            os.environ.update(SAMPLE_STOP=str(stop), SAMPLE_SIGNAL=cause.name[3:], SAMPLE_PROCESS=str(os.getpid()))
        Path("calls.txt").touch()
        command("run", "job.toml", "--budget", job.budget, code=75 if ending == "paused" else 0)
        sys.exit(CODES[ending])
    elif isinstance(job, AskAndTell):
        time.monotonic = lambda: clock() + sum(skipped)
        job.run(job.budget, before_call)
    else:
        job.run(job.budget, before_call, checkpoint_seconds=0)


def write_sample(name, ending):
    unpack({path: text.encode() for path, text in FILES.get(name, {}).items()})
    stop = JOBS[name].stop
    # This one has an earlier start's rows in its file, as well as a journal.
    starts = [("paused", stop - 100), (ending, 98)] if (name, ending) == ("front", "killed") else [(ending, stop)]
    for how, call in starts:
        code = subprocess.run([sys.executable, __file__, name, how, str(call)], timeout=300).returncode
        assert code == CODES[how], (name, how, code)
    if CODES[ending] < 0:
        time.sleep(2)  # until an evaluation that was running is gone
        assert {path.suffix for path in Path("run.h5.live").iterdir()} >= {".bin", ".h5"}
    for path in [*Path().glob("run.h5.live/claim-*"), *Path().glob("calls.txt")]:  # a claim names the machine
        path.unlink()
    shutil.rmtree("__pycache__", ignore_errors=True)

    Path("expected").mkdir()
    Path("expected/result.pickle").write_bytes(pickle.dumps(skerry.load("run.h5"), protocol=4))
    Path("expected/result.json").write_text(json.dumps(facts(skerry.load("run.h5"))))
    Path("expected/status.json").write_text(json.dumps(status()))
    command("export", "run.h5", "-o", "expected/result.csv")
    command("export", "run.h5", "-o", "expected/all.csv", "--all")
    assert len(table("expected/all.csv")) == status()["evaluations"]


def check_anonymous(path, scratch):
    content = path.read_bytes()
    if path.suffix == ".h5":
        with h5py.File(path, "r") as file:  # it may be compressed
            content += b"\0".join(file.get("failures/message", []))
    for folder in (scratch, Path.home(), sys.prefix, Path(__file__).parent, Path(skerry.__file__).parent):
        assert os.fsencode(folder) not in content, (path, folder)
    words = re.findall(rb"[\w.-]+", b" ".join(re.findall(rb"[ -~]{24,}", content)))
    assert not {socket.gethostname().encode(), getpass.getuser().encode()}.intersection(words), path


def write(folder):
    folder.mkdir()
    (folder / "surface.json").write_text(surface.as_text(surface.describe()))
    with tempfile.TemporaryDirectory() as scratch, tarfile.open(folder / "runs.tar.xz", "w:xz", preset=9) as tar:
        for name, job in JOBS.items():
            for ending in job.endings:
                (sample := Path(scratch, f"{name}-{ending}")).mkdir()
                with contextlib.chdir(sample):
                    write_sample(name, ending)
                for path in sorted(filter(Path.is_file, sample.rglob("*"))):
                    check_anonymous(path, scratch)
                    member = tarfile.TarInfo(str(path.relative_to(scratch)))  # with no owner and no time
                    member.size = path.stat().st_size
                    tar.addfile(member, io.BytesIO(path.read_bytes()))


if __name__ == "__main__":
    if sys.argv[2:]:
        run(*sys.argv[1:])
    else:
        write(Path(sys.argv[1]).resolve())
