"""One step for the linear model: as near to all its rows as the box allows.

Only the violated inequalities are rows of a block, and an unknown that is pressed against a bound is left
out. Where the step changes either, it goes as far as it gains, and a new block is solved from there.
"""

import math
from collections.abc import Generator

import numpy as np

from ..linalg.choice import CALL, LinearSolver
from ..linalg.compressed import inner, length_of, times, transposed_times
from ..linalg.vectors import Array
from .model import Model

_BLOCKS = {True: 30, False: 3}  # for one step, if they are factored and if not


def model_step(
    model: Model,
    solver: LinearSolver,
    weights: Array,
    scales: Array,
    damping: float,
    accuracy: float,
    margin: float,
) -> Generator[None, None, tuple[Array, bool]]:
    """The next point, `margin` of the way short of each bound, and whether one block gave it unhindered."""
    J, x, values = model.jacobian.rows(), model.x, model.values
    r = weights * model.excess(values)
    if not (model.boxed or model.has_inequalities):
        return x - (yield from solver.solve(J, weights, scales, r, damping, accuracy)), True
    floor, ceiling = model.floor, model.ceiling
    if margin and model.boxed:
        floor = np.where(floor > -math.inf, floor + margin * (x - floor), floor)
        ceiling = np.where(ceiling < math.inf, ceiling + margin * (x - ceiling), ceiling)
    start = length_of(r)
    if solver.root_expected and model.boxed and not model.has_inequalities:
        # A root in the box needs no bound to hold anything, and at a corner the gradient would hold too much.
        whole = x - (yield from solver.solve(J, weights, scales, r, damping, accuracy))
        y = np.minimum(np.maximum(whole, floor), ceiling)
        if (unhindered := np.array_equal(y, whole)) or length_of(
            weights * model.excess(values + times(J, y - x))
        ) <= 0.5 * start:
            return y, unhindered
    enough, blocks = accuracy * start, 0
    free = ~_pressed(x, -transposed_times(J, weights * (r / start), len(x)), floor, ceiling)
    while blocks < _BLOCKS[solver.factoring]:
        active = (values <= model.lower) | (values >= model.upper) | (model.lower == model.upper)
        d = -(yield from solver.solve(J, weights * active, scales * free, r, damping, enough / length_of(r)))
        held = _pressed(x, d, floor, ceiling)
        d[held], free = 0.0, free & ~held
        y, values, unclipped = _search(model, weights, x, values, d, floor, ceiling)
        solver.work += 4 * CALL
        free &= ~_pressed(y, d, floor, ceiling)
        excess = model.excess(values)
        x, r, blocks = y, weights * excess, blocks + 1
        unhindered = unclipped and not held.any() and not excess[~active].any()
        if unhindered or not length_of(r) > enough:
            break
    return x, unhindered and blocks == 1


def _pressed(x: Array, direction: Array, floor: Array, ceiling: Array) -> Array:
    return (x <= floor) & (direction < 0) | (x >= ceiling) & (direction > 0)


def _search(
    model: Model, weights: Array, x: Array, values: Array, d: Array, floor: Array, ceiling: Array
) -> tuple[Array, Array, bool]:
    """A better point on the path x + t d, clipped. With it, the model's values, and whether it is x + d."""
    J, before, t = model.jacobian.rows(), length_of(weights * model.excess(values)), 1.0
    room = np.where(d < 0, floor - x, ceiling - x) / d
    straight = min(room[d != 0].min(initial=1.0), 1.0)  # up to here, nothing is clipped
    while True:
        y = np.minimum(np.maximum(x + t * d, floor), ceiling)
        if t == straight < 1.0:
            y[room == t] = np.where(d < 0, floor, ceiling)[room == t]
        moved = values + times(J, y - x)
        if length_of(weights * model.excess(moved)) <= before:
            return y, moved, straight == 1.0
        if t == straight:
            break
        t = max(t / 4, straight) if t > 1e-4 else straight
    # An inequality has come in the way. The square is convex along the line, so bisect its slope.
    change, low, high = moved - values, 0.0, 1.0
    slopes = weights * (weights * change / before)
    while high - low > 0.01 * high > 1e-14:
        t = (low + high) / 2 if low else high / 8
        low, high = (low, t) if inner(slopes, model.excess(values + t * change)) > 0 else (t, high)
    return x + high * (y - x), values + high * change, False
