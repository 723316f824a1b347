"""Shows on standard error how far a run is: a bar on a terminal, otherwise occasional lines."""

import sys
import time
from typing import Self

from rich import progress
from rich.console import Console

_LINE_SECONDS = 15.0
_FEWEST_FOR_A_PACE = 8  # trials, as the first ones may wait for the compiler


def say(text: str) -> None:
    print(text, file=sys.stderr, flush=True)


def duration_text(seconds: float) -> str:
    if seconds < 90:
        return f"{max(seconds, 1):.0f} s"
    if seconds < 90 * 60:
        return f"{seconds / 60:.0f} min"
    return f"{seconds / 3600:.1f} h" if seconds < 48 * 3600 else f"{seconds / 86400:.1f} days"


class Progress:
    def __init__(self, total: int, noun: str = "trials") -> None:
        self._noun = noun
        self.total, self.done, self.failed, self.pilots = total, 0, 0, 0
        self._started = self._printed = time.monotonic()
        self._marks: list[tuple[int, float]] = []  # the count and the time, whenever the count has doubled
        self._bar = progress.Progress(
            progress.SpinnerColumn(), progress.BarColumn(24), progress.TextColumn("{task.description}"),
            console=Console(stderr=True), transient=True, refresh_per_second=4,
            redirect_stdout=sys.stdout.isatty(), disable=not sys.stderr.isatty(),
        )  # fmt: skip
        self._task = self._bar.add_task("starting", total=total)

    def __enter__(self) -> Self:
        self._bar.start()
        return self

    def __exit__(self, *exception: object) -> None:
        if not self._bar.disable:
            self._bar.stop()
        if self.done or self.pilots:
            say(f"{self._counts()}, in {duration_text(time.monotonic() - self._started)}.")

    def count(self, pilot: bool, failed: bool) -> None:
        if pilot:
            self.pilots += 1
        else:
            self.done += 1
            self.total = max(self.total, self.done)  # retried pilots can change a choice
            self.failed += failed
            if self.done.bit_count() == 1:
                self._marks.append((self.done, time.monotonic()))

    def show(self) -> None:
        now = time.monotonic()
        if not self._bar.disable:
            self._bar.update(self._task, completed=self.done, description=self._line(now))
        elif now - self._printed >= _LINE_SECONDS:
            say(self._line(now))
            self._printed = now

    def _line(self, now: float) -> str:
        if self.done < _FEWEST_FOR_A_PACE and now - self._started >= _LINE_SECONDS:
            return f"{self._counts()} (a method is compiled at its first use, which can take a minute)"
        if not _FEWEST_FOR_A_PACE <= self.done < self.total:
            return self._counts()
        done, then = self._marks[-2]
        left = (now - then) / (self.done - done) * (self.total - self.done)
        return f"{self._counts()}, about {duration_text(left)} left"

    def _counts(self) -> str:
        pilots = f", {self.pilots:,} pilots" if self.pilots else ""
        return f"{self.done:,} of {self.total:,} {self._noun} run, {self.failed:,} failed{pilots}"
