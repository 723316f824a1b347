"""Stops a job that is plainly broken, and no job that is broken only in part."""

from ..status import Status
from ..trial import Record
from .agenda import Agenda

_SUSPICIOUS = 6
_SAMPLE = 18


class Breaker:
    """When the first few trials all fail, a sample of the rest goes next. If that fails too, it trips."""

    def __init__(self, agenda: Agenda, anything_works: bool) -> None:
        self._agenda = agenda
        self._works = anything_works
        self._failures = 0
        self._sample: set[str] = set()
        self.cause: Record | None = None  # set when it has tripped

    def observe(self, record: Record) -> None:
        self._works |= record["status"] != Status.ERROR
        if self._works:
            self.cause = None
            return
        self._failures += 1
        if record["trial_id"] in self._sample:
            self._sample.remove(record["trial_id"])
            if not self._sample and self._agenda:
                self.cause = record
        elif self._failures >= _SUSPICIOUS and not self._sample:
            self._sample = {trial.trial_id for trial in self._agenda.promote_sample(_SAMPLE)}
