"""Give the trials of the formats 1 to 3 the keys and ids of the current format. Their seeds stay the same.

A run reuses a stored trial if it has the right *key*, a digest of all that its cell computes. A trial's
fingerprint is "<key>:<repeat>@<instance>", and its id is a digest of that and of its labels. The earlier
formats made all three in other ways, so without a translation every trial would run again.

- A trial of built-in parts gets the key that its job gives it now, and so is reused.
- A trial of the user's code keeps its earlier key. No job gives that any more, because the digests of code
  are made in another way, so the trial runs once more. Its fingerprint and its id still get the current form.

A key covers two things that a row does not state: the job's seed, and the revisions of the built-in parts.
Both are recovered by trying the few possible values against what the row does state, which is its
`instance_seed` and its `numerics_digest`.
"""

import json
from dataclasses import replace
from itertools import product
from typing import NamedTuple

from ..status import DEFAULT_MAX_ITER
from ..store.folder import CellJson
from ..store.parameters_column import parse_parameters
from ..store.schema import REQUEST_COLUMNS, Row
from ..trial.cell import Cell, Trial
from ..trial.json_values import canonical_json
from ..trial.part import FILES_ALONE
from ..usercode import digest
from .archives import EarlierCodeStore
from .rebuilt_cells import cell_of_row

# An earlier `numerics_digest` was made from one text for each part. These are the texts of the first
# revisions. All methods shared one, and a problem or a generator that is not listed had its name for a text.
_FIRST_REVISION_OF_METHODS = "4057516f786a9f5c"
_FIRST_REVISIONS = {
    "exponential": "c24c051ab10aefc6", "powell": "04d87942f2b5c1b6", "chandrasekhar": "d7b5fcda02b760cf",
    "broyden": "cfcac37bddcfe90f", "brown": "c1781a461a176684", "linear": "4414e1ff00ad4b0c",
    "gaussian": "1f094c43e40c1052", "uniform": "1f094c43e40c1052",
}  # fmt: skip
# The second revisions that those formats knew, as `Part.numerics` writes them. It has "" for a first one.
_SECOND_REVISIONS = {"auto": "Auto 2", "scipy_least_squares": "scipy_least_squares 2", "matrix": "matrix 2"}


def earlier_trial_id(cell: CellJson, repeat: int) -> str:
    """Return the id that the earlier formats gave to one trial of a stored cell."""
    instances = cell.get("instances", 0)
    instance = repeat % instances if instances else repeat
    fields = [cell["experiment"], cell["method"]["tuned"], cell["method"]["label"], cell["key"], repeat]
    if cell["problem"]["label"]:
        fields.append(cell["problem"]["label"])
    if instance != repeat:
        fields += [cell["formulas"], f"{cell['key']}:{repeat}@{instance}"]
    elif cell.get("formulas"):
        fields += [cell["formulas"], f"{cell['key']}:{repeat}"]
    return digest(*fields)


class _Translation(NamedTuple):
    """What the rows of one earlier cell become."""

    cell: Cell
    columns: Row  # the new values that all of them get


class IdTranslator:
    """Translates the rows and the cells of one folder."""

    def __init__(
        self, seeds: set[int], without_max_iter: set[str], cell_keys: set[str], code_store: EarlierCodeStore
    ) -> None:
        """Take what is known of the folder's job.

        `seeds` are the values that its seed may have had, `without_max_iter` names its experiments that give
        no `max_iter`, and `cell_keys` are the earlier keys of its stored cells.
        """
        self._seeds = seeds
        self._without_max_iter = without_max_iter
        self._cell_keys = cell_keys
        self._code_store = code_store
        self._translations: dict[tuple[object, ...], _Translation] = {}  # so that each cell is done once

    def translate_row(self, row: Row) -> Row:
        """Return the new values of those columns of a row that change."""
        # An earlier fingerprint is "<key>:<repeat>", with "@<instance>" only if that is not the repeat.
        key, _, position = row["fingerprint"].partition(":")
        repeat, _, instance = position.partition("@")
        if not instance:
            instance = repeat
        reached_max_iter = row["status"] == "max_iter"

        request = [row[name] for name in REQUEST_COLUMNS]
        cache_key = (key, reached_max_iter, *request)
        if cache_key not in self._translations:
            self._translations[cache_key] = self._translate(row, key, int(instance), reached_max_iter)
        cell, columns = self._translations[cache_key]

        fingerprint = f"{cell.key}:{repeat}@{instance}"
        return columns | {"fingerprint": fingerprint, "trial_id": cell.trial_id(fingerprint)}

    def translate_cell(self, cell: Cell, numerics_digest: str, reached_max_iter: bool = False) -> Cell:
        """Return the current form of an earlier cell. It keeps its key unless its trials can be reused."""
        cell = replace(cell, stop=self._translate_stop(cell, reached_max_iter))
        problem_name, constraints_name, method_name = (part.name for part in cell.parts)
        revisions = _find_revisions(problem_name, constraints_name, method_name, numerics_digest)
        if revisions is None or cell.constraints.code or cell.method.code:
            return cell

        # The `code` of the built-in problem "matrix" was a digest of its file, so each version of that file
        # had a key of its own. The current key does not cover it, so only the job's version may take it.
        reads_matrix_of_job = problem_name == "matrix" and cell.key in self._cell_keys
        if cell.problem.code and not reads_matrix_of_job:
            return cell

        problem_revision, constraints_revision, method_revision = revisions
        problem_code = FILES_ALONE if cell.problem.code else ""
        return replace(
            cell,
            key="",  # which makes `Cell` compute the current one
            problem=replace(cell.problem, numerics=problem_revision, code=problem_code),
            constraints=replace(cell.constraints, numerics=constraints_revision),
            method=replace(cell.method, numerics=method_revision),
        )

    def _translate_stop(self, cell: Cell, reached_max_iter: bool) -> str:
        """Return the JSON of a cell's `stop` as the same job gives it now."""
        stop = cell.stop_rule
        # Format 2 added the default `max_iter` to a job that gave only `seconds`, and the current one does
        # not. That makes no difference to a trial, unless it reached that limit.
        has_added_limit = (
            stop["seconds"]
            and stop["max_iter"] == DEFAULT_MAX_ITER
            and cell.experiment in self._without_max_iter
        )
        if has_added_limit and not reached_max_iter:
            stop["max_iter"] = None
        return canonical_json(stop)

    def _translate(self, row: Row, key: str, instance: int, reached_max_iter: bool) -> _Translation:
        """Work out what the rows of a cell become, from any one of them."""
        earlier = cell_of_row(row, key, self._code_store)
        seed = self._find_seed(earlier, instance, row["instance_seed"])
        if seed is None:  # the row is from a job that has long gone
            return _Translation(earlier, {})

        cell = self.translate_cell(replace(earlier, seed=seed), row["numerics_digest"], reached_max_iter)
        parameters = parse_parameters(row["parameters"])
        parameters["stop"] = json.loads(cell.stop)
        columns: Row = {"parameters": json.dumps(parameters)}
        if cell.key == key:
            return _Translation(cell, columns)

        columns["numerics_digest"] = cell.numerics_digest
        columns["code_digest"] = cell.code_digest
        if cell.problem.code:  # the key no longer covers the matrix's file, so the row's inputs must
            file = parameters["problem"]["file"]
            file_digest = self._code_store.data_file_digest(file, row["code_digest"], row["code_archive"])
            columns["inputs"] = json.dumps({file: file_digest or "unknown"})
        return _Translation(cell, columns)

    def _find_seed(self, cell: Cell, instance: int, instance_seed: int) -> int | None:
        """Return the job's seed that gives this `instance_seed`, or None if none of the known ones does."""
        for seed in self._seeds:
            trial = Trial(replace(cell, seed=seed), instance)
            if trial.instance_seed == instance_seed:
                return seed
        return None


def _find_revisions(
    problem: str, constraints: str, method: str, numerics_digest: str
) -> tuple[str, ...] | None:
    """Return the `Part.numerics` of the three named parts that give an earlier digest, or None if none do."""
    first_texts = [
        _FIRST_REVISIONS.get(problem, problem),
        _FIRST_REVISIONS.get(constraints, constraints),
        _FIRST_REVISION_OF_METHODS,
    ]
    candidates = [{"", _SECOND_REVISIONS.get(name, "")} for name in (problem, constraints, method)]
    for revisions in product(*candidates):
        texts = []
        for first_text, revision in zip(first_texts, revisions, strict=True):
            texts.append(digest(first_text, revision) if revision else first_text)
        if digest(*texts) == numerics_digest:
            return revisions
    return None
