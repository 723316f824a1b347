"""The covariance of a fit: s² (AᵀA)⁻¹, where A is the weighted Jacobian at the minimum.

A fit of few unknowns keeps the triangle of A's QR factorisation. A larger one keeps only its problem, and
takes the Jacobian again when it is asked. None of this decides the bits of x, so LAPACK may serve.
"""

import math
import warnings
from functools import cached_property
from typing import Any

import numpy as np

from ...errors import InputError, listed
from ..linalg.vectors import Array
from ..problem import Problem
from ..solve import start
from .inverses import DenseInverse, Inverse, SparseInverse
from .losses import Robust
from .objective import Objective, Settings
from .search import FEW
from .stationarity import End

_ALWAYS_DENSE, _FILLED = 2**20, 4  # A is made dense if it has so few entries, or one in so many is nonzero
_LARGEST_COVARIANCE = 2**27  # entries, which is 1 GB
_UNCHANGED = 1e-6  # the share by which the misfit may differ when f is evaluated again


class Uncertainty:
    def __init__(self, model: Objective, end: End, problem: Problem, settings: Settings) -> None:
        self._x, self._misfit, self._precision = end.x, end.misfit, model.precision
        self._on_bound, self._unseen = end.on_bound, end.idle | end.curved
        self._rows, self._source = model.own, None
        self._triangle: Any = None
        if len(end.x) <= FEW and not model.products and _is_dense(model):
            model.go_to(end.x)
            self._triangle = np.linalg.qr(self._weighted(model), mode="r")
        else:
            self._source = problem, settings

    def __getstate__(self) -> dict[str, Any]:
        return vars(self) | {"_source": None}  # the user's functions may not pickle

    def standard_errors(self, absolute: bool) -> Array:
        return np.sqrt(self._variances(absolute)[0])

    def covariance(self, absolute: bool) -> Array:
        if (n := len(self._x)) ** 2 > _LARGEST_COVARIANCE:
            raise InputError(
                f"The covariance of {n:,} unknowns would take {8 * n * n / 1e9:.1f} GB. "
                "standard_errors() gives the roots of its diagonal."
            )
        inverse = self._inverse()
        vars(self).setdefault("_summary", self._summarise(inverse))
        variances, scale = self._variances(absolute)
        known = np.isfinite(variances)
        covariance = np.full((n, n), math.nan)
        if known.any():
            inverse.fill(covariance, np.flatnonzero(self._free))
            covariance *= scale
            covariance[~known], covariance[:, ~known] = math.nan, math.nan
        np.fill_diagonal(covariance, variances)
        return covariance

    @property
    def _free(self) -> Array:
        return ~(self._on_bound | self._unseen)

    @cached_property
    def _summary(self) -> tuple[Array, int]:
        return self._summarise(self._inverse())

    def _summarise(self, inverse: Inverse) -> tuple[Array, int]:
        """The diagonal of (AᵀA)⁻¹, and the degrees of freedom."""
        diagonal = np.where(self._on_bound, math.nan, math.inf)
        diagonal[self._free] = inverse.diagonal
        return diagonal, self._rows - inverse.rank

    def _variances(self, absolute: bool) -> tuple[Array, float]:
        """With them, s². It warns of each unknown that gets none."""
        (diagonal, freedom), notes = self._summary, []
        scale = 1.0 if absolute else self._misfit**2 / freedom if freedom > 0 else math.inf
        if len(bound := np.flatnonzero(self._on_bound)):
            notes.append(f"A bound holds {listed('unknown', bound)}, so the error there is nan.")
        if len(loose := np.flatnonzero(np.isinf(diagonal))):
            notes.append(f"The data do not determine {listed('unknown', loose)}, so the error there is inf.")
        if scale == math.inf:
            notes.append(
                "No equation is left over to show the scatter of the data, so the errors are inf. "
                "Give sigma, and absolute_sigma=True."
            )
        if notes:
            warnings.warn(" ".join(notes), RuntimeWarning, stacklevel=4)
        variances = diagonal.copy()
        known = np.isfinite(diagonal)
        variances[known] *= scale
        return variances, scale

    def _inverse(self) -> Inverse:
        if self._triangle is not None:
            return DenseInverse(self._triangle, self._precision)
        if self._source is None:
            raise InputError(
                "This large fit was pickled or copied, which leaves its functions behind. Call "
                "standard_errors() before that, and the errors go with it. Or fit again from its x."
            )
        model = Objective(start(self._source[0]), *self._source)
        with np.errstate(all="ignore"):
            model.form()
            model.go_to(self._x)
            if model.operator() is not None and not model.can_form:
                raise InputError(
                    "Errors need the Jacobian itself, and this LinearOperator is too large to form."
                )
            if not math.isclose(model.misfit(), self._misfit, rel_tol=_UNCHANGED):
                raise InputError(
                    "f no longer gives the values that it gave in the fit, so its data may have changed. "
                    "Ask for the errors before you change them, or fit again."
                )
            A = self._weighted(model)
        return (DenseInverse if isinstance(A, np.ndarray) else SparseInverse)(A, self._precision)

    def _weighted(self, model: Objective) -> Any:
        """A's free columns. An inequality that is met has no part in them, and is no datum."""
        model.linearise()
        r, weights = model.units * model.residuals(model.values), model.units
        if isinstance(model.loss, Robust):
            weights = weights * model.loss.curvature_weights(r)
        active = (r != 0.0) | (model.lower == model.upper)
        self._rows = int(np.count_nonzero(active))
        if _is_dense(model):
            return (weights * active)[:, None] * model.dense()[:, self._free]
        return model.sparse(weights * active)[:, self._free]


def _is_dense(model: Objective) -> bool:
    return model.own * len(model.x) <= max(_ALWAYS_DENSE, _FILLED * model.jacobian.size)
