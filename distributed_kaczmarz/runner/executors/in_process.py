"""Runs trials one after another in this process, where a debugger can follow them."""

from ...trial import Record, Trial
from ...usercode import Code
from ..worker.sharing import Shared, share, worth_sharing
from . import Death, Executor, Isolation
from .in_child import InChild


class InProcess(Executor):
    def __init__(self, code: Code | None) -> None:
        self._code, self._child = code, InChild(code)
        self._key: str | None = None  # of the instance that is shared
        self._shared: Shared = None
        self._ended: list[Record | Death] = []

    def submit(self, trials: list[Trial], isolation: Isolation) -> int:
        if self._ended:
            return 0
        trial = trials[0]
        if trial.instance_key != self._key:
            self._key = self._shared = None  # the last instance goes before the next comes
            if worth_sharing(trials):
                self._key, self._shared = trial.instance_key, share(trial, self._code)
        self._ended.append(self._child.run_if_needed(trial, None if isolation else self._shared))
        return 1

    def poll(self) -> list[Record | Death]:
        ended, self._ended = self._ended, []
        return ended

    def close(self) -> None:
        self._child.close()
