"""Show on standard error how far a run is: with a bar on a terminal, and otherwise with occasional lines."""

import sys
import time
from contextlib import suppress
from typing import NamedTuple, Self

from rich import progress
from rich.console import Console

_SECONDS_BETWEEN_LINES = 15.0
_MIN_TRIALS_FOR_ESTIMATE = 8  # of the time left, since the first trials may wait for the compiler
_MINUTE = 60
_HOUR = 3600
_DAY = 86400


def say(text: str) -> None:
    """Print a message for the user at once, on standard error. One that cannot be shown ends no run."""
    with suppress(OSError):
        print(text, file=sys.stderr, flush=True)


def format_duration(seconds: float) -> str:
    """Write a duration roughly, in seconds, minutes, hours or days. It is never less than "1 s"."""
    if seconds < 90:
        return f"{max(seconds, 1):.0f} s"
    if seconds < 90 * _MINUTE:
        return f"{seconds / _MINUTE:.0f} min"
    if seconds < 48 * _HOUR:
        return f"{seconds / _HOUR:.1f} h"
    return f"{seconds / _DAY:.1f} days"


class _Checkpoint(NamedTuple):
    done: int
    time: float


class Progress:
    """Counts finished trials and shows the counts. As a context manager, it prints a summary at its exit."""

    def __init__(self, total: int, noun: str = "trials") -> None:
        self.total = total  # pilots are not included, as their number is not known beforehand
        self.remark = ""  # shown after the counts
        self._noun = noun
        self._done = 0
        self._failed = 0
        self._pilots = 0
        self._started_at = time.monotonic()
        self._printed_at = self._started_at
        self._checkpoints: list[_Checkpoint] = []  # taken whenever the count reaches a power of two
        self._bar = progress.Progress(
            progress.SpinnerColumn(),
            progress.BarColumn(24),
            progress.TextColumn("{task.description}"),
            console=Console(stderr=True),
            transient=True,
            refresh_per_second=4,
            redirect_stdout=sys.stdout.isatty(),
            disable=not sys.stderr.isatty(),
        )
        self._task = self._bar.add_task("starting", total=total)

    def __enter__(self) -> Self:
        self._bar.start()
        return self

    def __exit__(self, *exception: object) -> None:
        if not self._bar.disable:
            self._bar.stop()
        if self._done or self._pilots:
            say(f"{self._format_counts()}, in {format_duration(time.monotonic() - self._started_at)}.")

    def tell(self, text: str) -> None:
        """Print a line, unless a bar is shown, which has the same news."""
        if self._bar.disable:
            say(text)

    def count_pilot(self) -> None:
        self._pilots += 1

    def count_trial(self, failed: bool = False) -> None:
        self._done += 1
        self.total = max(self.total, self._done)  # a retried pilot can change a choice, and so add trials
        if failed:
            self._failed += 1
        if self._done.bit_count() == 1:
            self._checkpoints.append(_Checkpoint(self._done, time.monotonic()))

    def show(self) -> None:
        """Update the bar, or print a line if one is due. It is cheap enough to call after every poll."""
        now = time.monotonic()
        if not self._bar.disable:
            self._bar.update(
                self._task, total=self.total, completed=self._done, description=self._format_status(now)
            )
        elif now - self._printed_at >= _SECONDS_BETWEEN_LINES:
            say(self._format_status(now))
            self._printed_at = now

    def _format_status(self, now: float) -> str:
        counts = self._format_counts()
        if self._done < _MIN_TRIALS_FOR_ESTIMATE:
            if now - self._started_at >= _SECONDS_BETWEEN_LINES:
                return f"{counts} (a method is compiled at its first use, which can take a minute)"
            return counts
        if self._done >= self.total:
            return counts
        # The pace since the last checkpoint but one covers at least half of the trials, and not the first.
        since = self._checkpoints[-2]
        seconds_per_trial = (now - since.time) / (self._done - since.done)
        return f"{counts}, about {format_duration(seconds_per_trial * (self.total - self._done))} left"

    def _format_counts(self) -> str:
        pilots = f", {self._pilots:,} pilots" if self._pilots else ""
        remark = f", {self.remark}" if self.remark else ""
        return f"{self._done:,} of {self.total:,} {self._noun} run, {self._failed:,} failed{pilots}{remark}"
