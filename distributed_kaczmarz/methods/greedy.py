"""Kaczmarz's step on a greedily chosen row. With r = f(x), dᵢ = rᵢ² / ‖∇fᵢ‖² is row i's squared distance."""

import math

from ..solver.engine.state import Run
from ..solver.inputs import checks
from ..solver.linalg.vectors import largest, norm
from ..solver.method import Method, Rule, relaxed_kaczmarz_step
from ..solver.native import inline
from ..solver.rules import Choice
from .catalogue import method
from .greedy_sets import large_distances


@method(revision=1)
def max_residual(relaxation: float = 1.0) -> Method:
    """Step onto the worst of all equations.

    That is the row of largest |fᵢ|.

    relaxation: a factor on Kaczmarz's step.

    >>> dk.solve(dk.System.linear([[2, 1], [1, 3]], [4, 7]), [0, 0], dk.methods.max_residual()).x.round(6)
    array([1., 2.])
    """
    return Method(rows=Rule(largest_of_all), step=relaxed_kaczmarz_step(relaxation))


@method(revision=1)
def max_distance(beta: int = 50, relaxation: float = 1.0) -> Method:
    """Step onto the farthest of `beta` sampled equations.

    That is the sampled row of largest |fᵢ| / ‖∇fᵢ‖.

    beta: how many distinct equations to sample in each iteration.
    relaxation: a factor on Kaczmarz's step.

    >>> dk.solve(dk.System.linear([[2, 1], [1, 3]], [4, 7]), [0, 0], dk.methods.max_distance()).x.round(6)
    array([1., 2.])
    """
    rows = Rule(farthest_in_sample, checks.whole_number("beta", beta, 1))
    return Method(rows=rows, step=relaxed_kaczmarz_step(relaxation))


@method(revision=1)
def greedy_random(relaxation: float = 1.0) -> Method:
    """Step onto one of the equations with large residuals, drawn in proportion to its squared distance.

    The draw is among the rows with fᵢ² ≥ (max f² + ‖f‖²/m) / 2, in proportion to fᵢ² / ‖∇fᵢ‖².

    relaxation: a factor on Kaczmarz's step.

    >>> dk.solve(dk.System.linear([[2, 1], [1, 3]], [4, 7]), [0, 0], dk.methods.greedy_random()).x.round(6)
    array([1., 2.])
    """
    return Method(rows=Rule(greedy_random_row), step=relaxed_kaczmarz_step(relaxation))


@method(revision=1)
def mrnk(relaxation: float = 1.0) -> Method:
    """The literature's name for `max_residual`.

    relaxation: a factor on Kaczmarz's step.

    >>> dk.solve(dk.System.linear([[2, 1], [1, 3]], [4, 7]), [0, 0], dk.methods.mrnk()).x.round(6)
    array([1., 2.])
    """
    return max_residual(relaxation)


@method(revision=1)
def rd_cnk(relaxation: float = 1.0) -> Method:
    """The literature's name for `greedy_random`.

    relaxation: a factor on Kaczmarz's step.

    >>> dk.solve(dk.System.linear([[2, 1], [1, 3]], [4, 7]), [0, 0], dk.methods.rd_cnk()).x.round(6)
    array([1., 2.])
    """
    return greedy_random(relaxation)


@method(revision=1)
def dr_cnk(relaxation: float = 1.0) -> Method:
    """Step onto one of the far equations, drawn in proportion to its squared residual.

    With dᵢ = fᵢ² / ‖∇fᵢ‖², the draw is among the rows with dᵢ ≥ (max d + ‖f‖² / ‖J‖_F²) / 2. So every
    iteration takes the whole Jacobian.

    relaxation: a factor on Kaczmarz's step.

    >>> dk.solve(dk.System.linear([[2, 1], [1, 3]], [4, 7]), [0, 0], dk.methods.dr_cnk()).x.round(6)
    array([1., 2.])
    """
    return Method(rows=Rule(far_random_row), step=relaxed_kaczmarz_step(relaxation))


@inline
def largest_of_all(run: Run) -> Choice:
    residuals = run.all_residuals()
    i = largest(residuals)
    return i, residuals[i]


@inline
def _distance(run: Run, i: int, residual: float) -> float:
    """√dᵢ, or 0 for a row that cannot move x."""
    length = run.gradient_norm(i) if residual != 0.0 else 0.0
    return abs(residual) / length if length > 0.0 else 0.0


@inline
def farthest_in_sample(run: Run, beta: int) -> Choice:
    rows = run.sample(beta)
    residuals = run.residuals(rows)
    best, farthest = largest(residuals), 0.0
    if abs(residuals[best]) < math.inf:
        for k in range(len(rows)):
            distance = _distance(run, rows[k], residuals[k])
            if distance > farthest:
                best, farthest = k, distance
    return rows[best], residuals[best]


@inline
def greedy_random_row(run: Run) -> Choice:
    """Among the rows with rᵢ² ≥ (max r² + ‖r‖²/m) / 2, one in proportion to dᵢ."""
    chosen, peak = largest_of_all(run)
    residuals = run.all_residuals()
    if 0.0 < abs(peak) < math.inf:
        threshold = abs(peak) * math.sqrt(min((1.0 + (norm(residuals) / peak) ** 2 / run.m) / 2, 1.0))
        total = 0.0
        for i in range(run.m):
            if abs(residuals[i]) >= threshold:
                weight = _distance(run, i, residuals[i]) ** 2
                total += weight
                if run.random() * total < weight:  # keeps each row with its share of the total so far
                    chosen = i
    return chosen, residuals[chosen]


@inline
def far_random_row(run: Run) -> Choice:
    chosen, residual = largest_of_all(run)
    if 0.0 < abs(residual) < math.inf:
        (rows, residuals), total = large_distances(run), 0.0
        peak = residuals[largest(residuals)] if len(rows) else 0.0
        for k in range(len(rows)):
            weight = (residuals[k] / peak) ** 2
            total += weight
            if run.random() * total < weight:
                chosen, residual = rows[k], residuals[k]
    return chosen, residual
