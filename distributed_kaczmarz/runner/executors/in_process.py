"""Run trials one after another in this process, where a debugger can follow them.

The exception is a trial of the user's code that has a time limit. It may have to be killed, so it runs in a
child process (see `in_child.py`).
"""

from collections.abc import Sequence

from ...trial import Trial, TrialRecord
from ...usercode import Code
from ..worker.sharing import Shared, build_shared, worth_sharing
from . import Death, Executor, Isolation
from .in_child import InChild


class InProcess(Executor):
    """Solves a trial within `submit`, and takes no other until `poll` has handed over its record."""

    def __init__(self, code: Code | None) -> None:
        self._code = code
        self._child = InChild(code)
        self._shared: Shared = None
        self._shared_key: str | None = None  # the `instance_key` of the trials that `_shared` serves
        self._ended: list[TrialRecord | Death] = []

    def submit(self, trials: Sequence[Trial], isolation: Isolation) -> int:
        if self._ended:
            return 0
        trial = trials[0]
        if trial.instance_key != self._shared_key:
            self._shared = None  # free the last instance before the next is built
            self._shared_key = None
            if worth_sharing(trials):
                self._shared = build_shared(trial, self._code)
                self._shared_key = trial.instance_key
        shared = self._shared if isolation == Isolation.NONE else None
        self._ended.append(self._child.run_here_or_in_child(trial, shared))
        return 1

    def poll(self) -> list[TrialRecord | Death]:
        ended = self._ended
        self._ended = []
        return ended

    def close(self) -> None:
        self._child.close()
