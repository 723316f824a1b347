"""The Bregman-Kaczmarz methods of Gower, Lorenz and Winkler (arXiv 2303.08549).

Each draws a uniform row, and measures its step by the entropy or by a penalty, in place of ‖·‖².
"""

import math
from typing import Any

import numpy as np

from ..errors import InputError
from ..solver import Result, Simplex
from ..solver.driver.supervisor import Supervisor
from ..solver.engine.state import Run
from ..solver.engine.steps import dense_gradient, least, reweigh, simplex_total
from ..solver.inputs import checks
from ..solver.linalg.vectors import Array, dot, largest
from ..solver.method import Method, Rule
from ..solver.native import inline, kernel, lanewise
from ..solver.rules import uniform_row
from .catalogue import like_x, method


class _OnSimplex(Method):
    """Its step keeps x positive and keeps its sum, so there is nothing to project."""

    def _solve(self, supervisor: Supervisor) -> Result:
        sets, x = supervisor.problem.constraints or (Simplex(),), supervisor.run.writable_x
        if len(sets) > 1 or not isinstance(sets[0], Simplex):
            raise InputError("nbk and rnbk keep x on one Simplex, and take no other constraint. Try PSKM.")
        if not x.min() > 0:
            raise InputError(
                f"nbk and rnbk multiply the entries of x, so all must be above 0, but entry {x.argmin()} of "
                f"x0 is {x.min():g}. Start at the simplex's centre, such as np.full({len(x)}, 1 / {len(x)})."
            )
        x *= sets[0]._total / math.fsum(x)
        supervisor.run.version += 1  # f may have been evaluated at the start already
        return super()._solve(supervisor)


@method(revision=1)
def nbk() -> Method:
    """On the simplex, project onto a uniformly drawn equation as the entropy measures distance.

    With g its gradient, x ← x · exp(−t g), normalised, with the t that puts it on ⟨g, y⟩ = ⟨g, x⟩ − fᵢ. Where
    there is none, it takes the t of `rnbk` (Gower, Lorenz and Winkler). x₀ must be positive, and is scaled
    to the sum of the problem's `Simplex`, or else to 1.

    >>> dk.solve(dk.System.linear([[1, 5]], [2]), [0.5, 0.5], dk.methods.nbk(), dk.Simplex()).x.round(6)
    array([0.75, 0.25])
    """
    return _OnSimplex(Rule(uniform_row), step=Rule(exact_mirror_step), projection=Rule(no_projection))


@method(revision=1)
def rnbk() -> Method:
    """`nbk` with a shorter step that needs no search, t = fᵢ / ‖g‖∞².

    >>> dk.solve(dk.System.linear([[1, 5]], [2]), [0.5, 0.5], dk.methods.rnbk(), dk.Simplex()).x.round(6)
    array([0.75, 0.25])
    """
    return _OnSimplex(Rule(uniform_row), step=Rule(relaxed_mirror_step), projection=Rule(no_projection))


@method(revision=1, later=("exact",))
def sparse_bregman(weight: float = 1.0, exact: bool = False) -> Method:
    """Find a sparse root: take Kaczmarz's step on a hidden z, and let x be z shrunk towards 0.

    For a uniform row with gradient g, z ← z − fᵢ g / ‖g‖², and x = sign(z) max(|z| − weight, 0). From 0, a
    linear system ends at its root of least weight · ‖x‖₁ + ‖x‖² / 2.

    weight: how far z is shrunk. A larger one gives a sparser root, later. At 0 this is NURK.
    exact: move z along g just so far that x lands on ⟨g, y⟩ = ⟨g, x⟩ − fᵢ. An iteration costs several times
        more, and with a large weight far fewer are needed (Lorenz and Winkler, arXiv 2307.15435).

    >>> dk.solve(dk.System.linear([[1, 2, 1]], [2]), [0, 0, 0], dk.methods.sparse_bregman(5)).x.round(6)
    array([0., 1., 0.])
    """
    function = exact_shrunk_step if checks.flag("exact", exact) else shrunk_step
    step = Rule(function, checks.real_number("weight", weight), like_x, like_x)
    return Method(rows=Rule(uniform_row), step=step)


@inline
def no_projection(run: Run) -> None:
    pass


@inline
def relaxed_mirror_step(run: Run, i: int, residual: float) -> None:
    if residual != 0.0 and run.gradient_norm(i) > 0.0:
        values = run.gradient(i)[1]
        peak = values[largest(values)]
        run.mirror_step(i, residual / peak / peak / simplex_total(run))


@inline
def exact_mirror_step(run: Run, i: int, residual: float) -> None:
    if residual == 0.0 or run.gradient_norm(i) == 0.0:
        return
    g, whole = dense_gradient(run, i), simplex_total(run)
    unit = math.copysign(g[largest(g)], residual)  # so that |g| ≤ 1 and t > 0
    goal = (dot(g, run.x) - residual) / whole
    for k in range(run.n):
        g[k] = (g[k] - goal) / unit
    lowest = least(g)
    if lowest < 0.0:
        run.mirror_step(i, _balance(run.x, whole, g, lowest) / unit)
    else:  # the hyperplane misses the simplex
        relaxed_mirror_step(run, i, residual)


@kernel
def _balance(x: Array, whole: float, g: Array, lowest: float) -> float:
    """The t ≥ 0 at which g has the mean 0 under the weights x · exp(−t g), by Newton's method in a bracket.

    That mean falls from a positive value to `lowest`, and its slope is minus the variance.
    """
    weights, t, low, high, enough = np.empty(len(x)), 0.0, 0.0, math.inf, 0.0
    for _ in range(200):
        reweigh(x, whole, g, t, lowest, weights)
        mass, first, second = _moments(weights, g)
        mean, square = first / mass, second / mass
        enough = enough or 1e-10 * abs(mean)
        if abs(mean) <= max(enough, 4e-16 * math.sqrt(square)):
            break
        low, high = (t, high) if mean > 0.0 else (low, t)
        t, farthest = t + mean / (square - mean * mean), min(high, 4.0 * low + 20.0 / -lowest)
        if not low < t < farthest:
            t = (low + farthest) / 2
    return t


@lanewise(sums=3)
def _moments(weights: Any, g: Any) -> Any:
    return weights, weights * g, weights * g * g


@inline
def shrunk_step(run: Run, i: int, residual: float, weight: float, hidden: Array, changes: Array) -> None:
    """z is x + weight · sign(x), and is kept in `hidden` only where x is 0. So it follows a projection."""
    length = run.gradient_norm(i) if residual != 0.0 else 0.0
    if length == 0.0:
        return
    x, t, (columns, values) = run.x, -residual / length / length, run.gradient(i)
    for k in range(len(columns)):
        j, change = np.uint64(columns[k]), t * values[k]
        before = hidden[j] if x[j] == 0.0 else math.copysign(weight, x[j])
        hidden[j] = min(max(x[j] + before + change, -weight), weight)
        changes[k] = change + (before - hidden[j]) if abs(hidden[j]) == weight else -x[j]
    run.move(1.0, (columns, changes[: len(columns)]))


@inline
def exact_shrunk_step(
    run: Run, i: int, residual: float, weight: float, hidden: Array, changes: Array
) -> None:
    """z moves by s d, where d is the unit vector against fᵢ g. Entry j of x rests at 0 for one span of s."""
    length = run.gradient_norm(i) if residual != 0.0 else 0.0
    if length == 0.0:
        return
    x, (columns, values), count = run.x, run.gradient(i), 0
    shares, begins, ends = changes, np.empty(len(values)), np.empty(len(values))
    for k in range(len(columns)):
        j, d = np.uint64(columns[k]), values[k] / math.copysign(length, -residual)
        if d * d > 0.0:
            before, edge = hidden[j] if x[j] == 0.0 else math.copysign(weight, x[j]), math.copysign(weight, d)
            begins[count] = max((-edge - before - x[j]) / d, 0.0)
            ends[count] = max((edge - before - x[j]) / d, 0.0)
            shares[count], count = d * d, count + 1
    s = _long_enough(shares[:count], begins, ends, abs(residual) / length)
    shrunk_step(run, i, math.copysign(s * length, residual), weight, hidden, changes)


@kernel
def _long_enough(shares: Array, begins: Array, ends: Array, goal: float) -> float:
    """The s at which x has advanced by `goal`, when entry k adds its share except from begins[k] to ends[k].

    The advance is linear between those kinks. Each pass either finds s on the piece that it tried, or rules
    that piece out. The next is found by Newton's method, or else by bisection, so nothing is sorted.
    """
    chief = largest(shares)
    s, low, high = goal, goal, ends[chief] + goal / shares[chief]
    while low < high:
        advance, slope, left, right = 0.0, 0.0, 0.0, math.inf
        for k in range(len(shares)):
            begin, end = begins[k], ends[k]
            advance += shares[k] * (min(s, begin) + max(s - end, 0.0))
            slope += shares[k] * ((s < begin) | (s >= end))
            left = max(left, end if end <= s else begin if begin <= s else 0.0)
            right = min(right, begin if begin > s else end if end > s else math.inf)
        aim = s if advance == goal else s + (goal - advance) / slope
        if left <= aim <= right or aim != aim:
            return float(aim)
        low, high = (right, high) if aim > right else (low, left)
        s = aim if low <= aim < high else (low + high) / 2
        s = s if s < high else low  # the middle of two neighbouring numbers may be the upper one
    return float(min(low, high))
