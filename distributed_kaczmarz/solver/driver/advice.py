"""Diagnose a solve that has ended, and say what to try: the last sentences of `Result.message`.

`advise` is the root of a decision tree, whose leaves are the texts. It works from the measurements in
`evidence.py`. Only the wording depends on the thresholds here, which are rules of thumb.

The run has four tolerances: `tol` on each residual, `norm_tol` on ‖f‖, `set_tol` on the distance to each
set, and `rse` on the relative squared error. Each is negative if it is not part of the stop rule.
"""

import math

import numpy as np

from ...status import DEFAULT_TOL, Status
from .endings import Ending, Reason
from .evidence import ROUNDING, Evidence, Trend

_AUTO = "method=dk.Auto()"
_ROOT_WITHIN_ROUNDING = (
    "x is a root to within rounding, and the stop rule asks for more than float64 can give"
)

# A converged solve is suspect if its units are so small that an absolute tol says little.
_NEAR_TOL_FACTOR = 1e3  # an error or a step of up to this many times tol is near it
_MAX_SUSPECT_TOL = 1e-6  # a looser tol is taken to be meant
_NEGLIGIBLE_RELATIVE_STEP = 1e-5
_SUGGESTED_REDUCTION = 1e-9  # of the largest residual, for a tol that would suit such units

# A residual is tiny if it is below the first of these, or the second times ‖f‖ at the start.
_TINY_RESIDUAL = 1e-12
_TINY_RELATIVE_RESIDUAL = 1e-14
_TOL_MARGIN = 3  # a suggested tolerance is at least this many times what has been reached
_NOISE_MARGIN = 1.2  # the same for a suggested stop at the noise level

# Too short a solve shows no trend.
_MIN_ITERATIONS = 20
_MIN_LATE_POINTS = 6
_MIN_SWEEPS = 5  # over the rows, and over the sets

# A bound is to blame if it leaves less than this fraction of a step's effect.
_BLOCKED_FRACTION = 0.5  # when x cannot move at all
_CRAWLING_FRACTION = 0.1  # when it still moves


def advise(ending: Ending, evidence: Evidence, is_row_method: bool) -> str:
    """Return the likely reason for the ending and what to try, or an empty string."""
    status = ending.status
    if status is Status.CONVERGED:
        return _warn_of_small_units(evidence)
    if status is Status.DIVERGED:
        return _advise_on_divergence(evidence)
    if status is Status.STOPPED or ending.reason is Reason.SOLUTION_OUTSIDE:
        return ""

    if ending.reason is not None and ending.reason.blames_rounding:  # the cause has said so already
        return "" if _misses_rse(evidence) else _suggest_tolerance(evidence)
    if _only_rounding_is_left(evidence):
        if _misses_rse(evidence):
            return f"{_ROOT_WITHIN_ROUNDING}, or for another root than the given solution."
        return f"{_ROOT_WITHIN_ROUNDING}. {_suggest_tolerance(evidence)}"

    if status is Status.STALLED:
        return "" if ending.cause else _advise_on_stall(evidence)
    limit = "max_iter" if status is Status.MAX_ITER else "the time limit"
    if is_row_method:
        return _advise_on_progress(evidence, limit)
    return f"If the error in `history` is still falling, raise {limit}."


def began_near_tol(evidence: Evidence) -> bool:
    """Return True if the start met `tol`, or nearly did. This is cheap, and spares most solves `advise`."""
    tol = evidence.run.tol
    history = evidence.history
    if len(history.iterations) == 1:
        return bool(tol > 0)
    if history.metric != "residual_norm":
        return False
    return bool(history.error[0] < _NEAR_TOL_FACTOR * tol and tol <= _MAX_SUSPECT_TOL)


def _warn_of_small_units(evidence: Evidence) -> str:
    """Warn if x meets `tol` only because the equations are scaled small, and is still far from a root."""
    run = evidence.run
    finite_steps = [row.step_length for row in evidence.worst_rows if row.step_length < math.inf]
    step = max(finite_steps, default=0.0)
    if step <= _NEGLIGIBLE_RELATIVE_STEP * np.abs(evidence.x).max():
        return ""
    if run.iteration > 0 and step <= _NEAR_TOL_FACTOR * run.tol:
        return ""

    start = "The start nearly met" if run.iteration > 0 else "The start already met"
    better_tol = _round_up_to_power_of_ten(evidence.largest_residual * _SUGGESTED_REDUCTION)
    return (
        f"{start} tol={run.tol:g}, which is absolute, yet one step would still move x by {step:.2g}. If the "
        f"units are that small, scale the equations, or ask for tol={better_tol:g}."
    )


def _advise_on_divergence(evidence: Evidence) -> str:
    if evidence.run.iteration == 0:
        return (
            "This happened in the first iteration, so look for NaN in the data, or try another x0. "
            "If f is undefined on a bound, move that bound inwards."
        )
    return "Try a shorter step, another start, or Box(keep_feasible=True) around the domain of f."


def _only_rounding_is_left(evidence: Evidence) -> bool:
    """Return True if rounding explains all by which x still misses the sets and the equations."""
    run = evidence.run
    rounding_of_x = ROUNDING * np.abs(evidence.x).max()
    if evidence.set_distance > max(run.set_tol, rounding_of_x * math.sqrt(run.n)):
        return False

    # If it is the sets that fail the stop rule, then residuals within tol need no explanation.
    fails_on_the_sets = evidence.set_distance > run.set_tol >= 0
    acceptable_residual = max(run.tol, 0.0) if fails_on_the_sets else 0.0
    if not evidence.largest_residual > acceptable_residual:
        return True

    row = evidence.worst_row
    if row.residual <= ROUNDING * row.term_size:
        return True

    # Or else the residual is tiny and no longer falls, and a step would be lost in the rounding of x.
    history = evidence.history
    is_tiny = evidence.largest_residual <= _TINY_RESIDUAL
    if history.metric == "residual_norm" and not is_tiny:
        is_tiny = evidence.largest_residual < _TINY_RELATIVE_RESIDUAL * history.error[0]
    return bool(is_tiny and row.step_length <= rounding_of_x and evidence.error_trend is None)


def _misses_rse(evidence: Evidence) -> bool:
    return bool(evidence.history.error[-1] > evidence.run.rse >= 0)


def _suggest_tolerance(evidence: Evidence) -> str:
    """Suggest a stop rule that the final x would meet with room to spare."""
    if 0 <= evidence.run.norm_tol < evidence.residual_norm:
        name = "residual_norm"
        reached = evidence.residual_norm
    else:
        name = "tol"
        reached = max(evidence.largest_residual, evidence.set_distance)
    tolerance = _round_up_to_power_of_ten(_TOL_MARGIN * reached)
    return f"Ask for {name}={tolerance:g}, which is an absolute limit, or scale the equations down."


def _advise_on_stall(evidence: Evidence) -> str:
    """Explain why no step of a row method moves x."""
    row = evidence.worst_row
    if row.step_length == math.inf:
        return (
            f"The gradient of row {row.i} vanishes, so x is at a local minimum of its residual, or on a "
            f"plateau. Try another start, or {_AUTO}. If there is no root, dk.fit finds the best fit."
        )
    if row.free_fraction < _BLOCKED_FRACTION:
        return _advise_on_blocking_bound(evidence)
    return f"Every step is too small to change x in float64. Rescale the unknowns, or try {_AUTO}."


def _advise_on_blocking_bound(evidence: Evidence) -> str:
    row = evidence.worst_row
    return (
        f"The bound on x[{row.blocked_unknown}] holds x back from row {row.i}, so the box may hold no root "
        f"nearby. Widen it, or try {_AUTO}. dk.fit finds the best fit within it."
    )


def _advise_on_progress(evidence: Evidence, limit: str) -> str:
    """Say whether a row method that has reached a limit would converge with more. `limit` is its name."""
    run = evidence.run
    if len(evidence.late_points) < _MIN_LATE_POINTS or run.iteration < _MIN_ITERATIONS:
        return f"These are too few iterations to tell whether it converges. Raise {limit}."

    # Look for a gap between the sets, unless the stop rule ignores them and its own error is falling.
    misses_a_set = run.sets > 0 and evidence.set_distance > max(run.set_tol, 0.0)
    if misses_a_set and (run.set_tol >= 0 or evidence.error_trend is None) and evidence.gap is not None:
        gap = evidence.gap
        return (
            f"The sets do not meet: projections onto them alone end in a cycle, {gap.distance:.3g} away from "
            f"{_name_of_set(evidence, gap.set_index)}. Check the constraints, or loosen them."
        )

    # Once the equations are met, progress can show only in the distance to the sets.
    tolerance = max(run.tol, run.norm_tol, 0.0)
    meets_the_equations = (
        evidence.history.metric == "residual_norm" and evidence.largest_residual <= tolerance
    )
    trend = evidence.set_trend if meets_the_equations else evidence.error_trend
    is_crawling = (
        not meets_the_equations
        and evidence.largest_residual > 0
        and evidence.worst_row.free_fraction < _CRAWLING_FRACTION
    )

    if trend is not None:
        forecast = _forecast(evidence, trend, of_sets=meets_the_equations)
        if not is_crawling:
            return f"Progress is steady but slow. {forecast} Raise {limit}, or use {_AUTO}."
        row = evidence.worst_row
        return (
            f"x crawls along the bound on x[{row.blocked_unknown}], which cuts each step to "
            f"{max(row.free_fraction, 0):.1g} of its length. {forecast} "
            f"Use {_AUTO}, which steps along bounds."
        )
    if is_crawling:
        return _advise_on_blocking_bound(evidence)
    if evidence.is_travelling:
        return (
            "x still travels in one direction, but the error hardly falls, so the problem is ill "
            f"conditioned. Use {_AUTO}."
        )
    if run.iteration < _MIN_SWEEPS * run.sets or run.residual_count < _MIN_SWEEPS * run.m:
        return (
            f"These are too few iterations to show a trend, for {run.m + run.sets:,} equations and sets. "
            f"Raise {limit}."
        )
    return _advise_on_plateau(evidence)


def _forecast(evidence: Evidence, trend: Trend, of_sets: bool) -> str:
    """Say how fast the error, or the distance to the sets, falls, and how many more iterations it needs."""
    run = evidence.run
    error_is_rse = evidence.history.metric == "rse"
    if of_sets:
        quantity = "The distance to the sets"
    elif error_is_rse:
        quantity = "The RSE"
    else:
        quantity = "‖f‖"
    halving = f"{quantity} halves every {_format_roughly(math.log(2) / trend.rate)} iterations"

    # By how much the logarithm of the error must still fall, for each part of the stop rule. The RSE is a
    # square, so its logarithm falls twice as fast as that of a residual or a distance.
    power = 2 if error_is_rse else 1
    decreases = []
    for value, tolerance in [
        (evidence.largest_residual, run.tol),
        (evidence.set_distance, run.set_tol),
        (evidence.residual_norm, run.norm_tol),
    ]:
        if value > tolerance >= 0:
            decreases.append(power * np.log(np.divide(value, tolerance)))  # infinite for a tolerance of 0
    if run.rse >= 0:
        decreases.append(np.log(evidence.history.error[-1] / run.rse))

    iterations = max(decreases, default=0.0) / trend.rate
    if not 0 < iterations < math.inf:
        return f"{halving}."
    qualifier = "at least" if trend.is_slowing else "about"
    return f"{halving}, so it needs {qualifier} {_format_roughly(iterations)} more."


def _advise_on_plateau(evidence: Evidence) -> str:
    """Explain an error that has stopped falling although x still moves, by the kind of problem."""
    run = evidence.run
    system = evidence.problem.system
    if run.rse >= 0 and max(evidence.largest_residual, evidence.set_distance) <= DEFAULT_TOL:
        return "x is a root, but not the given solution, so rse cannot be met. Stop on tol instead."
    if run.sets:
        return (
            "The error has stopped falling, so the equations and the sets disagree: the sets hold no root "
            f"nearby, or the data are noisy. Use {_AUTO}, or dk.fit for the best fit in a box."
        )

    if system._has_inequalities:
        return (
            "The error has stopped falling, so there may be no point nearby where all the rows hold. Check "
            f"the inequalities' signs: each means f ≤ 0. Or try {_AUTO}, or dk.fit for the least violation."
        )
    if run.m > run.n or system._linear_part is not None:
        noise_level = evidence.residual_norm * _NOISE_MARGIN
        return (
            "The error has stopped falling, as it does when the data are noisy and there is no root. Use "
            f"dk.fit for the best fit, or stop at the noise level with residual_norm={noise_level:.2g}. "
            f"If the data are exact, use {_AUTO}."
        )
    return (
        "The error has stopped falling, so x is near a local minimum of ‖f‖, with no root nearby. Use "
        f"{_AUTO}, which can leave one, or another start. dk.fit finds the minimum itself."
    )


def _name_of_set(evidence: Evidence, set_index: int) -> str:
    """Describe a set by the constraint that it belongs to. One constraint may have a set for each row."""
    row = set_index
    for constraint in evidence.problem.constraints:
        if row < constraint._count:
            break
        row -= constraint._count
    if constraint._count > 1:
        return f"row {row} of {constraint!r}"
    return f"the set {constraint!r}"


def _round_up_to_power_of_ten(value: float) -> float:
    exponent = math.ceil(math.log10(max(value, 1e-300)))  # 0 has no logarithm
    return float(f"1e{exponent}")


def _format_roughly(count: float) -> str:
    """Format a count to two significant digits, as in "4,300", or a huge one to one digit, as in "2e+15"."""
    if not count < 1e12:
        return f"{count:.1g}"
    rounded = float(f"{count:.2g}")
    return f"{max(rounded, 1):,.0f}"
