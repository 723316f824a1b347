"""Bregman-Kaczmarz methods, which project onto a row in a Bregman distance in place of the Euclidean one.

Each iteration draws a row i uniformly. With g = ∇fᵢ(x), the row's linearisation is zero on the hyperplane

    H = {y: ⟨g, y⟩ = ⟨g, x⟩ − fᵢ(x)}.

For a convex function φ, the Bregman projection onto H moves the dual variable z = ∇φ(x) to z − t g, and maps
that back to x. The exact step solves an equation in t, so that the new x lies on H. The relaxed step takes a
shorter t from a formula. There are two choices of φ here.

The negative entropy, on the simplex (`nbk` and `rnbk`)
    The step is x ← x · exp(−t g), rescaled to keep the sum of x. So x stays on the simplex with no
    projection. The relaxed step, for a sum of 1, is t = fᵢ / ‖g‖∞². `solver/engine/mirror_steps.py` has
    both lengths, and the form for a simplex of several blocks.

φ(x) = weight · ‖x‖₁ + ‖x‖² / 2, for sparse roots (`sparse_bregman`)
    x is z after soft thresholding: x = sign(z) max(|z| − weight, 0). The relaxed step is t = fᵢ / ‖g‖².

Sources: Gower, Lorenz and Winkler, arXiv 2303.08549; and for the exact sparse step, Lorenz and Winkler,
arXiv 2307.15435. The formulas follow the authors' public code.

Each `@method` function builds a method out of rules. Those are the compiled functions that take `run`, the
state of a solve, through which they evaluate f and move x.
"""

import math

import numpy as np

from ..errors import InputError
from ..solver import Result, Simplex
from ..solver.bound_rules import Rule
from ..solver.driver.supervisor import Supervisor
from ..solver.engine.run import Run
from ..solver.inputs import checks
from ..solver.linalg.vectors import Array
from ..solver.method import Method
from ..solver.native import inline, kernel
from ..solver.rules import uniform_row
from .catalogue import like_x, method


@method(revision=1, iteration="single row")
def nbk() -> Method:
    """On the simplex, project onto a uniformly drawn equation as the entropy measures distance.

    This is the nonlinear Bregman-Kaczmarz method. With g = ∇fᵢ, the step is x ← x · exp(−t g), normalised,
    with the t that puts x on the hyperplane ⟨g, y⟩ = ⟨g, x⟩ − fᵢ. If that misses the simplex, the method
    takes the t of `rnbk`.

    The start x₀ must be positive. It is scaled to the sum of the problem's `Simplex`, or to 1 if there is
    none. If that has blocks, each keeps its own sum. The problem may have no other constraint.

    Returns
    -------
    Method
        The method, to be given to `solve`.

    References
    ----------
    Gower, Lorenz and Winkler, arXiv 2303.08549.

    Examples
    --------
    >>> dk.solve(dk.System.linear([[1, 5]], [2]), [0.5, 0.5], dk.methods.nbk(), dk.Simplex()).x.round(6)
    array([0.75, 0.25])
    """
    return _OnSimplex(rows=Rule(uniform_row), step=Rule(exact_mirror_step), projection=Rule(no_projection))


@method(revision=1, iteration="single row")
def rnbk() -> Method:
    """On the simplex, step as `nbk` does, but with a shorter step that needs no search.

    This is the relaxed nonlinear Bregman-Kaczmarz method. With g = ∇fᵢ, the step is x ← x · exp(−t g),
    normalised, with t = fᵢ / ‖g‖∞². The start and the constraints must be as for `nbk`.

    Returns
    -------
    Method
        The method, to be given to `solve`.

    References
    ----------
    Gower, Lorenz and Winkler, arXiv 2303.08549.

    Examples
    --------
    >>> dk.solve(dk.System.linear([[1, 5]], [2]), [0.5, 0.5], dk.methods.rnbk(), dk.Simplex()).x.round(6)
    array([0.75, 0.25])
    """
    return _OnSimplex(rows=Rule(uniform_row), step=Rule(relaxed_mirror_step), projection=Rule(no_projection))


@method(revision=1, iteration="single row", later=("exact",))
def sparse_bregman(weight: float = 1.0, exact: bool = False) -> Method:
    """Find a sparse root: take the Kaczmarz step on a hidden z, and let x be z shrunk towards 0.

    For a uniformly drawn row with gradient g, z ← z − fᵢ g / ‖g‖², and x = sign(z) max(|z| − weight, 0).
    Started from 0, a linear system ends at the root that minimises weight · ‖x‖₁ + ‖x‖² / 2.

    Parameters
    ----------
    weight : float
        How far z is shrunk, at least 0. A larger weight gives a sparser root, in more iterations. At 0 the
        method is NURK.
    exact : bool
        Whether to move z along g exactly so far that x lands on the hyperplane ⟨g, y⟩ = ⟨g, x⟩ − fᵢ. An
        iteration then costs several times more, but with a large weight far fewer are needed.

    Returns
    -------
    Method
        The method, to be given to `solve`.

    Raises
    ------
    InputError
        If a parameter is of the wrong type or out of range.

    References
    ----------
    Gower, Lorenz and Winkler, arXiv 2303.08549.

    Lorenz and Winkler, arXiv 2307.15435, for the exact step.

    Examples
    --------
    >>> dk.solve(dk.System.linear([[1, 2, 1]], [2]), [0, 0, 0], dk.methods.sparse_bregman(5)).x.round(6)
    array([0., 1., 0.])
    """
    step_function = exact_shrunk_step if checks.flag("exact", exact) else shrunk_step
    step = Rule(step_function, checks.real_number("weight", weight), like_x, like_x)
    return Method(rows=Rule(uniform_row), step=step)


class _OnSimplex(Method):
    """A method whose step keeps x on a simplex. It checks the problem, and scales the start onto that."""

    def _solve(self, supervisor: Supervisor) -> Result:
        sets = supervisor.problem.constraints or (Simplex(),)
        simplex = sets[0]
        if len(sets) > 1 or not isinstance(simplex, Simplex):
            raise InputError("nbk and rnbk keep x on one Simplex, and take no other constraint. Try PSKM.")

        x = supervisor.run.writable_x
        if not x.min() > 0:
            raise InputError(
                f"nbk and rnbk multiply the entries of x, so all must be above 0, but entry {x.argmin()} of "
                f"x0 is {x.min():g}. Start at the simplex's centre, such as np.full({len(x)}, 1 / {len(x)})."
            )
        for block in x.reshape(simplex.blocks, -1):
            block *= simplex.total / math.fsum(block)
        supervisor.run.version += 1  # discards any value of f that was cached at the unscaled start
        return super()._solve(supervisor)


@inline
def no_projection(run: Run) -> None:
    """Do nothing. A method with no projection rule at all would refuse the `Simplex`."""


@inline
def relaxed_mirror_step(run: Run, i: int, residual: float) -> None:
    """Take the step x ← x · exp(−t g), normalised, with t = fᵢ / (‖g‖∞² Σx)."""
    if residual != 0.0 and run.gradient_norm(i) > 0.0:
        run.mirror_step(i, run.mirror_length(i, residual))


@inline
def exact_mirror_step(run: Run, i: int, residual: float) -> None:
    """Take the step x ← x · exp(−t g), normalised, with the t that puts x on the row's hyperplane."""
    if residual != 0.0 and run.gradient_norm(i) > 0.0:
        run.mirror_step(i, run.mirror_length(i, residual, exact=True))


@inline
def shrunk_step(run: Run, i: int, residual: float, weight: float, hidden: Array, changes: Array) -> None:
    """Take the step z ← z − fᵢ g / ‖g‖², and set x to z shrunk towards 0 by `weight`.

    z itself is not stored. Where xⱼ ≠ 0, zⱼ is xⱼ + weight · sign(xⱼ), and where xⱼ = 0 it is `hidden[j]`.
    So z stays consistent with x even if a projection has moved x. `changes` is working space.
    """
    gradient_norm = run.gradient_norm(i) if residual != 0.0 else 0.0
    if gradient_norm == 0.0:
        return
    x = run.x
    t = -residual / gradient_norm / gradient_norm
    indices, values = run.gradient(i)
    for k in range(len(indices)):
        j = np.uint64(indices[k])  # unsigned, which spares numba's test for a negative index
        z_change = t * values[k]
        shrinkage = hidden[j] if x[j] == 0.0 else math.copysign(weight, x[j])  # zⱼ − xⱼ
        new_z = x[j] + shrinkage + z_change
        hidden[j] = min(max(new_z, -weight), weight)  # the new zⱼ − xⱼ
        if abs(hidden[j]) == weight:
            changes[k] = z_change + (shrinkage - hidden[j])
        else:  # |zⱼ| < weight, so xⱼ becomes exactly 0
            changes[k] = -x[j]
    run.move(1.0, (indices, changes[: len(indices)]))


@inline
def exact_shrunk_step(
    run: Run, i: int, residual: float, weight: float, hidden: Array, changes: Array
) -> None:
    """Step as `shrunk_step` does, but exactly so far that x lands on the row's hyperplane.

    z moves to z + s d, where d is the unit vector along −fᵢ g. Each xⱼ moves with zⱼ, except that it rests at
    0 for the interval of s in which |zⱼ + s dⱼ| ≤ weight. x must advance along d by |fᵢ| / ‖g‖.
    """
    gradient_norm = run.gradient_norm(i) if residual != 0.0 else 0.0
    if gradient_norm == 0.0:
        return
    x = run.x
    indices, values = run.gradient(i)

    rates = changes  # free until `shrunk_step` fills it
    rest_starts = np.empty(len(values))
    rest_ends = np.empty(len(values))
    count = 0
    for k in range(len(indices)):
        j = np.uint64(indices[k])
        d = values[k] / math.copysign(gradient_norm, -residual)
        if d * d > 0.0:
            shrinkage = hidden[j] if x[j] == 0.0 else math.copysign(weight, x[j])  # zⱼ − xⱼ
            far_edge = math.copysign(weight, d)  # where zⱼ leaves [−weight, weight]
            rest_starts[count] = max((-far_edge - shrinkage - x[j]) / d, 0.0)
            rest_ends[count] = max((far_edge - shrinkage - x[j]) / d, 0.0)
            rates[count] = d * d
            count += 1

    s = _find_shrunk_step_length(run, rates[:count], rest_starts, rest_ends, abs(residual) / gradient_norm)
    equivalent_residual = math.copysign(s * gradient_norm, residual)  # for which the plain step has length s
    shrunk_step(run, i, equivalent_residual, weight, hidden, changes)


@kernel
def _find_shrunk_step_length(
    run: Run, rates: Array, rest_starts: Array, rest_ends: Array, distance: float
) -> float:
    """Return the s at which x has advanced by `distance`.

    Entry k contributes at the rate `rates[k]`, except while s is between `rest_starts[k]` and `rest_ends[k]`:

        advance(s) = Σₖ rates[k] (min(s, rest_starts[k]) + max(s − rest_ends[k], 0)).

    This is piecewise linear and never decreases. Each pass either finds the answer on the linear piece around
    s, or rules that whole piece out. The next s comes from Newton's method, or else from bisection, so the
    breakpoints are never sorted.
    """
    # The rates sum to 1, which gives the lower bound. At the upper one, the fastest entry alone is enough.
    fastest = run.argmax_abs(rates)
    lower = distance
    upper = rest_ends[fastest] + distance / rates[fastest]
    s = lower
    while lower < upper:
        advance = 0.0
        derivative = 0.0
        piece_start = 0.0
        piece_end = math.inf
        for k in range(len(rates)):
            start = rest_starts[k]
            end = rest_ends[k]
            advance += rates[k] * (min(s, start) + max(s - end, 0.0))
            is_moving = (s < start) | (s >= end)
            derivative += rates[k] * is_moving

            # Narrow the piece to this entry's nearest breakpoint on each side of s.
            below = start if start <= s else 0.0
            if end <= s:
                below = end
            above = end if end > s else math.inf
            if start > s:
                above = start
            piece_start = max(piece_start, below)
            piece_end = min(piece_end, above)

        # The derivative may be 0, so an exact hit must not divide.
        newton_s = s if advance == distance else s + (distance - advance) / derivative
        if piece_start <= newton_s <= piece_end or math.isnan(newton_s):
            return float(newton_s)

        if newton_s > piece_end:
            lower = piece_end
        else:
            upper = piece_start
        s = newton_s if lower <= newton_s < upper else (lower + upper) / 2
        if not s < upper:  # the midpoint of two neighbouring floats may round to the upper one
            s = lower
    return float(min(lower, upper))
