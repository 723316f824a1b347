"""Where trials run: `in_process`, `in_child`, `on_ray`, or `adaptive`, which moves from a child to Ray.

A new executor is a file here with a subclass of `Executor`, and a branch in `Placement.executor`
(`runner/placement.py`) that picks it. It only reports a process's death: `runner/scheduler.py` retries.
Its processes must solve with `worker.sharing.run_shared`, keep to one thread, and be ended if a trial
overruns `stop.seconds`. `in_child.py` shows all three. To let users choose it, add a field to `Placement`,
and an option to `run` in `runner/__init__.py` and `cli/app.py`; `forecast.py` counts its processes.
"""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from enum import IntEnum
from typing import TYPE_CHECKING

if TYPE_CHECKING:  # Ray's workers import this before they may import more
    from ...trial import Record, Trial

POLL_SECONDS = 0.2  # the longest wait in `poll`, and so the longest that Ctrl-C goes unanswered


class Isolation(IntEnum):
    """How far a trial that is retried must be kept from others."""

    NONE = 0
    TASK = 1  # it builds its own instance, and runs in no batch
    NODE = 2  # as well, no other trial runs on its node. All trials that are running then ask the same


@dataclass(frozen=True)
class Death:
    """A process ended while it held these trials."""

    trials: list["Trial"]
    cause: str
    details: str = ""


class Executor(ABC):
    @abstractmethod
    def submit(self, trials: list["Trial"], isolation: Isolation) -> int:
        """Take the first of `trials`, which share an instance, and return how many: 0 if there is no room."""

    @abstractmethod
    def poll(self) -> list["Record | Death"]:
        """What has ended since the last call. Each trial that was taken comes back exactly once."""

    @abstractmethod
    def close(self) -> None:
        """Abandon the trials that are still running."""
