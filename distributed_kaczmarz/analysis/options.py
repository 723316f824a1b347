"""How results are to be shown: the job's `report` key, or the arguments of a function."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, fields
from typing import Any, Self

from ..errors import InputError, suggestion


@dataclass(frozen=True, eq=False)
class Options:
    """docs/report.md says what each means."""

    statistic: str = "median"
    speedup: str | None = None
    across: str | None = None
    caption: str | None = None
    labels: Mapping[str, str] | None = None
    order: Sequence[str] | None = None
    against: str | None = None
    xscale: str | None = None
    bound: float | str | None = None
    image: Sequence[int] | None = None
    style: Mapping[str, Any] = field(default_factory=dict)

    def __post_init__(self) -> None:
        check_choice("statistic", self.statistic, ("median", "mean"))
        if self.xscale is not None:
            check_choice("xscale", self.xscale, ("linear", "log"))
        labels = {} if self.labels is None else self.labels
        if not isinstance(labels, Mapping) or not all(
            isinstance(one, str) and one for one in labels.values()
        ):
            raise InputError('labels must map names to new names, such as {"NSKM": "ours"}.')
        if isinstance(self.order, str):
            raise InputError(f'order must be a list of methods, such as ["{self.order}"].')
        if self.order is not None:
            object.__setattr__(self, "order", list(self.order))  # it may be an array, or an iterator

    @classmethod
    def stored(cls, given: Mapping[str, Any]) -> Self:
        """A later release may have stored keys that this one lacks."""
        return cls(**{one.name: given[one.name] for one in fields(cls) if one.name in given})


def check_choice(what: str, value: str, known: Any) -> None:
    if value not in list(known):
        raise InputError(f'There is no {what} "{value}". {suggestion(value, known)}')
