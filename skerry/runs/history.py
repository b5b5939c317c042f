"""All of a run's evaluations, as columns by name."""

import numpy as np

from skerry.errors import InputError, warn
from skerry.io.output_table import column_names
from skerry.problems.evaluations import row_type
from skerry.problems.fit import SUM_OF_SQUARES
from skerry.problems.population import Array
from skerry.problems.seeds import SEED, seeds_of
from skerry.runs.columns import constraint_titles, objective_titles, output_titles, own_title
from skerry.runs.reader import RunReader


def history_columns(run: RunReader) -> dict[str, Array]:
    """In the run file's order, which a live run's rows will have once they are folded in."""
    form, titles = run.form, output_titles(column_names(run.output_layout()), run.form)
    parts, numbers, tables = [np.empty(0, row_type(form))], [np.empty(0, dtype=np.int64)], []
    for block in run.blocks():
        parts.append(block.rows)
        numbers.append(block.ids)
        tables += [run.output_columns.table(block.outputs)] if titles else []
    rows, ids = np.concatenate(parts), np.concatenate(numbers)
    if not len(rows) and run.result.nfev:
        raise InputError(
            f"{run.path} was run with history=False, so it lists no evaluations. skerry.load has its result"
        )
    if len(rows) < run.result.nfev and not run.live:
        warn(f"{run.path} lists only {len(rows):,} of its {run.result.nfev:,} evaluations")
    order = np.lexsort((ids, ids % run.header.islands))
    rows, ids = rows[order], ids[order]
    columns = form.variables.named(rows["x"]) | dict(zip(titles, _placed(tables, order, len(titles)), strict=True))
    if form.goals is None:
        columns |= zip([*objective_titles(form), *constraint_titles(form)], rows["values"].T.copy(), strict=True)
    own = {SUM_OF_SQUARES: rows["values"][:, 0].copy()} if form.is_fit else {}
    if form.constraints:
        with np.errstate(over="ignore"):
            own["violation"] = form.excess(rows["values"][:, form.g_columns]).sum(axis=1)
    own |= {SEED: seeds_of(run.result.seed, ids)} if form.seeded else {}
    own |= {"status": rows["status"].astype(np.int8), "island": (ids % run.header.islands).astype(np.int32), "id": ids}
    own |= {name: rows[name].copy() for name in ("worker", "start", "seconds")}
    return columns | {own_title(name, form, titles): column for name, column in own.items()}


def _placed(tables: list[Array], order: Array, width: int) -> Array:
    """A row for each column. Each of `tables` is let go once it is copied."""
    columns, places, end = np.empty((width, len(order))), np.argsort(order), len(order)
    while tables:
        table = tables.pop()
        columns[:, places[end - len(table) : end]] = table.T
        end -= len(table)
    return columns
