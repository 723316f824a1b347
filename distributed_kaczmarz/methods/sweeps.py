"""Kaczmarz's own method (1937), which sweeps over the equations."""

import numpy as np

from ..solver.engine.state import Run
from ..solver.inputs import checks
from ..solver.linalg.vectors import Array
from ..solver.method import Method, Rule, relaxed_kaczmarz_step
from ..solver.native import inline
from ..solver.rules import Choice, kaczmarz_step
from .catalogue import method


@method(revision=1, later=("shuffle", "decay"), later_as_base=())
def cyclic(relaxation: float = 1.0, shuffle: bool = False, decay: float = 0.0) -> Method:
    """Step onto each equation in turn. In tomography this is ART (Gordon, Bender and Herman, 1970).

    With g its gradient, x ← x − fᵢ g / ‖g‖².

    relaxation: a factor on Kaczmarz's step.
    shuffle: take the equations in a new random order in each sweep. That is much faster where neighbouring
        ones are alike.
    decay: after s sweeps, counting fractions, the factor is relaxation / (1 + decay · s). With noisy data, x
        then settles at a least-squares fit of the rows scaled to unit length.

    >>> dk.solve(dk.System.linear([[2, 1], [1, 3]], [4, 7]), [0, 0], dk.methods.cyclic()).x.round(6)
    array([1., 2.])
    """
    step = relaxed_kaczmarz_step(relaxation)
    if decay := checks.real_number("decay", decay):
        step = Rule(decaying_step, *step.parameters, decay)
    return Method(
        Rule(shuffled_row, _in_order) if checks.flag("shuffle", shuffle) else Rule(cyclic_row), step=step
    )


@inline
def cyclic_row(run: Run) -> Choice:
    i = run.iteration % run.m
    run.coming_row = i + 1
    return i, run.residual(i)


def _in_order(m: int, n: int) -> Array:
    return np.arange(m)


@inline
def shuffled_row(run: Run, order: Array) -> Choice:
    place = run.iteration % run.m
    for k in range(run.m - 1 if place == 0 else 0):  # Fisher and Yates's shuffle
        other = k + int(run.random() * (run.m - k))
        order[k], order[other] = order[other], order[k]
    run.coming_row = order[min(place + 1, run.m - 1)]
    return order[place], run.residual(order[place])


@inline
def decaying_step(run: Run, i: int, residual: float, relaxation: float, decay: float) -> None:
    kaczmarz_step(run, i, residual, relaxation / (1.0 + decay * run.iteration / run.m))
