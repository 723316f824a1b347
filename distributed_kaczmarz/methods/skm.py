"""The sampling Kaczmarz-Motzkin methods, for f(x) = 0 with x in an intersection of convex sets.

All three sample β distinct rows, choose the row i of largest |fᵢ| among them, and take the Kaczmarz step

    x ← x − fᵢ ∇fᵢ / ‖∇fᵢ‖².

With β = 1 the row is uniformly random, and with β = m it is the greedy choice. They differ in what follows:

    NSKM     nothing, so it takes no constraints
    PSKM     a projection onto one random set
    APSKM    alternating projections onto two random sets, with an extrapolation

The source is Zhang, Bao, Li and Wang (2022), "On sampling Kaczmarz-Motzkin methods for solving large-scale
nonlinear systems". The shared rules are in `solver/rules.py`, and the extrapolation is in
`solver/engine/projections.py`.

Each `@method` function builds a method out of rules. Those are the compiled functions that take `run`, the
state of a solve, through which they evaluate f and move x.
"""

from ..solver.bound_rules import Rule
from ..solver.engine.run import Run
from ..solver.inputs import checks
from ..solver.method import ONE_RANDOM_SET, Method, relaxed_kaczmarz_step
from ..solver.native import inline
from ..solver.rules import largest_in_sample
from .catalogue import method


@method(revision=1, iteration="single row")
def NSKM(beta: int = 50, relaxation: float = 1.0) -> Method:
    """Step onto the worst of `beta` sampled equations.

    This is nonlinear sampling Kaczmarz-Motzkin. With i the sampled row of largest |fᵢ|, and g = ∇fᵢ, the step
    is x ← x − fᵢ g / ‖g‖².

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
    Zhang, Bao, Li and Wang (2022), "On sampling Kaczmarz-Motzkin methods for solving large-scale nonlinear
    systems".

    Examples
    --------
    >>> dk.solve(dk.System.linear([[2, 1], [1, 3]], [4, 7]), [0, 0], dk.NSKM(beta=2)).x.round(6)
    array([1., 2.])
    """
    return Method(rows=_sampling_rule(beta), step=relaxed_kaczmarz_step(relaxation))


@method(revision=1, iteration="single row")
def PSKM(beta: int = 50, relaxation: float = 1.0) -> Method:
    """Step onto the worst of `beta` sampled equations, then project onto one random set.

    This is projected sampling Kaczmarz-Motzkin. After the step of `NSKM`, x ← Pⱼ(x), where Pⱼ is the
    projection onto a uniformly drawn set.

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
    Zhang, Bao, Li and Wang (2022), "On sampling Kaczmarz-Motzkin methods for solving large-scale nonlinear
    systems".

    Examples
    --------
    >>> dk.solve(dk.System.linear([[2, 1], [1, 3]], [4, 7]), [0, 0], dk.PSKM(), dk.Box(0, 5)).x.round(6)
    array([1., 2.])
    """
    return Method(
        rows=_sampling_rule(beta), step=relaxed_kaczmarz_step(relaxation), projection=ONE_RANDOM_SET
    )


@method(revision=1, iteration="single row")
def APSKM(beta: int = 50, delta: float = 1e-10, relaxation: float = 1.0) -> Method:
    """Step as PSKM does, then extrapolate from alternating projections onto two random sets.

    This is accelerated PSKM. After the step of `NSKM` it draws two sets, with the projections Pᵢ and Pⱼ. With
    u = Pᵢ(x), v = Pⱼ(u) and w = Pᵢ(v), it sets x ← u + λ(w − u), where λ = ‖u − v‖² / ⟨u − w, u − v⟩. For two
    hyperplanes that is the nearest point of their intersection.

    Parameters
    ----------
    beta : int
        How many distinct equations to sample in each iteration, at least 1.
    delta : float
        If ‖v − u‖∞ is below this, x ← v, with no extrapolation. At least 0.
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
    Zhang, Bao, Li and Wang (2022), "On sampling Kaczmarz-Motzkin methods for solving large-scale nonlinear
    systems".

    Examples
    --------
    >>> dk.solve(dk.System.linear([[2, 1], [1, 3]], [4, 7]), [0, 0], dk.APSKM(), dk.Box(0, 5)).x.round(6)
    array([1., 2.])
    """
    projection = Rule(accelerated_random_pair, checks.real_number("delta", delta))
    return Method(rows=_sampling_rule(beta), step=relaxed_kaczmarz_step(relaxation), projection=projection)


def _sampling_rule(beta: int) -> Rule:
    """Return the row rule that chooses the largest residual among `beta` distinct random rows."""
    return Rule(largest_in_sample, checks.whole_number("beta", beta, 1))


@inline
def accelerated_random_pair(run: Run, delta: float) -> None:
    """Draw two sets independently, and apply APSKM's extrapolated projections to them."""
    first_set = run.random_set()
    second_set = run.random_set()
    run.accelerated_pair(first_set, second_set, delta)
