"""Why Auto can get no further, in words. Each function looks at the run's x."""

from contextlib import suppress

import numpy as np

from ...errors import listed
from ...solver.driver.supervisor import Finished
from ...solver.engine.projections import distances
from ...solver.engine.state import Run
from ...solver.engine.stopping import residual_norm
from ...solver.least_squares.model import Model
from ...solver.least_squares.noise import measure_noise
from ...solver.linalg.compressed import length_of
from ...solver.linalg.interface import Pausing
from ...status import Status
from .constants import NOISE_MARGIN, NOTICEABLE, ROW_ROUND_OFF


def require_a_box(model: Model) -> None:
    if model.boxed and (crossed := model.floor > model.ceiling).any():
        cause = f"the sets do not meet, as their bounds leave no value for unknown {crossed.argmax()}"
        raise Finished(Status.STALLED, cause)


def not_finite(run: Run) -> Finished:
    residual_norm(run)
    if (bad := ~np.isfinite(run.sampled)).any():
        return Finished(Status.DIVERGED, f"the residual of row {bad.argmax()} is NaN or infinite")
    if (bad := ~np.isfinite(distances(run))).any():
        return Finished(Status.DIVERGED, f"the projection onto set {bad.argmax()} is NaN or infinite")
    return Finished(Status.DIVERGED, "x or its residuals are so large that their squares overflow")


def is_at_rounding(model: Model) -> bool:
    """Whether no row is off by more than the rounding of its terms."""
    model.linearise()
    return bool((np.abs(model.residuals(model.values)) <= ROW_ROUND_OFF * model.terms())[: model.own].all())


def end_if_noise(model: Model) -> Pausing[None]:
    """End the solve if no row is off by more than f scatters, where that is more than float64 explains."""
    if not model.nonlinear or is_at_rounding(model):
        return
    terms, noise = model.terms(), np.zeros(len(model.values))
    with suppress(Exception):  # f may fail at a point that the solve did not need
        noise = yield from measure_noise(model, np.where(model.x, np.abs(model.x), 1.0))
    model.go_to(model.x)
    # A few values may well show a row too little noise, so each gets at least its share of the whole.
    limits = NOISE_MARGIN * np.maximum(noise, terms * (length_of(noise) / (length_of(terms) or 1.0)))
    if (np.abs(model.residuals(model.values)) <= limits)[: model.own].all():
        raise Finished(
            Status.STALLED,
            f"x is a root to within the noise of f, which is about {noise.max():.0e}. That comes from "
            "rounding, as in float32, or from an inner solver. Compute f more exactly if you can",
        )


def after_restarts(model: Model, at_rest: bool, restarts: int, has_gradient: bool) -> Finished:
    run = model.run
    if is_at_rounding(model):
        return _at_rounding(run)
    if (bad := ~np.isfinite(model.jacobian.norms[model.equations])).any():
        return Finished(Status.DIVERGED, f"the gradient of row {bad.argmax()} is NaN or infinite")
    parts, active = _unmet(run), model.active_bounds(nearly=NOTICEABLE)
    if active.any():
        parts.append(f"the bounds of {listed('unknown', np.flatnonzero(active))}")
    if not at_rest:
        doubt = "have no root nearby, or be" if model.nonlinear else "have no common point, or be"
        cause = f"Steps have all but stopped gaining, so they may {doubt} too ill-conditioned"
    elif model.nonlinear:
        cause = (
            f"x is a local minimum of the misfit, and {restarts} other starts led to none lower. "
            f"Try another start{', and check_gradient' * has_gradient}"
        )
    else:
        cause = "They have no common point, and x is the nearest to one in least squares"
    noisy = ". For noisy data use fit, or stop on residual_norm" * parts[0].startswith("equation")
    together = " together" * (len(parts) > 1 or "," in parts[0])
    return Finished(Status.STALLED, f"{' and '.join(parts)} cannot be met{together}. {cause}{noisy}")


def after_products(model: Model) -> Finished:
    if is_at_rounding(model):
        return _at_rounding(model.run)
    cause = (
        "Steps from products with the Jacobian have stopped gaining, and it is too large to form. Try "
        "another start, or a jac that returns a sparse matrix or a LinearOperator with an rmatvec"
    )
    return Finished(Status.STALLED, f"{' and '.join(_unmet(model.run))} could not be met. {cause}")


def _at_rounding(run: Run) -> Finished:
    cure = "Give a larger tol, or rescale the equations"
    cure = "It is not the given solution, or rse asks for too much" if run.rse >= 0 else cure
    return Finished(Status.STALLED, f"x is a root to within rounding, but the stop rule is not met. {cure}")


def after_single_steps(run: Run) -> Finished:
    cause = "Single steps have stopped gaining, and the Jacobian is beyond max_nonzeros or the memory"
    return Finished(Status.STALLED, f"{' and '.join(_unmet(run))} cannot be met. {cause}")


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
