"""`skerry report`"""

import argparse

from skerry.analysis.report.digest import Digest
from skerry.analysis.report.page import page
from skerry.cli.outputs import checked_target, saving
from skerry.runs.reader import read_run
from skerry.text import printable


def main(options: argparse.Namespace) -> int:
    target = checked_target(options.output, "-o", "report.html")
    text = page(read_run(options.run, Digest))
    with saving(target) as draft:
        draft.write(text.encode())
    print(printable(f"Wrote {options.output}; open it in a browser"))
    return 0
