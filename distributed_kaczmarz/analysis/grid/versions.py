"""Tell apart the rows that come from different versions of a problem or of a method.

The evidence is what each row records of its origin:

    inputs           JSON: the user's files that the trial read, each with a digest or a word for its state
    code_digest      a digest of the user's code behind its problem, constraints and method
    numerics_digest  a digest of the revisions of this package's methods and problems
    witness          JSON: a few values that the problem computed, such as f at x0
    x_digest         a digest of the final x
    run              an id that the rows of one run of a job share

From these come *facts*. Each has a key, such as one file, and a value, such as its digest. Rows belong to one
version if no key has two values among them. Versions of a problem are different settings, so their methods
are not compared, unless the user has labelled them apart. Any other difference makes versions of the method.

A *builder* is the function that makes a problem, constraints or a method.
"""

import json
from collections import defaultdict
from collections.abc import Hashable, Iterable
from typing import NamedTuple

import numpy as np
import pandas as pd

from ...status import Status
from ..text.wording import is_number
from .cells import Grid
from .grouping import count_distinct, group_numbers
from .method_kinds import borrows_from_user, is_built_in

SAME_TRIAL = ["cell", "repeat", "instance_seed"]
_ORIGIN_COLUMNS = [
    "repeat", "instance_seed", "status", "x_digest", "code_digest", "numerics_digest", "finished_at",
    "inputs", "witness", "run", "method", "iteration_kind",
]  # fmt: skip

# The states in `inputs` of a file that was read, but has no digest. `usercode/inputs.py` defines them.
_STATES_WITHOUT_DIGEST = ("missing", "made", "changed")
# The values of a witness that depend on the instance alone. Its others depend on the method too.
_INSTANCE_PROBES = ("x0", "the solution", "f at x0")
# This is relative to the largest value, and far above what two processors differ by in one evaluation of f.
_WITNESS_TOLERANCE = 1e-6
_REPEATS_FOR_CONSTANTS = 8  # a probe that is the same in a run's first so many repeats counts as constant

_CODE = "different versions of your code (see code_digest)"
_NUMERICS = "different revisions of this package's methods or problems (see numerics_digest)"
_WITNESS = "problems that compute different values (see witness)"
_RESULTS = "repeated trials with different results (see x_digest)"


class Versions(NamedTuple):
    """What `find_versions` has found."""

    numbers: pd.DataFrame  # each row's version of its "method" and "problem": from 1, or 0 if there is one
    cause: str  # the words for the first kind of difference, which may well explain the others, or ""
    is_suspect: np.ndarray  # for each row, whether it shows that difference


class _Fact(NamedTuple):
    """A value that some rows state for a key."""

    cause: str
    key: Hashable
    value: Hashable
    positions: np.ndarray


def origins_of(trials: pd.DataFrame, cell: np.ndarray) -> pd.DataFrame:
    """Return what the trials record of their origin, indexed by position. A missing column is NaN."""
    return trials.reindex(columns=_ORIGIN_COLUMNS).reset_index(drop=True).assign(cell=cell)


def find_versions(trials: pd.DataFrame, grid: Grid, cell: np.ndarray, has_own_label: np.ndarray) -> Versions:
    """Number the versions among some rows, given each row's cell and whether the user has labelled it."""
    rows = _with_groups(origins_of(trials, cell), grid)
    file_facts = _file_facts(rows)
    built_in = rows[rows["built in"]]  # such a method adds nothing to the user's code or files
    problem_facts = [
        *_facts_of_problem_files(file_facts, rows, grid),
        *_disputed_facts(built_in, _CODE, "code_digest", ["problem builders"]),
        *_witness_facts(rows),
    ]
    problem_version = _number_versions(rows, "problem", problem_facts)
    rows["problem version"] = problem_version
    # A name that the user has given in both versions only renames a method, and asks for no comparison.
    spans_versions = count_distinct(rows, ["problem version"], within=["setting", "named method"]) > 1
    is_labelled = np.isin(rows["setting"], rows["setting"][has_own_label & ~spans_versions])
    rows["shown version"] = np.where(is_labelled, 0, problem_version)

    # A crash or a time limit can end the same computation at another x.
    reproducible = rows[~rows["status"].isin([Status.ERROR.value, Status.TIME_LIMIT.value])]
    rows["named method"] = group_numbers(rows, ["named method", "shown version"])
    method_facts = [
        *file_facts,
        *_disputed_facts(rows, _CODE, "code_digest", ["builders"]),
        *_disputed_facts(rows, _NUMERICS, "numerics_digest", ["builders", "stop criteria"]),
        *_disputed_facts(reproducible, _RESULTS, "x_digest", SAME_TRIAL),
        *_disputed_facts(rows, _WITNESS, "problem version", ["problem"]),
    ]
    method_version = _number_versions(rows, "named method", method_facts)
    numbers = pd.DataFrame({"method": method_version, "problem": rows["shown version"]})

    # A user who has labelled versions of a method apart knows of them.
    is_news = (method_version > 0) | (problem_version > 0) | ~is_labelled
    facts = [fact for fact in (*file_facts, *problem_facts, *method_facts) if is_news[fact.positions].any()]
    is_suspect = np.zeros(len(rows), bool)
    for fact in facts:
        is_suspect[fact.positions] |= fact.cause == facts[0].cause
    return Versions(numbers, facts[0].cause if facts else "", is_suspect)


def _with_groups(rows: pd.DataFrame, grid: Grid) -> pd.DataFrame:
    """Add the numbers of the groups within which rows must agree."""
    cells = grid.cells
    # A digest also covers any object that a parameter names, so text parameters count as builders, but
    # numbers cannot change it.
    texts = cells[["problem", "constraints", "method", "tuned as", *grid.sections]]
    texts = texts.map(lambda value: None if is_number(value) else value)
    problem_axes = [axis for axis, section in grid.sections.items() if section != "method"]
    stop_axes = [axis for axis, section in grid.sections.items() if section == "stop"]
    by_cell = {
        "setting": cells["setting"].to_numpy(),
        "problem": group_numbers(cells, ["problem", "problem_label"]),
        "named method": group_numbers(cells, ["method", "alias"]),
        "builders": group_numbers(texts, texts.columns),
        "problem builders": group_numbers(texts, ["problem", "constraints", *problem_axes]),
        "stop criteria": group_numbers(cells[stop_axes].isna(), stop_axes),
    }
    rows = rows.assign(**{name: numbers[rows["cell"]] for name, numbers in by_cell.items()})
    has_own_part = np.array(
        [borrows_from_user(request.parameters) for request in cells["first request"]], bool
    )
    rows["built in"] = is_built_in(rows["method"], rows["iteration_kind"]) & ~has_own_part[rows["cell"]]
    return rows


# Finding the facts. Only those are listed whose key has several values.


def _disputed_facts(rows: pd.DataFrame, cause: str, column: str, key_columns: list[str]) -> list[_Fact]:
    """Return the values of `column`, wherever rows that are equal in `key_columns` differ in it."""
    disputed = rows[count_distinct(rows, [column], within=key_columns) > 1]
    facts = []
    for (*key, value), alike in disputed.groupby([*key_columns, column], dropna=False, sort=False):
        facts.append(_Fact(cause, (column, *key), str(value), alike.index.to_numpy()))
    return facts


def _file_facts(rows: pd.DataFrame) -> list[_Fact]:
    """Return the states of those of the job's files that were read in several versions."""
    readers: dict[str, dict[str, list[np.ndarray]]] = defaultdict(lambda: defaultdict(list))
    for text, positions in rows.groupby("inputs", sort=False).indices.items():
        for name, state in json.loads(text).items():
            # A path outside the job's folder may rightly differ between machines, as may a folder's listing.
            is_job_file = not name.startswith("/") and not name.endswith("/")
            if is_job_file and state not in _STATES_WITHOUT_DIGEST:
                readers[name][state].append(positions)

    # A file that a trial writes, such as a log, is expected to change.
    edited = [name for name, states in readers.items() if len(states) > 1 and "written" not in states]
    cause = f"different versions of your files ({', '.join(edited)})"
    return [
        _Fact(cause, name, state, np.concatenate(positions))
        for name in edited
        for state, positions in readers[name].items()
    ]


def _facts_of_problem_files(file_facts: list[_Fact], rows: pd.DataFrame, grid: Grid) -> list[_Fact]:
    """Pick the facts of the files that a built-in method's trial has read, or that a problem names."""
    names = {fact.key for fact in file_facts if rows["built in"].iloc[fact.positions].any()}
    for request in grid.requests:
        for (section, name), value in request.parameters.items():
            if section in ("problem", "constraints") and name != "name" and isinstance(value, str):
                names.add(value)
    return [fact for fact in file_facts if fact.key in names]


def _witness_facts(rows: pd.DataFrame) -> list[_Fact]:
    """Return the values that separate runs have computed for one instance, or each for all of its own.

    The second kind tells two problems apart even if their jobs had different seeds.
    """
    rows = rows[rows["witness"].notna()]
    rows = rows[count_distinct(rows, ["run"], within=["setting"]) > 1]
    rows = rows.drop_duplicates(["setting", "instance_seed", "run"])
    stated: dict[Hashable, list[tuple[np.ndarray, int]]] = defaultdict(list)  # each value with its row

    shared = rows[count_distinct(rows, ["run"], within=["setting", "instance_seed"]) > 1]
    for position, setting, seed, witness in shared[["setting", "instance_seed", "witness"]].itertuples():
        for name, values in _instance_probes(witness).items():
            stated[setting, name, seed].append((values, position))

    early = rows[rows["repeat"] < _REPEATS_FOR_CONSTANTS]
    for (setting, _), own in early.groupby(["setting", "run"]):
        if len(own) < 2 or own["repeat"].min() > 0:  # a run that only adds repeats has the job's one seed
            continue
        first, *others = map(_instance_probes, own["witness"])
        for name, values in first.items():
            if all(name in other and _are_alike(values, other[name]) for other in others):
                stated[setting, name].append((values, own.index[0]))
    return [fact for key, statements in stated.items() for fact in _unlike_values(key, statements)]


def _instance_probes(witness: str) -> dict[str, np.ndarray]:
    probes = json.loads(witness)["values"]
    return {name: np.array(probes[name], dtype=float) for name in _INSTANCE_PROBES if probes.get(name)}


def _unlike_values(key: Hashable, statements: list[tuple[np.ndarray, int]]) -> list[_Fact]:
    """Return a fact for each statement if they differ beyond rounding, and else none."""
    distinct: list[np.ndarray] = []
    facts = []
    for values, position in statements:
        number = next((k for k, known in enumerate(distinct) if _are_alike(known, values)), len(distinct))
        if number == len(distinct):
            distinct.append(values)
        facts.append(_Fact(_WITNESS, key, number, np.array([position])))
    return facts if len(distinct) > 1 else []


def _are_alike(first: np.ndarray, second: np.ndarray) -> bool:
    if len(first) != len(second):
        return False
    tolerance = _WITNESS_TOLERANCE * np.max(np.abs(first), where=np.isfinite(first), initial=0)
    return bool(np.allclose(first, second, rtol=0, atol=tolerance, equal_nan=True))


# Joining rows into versions.


class _Version(NamedTuple):
    """Some batches of rows that contradict each other in nothing."""

    values: dict[Hashable, Hashable]  # of their facts, by key
    batches: list[int]


def _number_versions(rows: pd.DataFrame, group_column: str, facts: list[_Fact]) -> np.ndarray:
    """Return each row's version within its group: from 1 for the oldest, or 0 if the group has only one."""
    if not facts:
        return np.zeros(len(rows), np.int64)
    # The rows of a batch surely belong together. Those of the first formats have no run to tell them by.
    result = rows["x_digest"].where(rows["run"].isna() & rows.duplicated(SAME_TRIAL, keep=False))
    origin = [group_column, "run", "code_digest", "numerics_digest", "inputs", "result"]
    batch_of_row = group_numbers(rows.assign(result=result), origin)
    batches = [_Version({}, [number]) for number in range(batch_of_row.max() + 1)]
    for fact in facts:
        for number in np.unique(batch_of_row[fact.positions]):
            batches[number].values[fact.key] = fact.value

    version_of_batch = np.zeros(len(batches), np.int64)
    oldest_first = rows.assign(batch=batch_of_row).sort_values("finished_at", kind="stable")
    for _, group in oldest_first.drop_duplicates("batch").groupby(group_column):
        # The batches of one run are joined first, so that one without facts goes with the rest of its run.
        parts = []
        for _, numbers in group.groupby("run", dropna=False, sort=False)["batch"]:
            parts += _join(batches[number] for number in numbers)
        versions = _join(parts)
        if len(versions) > 1:
            for number, version in enumerate(versions, 1):
                version_of_batch[version.batches] = number
    return version_of_batch[batch_of_row]


def _join(parts: Iterable[_Version]) -> list[_Version]:
    """Add each part to the first version that it does not contradict, or else make it a new one."""
    versions: list[_Version] = []
    for part in parts:
        for version in versions:
            if all(version.values.get(key, value) == value for key, value in part.values.items()):
                version.values.update(part.values)
                version.batches.extend(part.batches)
                break
        else:
            versions.append(part)
    return versions
