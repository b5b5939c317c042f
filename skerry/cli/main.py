"""Parses the command line, and turns errors into messages and exit codes."""

import argparse
import io
import os
import sys
import warnings
from importlib import import_module
from pathlib import Path
from typing import Any

from skerry import __version__
from skerry.errors import InputError, RunError, SkerryWarning
from skerry.runtime.cluster import exits


def _number(text: str) -> float | int:
    """Takes 20000, 20_000 and 2e4. The setting's own check refuses a fraction."""
    try:
        return int(text) if text.strip("+-").isdigit() else float(text)
    except ValueError:
        raise argparse.ArgumentTypeError(f"{text!r} is not a number") from None


def _width(text: str) -> float | int | str:
    try:
        return text if text.strip().lower() == "workers" else _number(text)
    except argparse.ArgumentTypeError:
        raise argparse.ArgumentTypeError(f"{text!r} is neither a number nor the word workers") from None


def _parser() -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser(prog="skerry", description="Optimise an expensive function in parallel.")
    parser.add_argument("--version", action="version", version=f"skerry {__version__}")
    commands = parser.add_subparsers(dest="command", required=True)

    init = commands.add_parser("init", help="write a job and a model that run as they are")
    init.add_argument("folder", type=Path, nargs="?", default=Path(), help="where (default here)")
    init.add_argument("--kind", default="function", help="function (default), program, objectives, optima or minimax")

    listing = commands.add_parser("list", help="show the algorithms and built-in problems, with their settings")
    listing.add_argument("name", nargs="?", default="all", help="algorithms, problems, or the name of one")

    run = commands.add_parser("run", help="run a job file, or carry on with its run")
    run.add_argument("job", type=Path, help="a TOML job file")
    run.add_argument("--workers", type=_number, metavar="N", help="evaluations at once on each rank; -1 for all cores")
    run.add_argument("--gpus", type=_number, metavar="N", help="of the visible GPUs, for each worker as its own")
    width = "the workers that the default search keeps busy, or the word workers to count them"
    run.add_argument("--parallel", type=_width, metavar="N", help=width)
    run.add_argument("--budget", type=_number, metavar="N", help="evaluations in all; a larger one extends a run")
    run.add_argument("--output", type=Path, metavar="FILE", help="the run file")
    run.add_argument("--scheduler", metavar="ADDRESS|FILE", help="of a Dask cluster that is to evaluate")
    run.add_argument("--seed", type=_number, metavar="N")

    once = commands.add_parser("eval", help="run one point of a job, and show where each output came from")
    once.add_argument("job", type=Path, help="a TOML job file")
    once.add_argument("--best", action="store_true", help="the run's answer, in place of the first initial point")
    once.add_argument("--set", action="append", default=[], metavar="NAME=VALUE", help="change one variable")

    report = commands.add_parser("report", help="write a page of tables and plots about a run")
    report.add_argument("run", type=Path, help="a run file; the run may still be going")
    report.add_argument("-o", "--output", type=Path, required=True, metavar="FILE.html")

    status = commands.add_parser("status", help="show how a run is doing, without disturbing it")
    status.add_argument("run", type=Path, help="a run file")
    status.add_argument("--json", action="store_true", help="for scripts")

    export = commands.add_parser("export", help="write a run's result, or all its evaluations, as CSV")
    export.add_argument("run", type=Path, help="a run file; the run may still be going")
    export.add_argument("-o", "--output", type=Path, required=True, metavar="FILE.csv")
    export.add_argument("--all", action="store_true", help="every evaluation, in place of the result")

    sbatch = commands.add_parser("sbatch", help="print a SLURM batch script that requeues itself until the job is done")
    sbatch.add_argument("job", type=Path, help="a TOML job file, or a Python script that calls Skerry")
    sbatch.add_argument("--ntasks", type=_number, default=1, metavar="N", help="MPI ranks (default 1)")
    sbatch.add_argument("--parallel", type=_width, metavar="N", help=width)
    sbatch.add_argument("--time", type=_number, default=60, metavar="MINUTES", help="of one allocation (default 60)")
    sbatch.add_argument("--grace", type=_number, metavar="SECONDS", help="for running evaluations to finish in")

    reproduce = commands.add_parser("reproduce", help="list the published tables, or rerun some and compare")
    reproduce.add_argument("table", nargs="*", help="a name from the list; * matches any text")
    for column in ("algorithm", "problem", "dimension"):
        reproduce.add_argument(f"--{column}", action="append", metavar="A,B", help=f"only rows with this {column}")
    reproduce.add_argument("--quick", action="store_true", help="fewer runs and rows, to finish in minutes")
    reproduce.add_argument("--show", action="store_true", help="print the table with the finished runs; run nothing")
    reproduce.add_argument("--runs", type=_number, metavar="N", help="for each row, in place of the published number")
    reproduce.add_argument("--seed", type=_number, default=1, metavar="N", help="of a row's first run (default 1)")
    reproduce.add_argument("--workers", type=_number, metavar="N", help="runs at once (default all cores, or 1 a rank)")
    reproduce.add_argument("--folder", type=Path, default=Path("skerry-reproduce"), help="keeps the finished runs")
    reproduce.add_argument("--csv", type=Path, metavar="FILE", help="also write the comparison here")
    reproduce.add_argument("--tables", type=Path, metavar="FOLDER", help="your own tables, in place of Skerry's")

    doctor = commands.add_parser("doctor", help="check MPI, cores and the output folder; start it as you start a run")
    place = "where the run file will go; or a job file, to check that and its workers too"
    doctor.add_argument("folder", type=Path, nargs="?", default=Path(), metavar="FOLDER|JOB", help=place)
    doctor.add_argument("--workers", type=_number, metavar="N", help="with a job: as for run")
    return parser


def main(arguments: list[str] | None = None) -> int:
    # A command that needs other ranks meets them first thing. Any other may fail in a script that goes on.
    exits.on_failure(None)
    options = _parser().parse_args(arguments)
    if isinstance(sys.stdout, io.TextIOWrapper) and sys.stdout.errors == "strict":
        sys.stdout.reconfigure(errors="backslashreplace")  # a name that the locale lacks must not cost the summary
    # Late, so that --help is quick and a warning signal finds its handler in place.
    from skerry.runtime.signals import Signals

    Signals.remember_warning()
    from skerry.launcher import find_launcher
    from skerry.runtime.cluster.link import is_shared
    from skerry.text import printable

    launcher, show_warning = find_launcher(), warnings.showwarning

    def show_plainly(message: Any, category: type[Warning], *details: Any, **more: Any) -> None:
        if issubclass(category, SkerryWarning):
            print(f"skerry: warning: {printable(str(message))}", file=sys.stderr)
        else:
            show_warning(message, category, *details, **more)

    with warnings.catch_warnings():
        warnings.showwarning = show_plainly
        try:
            return int(import_module(f"skerry.cli.{options.command}").main(options))
        except (InputError, RunError) as error:
            if not (launcher and launcher.task and is_shared(error)):
                print(f"skerry: error: {printable(str(error))}", file=sys.stderr, flush=True)
            return 2 if isinstance(error, InputError) else 1
        except BrokenPipeError:  # as in `skerry list | head`
            os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
            return 141
        except KeyboardInterrupt:
            return 130
