"""A comparison as CSV: the truth and then each heuristic, one a row."""

import csv

from mip_objsel.formats.files import FilePath, atomic_write
from mip_objsel.problem.paper import paper_name
from mip_objsel.problem.result import Comparison
from mip_objsel.report.tables import printable

COLUMNS = (
    *("method", "paper_name", "selected", "gap", "lower_bound", "proven", "excess_low"),
    *("excess_high", "overlap", "convex_solves", "seconds", "stop", "error"),
    *("replanning_error", "distance"),
)


def text_cell(text: str) -> str:
    """Text that a spreadsheet will not take for a formula."""
    text = printable(text)
    return f"'{text}" if text.lstrip().startswith(("=", "+", "-", "@")) else text


def write_csv(comparison: Comparison, path: FilePath) -> None:
    truth = comparison.truth
    with atomic_write(path) as file:
        writer = csv.writer(file, lineterminator="\n")
        writer.writerow(COLUMNS)
        for row in (truth, *comparison.heuristics):
            writer.writerow(
                [
                    text_cell(row.method),
                    paper_name(row.method, len(truth.inputs)),
                    # Some spreadsheets split at semicolons, so each name is guarded.
                    "; ".join(map(text_cell, row.selected)),
                    None if row.error else row.gap,
                    row.lower_bound,
                    str(row.proven).lower(),
                    *(row.excess or (None, None)),
                    row.overlap,
                    row.convex_solves,
                    round(row.seconds, 3),
                    row.stop,
                    text_cell(row.error or ""),
                    row.replanning_error,
                    row.distance,
                ]
            )
