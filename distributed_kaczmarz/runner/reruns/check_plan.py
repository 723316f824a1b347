"""Plan the few tasks that check many stored rows of the user's code. `code_checks.py` runs them.

Solving every trial again would cost as much as the job. So there are two cheaper kinds of check.

- An `InstanceCheck` builds one of the user's instances again and retakes its witnesses (see
  `trial/witness.py`), without solving. It speaks for all the rows on that instance.
- A `MethodCheck` solves again the cheapest stored trial of one of the user's methods. It speaks for all the
  rows that the method has given in the same run.
"""

from abc import ABC, abstractmethod
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

from ...trial import StoredRow, Trial, TrialRecord, compare, witness
from ...trial.cell import Cell
from ...trial.part import Part, parse_row_parameters
from ...trial.rerun import Rerun, make_comparable
from ...trial.staleness import RowKey, row_key


class Repetition(NamedTuple):
    """A stored row, and what a check has computed in its place."""

    row: StoredRow
    again: StoredRow


@dataclass(frozen=True)
class Check(ABC):
    """One task, and the stored rows that it speaks for."""

    task: Rerun
    builders: str  # the names of the user's builders that it checks, for messages
    rows: Sequence[StoredRow]

    @property
    @abstractmethod
    def subject(self) -> tuple[Part, ...]:
        """The parts whose code the task runs."""

    @abstractmethod
    def repetitions(self, record: TrialRecord) -> list[Repetition]:
        """Pair each row that the task has repeated with its new values, from the task's record."""

    @abstractmethod
    def differences(self, first: StoredRow, second: StoredRow) -> list[str]:
        """Name what differs between two rows, as far as this kind of check can tell."""


@dataclass(frozen=True)
class InstanceCheck(Check):
    """Retakes the witnesses of the rows on one instance."""

    @classmethod
    def for_rows(cls, rows: Sequence[StoredRow], memory: int, builders: str) -> "InstanceCheck":
        """Plan the check of rows that share an instance. At least one must have a witness."""
        witnessed = [row for row in rows if row["witness"]]
        distinct_ends = tuple(dict.fromkeys(witness.stored_end(row) for row in witnessed))
        task = replace(Rerun.from_row(witnessed[0], memory, keep_x=False), stored_ends=distinct_ends)
        return cls(task, builders, rows)

    @property
    def subject(self) -> tuple[Part, ...]:
        return self.task.cell.instance_parts

    def repetitions(self, record: TrialRecord) -> list[Repetition]:
        retaken = dict(zip(self.task.witness_ends, record["witnesses"], strict=True))
        return [
            Repetition(row, record | {"witness": retaken[witness.stored_end(row)]})
            for row in self.rows
            if row["witness"]
        ]

    def differences(self, first: StoredRow, second: StoredRow) -> list[str]:
        return witness.differences(first, second)


@dataclass(frozen=True)
class MethodCheck(Check):
    """Solves one of the rows of a method again."""

    sample: StoredRow  # the one of `rows` that is solved again

    @classmethod
    def for_rows(cls, rows: Sequence[StoredRow], sample: StoredRow, memory: int) -> "MethodCheck":
        return cls(Rerun.from_row(sample, memory, keep_x=False), sample["method"], rows, sample)

    @property
    def subject(self) -> tuple[Part, ...]:
        return self.task.cell.parts

    def repetitions(self, record: TrialRecord) -> list[Repetition]:
        return [Repetition(self.sample, make_comparable(self.sample, record))]

    def differences(self, first: StoredRow, second: StoredRow) -> list[str]:
        return compare.differences(first, second, allow_rounding=True)


def plan_instance_checks(rows: list[StoredRow], cells: Mapping[RowKey, Cell]) -> list[InstanceCheck]:
    """Plan a check for each of the user's own instances among these rows. `cells` has each row's cell."""
    rows_by_instance: dict[str, list[StoredRow]] = {}
    for row in rows:
        trial = Trial(cells[row_key(row)], row["repeat"])
        if trial.has_own_instance:
            rows_by_instance.setdefault(trial.instance_key, []).append(row)
    checks = []
    for group in rows_by_instance.values():
        if any(row["witness"] for row in group):  # a trial that was stuck has none
            cell = cells[row_key(group[0])]
            builders = " with ".join(part.name for part in cell.instance_parts if part.is_own)
            checks.append(InstanceCheck.for_rows(group, cell.memory, builders))
    return checks


def plan_method_checks(rows: list[StoredRow], cells: Mapping[RowKey, Cell]) -> list[MethodCheck]:
    """Plan a check for each of the user's own methods among these rows, with each set of its parameters.

    The rows of each run are checked apart, since the method may have changed between two runs.
    """
    rows_by_method_and_run: dict[tuple[str, str | None], list[StoredRow]] = {}
    for row in rows:
        if cells[row_key(row)].method.is_own:
            method = parse_row_parameters(row["parameters"]).method  # with the values that `best_of` chose
            rows_by_method_and_run.setdefault((method.sorted_text, row["run"]), []).append(row)
    checks = []
    for group in rows_by_method_and_run.values():
        solved = [row for row in group if row["iterations"] is not None]
        if solved:
            cheapest = min(solved, key=_cost_of_rerun)
            checks.append(MethodCheck.for_rows(group, cheapest, cells[row_key(cheapest)].memory))
    return checks


def _cost_of_rerun(row: StoredRow) -> tuple[bool, float]:
    """Order rows by their time. One without any iteration comes last, as it shows nothing of its method."""
    seconds = (row["build_seconds"] or 0.0) + (row["solve_seconds"] or 0.0)
    return row["iterations"] == 0, seconds
