"""What a solve returns."""

from dataclasses import KW_ONLY, dataclass, field, fields
from typing import Any, ClassVar, Literal

import numpy as np

from ..errors import InputError
from ..status import Status
from .inputs import checks
from .linalg.vectors import Array
from .recipe import Recipe


@dataclass(frozen=True, eq=False)
class History:
    """The error at the start, at the end, and at iterations that are about 10% apart.

    metric: what `error` is. The other fields have an entry for each of those points.
    error: the relative squared error if the solution is known, and otherwise ‖f(x)‖.
    iterations, cpu_seconds, residual_count, gradient_count: the work done until then.
    metrics: the values of each of the problem's own metrics, and of each number that a rule records with
        `run.record`. Such a number is NaN until it is first recorded.

    >>> dk.solve(dk.System.linear([[2]], [6]), [0]).history.error[[0, -1]]
    array([6., 0.])
    """

    metric: Literal["rse", "residual_norm"]
    iterations: Array
    cpu_seconds: Array
    error: Array
    _: KW_ONLY
    residual_count: Array = field(default_factory=lambda: np.empty(0, int))
    gradient_count: Array = field(default_factory=lambda: np.empty(0, int))
    metrics: dict[str, Array] = field(default_factory=dict)

    def _recipe(self) -> Recipe:
        return Recipe(History, **vars(self))


@dataclass(frozen=True, eq=False)
class Result:
    """How a solve ended, and where.

    status: a `Status`. `success` says whether it is `converged`.
    message: what happened, and what to try.
    x: always finite. After divergence it is the last point reached.
    iterations: how many were done.
    cpu_seconds: the time of the iterations alone, in the calling thread.
    rse: ‖x − solution‖² / ‖solution‖², if a solution was given.
    residual_norm: ‖f(x)‖.
    violation: the largest distance from x to a set.
    residual_count, gradient_count, projection_count: how many of each the method asked for, in rows and sets.
    history: the `error` along the way, with its `iterations`, `cpu_seconds`, counts and `metrics`.
    metrics: the value at x of each of the problem's own metrics, and the last of each recorded number.

    >>> result = dk.solve(dk.System.linear([[2]], [6]), [0])
    >>> result.success, result.x
    (True, array([3.]))
    """

    status: Status
    message: str
    x: Array
    iterations: int
    cpu_seconds: float
    rse: float | None
    residual_norm: float
    violation: float
    residual_count: int
    gradient_count: int
    projection_count: int
    history: History = field(repr=False)
    _: KW_ONLY
    metrics: dict[str, float] = field(default_factory=dict)
    _uncertainty: ClassVar[Any] = None  # `fit` sets it on its result. It is no field, so no argument either

    @property
    def success(self) -> bool:
        """Whether x itself has been checked against the stop rule, and meets it."""
        return self.status is Status.CONVERGED

    def standard_errors(self, absolute_sigma: bool = False) -> Array:
        """The standard deviation of each unknown of a fit: the roots of the diagonal of `covariance()`.

        It is `inf` for an unknown that the data do not determine, and `nan` for one on a bound. A warning
        names those. It also serves for a sparse fit whose covariance would be too large to hold.

        absolute_sigma: as for `covariance`.

        >>> dk.fit(dk.System.linear([[1], [1]], [1, 3]), [0]).standard_errors().round(6)
        array([1.])
        """
        return np.asarray(self._of_fit().standard_errors(checks.flag("absolute_sigma", absolute_sigma)))

    def covariance(self, absolute_sigma: bool = False) -> Array:
        """The covariance matrix of the unknowns of a fit, as SciPy's `curve_fit` estimates it.

        An unknown with no standard error has `nan` in the rest of its row and column.

        absolute_sigma: whether the fit's `sigma` gave the true errors of the data. If not, it gave only their
            ratios, and their size is estimated from the residuals.
        """
        return np.asarray(self._of_fit().covariance(checks.flag("absolute_sigma", absolute_sigma)))

    def _of_fit(self) -> Any:
        if not self.success:
            raise InputError(f"Errors are known only at a minimum that dk.fit has reached. {self.message}")
        if self._uncertainty is None:
            raise InputError(
                "This result holds no errors. Those come from dk.fit, which may start from its x."
            )
        return self._uncertainty

    def _recipe(self) -> Recipe:
        return Recipe(Result, **{each.name: getattr(self, each.name) for each in fields(self)})
