"""The rule of an experiment that repeats until it is decided.

`job/repeats_key.py` reads it from the job, `runner/repeats.py` follows it, and `analysis` must know of it to
give intervals that hold wherever the repeats have ended. A results folder stores it with the job, and shows
it in each row's column `repeat_rule`.
"""

import json
from dataclasses import asdict, dataclass, fields
from typing import Self

REPEAT_RULE_COLUMN = "repeat_rule"
DEFAULT_MARGIN = 0.05


@dataclass(frozen=True)
class RepeatRule:
    """The keys of a job's `repeats: {until: decided, ...}`."""

    min: int  # the repeats that every cell gets
    max: int
    by: str | None  # the cost or the error that is compared. None is the main error of a fixed budget
    margin: float  # two methods tie if neither costs more than 1 + margin times the other
    against: str | None  # the method with which the others are compared. None is the first

    def to_json(self) -> str:
        return json.dumps(asdict(self))

    @classmethod
    def from_json(cls, text: str) -> Self:
        """Parse what `to_json` has written, and ignore any keys that a later release has added."""
        stored = json.loads(text)
        return cls(**{known.name: stored[known.name] for known in fields(cls)})

    def looks(self) -> list[int]:
        """Return the counts of repeats at which comparisons are judged. Each is half as many again."""
        counts = [self.min]
        while counts[-1] < self.max:
            last = counts[-1]
            counts.append(min(last + max(last // 2, 1), self.max))
        return counts
