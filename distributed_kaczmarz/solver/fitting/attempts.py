"""The search of a fit: a descent from the start (`descent.py`), then a check of its end (`minimum_check.py`).

One attempt is usually enough. But a long step can throw an unknown to where it no longer matters, or into a
valley with no end. So if the check is not conclusive, or a small fit's descent takes over 100 steps, the
search begins again from the start, with other scales or with shorter steps:

    for each attempt, until one is conclusive:
        descend from the start
        check the end, or set the descent aside if it is still crawling
    resume each descent that was set aside, lowest first, unless a minimum as low is known, and check its end
    nudge the best point, in case it is a saddle

A quadratic objective is convex, so it gets one undamped descent and one check.
"""

import math
from contextlib import nullcontext
from typing import NamedTuple

import numpy as np

from ..driver.best import set_x
from ..driver.endings import Ended, Reason
from ..driver.python_loop import Events
from ..least_squares.damping import FIRST_DAMPING
from ..least_squares.levenberg_marquardt import LevenbergMarquardt
from ..least_squares.stacked_rows import reciprocal
from ..linalg.vectors import Array
from .descent import MAX_STEPS_PER_TURN, Descents
from .minimum_check import MinimumCheck
from .objective import Objective


class _Attempt(NamedTuple):
    damping: float  # the first λ
    relative_steps: bool  # whether steps are measured relative to the start, and not by their effect on f


_CAUTIOUS_DAMPING = 100.0  # with which the first steps go down the gradient
_CAUTIOUS_ATTEMPTS = [
    _Attempt(_CAUTIOUS_DAMPING, relative_steps=True),
    _Attempt(_CAUTIOUS_DAMPING, relative_steps=False),
]
_ATTEMPTS_IF_SMALL = [
    _Attempt(FIRST_DAMPING, relative_steps=True),
    _Attempt(FIRST_DAMPING, relative_steps=False),
    *_CAUTIOUS_ATTEMPTS,
]
# Each step of a large fit is expensive, so it begins undamped.
_ATTEMPTS_IF_LARGE = [_Attempt(0.0, relative_steps=False), *_CAUTIOUS_ATTEMPTS]


class _SuspendedDescent(NamedTuple):
    descent: LevenbergMarquardt
    x: Array
    misfit: float


def search(descents: Descents, minimum: MinimumCheck) -> Events:
    """Yield the iterations of a fit. At the end, move the run to the answer and raise `Ended`."""
    model = descents.model
    if descents.is_small and model.jacobian_source.can_form:
        model.switch_to_matrix()  # products alone would not show the rank
    model.move_to(descents.start)
    _require_finite_start(model)
    descents.record_start()

    if model.is_quadratic:
        yield from descents.run(descents.new(damping=0.0))
        yield from minimum.check()
    else:
        yield from _make_attempts(descents, minimum)
        if minimum.candidate.is_stationary:
            with model.exploring():
                yield from minimum.leave_saddles()

    candidate = minimum.candidate
    set_x(model.run, candidate.x if candidate.is_stationary else descents.best.x)
    is_fixed = model.bounds.lower == model.bounds.upper
    depends_on_nothing = candidate.insensitive.any() and (candidate.insensitive | is_fixed).all()
    if depends_on_nothing and candidate.misfit and not model.is_quadratic:
        raise Ended(Reason.FLAT)
    raise Ended(Reason.MINIMUM if candidate.is_stationary else Reason.NO_DESCENT)


def _require_finite_start(model: Objective) -> None:
    """Linearise the model, and end the fit if a residual or a gradient is NaN or infinite."""
    jacobian = model.linearise()
    equations = model.rows.equations
    is_finite = np.isfinite(model.values[equations])
    if not is_finite.all():
        raise Ended(Reason.RESIDUAL_NOT_FINITE, row=is_finite.argmin())
    is_finite = np.isfinite(jacobian.row_norms[equations])
    if not is_finite.all():
        raise Ended(Reason.GRADIENT_NOT_FINITE, row=is_finite.argmin())


def _make_attempts(descents: Descents, minimum: MinimumCheck) -> Events:
    """Descend from the model's x in one way after another, until a check is conclusive."""
    model = descents.model
    start = model.x
    # With these as the column norms, a change of any unknown by the same fraction is a step of the same size.
    largest_effect = (model.jacobian.column_norms(model.loss_weights()) * np.abs(start)).max()
    relative_norms = largest_effect * reciprocal(np.abs(start))

    attempts = _ATTEMPTS_IF_SMALL if descents.is_small else _ATTEMPTS_IF_LARGE
    max_steps = MAX_STEPS_PER_TURN if descents.is_small else math.inf
    suspended = []
    for attempt in attempts:
        # With no minimum, steps are measured by their effect on f alone.
        min_column_norms = relative_norms if attempt.relative_steps else np.zeros(len(start))
        descent = descents.new(attempt.damping, model.bound_margin, min_column_norms)
        # The first descent is the one that the user asked for, so an error in it is raised.
        with nullcontext() if attempt is attempts[0] else model.exploring():
            model.move_to(start)
            came_to_rest = yield from descents.run(descent, max_steps)
            if came_to_rest:
                yield from minimum.check()
            else:
                suspended.append(_SuspendedDescent(descent, model.x, model.misfit()))
        if minimum.candidate.is_conclusive:
            break

    for descent, x, misfit in sorted(suspended, key=lambda each: each.misfit):
        if minimum.candidate.is_stationary and minimum.candidate.misfit <= misfit:
            continue
        with model.exploring():
            model.move_to(x)
            yield from descents.run(descent)
            yield from minimum.check()
