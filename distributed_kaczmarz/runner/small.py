"""Begins a small run in one child process, and starts Ray only if that would still save time.

Ray takes seconds to start and to stop, and each of its workers compiles the user's code again.
"""

import time
from collections import deque
from collections.abc import Callable
from contextlib import AbstractContextManager, ExitStack
from statistics import fmean, median
from typing import Any, Self

from ..trial import Record, Trial
from ..usercode import Code
from .agenda import Agenda
from .guard import Guard, ProcessDiedError
from .retries import ATTEMPTS, given_up
from .sharing import worth_sharing

RAY_SECONDS = 5.0  # about what Ray costs
_PATIENCE_SECONDS = 0.2


class SmallPool:
    def __init__(
        self, agenda: Agenda, code: Code | None, trials: int, cpus: int,
        start_ray: Callable[[], AbstractContextManager[Any]], meanwhile: Callable[[], object],
    ) -> None:  # fmt: skip
        """`meanwhile` is called once, while the child is starting."""
        self._agenda, self._left, self._cpus = agenda, trials, cpus
        self._start_ray, self._errands = start_ray, [meanwhile]
        self._guard, self._stack = Guard(code, output=2), ExitStack()
        self._ray: Any = None
        self._group: deque[Trial] = deque()  # the child has the first, if there is an attempt
        self._attempt, self._sharing, self._began = 0, False, 0.0
        self._working: deque[float] = deque(maxlen=16)  # the seconds of the latest trials, after compiling
        self._whole: deque[float] = deque(maxlen=16)
        self._finished: list[Record] = []

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *exception: Any) -> None:
        self._guard.close()
        self._stack.__exit__(*exception)

    @property
    def busy(self) -> bool:
        return bool(self._ray.busy if self._ray else self._group)

    def advance(self) -> None:
        if self._ray:
            self._ray.advance()
            return
        if not self._group:
            group = self._agenda.pop()
            self._group, self._sharing = deque(group), worth_sharing(group)
        if not self._attempt:
            self._send()
        while self._errands:
            self._errands.pop()()
        self._receive(_PATIENCE_SECONDS)
        if self._saving() > RAY_SECONDS:
            self._ray = self._stack.enter_context(self._start_ray())
            if self._attempt:
                self._receive(0)
            self._guard.close()  # a trial that is still running begins again, so as not to crowd the cores
            self._agenda.add(self._group)

    def collect(self) -> list[Record]:
        finished, self._finished = self._finished, []
        return finished + (self._ray.collect() if self._ray else [])

    def _send(self) -> None:
        self._attempt, self._began = self._attempt + 1, time.monotonic()
        self._guard.send(self._group[0], None, share=self._sharing and self._attempt == 1)

    def _receive(self, timeout: float) -> None:
        try:
            record = self._guard.receive(timeout)
        except ProcessDiedError as error:
            record = given_up(self._group[0], str(error)) if self._attempt == ATTEMPTS else None
            if not record:
                self._send()
        if record:
            self._finished.append(record)
            self._working.append(self._guard.working_seconds())
            self._whole.append(time.monotonic() - self._began)
            self._attempt, self._left = 0, self._left - (self._group.popleft().repeat >= 0)

    def _saving(self) -> float:
        """The seconds that all the cores would save. Compiling counts only if most trials need it."""
        if len(self._group) <= 1 and not self._agenda:
            return 0.0
        running = self._guard.working_seconds() if self._attempt else 0.0
        pace = max(
            running if running > RAY_SECONDS else 0.0,
            fmean(sorted(self._working)[:-1]) if len(self._working) > 2 else 0.0,  # one began the process
            median(self._whole) if len(self._whole) > 8 else 0.0,
        )
        return pace * self._left * (1 - 1 / self._cpus)
