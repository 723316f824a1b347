"""What a solve returns."""

from dataclasses import dataclass, field
from typing import Literal

from ..status import Status
from .vectors import Array


@dataclass(frozen=True, eq=False)
class History:
    """The error at the start, at the end, and at iterations that are about 10% apart."""

    metric: Literal["rse", "residual_norm"]
    iterations: Array
    cpu_seconds: Array
    error: Array


@dataclass(frozen=True, eq=False)
class Result:
    status: Status
    message: str
    x: Array  # always finite: after divergence, the last point reached
    iterations: int
    cpu_seconds: float  # of the iterations alone, in the calling thread
    rse: float | None  # ‖x − solution‖² / ‖solution‖², if a solution was given
    residual_norm: float  # ‖f(x)‖
    violation: float  # the largest distance from x to a set
    residual_count: int  # how many of each the method asked for
    gradient_count: int
    projection_count: int
    history: History = field(repr=False)

    @property
    def success(self) -> bool:
        """Whether x itself has been checked against the stop rule, and meets it."""
        return self.status is Status.CONVERGED
