"""Rebuild the cells of an earlier format's job from its rows.

A cell is one method on one setting, and a folder stores its job's cells so that the job can run again without
its file. Formats 1 and 2 stored none. But a row states most of its cell, and the rest (the job's seed, the
number of repeats and the memory) is in the job's text, which the folder has. So every cell of which at least
one trial has finished can be rebuilt.

The cells that come out here still have their earlier keys. `trial_ids.py` gives them the current ones.
"""

from collections.abc import Iterable
from dataclasses import asdict, replace

from ..errors import InputError
from ..job.document import parse_yaml
from ..job.outline import Outline, read_outline
from ..problems.suites import SUITES
from ..store.folder import CellJson
from ..store.parameters_column import parse_parameters, parse_tuned
from ..store.schema import Row
from ..trial.cell import Cell, cell_key_of
from ..trial.json_values import canonical_json
from ..trial.part import Part
from .archives import EarlierCodeStore


def parse_stored_job(text: str) -> Outline | None:
    """Parse a folder's copy of its job. Return None if it is lost, or is that of several merged jobs."""
    try:
        document = parse_yaml(text, "the stored job")
        # Format 2 had no suites. Their names are passed as those of objects, so that none is expanded.
        return read_outline(document, objects=SUITES)
    except InputError:
        return None


def rebuild_cells(outline: Outline, rows: Iterable[Row], code_store: EarlierCodeStore) -> list[CellJson]:
    """List the cells of these rows as format 3 would have stored them, each with its `numerics_digest`."""
    experiments = {block.name: block for block in outline.experiments}
    cells: dict[Cell, CellJson] = {}
    for row in rows:
        experiment = experiments.get(row["experiment"])
        if experiment is None:
            continue
        cell = cell_of_row(row, cell_key_of(row["fingerprint"]), code_store)
        cell = replace(cell, seed=experiment.seed, memory=experiment.memory)
        if cell not in cells:
            cells[cell] = asdict(cell) | {
                "repeats": experiment.repeats.min,
                "archive": row["code_archive"] or "",
                "code_digest": row["code_digest"],
                "numerics_digest": row["numerics_digest"],
            }
    return list(cells.values())


def cell_of_row(row: Row, key: str, code_store: EarlierCodeStore) -> Cell:
    """Rebuild a row's cell under its earlier `key`. A row does not state its job's seed, so that is 0."""
    parameters = parse_parameters(row["parameters"])
    method_label = parameters["method"].pop("label", "")
    is_pilot = row["repeat"] < 0
    if not is_pilot:
        # The cell has the `best_of` requests in place of the chosen values. A pilot's has its candidate.
        parameters["method"] |= parse_tuned(row["tuned"])

    part_values = [parameters["problem"], parameters["constraints"], parameters["method"]]
    code_digest = row["code_digest"] or ""
    digests = code_store.read_digests(code_digest) if code_digest else None
    parts = []
    if digests:
        for values, part_digest in zip(part_values, digests["parts"], strict=True):
            parts.append(Part(canonical_json(values), code=part_digest))
    else:
        # Format 1 had one digest for the code of all three parts. It is also given as their `numerics`, which
        # keeps a merge from comparing them with parts that have a digest of their own.
        for values in part_values:
            is_from_user_file = values is not None and ":" in values.get("name", "")  # "model.py:build"
            part_digest = code_digest if is_from_user_file else ""
            parts.append(Part(canonical_json(values), code=part_digest, numerics=code_digest))
    problem, constraints, method = parts

    return Cell(
        experiment=row["experiment"],
        seed=0,
        problem=replace(problem, label=parameters.get("problem_label", "")),
        constraints=constraints,
        method=replace(method, label=method_label, tuned=row["tuned"] or ""),
        stop=canonical_json(parameters["stop"]),
        key=key,
        start=canonical_json(parameters["start"]) if "start" in parameters else "",
        formulas=row["formulas"] or "",
    )
