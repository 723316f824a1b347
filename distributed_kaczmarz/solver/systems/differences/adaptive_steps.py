"""Partial derivatives by finite differences, with a step that is chosen for each unknown.

f is sampled at x + h₁ and x + h₂. These are x ± h, or x + h and x + 2h on the side away from a kept bound.
With the difference quotients dₖ = (f(x + hₖ) − f(x)) / hₖ, the parabola through the three points gives

    f′(x) ≈ d₁ + (d₁ − d₂) h₁ / (h₂ − h₁)

The same three values tell how good the step was. Summed over the rows of the column, the relative errors are

    truncation ≈ (Σ |d₁ − d₂| / Σ |f′|)²           large if the step is too long
    rounding   ≈ Σ ε (|f| + |x f′|) / |h₁| / Σ |f′|   large if it is too short

The first step is ∛ε times the size of the unknown, which balances the two for a well-scaled function, and
usually that is the end. If the error is too large, shorter or longer steps are tried, according to which part
dominates, and the best trial is kept.

Columns that share no row are moved together, so that two evaluations of f serve a trial for all of them.
"""

import math
from typing import NamedTuple

from ...engine.moves import clip_to_box
from ...engine.run import Run
from ...linalg.vectors import Array
from ...native import inline, kernel
from .probes import Probes, evaluate_counted, poll

_MAX_TRIALS = 6
_RELATIVE_STEP_FLOAT64 = 6e-6  # about ∛ε
_RELATIVE_STEP_FLOAT32 = 5e-3
_MAX_STEP_FACTOR = 1e3  # the most by which a step is scaled up or down from one trial to the next
_MAX_HIDDEN_DERIVATIVE = 1e-3  # if rounding could hide more than this, a step that shows nothing grows on

# The phases of the search for one column's step.
_FIRST_TRIAL = 0
_SHORTENING = 1  # no shorter step has helped yet
_SHORTENING_FURTHER = 2  # one has
_LENGTHENING = 3

# These stand in for the relative error of a trial that has no useful estimate. Each is worse than the last.
_UNRELIABLE = 1.0  # the estimate is 1 or more
_NO_CHANGE = 4.0  # f did not change at all
_NOT_FINITE = 16.0  # f was not finite at a sample point
_UNTRIED = math.inf


class _Trial(NamedTuple):
    """What one step has shown of one column. The sums are over the rows whose derivative is finite."""

    step: float  # the h that was asked for
    h1: float  # the signed offset of the first sample point, after bounds and rounding
    magnitude: float  # Σ |f′|
    curvature: float  # Σ |d₁ − d₂|
    noise: float  # Σ ε (|f| + |x f′|) / |h₁|
    change: float  # Σ |f′ − the best f′ so far|
    truncation_error: float  # relative, as is the next
    rounding_error: float
    error: float  # the sum of those two, or one of the stand-ins above


@kernel
def differentiate_columns(
    run: Run, probes: Probes, columns: Array, indptr: Array, rows: Array, derivatives: Array, reach: float
) -> None:
    """Compute the Jacobian's entries in some columns that share no row. `probes.f0` must hold f(x).

    The entries of `columns[c]` are at positions indptr[c] to indptr[c + 1] of `rows` and of the output,
    `derivatives`. A step that does not change f grows until it is past `reach` times its unknown's size, and
    further if f is so large that its rounding could hide an ordinary derivative.
    """
    poll(run, probes)
    x = run.writable_x
    group_rows = rows[indptr[0] : indptr[len(columns)]]
    relative_step = _RELATIVE_STEP_FLOAT64 if probes.epsilon < 1e-15 else _RELATIVE_STEP_FLOAT32
    for c, j in enumerate(columns):
        probes.centre[c] = x[j]
        probes.phase[c] = _FIRST_TRIAL
        probes.relative_error[c] = _UNTRIED
        probes.step[c] = relative_step * max(abs(x[j]), probes.typical_size[j])

    for _ in range(_MAX_TRIALS):
        for sample in range(2):
            for c, j in enumerate(columns):
                x[j] = _sample_points(run, j, probes.centre[c], probes.step[c])[sample]
            out = probes.f1 if sample == 0 else probes.f2
            evaluate_counted(run, probes, probes.evaluate_at_x, group_rows, run.x, out)

        any_searching = False
        for c, j in enumerate(columns):
            x[j] = probes.centre[c]
            if probes.step[c] > 0.0:
                entries = slice(indptr[c], indptr[c + 1])
                offset = indptr[c] - indptr[0]
                probes.step[c] = _judge_trial(
                    run, probes, c, j, offset, rows[entries], derivatives[entries], relative_step, reach
                )
                any_searching |= probes.step[c] > 0.0
        if not any_searching:
            return


@inline
def _sample_points(run: Run, j: int, x: float, step: float) -> tuple[float, float]:
    """Return the two values of unknown j at which to sample f, within the kept box."""
    space_below = space_above = math.inf
    if len(run.lower_bounds):
        space_below = x - run.lower_bounds[j]
        space_above = run.upper_bounds[j] - x
    if min(space_below, space_above) > step:
        return clip_to_box(run, j, x + step), clip_to_box(run, j, x - step)
    # Both go to the side with more space, and stay clear of its far bound.
    step = min(step, space_above / 3) if space_above >= space_below else -min(step, space_below / 3)
    return clip_to_box(run, j, x + step), clip_to_box(run, j, x + 2 * step)


@inline
def _judge_trial(
    run: Run,
    probes: Probes,
    c: int,
    j: int,
    offset: int,
    rows: Array,
    derivatives: Array,
    relative_step: float,
    reach: float,
) -> float:
    """Keep the latest trial's derivatives if they are the best so far. Return the next step, or 0 for none.

    The column is j, at position c of its group. Its samples start at `offset` in `probes.f1` and `probes.f2`.
    """
    x = probes.centre[c]
    x1, x2 = _sample_points(run, j, x, probes.step[c])
    h1 = x1 - x
    h2 = x2 - x
    if h1 == 0.0 or h2 == 0.0 or h1 == h2:  # the bounds, or rounding, leave no space for three points
        if probes.phase[c] == _FIRST_TRIAL:
            derivatives[:] = 0.0
            probes.last_step[j] = 0.0
        return 0.0
    trial = _fit_parabolas(probes, c, h1, h2, offset, rows, derivatives)

    # A trial must halve the error, or be the first with a useful estimate.
    best_error = probes.relative_error[c]
    is_better = trial.error < best_error / 2 or trial.error < _UNRELIABLE <= best_error
    if probes.phase[c] == _LENGTHENING:
        # A longer step may reach another branch of f, so it has to agree with what the shorter one showed.
        # If that showed nothing, a step of up to the ordinary length is believed.
        agrees = trial.change <= 4 * probes.absolute_error[c]
        is_ordinary = trial.step <= relative_step * max(abs(x), 1.0)
        is_better &= agrees or (best_error == _NO_CHANGE and is_ordinary)
    if is_better:
        for k in range(len(rows)):
            derivatives[k] = probes.f1[offset + k]
        probes.relative_error[c] = trial.error
        probes.absolute_error[c] = trial.curvature + trial.noise
        probes.last_step[j] = h1

    # The square of the relative step is about the least error that such a difference can have.
    tolerance = min(3e3 * relative_step * relative_step, 1e-3)
    if not len(rows) or probes.relative_error[c] <= tolerance:
        return 0.0
    return _choose_next_step(probes, c, j, trial, is_better, relative_step, reach)


@inline
def _fit_parabolas(
    probes: Probes, c: int, h1: float, h2: float, offset: int, rows: Array, best_derivatives: Array
) -> _Trial:
    """Overwrite one column's samples in `probes.f1` with the derivatives, and return their quality."""
    x = probes.centre[c]
    f1 = probes.f1[offset:]
    magnitude = curvature = noise = change = 0.0
    has_left_domain = False
    for k, i in enumerate(rows):
        f0 = probes.f0[i]
        d1 = (f1[k] - f0) / h1
        d2 = (probes.f2[offset + k] - f0) / h2
        derivative = d1 + (d1 - d2) * (h1 / (h2 - h1))
        if abs(derivative) < math.inf:
            magnitude += abs(derivative)
            curvature += abs(d1 - d2)
            change += abs(derivative - best_derivatives[k])
            noise += probes.epsilon * (abs(f0) + abs(x * derivative)) / abs(h1)
        else:  # fall back on a one-sided quotient
            derivative = d1 if abs(d1) < math.inf else d2
            has_left_domain |= abs(f0) < math.inf  # no step can help a row that is not finite at x itself
        f1[k] = derivative

    truncation_error = (curvature / magnitude) ** 2
    rounding_error = noise / magnitude
    if has_left_domain:
        error = _NOT_FINITE
    elif magnitude + curvature == 0.0:
        error = _NO_CHANGE
    else:
        error = min(_UNRELIABLE, truncation_error + rounding_error)
    return _Trial(
        probes.step[c], h1, magnitude, curvature, noise, change, truncation_error, rounding_error, error
    )


@inline
def _choose_next_step(
    probes: Probes, c: int, j: int, trial: _Trial, was_better: bool, relative_step: float, reach: float
) -> float:
    """Advance the phase of a search whose error is still too large. Return the next step, or 0 to give up."""
    phase = probes.phase[c]
    if phase == _FIRST_TRIAL:
        rounding_dominates = trial.error != _NOT_FINITE and trial.rounding_error > trial.truncation_error
        probes.phase[c] = _LENGTHENING if trial.error == _NO_CHANGE or rounding_dominates else _SHORTENING
    elif phase == _LENGTHENING:
        if not was_better and trial.error != _NO_CHANGE:
            return 0.0
    elif was_better:
        probes.phase[c] = _SHORTENING_FURTHER
    elif trial.error < _UNRELIABLE or trial.error == _NO_CHANGE:  # this step was short enough, yet no better
        if phase == _SHORTENING_FURTHER:
            return 0.0
        # Shortening has never helped, so what looked like curvature may be noise.
        probes.phase[c] = _LENGTHENING
        return 100 * abs(probes.last_step[j])

    if probes.phase[c] == _LENGTHENING:
        return _lengthen_step(probes, c, trial, relative_step, reach)
    return _shorten_step(probes.centre[c], trial, relative_step)


@inline
def _shorten_step(x: float, trial: _Trial, relative_step: float) -> float:
    """Return a step that is 10 to 1000 times shorter, or shorter still if it must shrink to the size of x."""
    factor = 1 / _MAX_STEP_FACTOR
    if trial.error < _UNRELIABLE:
        # The curvature is proportional to the step. Aim at a truncation error of (5 · relative_step)².
        factor = min(max(5 * relative_step * trial.magnitude / trial.curvature, factor), 0.1)
    step = abs(trial.h1) * factor
    if trial.error > 1e-2 and x != 0.0:  # f may vary on the scale of x itself, as log x does near 0
        return min(step, relative_step * abs(x))
    return step


@inline
def _lengthen_step(probes: Probes, c: int, trial: _Trial, relative_step: float, reach: float) -> float:
    """Return a longer step, or 0 if f has not changed and the derivatives can be taken to be 0."""
    if trial.error != _NO_CHANGE:
        # Rounding is inversely proportional to the step. Aim at an error of relative_step².
        factor = trial.rounding_error / (relative_step * relative_step)
        return trial.step * min(max(factor, 10.0), _MAX_STEP_FACTOR)

    scale = max(abs(probes.centre[c]), 1.0)
    if trial.step < relative_step * scale:  # the unknown is tiny, so try the step for one of size 1
        return relative_step * scale
    if trial.noise > _MAX_HIDDEN_DERIVATIVE:
        step = _MAX_STEP_FACTOR * trial.step
    elif trial.noise > 0.0 and trial.step < reach * scale:
        step = min(_MAX_STEP_FACTOR * trial.step, scale / 2)
    else:
        return 0.0
    # This trial has shown that the derivatives are below its noise, and a longer one must agree with that.
    probes.absolute_error[c] = min(probes.absolute_error[c], trial.noise)
    return step
