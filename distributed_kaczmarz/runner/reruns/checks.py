"""Before stored rows of the user's code are reused, a sample runs afresh and is compared with them.

That catches what no digest can see, such as a database or a variable of the environment. Checks run
where trials would, so that they see what trials would see.
"""

import socket
import sys
import time
from contextlib import AbstractContextManager, closing, redirect_stdout, suppress
from dataclasses import replace
from typing import Any, get_args

from ...status import Status
from ...store import Folder
from ...store.folder import Section
from ...trial import Record, Trial, witness
from ...trial.identity import canonical_json
from ...trial.sample import Row, Sample, Side
from ...usercode import Code
from ..executors import Executor
from ..executors.in_child import InChild
from ..executors.in_process import InProcess
from ..placement import Placement
from ..queue import TrialQueue
from ..scheduler import Scheduler

SECONDS = 5.0  # for one instance of each setting, without compiling
SHARE, MOST_SECONDS = 0.05, 120.0  # or this share of what the rows cost, up to a limit
_SOLVING, _OTHER_INSTANCES = 0.3, 0.1  # shares of that budget
_BRIEF_SECONDS = 0.01  # for the iterations on each of those other instances
_PATIENCE_SECONDS = 60.0  # beyond the budget, for a check that compiles, or waits for a node
_SMALL_SECONDS = 10.0  # to check a study that cost less, starting a process would take longest
_MOST_GROUPS = 2_000  # so that only so many histories are read
_COLUMNS = ("fingerprint", "finished_at", "history_cpu_seconds", *witness.COMPARED)


class _OutOfTimeError(Exception):
    pass


class Checks:
    def __init__(self, sample: Sample, code: Code, folder: Folder, placement: Placement) -> None:
        self._sample, self._code, self._folder, self._placement = sample, code, folder, placement
        builds = {(row.instance_seed, row.run): row.build_seconds for row in sample.rows}
        cost = sum(builds.values()) + sum(row.solve_seconds for row in sample.rows)
        self._budget = min(max(SECONDS, SHARE * cost), MOST_SECONDS)
        small = placement == Placement() and cost < _SMALL_SECONDS
        self._in_process = placement.serial or small
        self._unsteady: dict[object, set[str]] = {}  # for a cell, what differs between two fresh runs
        self._compiled: set[str] = set()
        self._remarks: dict[str, None] = {}

    def run(self) -> list[str]:
        """Notes in the sample what it finds, and returns what the user should be told besides."""
        first, others = (groups[:_MOST_GROUPS] for groups in self._sample.in_order())
        first, others = (
            [rows for rows in groups if rows[0].build_seconds <= self._budget] for groups in (first, others)
        )
        if first or others:
            self._stored = self._read({row.key for rows in first + others for row in rows})
            self._deadline = time.monotonic() + 3 * self._budget + _PATIENCE_SECONDS
            self._second, self._third = InChild(self._code, output=2), InChild(self._code, output=2)
            each = _SOLVING * self._budget / max(1, sum(map(len, first)))
            with (
                redirect_stdout(sys.stderr),
                self._executor() as self._main,
                closing(self._second),
                closing(self._third),
                suppress(_OutOfTimeError),
            ):
                self._spend(first, self._budget, each)
                self._spend(others, _OTHER_INSTANCES * self._budget, _BRIEF_SECONDS)
        if remark := self._sample.unchecked():
            self._remarks[f"Note: {remark} `kaczmarz verify` checks every trial."] = None
        return list(self._remarks)

    def _spend(self, groups: list[list[Row]], seconds: float, each: float) -> None:
        """`each` is for the iterations of one check."""
        for group in groups:
            rows = [row for row in group if not self._sample.is_stale(row)]
            if not rows or rows[0].build_seconds > seconds:
                continue
            began, lengths = time.monotonic(), [self._length(row, each) for row in rows]
            records = self._execute(self._main, [*zip(rows, lengths, strict=True)])
            names = {record[role] for record in records for role in ("problem", "constraints", "method")}
            if names <= self._compiled:
                seconds -= time.monotonic() - began
            else:
                seconds -= (records[0]["build_seconds"] or 0) + sum(r["solve_seconds"] or 0 for r in records)
            self._compiled |= names
            for row, length, record in zip(rows, lengths, records, strict=True):
                if not self._sample.is_stale(row):
                    self._judge(row, length, record)

    def _length(self, row: Row, seconds: float) -> int | None:
        """The iterations that fit in the time, or None for all."""
        stored = self._stored[row.key]
        if row.solve_seconds <= seconds and stored["status"] != Status.TIME_LIMIT:
            return None
        times = stored["history_cpu_seconds"]
        fitting = sum(spent * row.solve_seconds <= seconds * times[-1] for spent in times)
        return int(stored["history_iterations"][max(fitting - 1, 0)])

    def _judge(self, row: Row, length: int | None, record: Record) -> None:
        stored, whole = self._stored[row.key], length is None
        host = record["host"] if self._placement.address else socket.gethostname()
        if record["iterations"] is None and host != stored["host"]:
            return  # its data may lie on the other machine alone
        unsteady = self._unsteady.setdefault(row.cell.key, set())
        changed = _differences(stored, record, whole)
        if not unsteady.issuperset(changed):
            if self._in_process and not self._placement.serial:  # the trials ran in a fresh process
                (record,) = self._execute(self._third, [(row, length)])
                changed = _differences(stored, record, whole)
            unsteady |= self._find_unsteady(row, length, record) if changed else set()
        changed = [what for what in changed if what not in unsteady]
        if not changed:
            self._sample.note(row)
        change = "fails" if record["iterations"] is None else f"computes something else ({_listed(changed)})"
        for side in _blamed(row, changed, bool(stored["witness"])):
            self._sample.note(row, side, f"new because {row.builders(side)} now {change}")

    def _find_unsteady(self, row: Row, length: int | None, first: Record) -> set[str]:
        """What differs between fresh runs, and so cannot show a change."""
        executor, whole = self._main if self._placement.address else self._second, length is None
        second, third = (self._execute(executor, [(row, length)])[0] for _ in range(2))
        if self._placement.serial and _differences(first, second, whole):
            (first,) = self._execute(self._third, [(row, length)])  # the caller's process is not a fresh one
        if random := _differences(first, second, whole) + _differences(second, third, whole):
            self._remarks[
                f"Note: {row.builders(_blamed(row, random, True)[0])} gives other numbers each time "
                f"({_listed(random)}), so it draws from something other than its rng. Its stored trials are "
                "kept, but they cannot be repeated, and a change to these numbers would go unseen."
            ] = None
        if length is None:
            return set(random)
        # A function that remembers its calls gives a witness that depends on the length of the solve.
        (other,) = self._execute(executor, [(row, length // 2 if length > 3 else length + 2)])
        return {*random, *_differences(other, second, False)}

    def _execute(self, executor: Executor, checks: list[tuple[Row, int | None]]) -> list[Record]:
        queue, records = TrialQueue(), dict[str, Record]()
        queue.add(self._trial(row, length, str(i)) for i, (row, length) in enumerate(checks))
        scheduler = Scheduler(queue, executor)
        while scheduler.busy:
            if time.monotonic() > self._deadline:
                raise _OutOfTimeError
            scheduler.submit()
            records |= {record["experiment"]: record for record in scheduler.poll()}
        return [records[str(i)] for i in range(len(checks))]

    def _trial(self, row: Row, length: int | None, name: str) -> Trial:
        stored, stop = self._stored[row.key], row.trial.stop
        if length is None:  # a solve that no longer ends where it did need not go on for long
            length = stored["iterations"] if stored["status"] == Status.MAX_ITER else stored["iterations"] + 1
        length = length if stop["max_iter"] is None else min(length, stop["max_iter"])
        text = canonical_json(stop | {"max_iter": length})
        cell = replace(
            row.trial.cell, experiment=name, stop=text, keep_x=False, stored_end=witness.end_of(stored)
        )
        return Trial(cell, row.trial.repeat)

    def _executor(self) -> AbstractContextManager[Executor]:
        if self._placement.address:
            return self._placement.executor(self._code, [self._sample.rows[0].trial])
        return closing(InProcess(self._code) if self._in_process else InChild(self._code, output=2))

    def _read(self, keys: set[tuple[str, Any]]) -> dict[object, Record]:
        names, found = {name for name, _ in keys}, dict[object, Record]()
        for section in get_args(Section):
            for _, table in self._folder.parts(section, _COLUMNS):
                wanted = [
                    i
                    for i, name in enumerate(table["fingerprint"].to_pylist() if table else ())
                    if name in names
                ]
                for row in table.take(wanted).to_pylist() if table and wanted else ():
                    found[row["fingerprint"], row["finished_at"]] = row
        return found


def _differences(first: Record, second: Record, whole: bool) -> list[str]:
    failed = [record["iterations"] is None for record in (first, second)]
    if any(failed):
        return [] if all(failed) else ["whether it fails"]
    return witness.differences(first, second, whole)


def _blamed(row: Row, changed: list[str], has_witness: bool) -> list[Side]:
    """The method, if it is the user's and the problem's witness is the same."""
    if not changed or len(row.sides) == 1 or changed == ["whether it fails"]:
        return row.sides if changed else []
    return ["instance"] if changed != [witness.COURSE] else ["method"] if has_witness else row.sides


def _listed(changed: list[str]) -> str:
    return ", ".join(dict.fromkeys([name for name in changed if name != witness.COURSE] or changed))
