"""Kaczmarz's own method (1937), which sweeps over the equations."""

from ..solver.engine.state import Run
from ..solver.method import Method, Rule, relaxed_kaczmarz_step
from ..solver.native import inline
from ..solver.rules import Choice
from .catalogue import method


@method(revision=1)
def cyclic(relaxation: float = 1.0) -> Method:
    """Step onto each equation in turn.

    With g its gradient, x ← x − fᵢ g / ‖g‖².

    relaxation: a factor on Kaczmarz's step.

    >>> dk.solve(dk.System.linear([[2, 1], [1, 3]], [4, 7]), [0, 0], dk.methods.cyclic()).x.round(6)
    array([1., 2.])
    """
    return Method(rows=Rule(cyclic_row), step=relaxed_kaczmarz_step(relaxation))


@inline
def cyclic_row(run: Run) -> Choice:
    i = run.iteration % run.m
    return i, run.residual(i)
