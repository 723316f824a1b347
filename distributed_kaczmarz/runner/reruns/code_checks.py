"""Find out whether the user's code still computes what is stored. This is rule 3 of `trial/staleness.py`.

It catches changes that no digest of code or files can see, such as one in a database or in a variable of the
environment. `check_plan.py` says what is computed again. That happens where trials run, so that it sees what
a trial would see.

Two further questions are answered with the same checks.

- Is the code deterministic at all? If a check differs from its row, it is run again in fresh processes.
  A quantity that differs between those too is "unsteady". It cannot show a change, and is ignored.
- Does a trial compute what the program that called `dk.run` would? That program may have made settings that
  workers lack. So a few checks also run in its own process, and if they differ the run is refused.
"""

import sys
from collections.abc import Collection, Mapping, Sequence
from contextlib import redirect_stdout
from typing import Literal, NamedTuple, cast

import pyarrow as pa
import pyarrow.compute as pc

from ...errors import InputError
from ...job.caller_state import CallersProject
from ...machine import allocatable_memory
from ...status import Status
from ...store import Folder
from ...store.parts import ALL_SECTIONS
from ...store.schema import as_records
from ...trial import StoredRow, Trial, TrialRecord, run_trial
from ...trial.cell import Cell
from ...trial.compare import ERROR_CURVE_COLUMNS
from ...trial.part import Part, parse_row_parameters
from ...trial.rerun import RERUN_COLUMNS
from ...trial.staleness import RowKey, row_key
from ...usercode import Code
from ..executors import Executor
from ..executors.in_child import STDERR, InChild
from ..placement import RunOptions
from ..progress import Progress, say
from . import run_trials
from .check_plan import Check, InstanceCheck, MethodCheck, plan_instance_checks, plan_method_checks

_CHECK_COLUMNS = (*RERUN_COLUMNS, "witness", "run", "build_seconds", "solve_seconds")


class _CallerComparison(NamedTuple):
    """Something to compare between a trial and the calling program. Equal ones are made only once."""

    kind: Literal["instance", "method"]
    builders: str  # their names
    parts: tuple[Part, ...] = ()  # given if each set of parameters needs a comparison of its own


class CodeChecker:
    """Checks rows against the code of one project. It may start processes, so close it.

    `callers_project` is given if the modules in the calling program differ from their files.
    """

    def __init__(self, code: Code, options: RunOptions, callers_project: CallersProject | None) -> None:
        self._code = code
        self._placement = options.placement
        self._trials_run_outside_caller = options.called_from_python and not options.placement.serial
        self._callers_project = callers_project
        self._callers_code = Code(callers_project.project) if callers_project else code
        self._compared: set[_CallerComparison] = set()
        self._unsteady: dict[tuple[Part, ...], set[str]] = {}  # the names of quantities, by `Check.subject`
        # Each of these starts its process only when it is first needed.
        self._first_child = InChild(code, output=STDERR)
        self._second_child = InChild(code, output=STDERR)

    def close(self) -> None:
        self._first_child.close()
        self._second_child.close()

    def check_rows(self, folder: Folder, cells: Mapping[RowKey, Cell]) -> dict[RowKey, str]:
        """Check the rows whose keys are in `cells`, and return a verdict on each.

        That is "" if the code still agrees with the row, and otherwise the reason why it must be redone.
        Raises InputError if the code fails, or disagrees with the calling program.
        """
        rows = _read_rows(folder, cells, _CHECK_COLUMNS)
        verdicts = dict.fromkeys(cells, "")
        instance_checks = plan_instance_checks(rows, cells)
        method_checks = plan_method_checks(rows, cells)
        tasks: list[Trial] = [check.task for check in (*instance_checks, *method_checks)]
        if not tasks:
            return verdicts
        self._placement.check_memory(tasks)
        counts = _describe_counts(len(instance_checks), len(method_checks))
        say(f"Checking that your code still computes what is stored: {counts}.")

        with (
            Progress(len(tasks), "checks") as progress,
            self._placement.executor(self._code, tasks) as executor,
        ):
            verdicts |= self._run_checks(instance_checks, executor, progress)
            # Plan again, since a method can only be judged on an instance that has not changed.
            unchanged = [row for row in rows if not verdicts[row_key(row)]]
            method_checks = plan_method_checks(unchanged, cells)
            progress.total = len(instance_checks) + len(method_checks)
            samples = [check.sample for check in method_checks]
            _add_error_curves(folder, samples)
            verdicts |= self._run_checks(method_checks, executor, progress)

        # Only the first row of its kind is compared, so the cheap samples go first.
        for row in (*samples, *rows):
            key = row_key(row)
            if not verdicts[key]:
                self.compare_with_caller(row, cells[key].memory)
        return verdicts

    def needs_comparison_with_caller(self, row: StoredRow) -> bool:
        """Return True if `compare_with_caller` has something to learn from this row."""
        return bool(self._pending_comparisons(row))

    def compare_with_caller(self, row: StoredRow, memory: int) -> None:
        """Raise InputError if the calling program's own process computes something else than a trial did.

        `memory` is what the trial needs. If this machine lacks that, nothing is compared.
        """
        for comparison in self._pending_comparisons(row):
            self._compared.add(comparison)
            if memory > allocatable_memory():
                continue
            check: Check
            # The row, in the form in which the check's task would have returned it where trials run.
            workers_result = cast(TrialRecord, row.copy())
            if comparison.kind == "instance":
                assert row["witness"] is not None
                workers_result["witnesses"] = [row["witness"]]
                check = InstanceCheck.for_rows([row], memory, comparison.builders)
            else:
                check = MethodCheck.for_rows([row], row, memory)

            with redirect_stdout(sys.stderr):
                callers_result = run_trial(check.task, self._callers_code)
            if callers_result["status"] == Status.ERROR:  # its data may lie on the nodes alone
                continue
            (repetition,) = check.repetitions(callers_result)
            changed = self._drop_unsteady(check.differences(row, repetition.again), check, workers_result)
            if changed:
                raise InputError(_describe_disagreement(comparison.builders, changed, self._callers_project))

    def _pending_comparisons(self, row: StoredRow) -> list[_CallerComparison]:
        """List the comparisons with the caller that this row allows, and that have not been made yet.

        Normally that is one instance for each builder. If the caller's modules differ from their files, it is
        one for each set of a builder's parameters, and also a trial for each method that is in a file.
        """
        builders = row["problem"]
        if row["constraints"]:
            builders += f" with {row['constraints']}"
        comparisons = []
        if self._callers_project and row["code_digest"] and row["iterations"] is not None:
            stored = parse_row_parameters(row["parameters"])
            if row["witness"]:
                comparisons.append(
                    _CallerComparison("instance", builders, (stored.problem, stored.constraints))
                )
            if ":" in row["method"]:  # as in "model.py:build"
                comparisons.append(_CallerComparison("method", row["method"], (stored.method,)))
        elif self._trials_run_outside_caller and row["witness"]:
            comparisons.append(_CallerComparison("instance", builders))
        return [comparison for comparison in comparisons if comparison not in self._compared]

    def _run_checks(
        self, checks: Sequence[Check], executor: Executor, progress: Progress
    ) -> dict[RowKey, str]:
        """Run checks, and return the verdicts on the rows that prove stale."""
        checks_by_id = {check.task.trial_id: check for check in checks}
        stale: dict[RowKey, str] = {}
        for record in run_trials([check.task for check in checks], executor, progress.show):
            check = checks_by_id[record["trial_id"]]
            if record["status"] == Status.ERROR:
                raise InputError(_describe_failure(check, record))
            for row, again in check.repetitions(record):
                changed = self._drop_unsteady(check.differences(row, again), check, record)
                if not changed:
                    continue
                reason = f"new because {check.builders} now computes something else ({', '.join(changed)})"
                for other in check.rows:
                    if other["run"] == row["run"]:  # it was computed by the same state of the code
                        stale[row_key(other)] = reason
            progress.count_trial()
        return stale

    def _drop_unsteady(self, changed: list[str], check: Check, record: TrialRecord) -> list[str]:
        """Remove from `changed` the quantities that are different each time. `record` is the check's."""
        if not changed:
            return []
        if check.subject not in self._unsteady:
            unsteady = self._find_unsteady(check, record)
            self._unsteady[check.subject] = set(unsteady)
            if unsteady:
                say(
                    f"Note: {check.builders} gives other numbers each time ({', '.join(unsteady)}), so it "
                    "draws from something other than its rng. Its stored trials are kept, but they cannot be "
                    "repeated, and a change to these numbers would go unseen."
                )
        return [name for name in changed if name not in self._unsteady[check.subject]]

    def _find_unsteady(self, check: Check, record: TrialRecord) -> list[str]:
        """Name the quantities that differ when a check is run in two fresh processes."""
        (first,) = run_trials([check.task], self._first_child)
        if not _differences_between_runs(check, record, first):
            return []  # two processes agree already, so the second need not be started
        (second,) = run_trials([check.task], self._second_child)
        return _differences_between_runs(check, first, second)


def _differences_between_runs(check: Check, first: TrialRecord, second: TrialRecord) -> list[str]:
    """Name what differs between two records of one check. A run that raised shows nothing."""
    if Status.ERROR in (first["status"], second["status"]):
        return []
    names = []
    for one, other in zip(check.repetitions(first), check.repetitions(second), strict=True):
        names += check.differences(one.again, other.again)
    return list(dict.fromkeys(names))


def _add_error_curves(folder: Folder, rows: list[StoredRow]) -> None:
    """Add ERROR_CURVE_COLUMNS to these rows, in place. Histories are too large to read for every row."""
    rows_by_key = {row_key(row): row for row in rows}
    for curve in _read_rows(folder, rows_by_key, ("fingerprint", "finished_at", *ERROR_CURVE_COLUMNS)):
        rows_by_key[row_key(curve)].update(curve)


def _read_rows(folder: Folder, keys: Collection[RowKey], columns: Sequence[str]) -> list[StoredRow]:
    """Read these columns of one row for each key, from whichever section of the folder has it."""
    if not keys:
        return []
    fingerprints = pa.array({fingerprint for fingerprint, _ in keys}, pa.string())
    rows: dict[RowKey, StoredRow] = {}
    for section in ALL_SECTIONS:
        for _, table in folder.tables(section, columns):
            if table is None:
                continue
            for record in as_records(table.filter(pc.is_in(table["fingerprint"], fingerprints))):
                row = cast(StoredRow, record)
                if row_key(row) in keys:
                    rows[row_key(row)] = row
    return list(rows.values())


def _describe_counts(instances: int, trials: int) -> str:
    """Return a text such as "3 instances and 1 trial", which leaves out a count of 0."""
    phrases = []
    for count, noun in ((instances, "instance"), (trials, "trial")):
        if count == 1:
            phrases.append(f"1 {noun}")
        elif count > 1:
            phrases.append(f"{count:,} {noun}s")
    return " and ".join(phrases)


def _describe_failure(check: Check, record: TrialRecord) -> str:
    return (
        f"The stored trials of {check.builders} cannot be checked, as it now fails: {record['message']}\n"
        f"{record['traceback'] or ''}"
        "They are kept. Run the job again once that is mended, or with --no-check to trust them as they are."
    )


def _describe_disagreement(builders: str, changed: list[str], callers_project: CallersProject | None) -> str:
    finding = f"{builders} computes something else in a trial than in this program ({', '.join(changed)})."
    if callers_project:
        return (
            f"{finding} A name such as model.py:build means the file, but this program has another value of "
            f"{', '.join(callers_project.attributes)}. If you have set that, give the job the function in "
            "place of its name. Otherwise reload the module."
        )
    return (
        f"{finding} What a program sets on an installed package, such as a precision, does not reach the "
        "workers. Set it inside the builder, or run with serial=True."
    )
