"""Find out why Auto can get no further.

Each `explain_` function examines the point at which the run and the model stand, and returns the `Ended`
exception for a phase to raise. It holds a reason and the facts, such as the equations, sets and bounds that
disagree. The words for each reason are in `solver/driver/endings.py`.
"""

from contextlib import suppress

import numpy as np

from ...errors import listed
from ...solver.driver.endings import Ended, Reason
from ...solver.engine.projections import distances
from ...solver.engine.run import Run
from ...solver.engine.stopping import residual_norm
from ...solver.least_squares.bounds import Bounds
from ...solver.least_squares.levenberg_marquardt import StopRule
from ...solver.least_squares.model import Model
from ...solver.least_squares.noise import measure_noise
from ...solver.linalg.compressed import euclidean_norm
from ...solver.linalg.vectors import Array

_ROW_ROUND_OFF = 1e-14  # a row's rounding error, relative to its terms
_NOISE_MARGIN = 10  # standard deviations of a row's noise, which is measured only roughly
_MIN_NAMED_MISS = 1e-6  # a row or a set is named if it is off by this fraction of the worst
_ACTIVE_BOUND_DISTANCE = 1e-6  # a bound is named if x is this near, relative to its largest entry


def require_nonempty_box(bounds: Bounds) -> None:
    """End the solve if some unknown's lower bound is above its upper bound."""
    if not bounds.exist:
        return
    crossed = bounds.lower > bounds.upper
    if crossed.any():
        raise Ended(Reason.EMPTY_BOX, unknown=crossed.argmax())


def is_root_within_rounding(model: Model) -> bool:
    """Linearise the model, and return whether no row is off by more than the rounding of its terms."""
    jacobian = model.linearise()
    return _are_rows_within(model, _ROW_ROUND_OFF * jacobian.term_sizes(model.x))


def end_if_root_within_noise(model: Model) -> None:
    """End the solve if no row is off by more than f scatters, where that is more than float64 explains."""
    if not model.rows.have_nonlinear_equations or is_root_within_rounding(model):
        return
    term_sizes = model.jacobian.term_sizes(model.x)
    noise = np.zeros(len(model.values))
    with suppress(Exception):  # f may fail at a point that the solve did not need
        noise = measure_noise(model, np.where(model.x != 0.0, np.abs(model.x), 1.0))
    model.restore_run()

    # A few samples may well show too little noise in a row, so each gets at least its part of the whole.
    total_size = euclidean_norm(term_sizes)
    relative_noise = euclidean_norm(noise) / total_size if total_size else 0.0
    if _are_rows_within(model, _NOISE_MARGIN * np.maximum(noise, term_sizes * relative_noise)):
        raise Ended(Reason.ROOT_WITHIN_NOISE, noise=noise.max())


def _are_rows_within(model: Model, tolerances: Array) -> bool:
    """Return whether every residual is within its tolerance. Cuts are left out."""
    is_within = np.abs(model.residuals()) <= tolerances
    return bool(is_within[: model.rows.count].all())


def explain_not_finite(run: Run) -> Ended:
    """Explain a misfit that is NaN or infinite."""
    is_finite = np.isfinite(_residuals(run))
    if not is_finite.all():
        return Ended(Reason.RESIDUAL_NOT_FINITE, row=is_finite.argmin())
    is_finite = np.isfinite(distances(run))
    if not is_finite.all():
        return Ended(Reason.PROJECTION_NOT_FINITE, set=is_finite.argmin())
    return Ended(Reason.OVERFLOW)


def explain_stalled_restarts(
    model: Model, stop_rule: StopRule, is_minimum: bool, restarts: int, has_gradient: bool
) -> Ended:
    """Explain why no restart has helped. `is_minimum` says whether a descent came to rest at this point."""
    if is_root_within_rounding(model):
        return _explain_root_within_rounding(stop_rule)
    is_finite = np.isfinite(model.jacobian.row_norms[model.rows.equations])
    if not is_finite.all():
        return Ended(Reason.GRADIENT_NOT_FINITE, row=is_finite.argmin())

    unmet = _find_unmet(model.run)
    culprits = [_name_unmet(unmet)]
    near_bounds = model.bounds.narrowed_by(_ACTIVE_BOUND_DISTANCE * np.abs(model.x).max())
    held = np.flatnonzero(near_bounds.blocked(model.x, -model.gradient()))
    if len(held):
        culprits.append(f"the bounds of {listed('unknown', held)}")

    if model.rows.have_nonlinear_equations:
        reason = Reason.LOCAL_MINIMUM if is_minimum else Reason.SLOW_NONLINEAR
    else:
        reason = Reason.INCONSISTENT if is_minimum else Reason.SLOW_LINEAR
    return Ended(
        reason,
        unmet=" and ".join(culprits),
        together=len(held) > 0 or sum(map(len, unmet.values())) > 1,
        restarts=restarts,
        has_gradient=has_gradient,
        may_be_noisy="equation" in unmet,
    )


def explain_stalled_products(model: Model, stop_rule: StopRule) -> Ended:
    """Explain the end of the matrix-free steps, where the Jacobian is too large to form."""
    if is_root_within_rounding(model):
        return _explain_root_within_rounding(stop_rule)
    return Ended(Reason.PRODUCTS_STALLED, unmet=_name_unmet(_find_unmet(model.run)))


def explain_stalled_single_steps(run: Run) -> Ended:
    """Explain the end of the single steps, where the Jacobian is too large to hold."""
    return Ended(Reason.SINGLE_STEPS_STALLED, unmet=_name_unmet(_find_unmet(run)))


def _explain_root_within_rounding(stop_rule: StopRule) -> Ended:
    return Ended(Reason.ROOT_WITHIN_ROUNDING if stop_rule.rse is None else Reason.OTHER_ROOT)


def _find_unmet(run: Run) -> dict[str, Array]:
    """Map "equation" and "set" to the indices of those that are clearly off, if any, worst first."""
    misses_by_noun = {"equation": np.abs(_residuals(run)), "set": distances(run)}
    worst = max(misses.max(initial=0.0) for misses in misses_by_noun.values())
    unmet = {}
    for noun, misses in misses_by_noun.items():
        count = np.count_nonzero(misses > _MIN_NAMED_MISS * worst)
        if count:
            unmet[noun] = np.argsort(-misses, kind="stable")[:count]
    return unmet


def _name_unmet(unmet: dict[str, Array]) -> str:
    """Return a phrase such as "equations 0, 2 and set 1"."""
    if not unmet:
        return "the stop rule"
    return " and ".join(listed(noun, indices) for noun, indices in unmet.items())


def _residuals(run: Run) -> Array:
    """Return the residuals of the equations at the run's x."""
    residual_norm(run)  # this leaves them in `run.residual_buffer`
    return np.asarray(run.residual_buffer)
