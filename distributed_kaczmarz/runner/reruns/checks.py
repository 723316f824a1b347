"""The third rule of `trial/verdict.py`: does the user's code still compute what a stored row says?

That catches what no digest can see, such as a database or a variable of the environment. Each instance of
the user's own is built again, for its witnesses. Each method of the user's own solves its cheapest stored
trial again. Both happen where trials run, so that they see what trials would see.
"""

import json
import sys
from collections.abc import Mapping, Sequence
from contextlib import redirect_stdout
from dataclasses import dataclass, replace
from functools import partial

import pyarrow as pa
import pyarrow.compute as pc

from ...errors import InputError
from ...job.settings import CallersProject
from ...machine import allocatable_memory
from ...status import Status
from ...store import Folder
from ...store.parts import ALL
from ...store.schema import as_records
from ...trial import Record, Trial, run_trial, witness
from ...trial.identity import Cell
from ...trial.rerun import COURSE_COLUMNS, RERUN_COLUMNS, Rerun, as_rerun, differences_beyond_rounding
from ...trial.verdict import RowKey
from ...usercode import Code
from ..executors import Executor
from ..executors.in_child import InChild
from ..placement import Wishes
from ..progress import Progress, say
from . import records_of

_COLUMNS = (*RERUN_COLUMNS, "witness", "run", "build_seconds", "solve_seconds")


@dataclass(frozen=True)
class _Check:
    """One task, and the rows that it speaks for."""

    task: Rerun
    builders: str  # whom to name
    rows: Sequence[Record]

    def outcomes(self, record: Record) -> list[tuple[Record, Record]]:
        """The rows that the task has repeated, each with what it gave this time."""
        if not self.task.witness_at:
            row = next(row for row in self.rows if row["trial_id"] == self.task.trial_id)
            return [(row, as_rerun(row, record))]
        retaken = dict(zip(self.task.witness_at, record["witnesses"], strict=True))
        witnessed = (row for row in self.rows if row["witness"])
        return [(row, record | {"witness": retaken[witness.stored_end(row)]}) for row in witnessed]

    def differences(self, first: Record, second: Record) -> list[str]:
        return (witness.differences if self.task.witness_at else differences_beyond_rounding)(first, second)


class Checks:
    """Those of one project. It may start processes, so close it."""

    def __init__(self, code: Code, wishes: Wishes, as_in_caller: CallersProject | None) -> None:
        self._code = code
        self._placement = wishes.placement
        self._is_apart_from_caller = wishes.in_a_script and not wishes.placement.serial
        self._as_in_caller = as_in_caller
        self._callers_code = Code(as_in_caller.project) if as_in_caller else code
        self._compared: set[tuple[str, ...]] = set()
        self._unsteady: dict[object, set[str]] = {}
        self._fresh_processes = [InChild(code, output=2) for _ in range(2)]  # each starts when it is needed

    def close(self) -> None:
        for process in self._fresh_processes:
            process.close()

    def of_rows(self, folder: Folder, cells: Mapping[RowKey, Cell]) -> dict[RowKey, str]:
        """Check these rows. Each gets "" if the code still agrees with it, or else why it must be redone."""
        rows = _read(folder, cells, _COLUMNS)
        found = dict.fromkeys(cells, "")
        instances = _of_instances(rows, cells)
        methods = _of_methods(rows, cells)
        if not instances and not methods:
            return found
        tasks: list[Trial] = [check.task for check in (*instances, *methods)]
        self._placement.check_memory(tasks)
        say(f"Checking that your code still computes what is stored: {_counted(instances, methods)}.")
        with (
            Progress(len(tasks), "checks") as progress,
            self._placement.executor(self._code, tasks) as executor,
        ):
            found |= self._run(instances, executor, progress)
            # A method is judged on an instance that has not changed.
            methods = _of_methods([row for row in rows if not found[_key(row)]], cells)
            progress.total = len(instances) + len(methods)
            _add_courses(folder, methods)
            found |= self._run(methods, executor, progress)
        cheapest = [row for check in methods for row in check.rows if row["trial_id"] == check.task.trial_id]
        for row in (*cheapest, *rows):
            if not found[_key(row)]:
                self.compare_with_caller(row, cells[_key(row)].memory)
        return found

    def awaits_caller(self, record: Record) -> bool:
        """Whether `compare_with_caller` has something to learn from a record."""
        return bool(self._to_compare(record))

    def compare_with_caller(self, record: Record, memory: int) -> None:
        """Refuse the run if the calling script's own process computes something else than a trial did."""
        for kind, builders in self._to_compare(record).items():
            self._compared.add(kind)
            if memory > allocatable_memory():
                continue
            if kind[0] == "instance":
                check = _witness_check([record], memory, builders)
            else:
                check = _Check(Rerun.of(record, memory, keep_x=False), builders, [record])
            with redirect_stdout(sys.stderr):
                here = run_trial(check.task, self._callers_code)
            if here["status"] == Status.ERROR:  # its data may lie on the nodes alone
                continue
            ((_, again),) = check.outcomes(here)
            there = record | {"witnesses": [record["witness"]]}
            if changed := self._less_unsteady(check.differences(record, again), check, there):
                raise InputError(_disagreement(builders, changed, self._as_in_caller))

    def _to_compare(self, record: Record) -> dict[tuple[str, ...], str]:
        """Find what a record shows that has not been compared yet, each with the builders to name.

        That is one instance for each builder. Where the caller's modules differ from their files, it is one
        for each setting, and a trial for each method in a file.
        """
        found: dict[tuple[str, ...], str] = {}
        builders = " with ".join(filter(None, (record["problem"], record["constraints"])))
        if self._as_in_caller and record["code_digest"] and record["iterations"] is not None:
            given = {role: json.dumps(part) for role, part in json.loads(record["parameters"]).items()}
            if record["witness"]:
                found["instance", given["problem"], given["constraints"]] = builders
            if ":" in record["method"]:
                found["method", given["method"]] = record["method"]
        elif self._is_apart_from_caller and record["witness"]:
            found["instance", builders] = builders
        return {kind: name for kind, name in found.items() if kind not in self._compared}

    def _run(self, checks: list[_Check], executor: Executor, progress: Progress) -> dict[RowKey, str]:
        by_id = {check.task.trial_id: check for check in checks}
        found: dict[RowKey, str] = {}
        for record in records_of([check.task for check in checks], executor, progress.show):
            check = by_id[record["trial_id"]]
            if record["status"] == Status.ERROR:
                raise InputError(_failure(check, record))
            for row, again in check.outcomes(record):
                if changed := self._less_unsteady(check.differences(row, again), check, record):
                    reason = (
                        f"new because {check.builders} now computes something else ({', '.join(changed)})"
                    )
                    found |= {_key(other): reason for other in check.rows if other["run"] == row["run"]}
            progress.count(False, False)
        return found

    def _less_unsteady(self, changed: list[str], check: _Check, record: Record) -> list[str]:
        """Without what differs between two fresh processes as well, and so cannot show a change."""
        cell = check.task.cell
        kind = (cell.problem, cell.constraints) if check.task.witness_at else cell.parts
        if changed and kind not in self._unsteady:
            first, second = (partial(_outcome_in, process, check) for process in self._fresh_processes)
            fresh = first()
            unsteady = _between(check, record, fresh) and _between(check, fresh, second())
            self._unsteady[kind] = set(unsteady)
            if unsteady:
                say(
                    f"Note: {check.builders} gives other numbers each time ({', '.join(unsteady)}), so it "
                    "draws from something other than its rng. Its stored trials are kept, but they cannot be "
                    "repeated, and a change to these numbers would go unseen."
                )
        return [name for name in changed if name not in self._unsteady[kind]]


def _outcome_in(process: InChild, check: _Check) -> Record:
    (record,) = records_of([check.task], process)
    return record


def _between(check: _Check, first: Record, second: Record) -> list[str]:
    """Name what differs between two runs of a check. One that raised shows nothing."""
    if Status.ERROR in (first["status"], second["status"]):
        return []
    pairs = zip(check.outcomes(first), check.outcomes(second), strict=True)
    return list(
        dict.fromkeys(name for (_, one), (_, other) in pairs for name in check.differences(one, other))
    )


def _of_instances(rows: list[Record], cells: Mapping[RowKey, Cell]) -> list[_Check]:
    groups: dict[str, list[Record]] = {}
    for row in rows:
        trial = Trial(cells[_key(row)], row["repeat"])
        if trial.has_own_instance:
            groups.setdefault(trial.instance_key, []).append(row)
    checks = []
    for group in groups.values():
        if any(row["witness"] for row in group):  # a trial that was stuck has none
            cell = cells[_key(group[0])]
            names = [
                json.loads(part.text)["name"] for part in (cell.problem, cell.constraints) if part.is_own
            ]
            checks.append(_witness_check(group, cell.memory, " with ".join(names)))
    return checks


def _witness_check(rows: list[Record], memory: int, builders: str) -> _Check:
    witnessed = [row for row in rows if row["witness"]]
    ends = tuple(dict.fromkeys(map(witness.stored_end, witnessed)))
    return _Check(replace(Rerun.of(witnessed[0], memory, keep_x=False), stored_ends=ends), builders, rows)


def _of_methods(rows: list[Record], cells: Mapping[RowKey, Cell]) -> list[_Check]:
    """Each run's rows are checked apart, as the method may have changed between two runs."""
    groups: dict[tuple[str, str], list[Record]] = {}
    for row in rows:
        if cells[_key(row)].method.is_own:
            method = json.loads(row["parameters"])["method"] | {"label": None}
            groups.setdefault((json.dumps(method, sort_keys=True), row["run"]), []).append(row)
    checks = []
    for group in groups.values():
        if solved := [row for row in group if row["iterations"] is not None]:
            row = min(solved, key=_cost)
            checks.append(_Check(Rerun.of(row, cells[_key(row)].memory, keep_x=False), row["method"], group))
    return checks


def _cost(row: Record) -> tuple[bool, float]:
    """A trial of no iterations comes last, as it shows nothing of its method."""
    return not row["iterations"], (row["build_seconds"] or 0.0) + (row["solve_seconds"] or 0.0)


def _add_courses(folder: Folder, checks: list[_Check]) -> None:
    """Histories are large, so only those of the trials that run again are read."""
    rows = {
        _key(row): row for check in checks for row in check.rows if row["trial_id"] == check.task.trial_id
    }
    for course in _read(folder, rows, ("fingerprint", "finished_at", *COURSE_COLUMNS)):
        rows[_key(course)] |= course


def _read(folder: Folder, keys: Mapping[RowKey, object], columns: Sequence[str]) -> list[Record]:
    if not keys:
        return []
    fingerprints = pa.array({fingerprint for fingerprint, _ in keys}, pa.string())
    found: dict[RowKey, Record] = {}
    for section in ALL:
        for _, table in folder.tables(section, columns):
            if table is not None:
                rows = as_records(table.filter(pc.is_in(table["fingerprint"], fingerprints)))
                found |= {_key(row): row for row in rows if _key(row) in keys}
    return list(found.values())


def _key(row: Record) -> RowKey:
    return row["fingerprint"], row["finished_at"]


def _counted(instances: list[_Check], methods: list[_Check]) -> str:
    counts = {"instance": len(instances), "trial": len(methods)}
    return " and ".join(f"{n:,} {noun if n == 1 else f'{noun}s'}" for noun, n in counts.items() if n)


def _failure(check: _Check, record: Record) -> str:
    return (
        f"The stored trials of {check.builders} cannot be checked, as it now fails: {record['message']}\n"
        f"{record['traceback'] or ''}"
        "They are kept. Run the job again once that is mended, or with --no-check to trust them as they are."
    )


def _disagreement(builders: str, changed: list[str], as_in_caller: CallersProject | None) -> str:
    start = f"{builders} computes something else in a trial than in this program ({', '.join(changed)})."
    if as_in_caller:
        return (
            f"{start} A name such as model.py:build means the file, but this program has another value of "
            f"{', '.join(as_in_caller.attributes)}. If you have set that, give the job the function in place "
            "of its name. Otherwise reload the module."
        )
    return (
        f"{start} What a program sets on an installed package, such as a precision, does not reach the "
        "workers. Set it inside the builder, or run with serial=True."
    )
