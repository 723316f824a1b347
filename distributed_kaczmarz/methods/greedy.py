"""Greedy Kaczmarz methods: the Kaczmarz step, x ← x − rᵢ ∇fᵢ / ‖∇fᵢ‖², on a row that is far from satisfied.

With r = f(x), a row is judged either by its residual rᵢ, or by dᵢ = rᵢ² / ‖∇fᵢ‖², the squared length of its
Kaczmarz step. The second is the squared distance to the row's linearisation. It does not depend on how the
row is scaled, but it costs a gradient.

    max_residual     the largest |rᵢ| of all rows
    max_distance     the largest dᵢ in a random sample
    greedy_random    a row with a large residual, drawn in proportion to dᵢ
    dr_cnk           a row with a large distance, drawn in proportion to rᵢ²

`greedy_sets.py` defines "large". The two random rules draw in one pass, by reservoir sampling: each candidate
replaces the choice so far with probability (its weight) / (the total weight so far).

Every row rule returns a row and its residual. If a residual is NaN or infinite, the rule returns that row,
so that the solve ends and reports it.

The formulas are those in common use, and have not been checked against the papers' own text.

Each `@method` function builds a method out of rules. Those are the compiled functions that take `run`, the
state of a solve, through which they evaluate f and move x.
"""

import math

from ..solver.bound_rules import Rule
from ..solver.engine.run import Run
from ..solver.inputs import checks
from ..solver.method import Method, relaxed_kaczmarz_step
from ..solver.native import inline
from ..solver.rules import Choice
from .catalogue import method
from .greedy_sets import residual_threshold, select_by_distance


@method(revision=1, iteration="single row")
def max_residual(relaxation: float = 1.0) -> Method:
    """Step onto the worst of all equations.

    Each iteration evaluates all of f, and takes the Kaczmarz step on the row of largest |fᵢ|.

    Parameters
    ----------
    relaxation : float
        A positive factor on the Kaczmarz step.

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
    The formula is the one in common use, under the name MRNK. It has not been checked against a paper's own
    text.

    Examples
    --------
    >>> dk.solve(dk.System.linear([[2, 1], [1, 3]], [4, 7]), [0, 0], dk.methods.max_residual()).x.round(6)
    array([1., 2.])
    """
    return Method(rows=Rule(largest_of_all), step=relaxed_kaczmarz_step(relaxation))


@method(revision=1)
def max_distance(beta: int = 50, relaxation: float = 1.0) -> Method:
    """Step onto the farthest of `beta` sampled equations.

    Each iteration takes the Kaczmarz step on the sampled row of largest |fᵢ| / ‖∇fᵢ‖.

    Parameters
    ----------
    beta : int
        How many distinct equations to sample in each iteration, at least 1.
    relaxation : float
        A positive factor on the Kaczmarz step.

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
    The formula is the one in common use. It has not been checked against a paper's own text.

    Examples
    --------
    >>> dk.solve(dk.System.linear([[2, 1], [1, 3]], [4, 7]), [0, 0], dk.methods.max_distance()).x.round(6)
    array([1., 2.])
    """
    rows = Rule(farthest_in_sample, checks.whole_number("beta", beta, 1))
    return Method(rows=rows, step=relaxed_kaczmarz_step(relaxation))


@method(revision=1)
def greedy_random(relaxation: float = 1.0) -> Method:
    """Step onto one of the equations with large residuals, drawn in proportion to its squared distance.

    The candidates are the rows with fᵢ² ≥ (max f² + ‖f‖²/m) / 2. One is drawn in proportion to
    fᵢ² / ‖∇fᵢ‖², for the Kaczmarz step.

    Parameters
    ----------
    relaxation : float
        A positive factor on the Kaczmarz step.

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
    The formula is the one in common use, under the name RD-CNK. It has not been checked against a paper's own
    text.

    Examples
    --------
    >>> dk.solve(dk.System.linear([[2, 1], [1, 3]], [4, 7]), [0, 0], dk.methods.greedy_random()).x.round(6)
    array([1., 2.])
    """
    return Method(rows=Rule(greedy_random_row), step=relaxed_kaczmarz_step(relaxation))


@method(revision=1, iteration="single row")
def mrnk(relaxation: float = 1.0) -> Method:
    """Build `max_residual`, under its name in the literature.

    Parameters
    ----------
    relaxation : float
        A positive factor on the Kaczmarz step.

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
    See `max_residual`.

    Examples
    --------
    >>> dk.solve(dk.System.linear([[2, 1], [1, 3]], [4, 7]), [0, 0], dk.methods.mrnk()).x.round(6)
    array([1., 2.])
    """
    return max_residual(relaxation)


@method(revision=1)
def rd_cnk(relaxation: float = 1.0) -> Method:
    """Build `greedy_random`, under its name in the literature.

    Parameters
    ----------
    relaxation : float
        A positive factor on the Kaczmarz step.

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
    See `greedy_random`.

    Examples
    --------
    >>> dk.solve(dk.System.linear([[2, 1], [1, 3]], [4, 7]), [0, 0], dk.methods.rd_cnk()).x.round(6)
    array([1., 2.])
    """
    return greedy_random(relaxation)


@method(revision=1)
def dr_cnk(relaxation: float = 1.0) -> Method:
    """Step onto one of the far equations, drawn in proportion to its squared residual.

    With dᵢ = fᵢ² / ‖∇fᵢ‖², the candidates are the rows with dᵢ ≥ (max d + ‖f‖² / ‖J‖_F²) / 2. So every
    iteration evaluates the whole Jacobian J. One candidate is drawn in proportion to fᵢ², for the Kaczmarz
    step.

    Parameters
    ----------
    relaxation : float
        A positive factor on the Kaczmarz step.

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
    The formula is the one in common use, under the name DR-CNK. It has not been checked against a paper's own
    text.

    Examples
    --------
    >>> dk.solve(dk.System.linear([[2, 1], [1, 3]], [4, 7]), [0, 0], dk.methods.dr_cnk()).x.round(6)
    array([1., 2.])
    """
    return Method(rows=Rule(far_random_row), step=relaxed_kaczmarz_step(relaxation))


@inline
def largest_of_all(run: Run) -> Choice:
    """Choose the row whose residual has the largest magnitude. NaN counts as larger than any number."""
    residuals = run.all_residuals()
    i = run.argmax_abs(residuals)
    return i, residuals[i]


@inline
def farthest_in_sample(run: Run, beta: int) -> Choice:
    """Choose the row of largest distance among `beta` distinct random rows."""
    rows = run.sample(beta)
    residuals = run.residuals(rows)
    best = run.argmax_abs(residuals)  # stays the choice if it is not finite, or if no row can move x
    if abs(residuals[best]) < math.inf:
        best_distance = 0.0
        for k in range(len(rows)):
            distance = _distance_to_row(run, rows[k], residuals[k])
            if distance > best_distance:
                best = k
                best_distance = distance
    return rows[best], residuals[best]


@inline
def greedy_random_row(run: Run) -> Choice:
    """Draw one of the rows with rᵢ² ≥ (max r² + ‖r‖²/m) / 2, in proportion to its squared distance."""
    chosen, largest_residual = largest_of_all(run)
    residuals = run.all_residuals()
    if 0.0 < abs(largest_residual) < math.inf:
        min_magnitude = abs(largest_residual) * math.sqrt(
            residual_threshold(run, residuals, largest_residual)
        )
        total_weight = 0.0
        for i in range(run.m):
            if abs(residuals[i]) >= min_magnitude:
                weight = _distance_to_row(run, i, residuals[i]) ** 2
                total_weight += weight
                if run.random() * total_weight < weight:
                    chosen = i
    return chosen, residuals[chosen]


@inline
def far_random_row(run: Run) -> Choice:
    """Draw one of the rows with a large distance, in proportion to its squared residual."""
    chosen, chosen_residual = largest_of_all(run)
    if 0.0 < abs(chosen_residual) < math.inf:
        rows, residuals = select_by_distance(run)
        scale = residuals[run.argmax_abs(residuals)] if len(rows) else 0.0  # so that no weight overflows
        total_weight = 0.0
        for k in range(len(rows)):
            weight = (residuals[k] / scale) ** 2
            total_weight += weight
            if run.random() * total_weight < weight:
                chosen = rows[k]
                chosen_residual = residuals[k]
    return chosen, chosen_residual


@inline
def _distance_to_row(run: Run, i: int, residual: float) -> float:
    """Return |rᵢ| / ‖∇fᵢ‖, or 0 for a row that cannot move x."""
    if residual == 0.0:  # which saves evaluating the gradient
        return 0.0
    gradient_norm = run.gradient_norm(i)
    return abs(residual) / gradient_norm if gradient_norm > 0.0 else 0.0
