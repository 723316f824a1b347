"""The sampling Kaczmarz-Motzkin methods of Zhang, Bao, Li and Wang, "On sampling Kaczmarz-Motzkin methods
for solving large-scale nonlinear systems" (2022).
"""

from ..solver.engine.projections import accelerated_pair
from ..solver.engine.state import Run
from ..solver.inputs import checks
from ..solver.method import ONE_RANDOM_SET, Method, Rule, relaxed_kaczmarz_step
from ..solver.native import inline
from ..solver.rules import largest_in_sample
from .catalogue import method


@method(revision=1)
def NSKM(beta: int = 50, relaxation: float = 1.0) -> Method:
    """Step onto the worst of `beta` sampled equations.

    With i the sampled row of largest |fᵢ| and g its gradient, x ← x − fᵢ g / ‖g‖² (Zhang et al., 2022).

    beta: how many distinct equations to sample in each iteration.
    relaxation: a factor on Kaczmarz's step.

    >>> dk.solve(dk.System.linear([[2, 1], [1, 3]], [4, 7]), [0, 0], dk.NSKM(beta=2)).x.round(6)
    array([1., 2.])
    """
    return Method(rows=_worst_of(beta), step=relaxed_kaczmarz_step(relaxation))


@method(revision=1)
def PSKM(beta: int = 50, relaxation: float = 1.0) -> Method:
    """Step onto the worst of `beta` sampled equations, then project onto one random set.

    After the step of NSKM, x ← Pⱼ(x) for a uniform j (Zhang et al., 2022).

    beta: how many distinct equations to sample in each iteration.
    relaxation: a factor on Kaczmarz's step.

    >>> dk.solve(dk.System.linear([[2, 1], [1, 3]], [4, 7]), [0, 0], dk.PSKM(), dk.Box(0, 5)).x.round(6)
    array([1., 2.])
    """
    return Method(_worst_of(beta), step=relaxed_kaczmarz_step(relaxation), projection=ONE_RANDOM_SET)


@method(revision=1)
def APSKM(beta: int = 50, delta: float = 1e-10, relaxation: float = 1.0) -> Method:
    """Step as PSKM does, then extrapolate from alternating projections onto two random sets.

    With u = Pᵢ(x), v = Pⱼ(u) and w = Pᵢ(v), x ← u + λ(w − u), where λ = ‖u − v‖² / ⟨u − w, u − v⟩. For two
    hyperplanes that is the nearest point of both (Zhang et al., 2022).

    beta: how many distinct equations to sample in each iteration.
    delta: if ‖v − u‖∞ is below this, x ← v, with no extrapolation.
    relaxation: a factor on Kaczmarz's step.

    >>> dk.solve(dk.System.linear([[2, 1], [1, 3]], [4, 7]), [0, 0], dk.APSKM(), dk.Box(0, 5)).x.round(6)
    array([1., 2.])
    """
    pair = Rule(accelerated_random_pair, checks.real_number("delta", delta))
    return Method(_worst_of(beta), step=relaxed_kaczmarz_step(relaxation), projection=pair)


def _worst_of(beta: int) -> Rule:
    return Rule(largest_in_sample, checks.whole_number("beta", beta, 1))


@inline
def accelerated_random_pair(run: Run, delta: float) -> None:
    i = run.random_set()
    accelerated_pair(run, i, run.random_set(), delta)
