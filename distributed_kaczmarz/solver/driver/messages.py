"""Put into words how a solve or a fit has ended. This makes `Result.message`, which always has this form:

    Stalled after 12 iterations (largest residual 0.3): <cause>. <advice>

The status and the cause come from the `Ending`. The facts in brackets are those that the stop rule looks at.
For a solve, the advice comes from `advice.py`.
"""

import reprlib
from contextlib import suppress

import numpy as np

from ...errors import InputError, listed
from ...status import Status
from ..engine.faults import Finished
from ..linalg.vectors import Array
from .advice import advise, began_near_tol
from .endings import Ending, Reason
from .evidence import Evidence

_OPENINGS = {
    Status.CONVERGED: "Converged",
    Status.MAX_ITER: "Reached max_iter",
    Status.TIME_LIMIT: "Reached the time limit",
    Status.STOPPED: "Stopped by the callback",
    Status.STALLED: "Stalled",
    Status.DIVERGED: "Diverged",
}
_F_WAS_COMPLEX = "At some points f was complex, as a power of a negative number is. That counts as NaN."


def callback_stop_cause(answer: object) -> str | None:
    """Return None if the callback's answer lets the solve go on, and otherwise the cause of the stop.

    The cause is empty for True. Any other true value may have been returned by accident, so it is shown.
    """
    try:
        if not answer:
            return None
    except (ValueError, TypeError):  # as for an array
        raise InputError(
            f"The callback must return True to stop, or None or False to go on, not {type(answer).__name__}."
        ) from None
    if answer is True or answer is np.True_:
        return ""
    return f"it returned {reprlib.repr(answer)}, which counts as true. To go on, it must return None or False"


def solve_message(ending: Ending, evidence: Evidence, rse: float | None, is_row_method: bool) -> str:
    """Return the message of a solve."""
    if ending.status is Status.UNSUPPORTED:
        return ending.cause

    # The run's tolerances are negative if they were not asked for.
    run = evidence.run
    facts = []
    if run.rse >= 0:
        facts.append(f"RSE {rse:.3g}")
    if run.norm_tol >= 0:
        facts.append(f"‖f‖ {evidence.residual_norm:.3g}")
    facts.append(f"largest residual {evidence.largest_residual:.3g}")
    if run.sets:
        facts.append(f"largest distance to a set {evidence.set_distance:.3g}")

    advice = ""
    has_converged = ending.status is Status.CONVERGED
    if not has_converged or began_near_tol(evidence):
        # The evidence calls the user's functions where the solve did not. If they fail there, or the time
        # runs out, the result stands without advice.
        with suppress(Exception, Finished), np.errstate(all="ignore"):
            advice = advise(ending, evidence, is_row_method)
    if run.saw_complex and not has_converged:
        advice = f"{_F_WAS_COMPLEX} {advice}"
    return _format_message(ending, run.iteration, facts, advice)


def fit_outcome(ending: Ending, iterations: int, norm: float, advice: str) -> str:
    """Return the message of a fit. It gives ‖f‖, as the largest residual means little without a root."""
    return _format_message(ending, iterations, [f"‖f‖ {norm:.6g}"], advice)


def advice_on_minimum(held: Array, undetermined: Array) -> str:
    """Name the unknowns of a converged fit that a bound holds, and those that the data leave open."""
    notes = []
    if len(held):
        notes.append(f"A bound holds {listed('unknown', held)}.")
    if len(undetermined):
        notes.append(
            f"The data do not determine {listed('unknown', undetermined)}, so other values may fit as well. "
            "A ridge would choose."
        )
    return " ".join(notes)


def advice_on_failed_fit(ending: Ending, has_gradient: bool) -> str:
    """Return what to try after a fit has stalled, or has reached max_iter."""
    if ending.status is Status.MAX_ITER:
        return "Raise it, or try another start or a ridge."
    if ending.reason is Reason.FLAT:
        return "Try another start, or rescale."
    advice = "The residuals may be too rough, or not finite nearby."
    return f"{advice} Try check_gradient too." if has_gradient else advice


def _format_message(ending: Ending, iterations: int, facts: list[str], advice: str) -> str:
    noun = "iteration" if iterations == 1 else "iterations"
    cause = f": {ending.cause}" if ending.cause else ""
    where = f"after {iterations:,} {noun} ({', '.join(facts)})"
    return f"{_OPENINGS[ending.status]} {where}{cause}. {advice}".rstrip()
