"""One pass over a run's history, which keeps what the plots and the page show."""

from collections.abc import Sequence

import numpy as np

from skerry import checks
from skerry.analysis.causes import Causes
from skerry.analysis.explain.observations import Collector, lots
from skerry.analysis.report.progress import Progress
from skerry.analysis.report.timeline import Timeline, times_of
from skerry.analysis.verdict import verdict
from skerry.errors import InputError
from skerry.io.journal import ARRIVAL
from skerry.problems.formulation import Formulation
from skerry.problems.population import Array, Population
from skerry.runs.answer import answer_of, free_columns
from skerry.runs.job_of import command_of
from skerry.runs.reader import Block, RunReader

SAMPLE = 3000
MOST_PANELS = 24


class Sample:
    """At most `size` of the points offered, each with the same chance. The ids decide, so equal runs agree."""

    def __init__(self, nobody: Population, size: int) -> None:
        self.points, self.ids, self.offered, self._size = nobody, np.empty(0, dtype=np.int64), 0, size

    def add(self, points: Population, ids: Array, wanted: Array) -> None:
        self.offered += int(wanted.sum())
        ids = np.concatenate([self.ids, ids[wanted]])
        kept = np.argpartition(lots(ids), self._size)[: self._size] if len(ids) > self._size else np.arange(len(ids))
        kept = kept[np.argsort(ids[kept])]
        self.points, self.ids = Population.join([self.points, points[wanted]])[kept], ids[kept]


class Digest:
    """The `x` of `sample` and `failed` has only the variables in `columns`, and that of `trials` only scenarios."""

    def __init__(self, run: RunReader, names: Sequence[str] | None = None, *, whole: bool = True) -> None:
        """A single plot does without the `whole`: the verdict and the observations."""
        self.path, self.header, self.form, self.result = run.path, run.header, run.form, run.result
        self.state, self.starts, self.versions, self.answers = run.state, run.starts, run.versions, run.answers()
        self.answer, self.control_runs = answer_of(run.form, run.result), run.control_runs
        self.model_changes = run.model_changes()
        form, nobody = self.form, self.form.nobody()
        self.columns = _columns(form, names)
        self.scenarios = list(range(form.design_variables, len(form.variables)))[:MOST_PANELS]
        self.progress = Progress(form, run.header.islands, self.answers)
        self.sample = Sample(_narrowed(nobody, self.columns), SAMPLE)  # of those with a finite value
        self.failed = Sample(_narrowed(nobody, self.columns), SAMPLE // 10)  # of the rest
        self.trials = Sample(_narrowed(nobody, self.scenarios), SAMPLE)  # of the answer to a minimax problem
        self._causes = Causes()
        times, arrivals = [], [np.empty((0, 1 + len(ARRIVAL.names or ())), dtype=np.int64)]

        def arrived(island: int, parcels: Array) -> None:
            arrivals.append(np.array([(island, *parcel) for parcel in parcels.tolist()]))

        self.verdict = verdict(run, command_of(run.path, from_there=True)) if whole else None
        collector = Collector(run, self.answer) if whole and self.answer else None
        for block in run.blocks(arrived):
            self._add(block)
            times.append(times_of(block))
            if collector:
                collector.add(block)
        self.observations = collector.observations() if collector else None
        self.listed = self.sample.offered + self.failed.offered
        self.timeline = Timeline(np.concatenate(times), run.starts) if times else None
        self.causes = self._causes.commonest_first()
        table = np.concatenate(arrivals)
        table = table[np.unique(table[:, :3], axis=0, return_index=True)[1]]  # a resume repeats some rounds
        self.parcels = dict(zip(("island", *(ARRIVAL.names or ())), table.T, strict=True))

    def routes(self) -> dict[tuple[int, int], Array]:
        """From which island to which: the parcels, the migrants sent and accepted, and the parcels with a new best."""
        parcels = self.parcels
        edges, owners = np.unique(np.column_stack([parcels["source"], parcels["island"]]), axis=0, return_inverse=True)
        weights = (None, parcels["sent"], parcels["accepted"], parcels["improved"])
        sums = np.column_stack([np.bincount(owners.ravel(), weight) for weight in weights]).astype(int)
        return {(source, target): row for (source, target), row in zip(edges.tolist(), sums, strict=True)}

    def require_history(self) -> None:
        if not self.result.nfev:
            raise InputError("nothing has been evaluated yet")
        if not self.listed:
            raise InputError("the run was made with history = false, so it lists no evaluations")

    def _add(self, block: Block) -> None:
        rows, form = block.rows, self.form
        points = form.population(rows["x"], rows["values"])
        self.progress.add(points, block.islands, block.ids)
        narrow = _narrowed(points, self.columns)
        self.sample.add(narrow, block.ids, ~points.failed)
        self.failed.add(narrow, block.ids, points.failed)
        if self.scenarios and len(self.answers):
            same = (points.x == self.answers.x)[:, : form.design_variables].all(axis=1)
            self.trials.add(_narrowed(points, self.scenarios), block.ids, same & ~points.failed)
        self._causes.add(block)


def _narrowed(points: Population, columns: list[int]) -> Population:
    return Population(points.x[:, columns], points.f, points.g[:, :0], points.violation)


def _columns(form: Formulation, names: Sequence[str] | None) -> list[int]:
    """By default the first design variables that are not fixed."""
    variables = form.variables
    if names is None:
        return (free_columns(form) or [0])[: MOST_PANELS if form.objectives == 1 else 12 if form.objectives == 2 else 6]
    names = [names] if isinstance(names, str) else list(map(str, names))
    checks.known_keys("variable", names, variables.names)
    checks.whole_number("the number of names", len(names), most=MOST_PANELS)
    return [variables.names.index(name) for name in names]
