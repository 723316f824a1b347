"""`Result` and `History`: what `solve` and `fit` return. `driver/supervisor.py` fills them in."""

from dataclasses import KW_ONLY, dataclass, field, fields
from typing import TYPE_CHECKING, ClassVar, Literal, Protocol

import numpy as np

from ..errors import InputError
from ..status import Status
from .inputs import checks
from .linalg.vectors import Array
from .recipe import Recipe

if TYPE_CHECKING:
    from pandas import DataFrame


@dataclass(frozen=True, eq=False)
class History:
    """The error of a solve at its start, at its end, and at iterations that are about 10% apart.

    Each array has an entry for each of those points.

    Attributes
    ----------
    metric : {"rse", "residual_norm"}
        What `error` holds.
    iterations : ndarray of int
        The number of iterations done.
    cpu_seconds : ndarray
        The time that they took.
    error : ndarray
        The relative squared error if the solution is known, and otherwise ‖f(x)‖.
    residual_count, gradient_count, projection_count : ndarray of int
        How many of each the method had asked for until then, in rows and sets.
    residual_norm : ndarray or None
        ‖f(x)‖, if that is the error or the solve stops on it.
    max_residual : ndarray or None
        The largest |fᵢ(x)|, if the solve stops on `tol`.
    violation : ndarray or None
        The largest distance to a set, if there are any. This and the last two are NaN at points where taking
        them would have cost too much beside the method's own work.
    metrics : dict of ndarray
        The values of each of the problem's own metrics, and of each number that a rule records with
        `run.record`. Such a number is NaN until it is first recorded.

    Examples
    --------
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
    projection_count: Array = field(default_factory=lambda: np.empty(0, int))
    residual_norm: Array | None = None
    max_residual: Array | None = None
    violation: Array | None = None
    metrics: dict[str, Array] = field(default_factory=dict)

    def _recipe(self) -> Recipe:
        return Recipe(History, **vars(self))


class _Uncertainty(Protocol):
    """What `fit` leaves on its result, to compute the errors of the unknowns when they are asked for."""

    def standard_errors(self, absolute_sigma: bool, /) -> Array: ...

    def covariance(self, absolute_sigma: bool, /) -> Array: ...


@dataclass(frozen=True, eq=False)
class Result:
    """How a solve ended, and where.

    Look at `success` first. If it is False, `message` says what happened, and what to try.

    Attributes
    ----------
    status : Status
        How the solve ended. `success` says whether that is `converged`.
    message : str
        What happened, and what to try.
    x : ndarray, shape (n,)
        The final point, which is always finite. After divergence it is the last point reached.
    iterations : int
        How many were done.
    cpu_seconds : float
        The CPU time of the iterations alone, without the checks of `tol` or a norm. It includes the threads
        and processes that your functions wait for.
    rse : float or None
        The relative squared error, ‖x − solution‖² / ‖solution‖², if a solution was given.
    residual_norm : float
        ‖f(x)‖.
    violation : float
        The largest distance from x to a set.
    residual_count, gradient_count, projection_count : int
        How many of each the method asked for, in rows and sets.
    history : History
        The error along the way, with the work done until each point.
    metrics : dict of float
        The value at x of each of the problem's own metrics, and the last value of each number that a rule
        has recorded.
    trace : pandas.DataFrame or None
        With `trace=True`, a row for each `iteration`, from 1: the `row` that was chosen, its `residual`
        before the step, the history's `error` afterwards, and the latest of each number that a rule has
        recorded. `row` and `residual` are missing for a method that has no row rule.

    Examples
    --------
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
    trace: "DataFrame | None" = field(default=None, repr=False)

    # `fit` sets this on its result. As a ClassVar it is no field, and so no argument of the constructor.
    _uncertainty: ClassVar[_Uncertainty | None] = None

    @property
    def success(self) -> bool:
        """Whether x itself has been checked against the stop rule, and meets it."""
        return self.status is Status.CONVERGED

    def standard_errors(self, absolute_sigma: bool = False) -> Array:
        """Return the standard deviation of each unknown of a fit.

        These are the square roots of the diagonal of `covariance()`. They can be had even for a sparse fit
        whose covariance would be too large to hold. There, an unknown counts as undetermined from a condition
        number of a few million. In any fit, so does one whose derivative is zero at the minimum, as p in p²
        at 0.

        A ridge counts as a measurement of each unknown, with the value x0 and the variance 1 / `ridge`. To
        fix an unknown, give it equal bounds. A bundle adjustment needs that: its whole scene can move, turn
        and grow, so every error is `inf` until seven unknowns are fixed.

        Parameters
        ----------
        absolute_sigma : bool, optional
            As for `covariance`.

        Returns
        -------
        ndarray, shape (n,)
            An entry is `inf` for an unknown that the data do not determine, and `nan` for one on a bound. A
            warning names those.

        Raises
        ------
        InputError
            If this is not the result of a `fit` that has converged, or its Jacobian is a `LinearOperator`
            that is too large to form.

        Examples
        --------
        >>> dk.fit(dk.System.linear([[1], [1]], [1, 3]), [0]).standard_errors().round(6)
        array([1.])
        """
        uncertainty = self._require_uncertainty()
        return np.asarray(uncertainty.standard_errors(checks.flag("absolute_sigma", absolute_sigma)))

    def covariance(self, absolute_sigma: bool = False) -> Array:
        """Return the covariance matrix of the unknowns of a fit, as SciPy's `curve_fit` estimates it.

        Parameters
        ----------
        absolute_sigma : bool, optional
            Whether the fit's `sigma` gave the true errors of the data. By default it gave only their ratios,
            and their size is estimated from the residuals.

        Returns
        -------
        ndarray, shape (n, n)
            An unknown with no standard error has `nan` in the rest of its row and column.

        Raises
        ------
        InputError
            If this is not the result of a `fit` that has converged.
        """
        uncertainty = self._require_uncertainty()
        return np.asarray(uncertainty.covariance(checks.flag("absolute_sigma", absolute_sigma)))

    def _require_uncertainty(self) -> _Uncertainty:
        if not self.success:
            raise InputError(f"Errors are known only at a minimum that dk.fit has reached. {self.message}")
        if self._uncertainty is None:
            raise InputError(
                "This result holds no errors. Those come from dk.fit, which may start from its x."
            )
        return self._uncertainty

    def _recipe(self) -> Recipe:
        return Recipe(Result, **{each.name: getattr(self, each.name) for each in fields(self)})
