"""Why a solve ended, as data: a `Reason`, and the facts that go with it.

A method raises `Ended(reason, **facts)`. Other code decides by the reason, never by the words, and
`messages.py` builds the result's message around the cause that is formatted here.
"""

from enum import Enum
from typing import NamedTuple

from ...status import Status
from ..engine.faults import Finished

# A clause that stands in a cause, in place of its name, only if the fact of that name is true.
_OPTIONAL_CLAUSES = {
    "together": " together",
    "has_gradient": ", and check_gradient",
    "may_be_noisy": ". For noisy data use fit, or stop on residual_norm",
}


class Reason(Enum):
    """Each member is a status, and a template of the cause whose fields are the facts that it needs."""

    SOLUTION_OUTSIDE = (
        Status.STALLED,
        "x is near the given solution, but that solution does not meet the constraints",
    )
    RESIDUAL_NOT_FINITE = Status.DIVERGED, "the residual of row {row} is NaN or infinite"
    GRADIENT_NOT_FINITE = Status.DIVERGED, "the gradient of row {row} is NaN or infinite"
    PROJECTION_NOT_FINITE = Status.DIVERGED, "the projection onto set {set} is NaN or infinite"
    OVERFLOW = Status.DIVERGED, "x or its residuals are so large that their squares overflow"

    # The reasons that only `Auto` gives. `unmet` names the equations, sets and bounds that x misses.
    EMPTY_BOX = Status.STALLED, "the sets do not meet, as their bounds leave no value for unknown {unknown}"
    ROOT_WITHIN_NOISE = (
        Status.STALLED,
        "x is a root to within the noise of f, which is about {noise:.0e}. That comes from rounding, as in "
        "float32, or from an inner solver. Compute f more exactly if you can",
    )
    ROOT_WITHIN_ROUNDING = (
        Status.STALLED,
        "x is a root to within rounding, but the stop rule is not met. Give a larger tol, or rescale the "
        "equations",
    )
    OTHER_ROOT = (
        Status.STALLED,
        "x is a root to within rounding, but the stop rule is not met. It is not the given solution, or rse "
        "asks for too much",
    )
    LOCAL_MINIMUM = (
        Status.STALLED,
        "{unmet} cannot be met{together}. x is a local minimum of the misfit, and {restarts} other starts "
        "led to none lower. Try another start{has_gradient}{may_be_noisy}",
    )
    INCONSISTENT = (
        Status.STALLED,
        "{unmet} cannot be met{together}. They have no common point, and x is the nearest to one in least "
        "squares{may_be_noisy}",
    )
    SLOW_NONLINEAR = (
        Status.STALLED,
        "{unmet} cannot be met{together}. Steps have all but stopped gaining, so they may have no root "
        "nearby, or be too ill-conditioned{may_be_noisy}",
    )
    SLOW_LINEAR = (
        Status.STALLED,
        "{unmet} cannot be met{together}. Steps have all but stopped gaining, so they may have no common "
        "point, or be too ill-conditioned{may_be_noisy}",
    )
    PRODUCTS_STALLED = (
        Status.STALLED,
        "{unmet} could not be met. Steps from products with the Jacobian have stopped gaining, and it is too "
        "large to form. Try another start, or a jac that returns a sparse matrix or a LinearOperator with an "
        "rmatvec",
    )
    SINGLE_STEPS_STALLED = (
        Status.STALLED,
        "{unmet} cannot be met. Single steps have stopped gaining, and the Jacobian is beyond max_nonzeros "
        "or the memory",
    )

    # The reasons that only `fit` gives.
    MINIMUM = Status.CONVERGED, ""
    NO_DESCENT = Status.STALLED, "no step lowers it, though the gradient says that one should"
    FLAT = Status.STALLED, "f does not change near x, beyond its rounding"

    def __init__(self, status: Status, template: str) -> None:
        self.status = status
        self.template = template

    @property
    def blames_rounding(self) -> bool:
        """Whether the cause already says that x is a root but for rounding."""
        return self in (Reason.ROOT_WITHIN_NOISE, Reason.ROOT_WITHIN_ROUNDING, Reason.OTHER_ROOT)


class Ending(NamedTuple):
    """How a solve ended. `reason` is None if the status says all, or the cause came as words alone."""

    status: Status
    cause: str = ""
    reason: Reason | None = None


class Ended(Finished):
    """The exception that ends a solve for a known reason. `facts` fill the fields of its template."""

    def __init__(self, reason: Reason, **facts: object) -> None:
        for name, clause in _OPTIONAL_CLAUSES.items():
            facts[name] = clause if facts.get(name) else ""
        super().__init__(reason.status, reason.template.format(**facts))
        self.reason = reason


def ending_of(end: Finished) -> Ending:
    """Return what the exception says, without its traceback, which would keep the method's arrays alive."""
    return Ending(end.status, end.cause, end.reason if isinstance(end, Ended) else None)
