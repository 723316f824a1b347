"""One pass of a run: run a backlog of trials, and save what they give as it comes.

If the job repeats until it is decided, the pass has *rounds*. When all its trials are back, it asks for those
that their results call for, and runs them on the same executor.

The order of saving lets a run be killed at any moment.

- A trial's earlier row is moved to `superseded/` before the trial is queued, so no two of its rows count.
- The files that a trial has read, and its x, are saved before its row, so a row never lacks them.
- Signals are deferred while finished records are collected and saved, so Ctrl-C loses none of those.
"""

import json
import os
import socket
from collections.abc import Callable, Iterable
from dataclasses import dataclass, field
from functools import partial
from importlib import import_module

from ..job.kept import ProjectSaver
from ..status import Status
from ..store import Folder, Writer
from ..store.solution_files import SolutionWriter
from ..trial import Trial, TrialRecord
from ..trial.record import parse_inputs
from ..trial.staleness import RowKey, row_key
from ..usercode import Project
from ..usercode.copies import WrittenFile, collect_written_files
from ..usercode.inputs import CHANGED, LISTED, MISSING, Inputs, has_digest, state_of
from . import interrupts
from .executors import Executor
from .inventory import Inventory
from .placement import Placement, largest_memory
from .progress import Progress, say
from .queue import CircuitBreaker, TrialQueue
from .reruns.code_checks import CodeChecker
from .scheduler import Scheduler


@dataclass
class Outlets:
    """Where all the passes of one run put their rows, their solutions and the files that trials write."""

    folder: Folder
    writer: Writer
    solutions: SolutionWriter
    run_id: str = field(default_factory=lambda: os.urandom(8).hex())  # the `run` column of its rows
    new_rows: set[RowKey] = field(default_factory=set)  # those of this run that use the user's code or files
    _modified_ns: dict[str, int] = field(default_factory=dict)  # of each file that has been brought back

    def wait(self) -> None:
        """Wait until all that has been added can be read from the folder."""
        self.solutions.wait()  # first, since a row goes to the writer only once its x is saved
        self.writer.wait()

    def bring_back(self, files: Iterable[WrittenFile]) -> None:
        """Save the files that trials have written in a copy of the job's folder.

        Versions of a file may arrive in any order, and the newest is kept.
        """
        for file in files:
            if not self._modified_ns:
                shown = self.folder.files.display_path("written")
                say(f"Trials have written files in a copy of the job's folder. Those are now in {shown}.")
            if file.modified_ns >= self._modified_ns.get(file.name, 0):
                self._modified_ns[file.name] = file.modified_ns
                self.folder.keep_written_file(file.name, file.content)


class Pass:
    """Runs the backlog of an inventory once, with the pilots that it needs.

    `keeper` copies the user's files into the results, and `checker` compares trials with the calling
    program. Both are None for a job that uses nothing of the user's.
    """

    def __init__(
        self, inventory: Inventory, outlets: Outlets, keeper: ProjectSaver | None, checker: CodeChecker | None
    ) -> None:
        self.failures: set[str] = set()  # the ids of the trials that ended in an error
        self._outlets = outlets
        self._keeper = keeper
        self._checker = checker
        self._code = inventory.job.code
        self._project = inventory.files.project if inventory.files else None
        self._to_do = inventory.backlog.to_do
        self._has_rounds = inventory.tally.total > 0

        self._queue = TrialQueue()
        self._progress = Progress(0)
        self._begin_round(inventory)
        self._breaker = CircuitBreaker(self._queue, anything_works=len(self._to_do) < inventory.backlog.total)

        self._states_seen: set[tuple[str, str]] = set()  # each of the user's files, with each state it was in
        self._listed_inputs: Inputs = {}  # the state of what the job lists under `files`, for every row
        if self._project and self._queue:
            self._states_seen.update(_states_of_known_files(self._project).items())
            if self._project.listed:
                self._listed_inputs = {LISTED: self._project.state(LISTED)}

    @property
    def stopped_early(self) -> bool:
        """Whether it has given up, because every trial so far has failed."""
        return self._breaker.cause is not None

    def complete(
        self, placement: Placement, check_signals: Callable[[], None], next_round: Callable[[], Inventory]
    ) -> None:
        """Run the trials and save their rows. `check_signals` is from `interrupts.raising`.

        `next_round` takes stock of the folder again, and makes it ready for the backlog that it finds.
        """
        if not self._queue:
            return
        written: list[WrittenFile] = []
        try:
            # The driver too may be in a copy of the job's folder, as when a job is run from its results.
            with collect_written_files(self._project) as written, self._progress:
                self._run_rounds(placement, check_signals, next_round)
        finally:
            self._outlets.bring_back(written)
        cause = self._breaker.cause
        if cause:
            say("Stopped early, because every trial so far has failed:")
            say(cause["traceback"] or cause["message"])
            self.failures.add(cause["trial_id"])

    def have_files_changed(self) -> bool:
        """Return True if a file of the user's has changed, so that trials may have seen two versions."""
        if self._project is None:
            return False
        folder = self._project.folder
        return any(state == CHANGED or state != state_of(name, folder) for name, state in self._states_seen)

    def _begin_round(self, inventory: Inventory) -> None:
        """Queue an inventory's backlog, or the pilots that it waits for."""
        self._tuner = inventory.new_tuner()
        first_trials = self._tuner.start()
        self._ids_with_a_row = inventory.ids_with_a_row() if first_trials else set()
        self._enqueue(first_trials)
        self._progress.total += len(inventory.backlog.to_do)
        if self._has_rounds:
            self._progress.remark = inventory.tally.describe()

    def _run_rounds(
        self, placement: Placement, check_signals: Callable[[], None], next_round: Callable[[], Inventory]
    ) -> None:
        with placement.executor(
            self._code, self._to_do, self._outlets.bring_back, self._has_rounds
        ) as executor:
            self._run_queue(executor, placement, check_signals)
            # The executor has the user's code as it was, so after a change another pass must take over. So it
            # must if a row has gone stale at once, for the driver limits the passes.
            attempted = set(self._to_do) if self._has_rounds else set()
            while self._has_rounds and not self.stopped_early and not self.have_files_changed():
                inventory = next_round()
                to_do = inventory.backlog.to_do
                self._progress.remark = inventory.tally.describe()
                if not to_do or not attempted.isdisjoint(to_do):
                    return
                attempted.update(to_do)
                self._progress.tell(f"{inventory.tally.describe()}: {len(to_do):,} more to run.")
                executor.expect_more(len(to_do))
                self._begin_round(inventory)
                self._run_queue(executor, placement, check_signals)

    def _run_queue(self, executor: Executor, placement: Placement, check_signals: Callable[[], None]) -> None:
        scheduler = Scheduler(self._queue, executor)
        while scheduler.busy and not self.stopped_early:
            try:
                scheduler.submit()  # in a serial run, this is where a trial is solved
            finally:  # after Ctrl-C too, what has finished is saved
                with interrupts.deferred():
                    to_compare = self._accept_or_hold(scheduler.poll())
            # A comparison runs the user's code, which may take long, so signals are not deferred here.
            for record in to_compare:
                assert self._checker is not None
                self._checker.compare_with_caller(record, largest_memory(self._to_do))
                self._accept(record)
            if not placement.serial:
                # The report needs this slow import, and there is time for it while the workers start.
                import_module("...analysis.report.assembly", __name__)
            self._progress.show()
            self._outlets.writer.check()
            check_signals()

    def _accept_or_hold(self, records: list[TrialRecord]) -> list[TrialRecord]:
        """Accept records, but return those that must first be compared with the calling program."""
        held = []
        for record in records:
            if self._checker and self._checker.needs_comparison_with_caller(record):
                held.append(record)
            else:
                self._accept(record)
        return held

    def _accept(self, record: TrialRecord) -> None:
        """Save a finished trial or pilot, count it, and queue whatever was waiting for it."""
        is_pilot = record["repeat"] < 0
        has_failed = record["status"] == Status.ERROR
        x = record.pop("x", None)
        row = dict(record, run=self._outlets.run_id)
        if record["code_digest"]:
            row.update(self._keep_inputs(record))
        save_row = partial(self._outlets.writer.add, "pilots" if is_pilot else "trials", row)
        if x is None:
            save_row()
        else:
            assert record["x_digest"] is not None
            self._outlets.solutions.add(record["x_digest"], x, then=save_row)

        self._breaker.observe(record)
        if is_pilot:
            self._progress.count_pilot()
            self._enqueue(self._tuner.finished(record))
        else:
            self._progress.count_trial(has_failed)
            if has_failed:
                self.failures.add(record["trial_id"])

    def _enqueue(self, trials: list[Trial]) -> None:
        """Queue trials, after moving away any row that one has: an error, or that of another choice."""
        if self._ids_with_a_row:
            running_again = self._ids_with_a_row.intersection(trial.trial_id for trial in trials)
            if running_again:
                self._outlets.writer.supersede(running_again)
        self._queue.add(trials)

    def _keep_inputs(self, record: TrialRecord) -> TrialRecord:
        """Copy the files that a trial has read into the results, and return the columns that name them."""
        assert self._keeper is not None
        assert self._project is not None
        inputs = parse_inputs(record)
        for name, state in inputs.items():
            # Under an absolute path, each machine may have a file of its own.
            if os.path.isabs(name) and has_digest(name, state) and record["host"] != socket.gethostname():
                state_here = self._project.state(name)
                if state_here == MISSING:
                    continue
                if state_here != state:
                    state = CHANGED
                    inputs[name] = CHANGED
            if has_digest(name, state) or state == CHANGED:
                self._states_seen.add((name, state))
        self._keeper.add(inputs)
        self._outlets.new_rows.add(row_key(record))
        return {
            "inputs": json.dumps(inputs | self._listed_inputs, sort_keys=True),
            "code_archive": self._keeper.archive,
        }


def _states_of_known_files(project: Project) -> Inputs:
    """Digest a project's modules and named files, which a compiled library or a process could read unseen."""
    sources = [module.file for module in project.modules.values()]
    return {name: state_of(name, project.folder) for name in (*project.named, *project.listed, *sources)}
