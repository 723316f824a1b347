"""Why Auto can get no further, in words. Each function looks at the run's x."""

from contextlib import suppress

import numpy as np

from ...errors import listed
from ...solver.driver.endings import Ended, Reason
from ...solver.engine.projections import distances
from ...solver.engine.state import Run
from ...solver.engine.stopping import residual_norm
from ...solver.least_squares.model import Model
from ...solver.least_squares.noise import measure_noise
from ...solver.linalg.compressed import length_of
from .constants import NOISE_MARGIN, NOTICEABLE, ROW_ROUND_OFF


def require_a_box(model: Model) -> None:
    if model.boxed and (crossed := model.floor > model.ceiling).any():
        raise Ended(Reason.EMPTY_BOX, unknown=crossed.argmax())


def not_finite(run: Run) -> Ended:
    residual_norm(run)
    if (bad := ~np.isfinite(run.sampled)).any():
        return Ended(Reason.RESIDUAL_NOT_FINITE, row=bad.argmax())
    if (bad := ~np.isfinite(distances(run))).any():
        return Ended(Reason.PROJECTION_NOT_FINITE, set=bad.argmax())
    return Ended(Reason.OVERFLOW)


def is_at_rounding(model: Model) -> bool:
    """Whether no row is off by more than the rounding of its terms."""
    model.linearise()
    return bool((np.abs(model.residuals(model.values)) <= ROW_ROUND_OFF * model.terms())[: model.own].all())


def end_if_noise(model: Model) -> None:
    """End the solve if no row is off by more than f scatters, where that is more than float64 explains."""
    if not model.nonlinear or is_at_rounding(model):
        return
    terms, noise = model.terms(), np.zeros(len(model.values))
    with suppress(Exception):  # f may fail at a point that the solve did not need
        noise = measure_noise(model, np.where(model.x, np.abs(model.x), 1.0))
    model.go_to(model.x)
    # A few values may well show a row too little noise, so each gets at least its share of the whole.
    limits = NOISE_MARGIN * np.maximum(noise, terms * (length_of(noise) / (length_of(terms) or 1.0)))
    if (np.abs(model.residuals(model.values)) <= limits)[: model.own].all():
        raise Ended(Reason.ROOT_WITHIN_NOISE, noise=noise.max())


def after_restarts(model: Model, at_rest: bool, restarts: int, has_gradient: bool) -> Ended:
    run = model.run
    if is_at_rounding(model):
        return _at_rounding(run)
    if (bad := ~np.isfinite(model.jacobian.norms[model.equations])).any():
        return Ended(Reason.GRADIENT_NOT_FINITE, row=bad.argmax())
    parts, active = _unmet(run), model.active_bounds(nearly=NOTICEABLE)
    if active.any():
        parts.append(f"the bounds of {listed('unknown', np.flatnonzero(active))}")
    if at_rest:
        reason = Reason.LOCAL_MINIMUM if model.nonlinear else Reason.INCONSISTENT
    else:
        reason = Reason.SLOW_NONLINEAR if model.nonlinear else Reason.SLOW_LINEAR
    return Ended(
        reason,
        unmet=" and ".join(parts),
        restarts=restarts,
        together=len(parts) > 1 or "," in parts[0],
        has_gradient=has_gradient,
        may_be_noisy=parts[0].startswith("equation"),
    )


def after_products(model: Model) -> Ended:
    if is_at_rounding(model):
        return _at_rounding(model.run)
    return Ended(Reason.PRODUCTS_STALLED, unmet=" and ".join(_unmet(model.run)))


def _at_rounding(run: Run) -> Ended:
    return Ended(Reason.OTHER_ROOT if run.rse >= 0 else Reason.ROOT_WITHIN_ROUNDING)


def after_single_steps(run: Run) -> Ended:
    return Ended(Reason.SINGLE_STEPS_STALLED, unmet=" and ".join(_unmet(run)))


def _unmet(run: Run) -> list[str]:
    """The equations and the sets that are off by most, the worst first."""
    residual_norm(run)
    misses = {"equation": np.abs(run.sampled), "set": distances(run)}
    worst = max(sizes.max(initial=0.0) for sizes in misses.values())
    parts = []
    for noun, sizes in misses.items():
        if count := np.count_nonzero(sizes > NOTICEABLE * worst):
            parts.append(listed(noun, np.argsort(-sizes, kind="stable")[:count]))
    return parts or ["the stop rule"]
