"""One pass of a run: it runs a backlog of trials, and saves what they give as it comes."""

import json
import os
import socket
from collections.abc import Callable, Iterable
from dataclasses import dataclass, field
from functools import partial
from importlib import import_module

from ..job.kept import Keeper
from ..status import Status
from ..store import Folder, Writer
from ..store.solutions import SolutionWriter
from ..trial import Record, Trial
from ..trial.verdict import RowKey
from ..usercode import Project
from ..usercode.copies import LeftFile, collecting
from ..usercode.inputs import CHANGED, LISTED, MISSING, Inputs, has_digest, state_of
from . import interrupts
from .placement import Placement
from .progress import Progress, say
from .queue import CircuitBreaker, TrialQueue
from .reruns.checks import Checks
from .scheduler import Scheduler
from .stored import StoredTrials


@dataclass
class Outlets:
    """Where all the passes of one run put what they make."""

    folder: Folder
    writer: Writer
    solutions: SolutionWriter
    name: str = field(default_factory=lambda: os.urandom(8).hex())  # the rows' `run`
    finished: set[RowKey] = field(default_factory=set)  # its rows of the user's code
    _written: dict[str, int] = field(default_factory=dict)  # the time of each file that came back

    def wait(self) -> None:
        """Until all can be read from the folder."""
        self.solutions.wait()
        self.writer.wait()

    def bring_back(self, files: Iterable[LeftFile]) -> None:
        """Keep what trials have written in a copy of the job's folder. Older versions may arrive later."""
        for file in files:
            if not self._written:
                shown = self.folder.files.shown("written")
                say(f"Trials have written files in a copy of the job's folder. Those are now in {shown}.")
            if file.modified_ns >= self._written.get(file.name, 0):
                self._written[file.name] = file.modified_ns
                self.folder.write_left(file.name, file.content)


class Pass:
    def __init__(
        self, stored: StoredTrials, outlets: Outlets, keeper: Keeper | None, checks: Checks | None
    ) -> None:
        self._outlets = outlets
        self._keeper = keeper
        self._checks = checks
        self._code = stored.job.code
        self._project = stored.files.project if stored.files else None
        self._to_do = stored.backlog.to_do
        self._tuner = stored.tuner()
        self._queue = TrialQueue()
        first_trials = self._tuner.start()
        self._with_a_row = stored.with_a_row() if first_trials else set()
        self._enqueue(first_trials)
        self._breaker = CircuitBreaker(self._queue, anything_works=len(self._to_do) < stored.backlog.total)
        self._progress = Progress(len(self._to_do))
        self._used: set[tuple[str, str]] = set()  # each file, with each state that it has been seen in
        self._listed: Inputs = {}
        if self._project and self._queue:
            self._used.update(_on_disk(self._project).items())
            self._listed = {LISTED: self._project.state(LISTED)} if self._project.listed else {}
        self.failures: set[str] = set()  # the ids of the trials that ended in an error

    @property
    def stopped_early(self) -> bool:
        return self._breaker.cause is not None

    def complete(self, placement: Placement, check_signals: Callable[[], None]) -> None:
        if not self._queue:
            return
        left: list[LeftFile] = []
        try:
            with collecting(self._project) as left, self._progress:
                self._run(placement, check_signals)
        finally:
            self._outlets.bring_back(left)
        if cause := self._breaker.cause:
            say("Stopped early, because every trial so far has failed:")
            say(cause["traceback"] or cause["message"])
            self.failures.add(cause["trial_id"])

    def was_disturbed(self) -> bool:
        """Whether one of the user's files has changed meanwhile, so that trials may be of two versions."""
        if self._project is None:
            return False
        folder = self._project.folder
        return any(state == CHANGED or state != state_of(name, folder) for name, state in self._used)

    def _run(self, placement: Placement, check_signals: Callable[[], None]) -> None:
        with placement.executor(self._code, self._to_do, self._outlets.bring_back) as executor:
            scheduler = Scheduler(self._queue, executor)
            while scheduler.busy and not self.stopped_early:
                held = []
                try:
                    scheduler.submit()
                finally:  # after Ctrl-C too, what has finished is saved
                    with interrupts.deferred():
                        for record in scheduler.poll():
                            if self._checks and self._checks.awaits_caller(record):
                                held.append(record)
                            else:
                                self._accept(record)
                for record in held:
                    assert self._checks is not None
                    self._checks.compare_with_caller(record, max((t.memory for t in self._to_do), default=0))
                    self._accept(record)
                if not placement.serial:  # a slow import, for which there is time while the workers start
                    import_module("...analysis.report.contents", __name__)
                self._progress.show()
                self._outlets.writer.check()
                check_signals()

    def _accept(self, record: Record) -> None:
        is_pilot = record["repeat"] < 0
        has_failed = record["status"] == Status.ERROR
        x = record.pop("x", None)
        row = record | {"run": self._outlets.name}
        if record["code_digest"]:
            row |= self._keep_inputs(record)
        save = partial(self._outlets.writer.add, "pilots" if is_pilot else "trials", row)
        if x is None:
            save()
        else:
            self._outlets.solutions.add(record["x_digest"], x, then=save)
        if has_failed and not is_pilot:
            self.failures.add(record["trial_id"])
        self._progress.count(is_pilot, has_failed)
        self._breaker.observe(record)
        if is_pilot:
            self._enqueue(self._tuner.finished(record))

    def _enqueue(self, trials: list[Trial]) -> None:
        """Queue trials, after moving away any row that one has: an error, or that of another choice."""
        if self._with_a_row:
            again = self._with_a_row.intersection(trial.trial_id for trial in trials)
            if again:
                self._outlets.writer.supersede(again)
        self._queue.add(trials)

    def _keep_inputs(self, record: Record) -> Record:
        """Save the files that a trial has read, ahead of its row. Returns the columns that name them."""
        assert self._keeper is not None
        assert self._project is not None
        inputs: Inputs = json.loads(record["inputs"] or "{}")
        for name, state in inputs.items():
            if os.path.isabs(name) and has_digest(name, state) and record["host"] != socket.gethostname():
                now = self._project.state(name)
                if now == MISSING:
                    continue
                if now != state:  # each machine may have a file of its own there
                    inputs[name] = state = CHANGED
            if has_digest(name, state) or state == CHANGED:
                self._used.add((name, state))
        self._keeper.add(inputs)
        self._outlets.finished.add((record["fingerprint"], record["finished_at"]))
        return {
            "inputs": json.dumps(inputs | self._listed, sort_keys=True),
            "code_archive": self._keeper.archive,
        }


def _on_disk(project: Project) -> Inputs:
    """Digest the files that a compiled library or another process could read unseen."""
    sources = (module.file for module in project.modules.values())
    return {name: state_of(name, project.folder) for name in (*project.named, *project.listed, *sources)}
