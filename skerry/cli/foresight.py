"""What a job would be told about its workers, without starting it."""

import inspect

from skerry.api.solve import check_settings
from skerry.cli.jobfile import Job
from skerry.islands.planning import make_plan
from skerry.runs.compatibility import as_resumed
from skerry.runs.output import output_path
from skerry.runtime.advice import Advice, advice
from skerry.runtime.workers import with_counted_workers


def checked_advice(job: Job, workers: int) -> Advice | None:
    """Refuses what a run would refuse. `workers` are those of all ranks."""
    check_settings(job.problem, job.settings)
    keys = inspect.signature(make_plan).parameters.keys() - {"initial", "reuse"}  # these have no say in the width
    plan = make_plan(job.problem._form, **{"seed": 0} | {key: job.settings[key] for key in keys & job.settings.keys()})
    plan = as_resumed(with_counted_workers(plan, workers), output_path(job.settings["output"]))
    return advice(job.problem, plan, workers, job_file=True)
