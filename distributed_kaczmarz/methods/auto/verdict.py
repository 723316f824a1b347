"""Why Auto can get no further, in words. Each function looks at the run's x."""

import numpy as np

from ...solver.driver.supervisor import Finished
from ...solver.engine.projections import distances
from ...solver.engine.state import Run
from ...solver.engine.stopping import residual_norm
from ...solver.least_squares.model import Model
from ...solver.linalg.vectors import Array
from ...status import Status
from .constants import NAMED, NOTICEABLE, ROUNDING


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
    return bool((np.abs(model.residuals(model.values)) <= ROUNDING * model.terms())[: model.own].all())


def after_restarts(model: Model, at_rest: bool, restarts: int, has_gradient: bool) -> Finished:
    run = model.run
    if is_at_rounding(model):
        return _at_rounding(run)
    if (bad := ~np.isfinite(model.jacobian.norms[model.equations])).any():
        return Finished(Status.DIVERGED, f"the gradient of row {bad.argmax()} is NaN or infinite")
    parts, active = _unmet(run), model.active_bounds(nearly=NOTICEABLE)
    if active.any():
        parts.append(f"the bounds of {_listed('unknown', np.flatnonzero(active))}")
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
            parts.append(_listed(noun, np.argsort(-sizes, kind="stable")[:count]))
    return parts or ["the stop rule"]


def _listed(noun: str, numbers: Array) -> str:
    more = f" and {len(numbers) - NAMED:,} more" * (len(numbers) > NAMED)
    return f"{noun}{'s' * (len(numbers) > 1)} {', '.join(map(str, numbers[:NAMED]))}{more}"
