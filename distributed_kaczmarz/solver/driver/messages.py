"""Puts into words how a solve ended: what happened, the evidence for it, and the cure."""

import math
import reprlib
from contextlib import suppress
from typing import Any

import numpy as np

from ...errors import InputError, listed
from ...status import Status
from ..engine.faults import Finished
from ..linalg.vectors import Array
from .endings import Ending, Reason
from .evidence import ROUNDING, Evidence, Trend

_OPENINGS = {
    Status.CONVERGED: "Converged",
    Status.MAX_ITER: "Reached max_iter",
    Status.TIME_LIMIT: "Reached the time limit",
    Status.STOPPED: "Stopped by the callback",
    Status.STALLED: "Stalled",
    Status.DIVERGED: "Diverged",
}
_COMPLEX = "At some points f was complex, as a power of a negative number is. That counts as NaN."
_AUTO = "method=dk.Auto()"


def stop_by_callback(value: Any) -> str | None:
    """The cause of the stop, if the callback has returned a true value."""
    try:
        if not value:
            return None
    except (ValueError, TypeError):
        raise InputError(
            f"The callback must return True to stop, or None or False to go on, not {type(value).__name__}."
        ) from None
    if value is True or value is np.True_:
        return ""
    return f"it returned {reprlib.repr(value)}, which counts as true. To go on, it must return None or False"


def outcome(ending: Ending, seen: Evidence, rse: float | None, by_rows: bool) -> str:
    """`by_rows`: whether the method takes single steps, so that Auto may be the cure."""
    status = ending.status
    if status is Status.UNSUPPORTED:
        return ending.cause
    run, finding = seen.run, ""
    facts = [f"RSE {rse:.3g}"] if run.rse >= 0 else []
    facts += [f"‖f‖ {seen.norm:.3g}"] if run.norm_limit >= 0 else []
    facts.append(f"largest residual {seen.largest:.3g}")
    facts += [f"largest distance to a set {seen.distance:.3g}"] if run.sets else []
    # Evidence calls the user's functions where the solve did not. If they fail, or time runs out, the
    # result stands.
    if status is not Status.CONVERGED or _began_near_tol(seen):
        with suppress(Exception, Finished), np.errstate(all="ignore"):
            finding = _finding(ending, seen, by_rows)
    if run.saw_complex and status is not Status.CONVERGED:
        finding = f"{_COMPLEX} {finding}"
    return _message(ending, run.iteration, facts, finding)


def fit_outcome(ending: Ending, iterations: int, norm: float, advice: str) -> str:
    """Return the message of a fit, for which the largest residual and the advice of `outcome` mean little."""
    return _message(ending, iterations, [f"‖f‖ {norm:.6g}"], advice)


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


def _message(ending: Ending, iterations: int, facts: list[str], advice: str) -> str:
    """Format every message: the status, the iterations, the facts, the cause and the advice."""
    noun = "iteration" if iterations == 1 else "iterations"
    cause = f": {ending.cause}" if ending.cause else ""
    where = f"after {iterations:,} {noun} ({', '.join(facts)})"
    return f"{_OPENINGS[ending.status]} {where}{cause}. {advice}".rstrip()


def _finding(ending: Ending, seen: Evidence, by_rows: bool) -> str:
    status, cause, reason = ending
    if status is Status.CONVERGED:
        return _small_units(seen)
    if status is Status.DIVERGED:
        if not seen.run.iteration:
            return (
                "This happened in the first iteration, so look for NaN in the data, or try another x0. "
                "If f is undefined on a bound, move that bound inwards."
            )
        return "Try a shorter step, another start, or Box(keep_feasible=True) around the domain of f."
    if status is Status.STOPPED or reason is Reason.SOLUTION_OUTSIDE:
        return ""
    if floor := _rounding(seen, said=reason is not None and reason.blames_rounding):
        return floor
    if status is Status.STALLED:
        return "" if cause else _stuck(seen)
    limit = "max_iter" if status is Status.MAX_ITER else "seconds"
    return (
        _progress(seen, limit) if by_rows else f"If the error in `history` is still falling, raise {limit}."
    )


def _began_near_tol(seen: Evidence) -> bool:
    tol, history = seen.run.tol, seen.history
    if len(history.iterations) == 1:
        return bool(tol > 0)
    return bool(history.metric == "residual_norm" and history.error[0] < 1e3 * tol and tol <= 1e-6)


def _small_units(seen: Evidence) -> str:
    run = seen.run
    step = max((row.step for row in seen.worst_rows if row.step < math.inf), default=0.0)
    if step <= 1e-5 * np.abs(seen.x).max() or (run.iteration and step <= 1e3 * run.tol):
        return ""
    start = "The start nearly met" if run.iteration else "The start already met"
    return (
        f"{start} tol={run.tol:g}, which is absolute, yet one step would still move x by {step:.2g}. If the "
        f"units are that small, scale the equations, or ask for tol={_power_above(seen.largest * 1e-9):g}."
    )


def _rounding(seen: Evidence, said: bool) -> str:
    """If all that is left of the residuals, and of the distances, is rounding."""
    run, history, size = seen.run, seen.history, np.abs(seen.x).max()
    if not said:
        if seen.distance > max(run.set_tol, ROUNDING * size * math.sqrt(run.n)):
            return ""
        if seen.largest > (max(run.tol, 0.0) if seen.distance > run.set_tol >= 0 else 0.0):
            row = seen.worst
            fell = history.metric == "residual_norm" and seen.largest < 1e-14 * history.error[0]
            settled = row.step <= ROUNDING * size and (fell or seen.largest <= 1e-12) and not seen.trend
            if not (row.residual <= ROUNDING * row.terms or settled):
                return ""
    finding = (
        ""
        if said
        else "x is a root to within rounding, and the stop rule asks for more than float64 can give"
    )
    if run.rse >= 0 and history.error[-1] > run.rse:
        return finding and f"{finding}, or for another root than the given solution."
    if 0 <= run.norm_limit < seen.norm:
        cure = f"Ask for residual_norm={_power_above(3 * seen.norm):g}"
    else:
        cure = f"Ask for tol={_power_above(3 * max(seen.largest, seen.distance)):g}"
    return f"{finding and finding + '. '}{cure}, which is an absolute limit, or scale the equations down."


def _stuck(seen: Evidence) -> str:
    row = seen.worst
    if row.step == math.inf:
        return (
            f"The gradient of row {row.i} vanishes, so x is at a local minimum of its residual, or on a "
            f"plateau. Try another start, or {_AUTO}. If there is no root, dk.fit finds the best fit."
        )
    if row.free < 0.5:
        return _held(seen)
    return f"Every step is too small to change x in float64. Rescale the unknowns, or try {_AUTO}."


def _held(seen: Evidence) -> str:
    row = seen.worst
    return (
        f"The bound on x[{row.blocked}] holds x back from row {row.i}, so the box may hold no root nearby. "
        f"Widen it, or try {_AUTO}. dk.fit finds the best fit within it."
    )


def _progress(seen: Evidence, limit: str) -> str:
    run = seen.run
    off_sets = run.sets and seen.distance > max(run.set_tol, 0.0)
    if len(seen.late) < 6 or run.iteration < 20:
        return f"These are too few iterations to tell whether it converges. Raise {limit}."
    if off_sets and not (seen.trend and run.set_tol < 0) and seen.gap:
        return (
            f"The sets do not meet: projections onto them alone end in a cycle, {seen.gap[1]:.3g} away from "
            f"{_set_name(seen, seen.gap[0])}. Check the constraints, or loosen them."
        )
    on_rows = seen.history.metric == "residual_norm" and seen.largest <= max(run.tol, run.norm_limit, 0.0)
    trend = seen.set_trend if on_rows else seen.trend
    crawls = not on_rows and seen.largest > 0 and seen.worst.free < 0.1
    if trend:
        pace = _pace(seen, trend, on_rows)
        if crawls:
            row = seen.worst
            return (
                f"x crawls along the bound on x[{row.blocked}], which cuts each step to "
                f"{max(row.free, 0):.1g} of its length. {pace} Use {_AUTO}, which steps along bounds."
            )
        return f"Progress is steady but slow. {pace} Raise {limit}, or use {_AUTO}."
    if crawls:
        return _held(seen)
    if seen.travels:
        return (
            "x still travels in one direction, but the error hardly falls, so the problem is ill "
            f"conditioned. Use {_AUTO}."
        )
    if run.iteration < 5 * run.sets or run.residual_count < 5 * run.m:
        return (
            f"These are too few iterations to show a trend, for {run.m + run.sets:,} equations and sets. "
            f"Raise {limit}."
        )
    return _level(seen)


def _pace(seen: Evidence, trend: Trend, of_sets: bool) -> str:
    run, rse = seen.run, seen.history.metric == "rse"
    pairs = [(seen.largest, run.tol), (seen.distance, run.set_tol), (seen.norm, run.norm_limit)]
    folds = [(1 + rse) * np.log(np.divide(now, goal)) for now, goal in pairs if now > goal >= 0]
    folds += [np.log(seen.history.error[-1] / run.rse)] if run.rse >= 0 else []
    name = "The distance to the sets" if of_sets else "The RSE" if rse else "‖f‖"
    halving = f"{name} halves every {_rough(math.log(2) / trend.rate)} iterations"
    if not 0 < (more := max(folds, default=0.0) / trend.rate) < math.inf:
        return f"{halving}."
    return f"{halving}, so it needs {'at least' if trend.slowing else 'about'} {_rough(more)} more."


def _level(seen: Evidence) -> str:
    run = seen.run
    if run.rse >= 0 and max(seen.largest, seen.distance) <= 1e-8:
        return "x is a root, but not the given solution, so rse cannot be met. Stop on tol instead."
    if run.sets:
        return (
            "The error has stopped falling, so the equations and the sets disagree: the sets hold no root "
            f"nearby, or the data are noisy. Use {_AUTO}, or dk.fit for the best fit in a box."
        )
    if (system := seen.problem.system)._inequality is not None or (system._linear and system._linear[2]):
        return (
            "The error has stopped falling, so there may be no point nearby where all the rows hold. Check "
            f"the inequalities' signs: each means f ≤ 0. Or try {_AUTO}, or dk.fit for the least violation."
        )
    if run.m > run.n or system._linear:
        return (
            "The error has stopped falling, as it does when the data are noisy and there is no root. Use "
            f"dk.fit for the best fit, or stop at the noise level with residual_norm={seen.norm * 1.2:.2g}. "
            f"If the data are exact, use {_AUTO}."
        )
    return (
        "The error has stopped falling, so x is near a local minimum of ‖f‖, with no root nearby. Use "
        f"{_AUTO}, which can leave one, or another start. dk.fit finds the minimum itself."
    )


def _set_name(seen: Evidence, j: int) -> str:
    for sets in seen.problem.constraints:
        if j < sets._count:
            break
        j -= sets._count
    return f"row {j} of {sets!r}" if sets._count > 1 else f"the set {sets!r}"


def _power_above(value: float) -> float:
    return float(f"1e{math.ceil(math.log10(max(value, 1e-300)))}")


def _rough(count: float) -> str:
    return f"{max(float(f'{count:.2g}'), 1):,.0f}" if count < 1e12 else f"{count:.1g}"
