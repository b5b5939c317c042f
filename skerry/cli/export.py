"""`skerry export`"""

import argparse

from skerry.analysis.export import evaluations_csv, result_csv
from skerry.cli.outputs import checked_target, saving
from skerry.runs.reader import RunReader, read_run
from skerry.text import printable


def main(options: argparse.Namespace) -> int:
    with saving(checked_target(options.output, "-o", "result.csv")) as draft:

        def write(run: RunReader) -> int:
            draft.seek(0)
            draft.truncate()
            total = 0
            for text, rows in (evaluations_csv if options.all else result_csv)(run):
                draft.write(text.encode())
                total += rows
            return total

        rows = read_run(options.run, write)
    print(printable(f"Wrote {rows:,} {'row' if rows == 1 else 'rows'} to {options.output}"))
    return 0
