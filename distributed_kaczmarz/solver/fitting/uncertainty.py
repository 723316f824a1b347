"""The standard errors and the covariance of a fit, which its `Result` computes on demand.

The covariance is s² (AᵀA)⁻¹, where A is the weighted Jacobian at the minimum. s² is the squared misfit over
the degrees of freedom, or 1 if the user's sigma is absolute. A has only the columns of the *free* unknowns.
One that a bound holds gets NaN, and one that the data do not determine gets infinity.

A small fit keeps the triangle R of A = Q R, since RᵀR = AᵀA. A large one keeps only its problem, so that a
result holds little memory, and takes the Jacobian again when it is asked. None of this decides the bits of x,
so LAPACK may serve.
"""

import math
import warnings
from typing import TYPE_CHECKING

import numpy as np

from ...errors import InputError, listed
from ..least_squares.jacobian_operator import MatrixFreeJacobian
from ..linalg.vectors import Array
from ..problem import Problem
from ..solve import start_run
from .descent import MAX_SMALL_FIT
from .inverses import DenseInverse, Inverse, SparseInverse
from .losses import RobustLoss
from .minimum_check import Candidate
from .objective import Objective, Settings

if TYPE_CHECKING:
    from scipy.sparse import csr_array

_ALWAYS_DENSE_ENTRIES = 2**20  # A is made dense if it has no more entries than this,
_MAX_ENTRIES_PER_NONZERO = 4  # or if at least one in so many is nonzero
_MAX_COVARIANCE_ENTRIES = 2**27  # 1 GB
_MISFIT_TOLERANCE = 1e-6  # the fraction by which the misfit may differ when f is evaluated again
_USERS_STACK_LEVEL = 4  # `_variances`, the method of this class, that of the result, and then the user's call


class Uncertainty:
    """What is needed for the errors of a fit that has converged at `minimum`."""

    # The diagonal of (AᵀA)⁻¹ for all unknowns, and the degrees of freedom, once they have been computed.
    _summary: tuple[Array, int] | None = None

    def __init__(self, model: Objective, minimum: Candidate, problem: Problem, settings: Settings) -> None:
        self._x = minimum.x
        self._misfit = minimum.misfit
        self._precision = model.jacobian_error
        self._on_bound = minimum.on_bound
        self._unseen = minimum.insensitive | minimum.held_by_curvature  # their columns show nothing
        self._rows = model.rows.count  # those that count as data. `_weighted_jacobian` corrects it

        # One of these two is kept.
        self._triangle: Array | None = None
        self._source: tuple[Problem, Settings] | None = None
        is_stored = not isinstance(model.jacobian, MatrixFreeJacobian)
        if len(minimum.x) <= MAX_SMALL_FIT and is_stored and _is_dense(model):
            model.move_to(minimum.x)
            self._triangle = np.asarray(np.linalg.qr(self._weighted_jacobian(model), mode="r"))
        else:
            self._source = problem, settings

    def __getstate__(self) -> dict[str, object]:
        return vars(self) | {"_source": None}  # the user's functions may not pickle

    def standard_errors(self, absolute: bool) -> Array:
        """Return the square roots of the covariance's diagonal. With `absolute`, s² is 1."""
        if self._summary is None:
            self._summary = self._summarise(self._inverse())
        variances, _ = self._variances(*self._summary, absolute)
        return np.sqrt(variances)

    def covariance(self, absolute: bool) -> Array:
        """Return the covariance. Off the diagonal, it is NaN for the unknowns that have no finite error."""
        n = len(self._x)
        if n * n > _MAX_COVARIANCE_ENTRIES:
            raise InputError(
                f"The covariance of {n:,} unknowns would take {8 * n * n / 1e9:.1f} GB. "
                "standard_errors() gives the roots of its diagonal."
            )
        inverse = self._inverse()
        if self._summary is None:
            self._summary = self._summarise(inverse)
        variances, s_squared = self._variances(*self._summary, absolute)
        is_known = np.isfinite(variances)
        covariance = np.full((n, n), math.nan)
        if is_known.any():
            inverse.fill(covariance, np.flatnonzero(self._free))
            covariance *= s_squared
            covariance[~is_known] = math.nan
            covariance[:, ~is_known] = math.nan
        np.fill_diagonal(covariance, variances)
        return covariance

    @property
    def _free(self) -> Array:
        """A mask of the unknowns that have a column in A."""
        return ~(self._on_bound | self._unseen)

    def _summarise(self, inverse: Inverse) -> tuple[Array, int]:
        """Return the diagonal of (AᵀA)⁻¹, extended to all unknowns, and the degrees of freedom."""
        diagonal = np.where(self._on_bound, math.nan, math.inf)
        diagonal[self._free] = inverse.diagonal
        return diagonal, self._rows - inverse.rank

    def _variances(self, diagonal: Array, degrees_of_freedom: int, absolute: bool) -> tuple[Array, float]:
        """Return the variances and s², and warn of each unknown that gets no finite variance."""
        if absolute:
            s_squared = 1.0
        elif degrees_of_freedom > 0:
            s_squared = self._misfit**2 / degrees_of_freedom
        else:
            s_squared = math.inf

        notes = []
        if self._on_bound.any():
            unknowns = listed("unknown", np.flatnonzero(self._on_bound))
            notes.append(f"A bound holds {unknowns}, so the error there is nan.")
        if np.isinf(diagonal).any():
            unknowns = listed("unknown", np.flatnonzero(np.isinf(diagonal)))
            notes.append(f"The data do not determine {unknowns}, so the error there is inf.")
        if s_squared == math.inf:
            notes.append(
                "No equation is left over to show the scatter of the data, so the errors are inf. "
                "Give sigma, and absolute_sigma=True."
            )
        if notes:
            warnings.warn(" ".join(notes), RuntimeWarning, stacklevel=_USERS_STACK_LEVEL)

        variances = diagonal.copy()
        variances[np.isfinite(diagonal)] *= s_squared
        return variances, s_squared

    def _inverse(self) -> Inverse:
        """Return (AᵀA)⁻¹, from the triangle that was kept, or else from a new Jacobian."""
        if self._triangle is not None:
            return DenseInverse(self._triangle, self._precision)
        with np.errstate(all="ignore"):
            A = self._weighted_jacobian(self._rebuild_model())
        if isinstance(A, np.ndarray):
            return DenseInverse(A, self._precision)
        return SparseInverse(A, self._precision)

    def _rebuild_model(self) -> Objective:
        """Return a new model at the minimum, after checking that it is still that of the fit."""
        if self._source is None:
            raise InputError(
                "This large fit was pickled or copied, which leaves its functions behind. Call "
                "standard_errors() before that, and the errors go with it. Or fit again from its x."
            )
        problem, settings = self._source
        model = Objective(start_run(problem), problem, settings)
        model.switch_to_matrix()
        model.move_to(self._x)
        if model.jacobian_source.user_operator() is not None and not model.jacobian_source.can_form:
            raise InputError("Errors need the Jacobian itself, and this LinearOperator is too large to form.")
        if not math.isclose(model.misfit(), self._misfit, rel_tol=_MISFIT_TOLERANCE):
            raise InputError(
                "f no longer gives the values that it gave in the fit, so its data may have changed. "
                "Ask for the errors before you change them, or fit again."
            )
        return model

    def _weighted_jacobian(self, model: Objective) -> "Array | csr_array":
        """Return A at the model's x, and count its rows. An inequality that is met is no datum."""
        model.linearise()
        weights = model.rows.weights
        if isinstance(model.loss, RobustLoss):
            weights = weights * model.loss.curvature_weights(weights * model.residuals())
        in_force = model.rows_in_force()
        weights = weights * in_force
        self._rows = int(np.count_nonzero(in_force))
        if _is_dense(model):
            return weights[:, None] * model.rows.gradients.to_dense()[:, self._free]
        return model.rows.gradients.to_csr(weights)[:, self._free]


def _is_dense(model: Objective) -> bool:
    """Return whether the model's Jacobian is small enough, or full enough, to be treated as dense."""
    entries = model.rows.count * len(model.x)
    return entries <= max(_ALWAYS_DENSE_ENTRIES, _MAX_ENTRIES_PER_NONZERO * model.jacobian.nnz)
