"""Puts into words how a solve ended."""

import numpy as np

from ..status import Status
from .engine.state import Run

_OUTCOMES = {
    Status.CONVERGED: "Converged {where}.",
    Status.MAX_ITER: "Reached max_iter {where}. Raise it if the error is still falling; if not, {doubt}.",
    Status.TIME_LIMIT: "Reached the time limit {where}.",
    Status.STOPPED: "Stopped by the callback {where}.",
    Status.UNSUPPORTED: "{cause}",
    Status.STALLED: "Stalled {where}: {stall}.",
    Status.DIVERGED: "Diverged {where}: {cause}. Try a shorter step, another start, or a kept Box.",
}
SOLUTION_OUTSIDE = "x is near the given solution, but that does not meet the constraints"
_AT_A_ROOT = "x is a root to within rounding. The stop rule asks for more, or for another root"
_AWAY_FROM_ROOTS = (
    "no equation can move x, as gradients vanish, steps are below rounding, or a kept box is in the way. "
    "Try another start, or a looser tolerance"
)


def outcome(status: Status, run: Run, cause: str, rse: float | None, distance: float) -> str:
    """`run.sampled` must hold f(x)."""
    largest = float(np.abs(run.sampled).max(initial=0.0))
    facts = [f"RSE {rse:.3g}"] if run.rse >= 0 else []
    facts += [f"‖f‖ {np.hypot.reduce(run.sampled, initial=0.0):.3g}"] if run.norm_limit >= 0 else []
    facts.append(f"largest residual {largest:.3g}")
    facts += [f"largest distance to a set {distance:.3g}"] if run.sets else []
    return _OUTCOMES[status].format(
        where=f"after {run.iteration:,} iteration{'s' * (run.iteration != 1)} ({', '.join(facts)})",
        doubt="the sets may hold no root, or may not meet" if run.sets else "there may be no root nearby",
        stall=cause or (_AT_A_ROOT if largest <= 1e-12 else _AWAY_FROM_ROOTS),
        cause=cause,
    )
