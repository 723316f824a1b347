"""Executors run trials somewhere, behind one interface: `submit`, `poll` and `close`.

    in_process   in this process
    in_child     in one child process
    on_ray       as Ray tasks, with `ray_tasks` on the workers and `batches` to group short trials
    adaptive     in a child at first, and on Ray if the run turns out long

A new executor is a file here with a subclass of `Executor`, and a branch in `Placement.executor`
(`runner/placement.py`) that picks it. It has these duties, all of which `in_child.py` shows:

- If a process dies, it only reports a `Death`. `runner/scheduler.py` does the retrying.
- Its processes solve with `worker.sharing.run_shared`, and keep to one thread.
- It ends a process in which the user's code overruns one of the trial's time limits.

To let users choose it, add a field to `Placement`, and an option to `run` in `runner/__init__.py` and in
`cli/app.py`. `runner/forecast.py` must count its processes.
"""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass
from enum import IntEnum
from typing import TYPE_CHECKING

if TYPE_CHECKING:  # Ray's workers import this package before they may import more: see `ray_tasks.py`
    from ...trial import Trial, TrialRecord

POLL_SECONDS = 0.2  # the longest wait in `poll`, and so the longest that Ctrl-C goes unanswered


class Isolation(IntEnum):
    """How far a trial that is retried must be kept from others."""

    NONE = 0
    TASK = 1  # it builds its own instance, and runs in no batch
    NODE = 2  # as well, no other trial runs on its node. All the trials that are running then have this level


@dataclass(frozen=True)
class Death:
    """A process ended while it held these trials, and returned no record for any of them."""

    trials: list["Trial"]
    cause: str  # a few words, such as the name of a signal
    details: str = ""  # stored as the traceback, if the trial has no attempt left


class Executor(ABC):
    """Runs the trials of one project. All its methods are called from one thread."""

    @abstractmethod
    def submit(self, trials: Sequence["Trial"], isolation: Isolation) -> int:
        """Take some trials from the front of `trials`, which share an instance, and return how many.

        0 means that there is no room at present. The caller offers the rest again later. `trials` may be
        very long, so work on only those that are taken. The caller changes it afterwards.
        """

    @abstractmethod
    def poll(self) -> list["TrialRecord | Death"]:
        """Return what has ended since the last call, after waiting for at most POLL_SECONDS.

        Each trial that was taken comes back exactly once, as a record or within a `Death`.
        """

    def expect_more(self, count: int) -> None:  # noqa: B027 (most executors have no use for it)
        """Learn that so many trials have been added to those for which it was chosen."""

    @abstractmethod
    def close(self) -> None:
        """Abandon the trials that are still running."""
