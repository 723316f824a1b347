"""Gives the trials of formats 1 to 3 today's keys and ids. Their seeds stay.

A trial of built-in parts gets the key that its job now gives it, and so is taken over. One of the user's
code keeps its key, which no job gives any more, as the digests of code are now made in another way.
"""

import json
from collections.abc import Mapping
from dataclasses import replace
from itertools import product
from typing import Any

from ..trial import Record
from ..trial.identity import DEFAULT_MAX_ITER, FILES_ALONE, Cell, Part, Trial, canonical_json
from ..usercode import digest
from .archives import EarlierContents

ROLES = ("problem", "constraints", "method")

# What stood for the first revisions. Any other problem was known by its name.
_SOLVER = "4057516f786a9f5c"
_FIRST_REVISIONS = {
    "exponential": "c24c051ab10aefc6", "powell": "04d87942f2b5c1b6", "chandrasekhar": "d7b5fcda02b760cf",
    "broyden": "cfcac37bddcfe90f", "brown": "c1781a461a176684", "linear": "4414e1ff00ad4b0c",
    "gaussian": "1f094c43e40c1052", "uniform": "1f094c43e40c1052",
}  # fmt: skip
_RAISED = {"auto": "Auto 2", "scipy_least_squares": "scipy_least_squares 2", "matrix": "matrix 2"}
_LATER_STOP_KEYS = {"residual_norm": None, "relative_residual": None}  # which were spelt only if given


def earlier_id(stored: Mapping[str, Any], repeat: int) -> str:
    """The id that a trial of a stored cell had."""
    instances = stored.get("instances", 0)
    instance = repeat % instances if instances else repeat
    facts = [
        stored["experiment"],
        stored["method"]["tuned"],
        stored["method"]["label"],
        stored["key"],
        repeat,
    ]
    if label := stored["problem"]["label"]:
        facts.append(label)
    if instance != repeat:
        facts += [stored["formulas"], f"{stored['key']}:{repeat}@{instance}"]
    elif stored.get("formulas"):
        facts += [stored["formulas"], f"{stored['key']}:{repeat}"]
    return digest(*facts)


class Renamer:
    def __init__(
        self, seeds: set[int], unlimited: set[str], keys: set[str], contents: EarlierContents
    ) -> None:
        """A row does not say what its job's seed was, so that is looked for among `seeds`.

        `unlimited` names the experiments that give no `max_iter`. `keys` are those of the folder's cells.
        """
        self._unlimited = unlimited
        self._seeds = seeds
        self._keys = keys
        self._contents = contents
        self._cells: dict[tuple[Any, ...], tuple[Cell, Record]] = {}

    def row(self, row: Record) -> Record:
        """Return the columns of a row that change."""
        key, _, place = row["fingerprint"].partition(":")
        repeat, _, instance = place.partition("@")
        was_cut_off = row["status"] == "max_iter"
        facts = key, was_cut_off, *(row[name] for name in ("experiment", "parameters", "tuned", "formulas"))
        if facts not in self._cells:
            self._cells[facts] = self._cell_of(row, key, int(instance or repeat), was_cut_off)
        cell, columns = self._cells[facts]
        fingerprint = f"{cell.key}:{repeat}@{instance or repeat}"
        return columns | {"fingerprint": fingerprint, "trial_id": cell.trial_id(fingerprint)}

    def cell(self, cell: Cell, numerics_digest: str, was_cut_off: bool = False) -> Cell:
        """Return today's form of a cell that has its earlier key, and whatever `code` its parts had."""
        stop = _LATER_STOP_KEYS | json.loads(cell.stop)
        # Format 2 put the default `max_iter` beside `seconds`. That made no difference unless it was reached.
        if stop["seconds"] and stop["max_iter"] == DEFAULT_MAX_ITER and cell.experiment in self._unlimited:
            stop["max_iter"] = DEFAULT_MAX_ITER if was_cut_off else None
        cell = replace(cell, stop=canonical_json(stop))
        names = [(json.loads(part.text) or {}).get("name") for part in cell.parts]
        revisions = _revisions(names, numerics_digest)
        # Each version of a matrix's file had a key of its own. Only the job's version takes today's.
        reads_the_jobs_matrix = names[0] == "matrix" and cell.key in self._keys
        if revisions is None or any(part.code for part in cell.parts[1 if reads_the_jobs_matrix else 0 :]):
            return cell
        parts = {
            role: replace(part, numerics=revision, code=FILES_ALONE if part.code else "")
            for role, part, revision in zip(ROLES, cell.parts, revisions, strict=True)
        }
        return replace(cell, key="", **parts)  # type: ignore[arg-type]

    def _cell_of(self, row: Record, key: str, instance: int, was_cut_off: bool) -> tuple[Cell, Record]:
        earlier = cell_of_row(row, key, self._contents)
        seeds = (
            seed
            for seed in self._seeds
            if Trial(replace(earlier, seed=seed), instance).instance_seed == row["instance_seed"]
        )
        seed = next(seeds, None)
        if seed is None:  # a row of a job that has long gone
            return earlier, {}
        cell = self.cell(replace(earlier, seed=seed), row["numerics_digest"], was_cut_off)
        given = json.loads(row["parameters"])
        columns = {"parameters": json.dumps(given | {"stop": json.loads(cell.stop)})}
        if cell.key == key:
            return cell, columns
        if cell.problem.code:
            file = given["problem"]["file"]
            state = self._contents.digest_of_data(file, row["code_digest"], row["code_archive"])
            columns["inputs"] = json.dumps({file: state or "unknown"})
        return cell, columns | {"numerics_digest": cell.numerics_digest, "code_digest": cell.code_digest}


def cell_of_row(row: Record, key: str, contents: EarlierContents) -> Cell:
    """Rebuild a row's cell under its earlier key, and without its job's seed."""
    given = json.loads(row["parameters"])
    label = given["method"].pop("label", "")
    if row["repeat"] >= 0:  # a pilot's key has its candidate
        given["method"] |= json.loads(row["tuned"] or "{}")
    own = row["code_digest"] or ""
    named = contents.named(own) if own else None
    if named:
        problem, constraints, method = (
            Part(canonical_json(given[role]), code) for role, code in zip(ROLES, named["parts"], strict=True)
        )
    else:  # Format 1 had one digest for all parts. As their `numerics`, it keeps a merge from comparing them.
        problem, constraints, method = (
            Part(canonical_json(given[role]), own if ":" in (given[role] or {}).get("name", "") else "", own)
            for role in ROLES
        )
    return Cell(
        row["experiment"],
        0,
        replace(problem, label=given.get("problem_label", "")),
        constraints,
        replace(method, label=label, tuned=row["tuned"] or ""),
        canonical_json(given["stop"]),
        key=key,
        start=canonical_json(given["start"]) if "start" in given else "",
        formulas=row["formulas"] or "",
    )


def _revisions(names: list[str | None], numerics_digest: str) -> tuple[str, ...] | None:
    """Today's words for the revisions behind an earlier digest of built-in parts."""
    first = [_FIRST_REVISIONS.get(name or "", name or "") for name in names[:2]] + [_SOLVER]
    for revisions in product(*({"", _RAISED.get(name or "", "")} for name in names)):
        texts = (
            digest(text, raised) if raised else text for text, raised in zip(first, revisions, strict=True)
        )
        if digest(*texts) == numerics_digest:
            return revisions
    return None
