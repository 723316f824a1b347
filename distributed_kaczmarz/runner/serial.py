"""Runs trials one after another, in this process and without Ray."""

from collections import deque
from typing import Self

from ..trial import Record, Trial
from ..usercode import Code
from .agenda import Agenda
from .guard import Guard, ProcessDiedError, needs_guard
from .retries import ATTEMPTS, given_up
from .sharing import Failure, Shared, run_shared, share, worth_sharing


class SerialPool:
    def __init__(self, agenda: Agenda, code: Code | None) -> None:
        self._agenda, self._code = agenda, code
        self._group: deque[Trial] = deque()
        self._shared: Shared | Failure | None = None
        self._guard = Guard(code)
        self._finished: list[Record] = []

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *exception: object) -> None:
        self._guard.close()

    @property
    def busy(self) -> bool:
        return bool(self._group)

    def advance(self) -> None:
        if not self._group:
            group = self._agenda.pop()
            self._group, self._shared = deque(group), None  # the last instance goes before the next comes
            if worth_sharing(group):
                self._shared = share(group[0], self._code)
        trial = self._group.popleft()
        record = self._guarded(trial) if needs_guard(trial) else run_shared(trial, self._code, self._shared)
        self._finished.append(record)

    def collect(self) -> list[Record]:
        finished, self._finished = self._finished, []
        return finished

    def _guarded(self, trial: Trial) -> Record:
        for attempt in range(ATTEMPTS):
            try:
                return self._guard.run(trial, None if attempt else self._shared)
            except ProcessDiedError as error:
                cause = str(error)
        return given_up(trial, cause)
