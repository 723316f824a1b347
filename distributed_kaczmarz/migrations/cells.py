"""Formats 1 and 2 stored no cells. Those are read back from the rows, and from the job's text."""

from collections.abc import Iterable
from dataclasses import asdict, replace
from typing import Any

from ..errors import InputError
from ..job.document import parse
from ..job.outline import Outline, read_outline
from ..problems.suites import SUITES
from ..trial import Record
from ..trial.verdict import key_of
from .archives import EarlierContents
from .rows import cell_of_row


def outline_of(text: str) -> Outline | None:
    """None if the job's text is lost, or is that of several merged jobs."""
    try:
        return read_outline(parse(text, "the stored job"), objects=SUITES)  # format 2 had no suites
    except InputError:
        return None


def begun_cells(outline: Outline, rows: Iterable[Record], contents: EarlierContents) -> list[dict[str, Any]]:
    """List the cells of these rows as format 3 would have stored them, with their `numerics_digest`."""
    blocks = {block.name: block for block in outline.blocks}
    cells = {}
    for row in rows:
        if block := blocks.get(row["experiment"]):
            cell = replace(
                cell_of_row(row, key_of(row["fingerprint"]), contents), seed=block.seed, memory=block.memory
            )
            if cell not in cells:
                cells[cell] = asdict(cell) | {
                    "repeats": block.repeats,
                    "archive": row["code_archive"] or "",
                    "code_digest": row["code_digest"],
                    "numerics_digest": row["numerics_digest"],
                }
    return list(cells.values())
