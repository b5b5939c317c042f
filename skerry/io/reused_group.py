"""The run file's group of rows that were taken from other runs and from tables."""

from typing import Any

import numpy as np

from skerry.io import hdf5
from skerry.io.output_table import OutputColumns, OutputTable
from skerry.problems.formulation import Formulation
from skerry.problems.reused import Reused


def write_reused(file: Any, form: Formulation, reused: Reused) -> None:
    group = file.create_group("reused")
    origins = np.full((len(reused), 2), -1) if reused.origins is None else reused.origins
    group["x"], group["f"], group["g"] = reused.x, reused.values[:, form.f_columns], reused.values[:, form.g_columns]
    group["eligible"] = reused.eligible.astype("i1")
    group["source"], group["origin"] = origins[:, 0].astype("<i4"), origins[:, 1].astype("<i8")
    hdf5.write_names(group["x"], form.variables.names)
    if form.goals:
        hdf5.write_names(group["f"], form.goals.objective_names)
        hdf5.write_names(group["g"], [limit.text for limit in form.goals.limits])
        group["has_outputs"] = np.isin(np.arange(len(reused)), list(reused.outputs)).astype("i1")
        columns = OutputColumns.of(reused.outputs)
        columns.create(group, len(reused))
        block = hdf5.block_rows(8 * columns.width)
        for first in range(0, len(reused) if columns.width else 0, block):
            rows = range(first, min(first + block, len(reused)))
            group["outputs"][first : rows.stop] = columns.table(map(reused.outputs.get, rows))
    hdf5.write_json(group, "sources", list(reused.sources))
    hdf5.write_json(group, "checksums", {name: hdf5.checksum(dataset) for name, dataset in group.items()})


def read_reused(file: Any, form: Formulation) -> Reused:
    group, outputs = file["reused"], dict[int, bytes]()
    hdf5.verify(group)
    if form.goals:
        table, named = OutputTable(group["outputs"]), group["has_outputs"][...].tolist()
        block = hdf5.block_rows(table.row_bytes)
        for first in range(0, len(named), block):
            outputs |= {
                row: data for row, data in enumerate(table.rows(slice(first, first + block)), first) if named[row]
            }
    return Reused(
        group["x"][...],
        np.hstack([group["f"][...], group["g"][...]]),
        group["eligible"][...].astype(bool),
        outputs,
        np.column_stack([group["source"][...], group["origin"][...]]),
        tuple(hdf5.read_json(group, "sources")),
    )
