"""The cyclic Kaczmarz method, which sweeps over the equations.

A sweep is m iterations, in which each row gets one Kaczmarz step:

    x ← x − relaxation · fᵢ ∇fᵢ / ‖∇fᵢ‖².

The order is either fixed, or shuffled before each sweep. In both cases the next row is known in advance, so
the row rules announce it with `run.expect_row`, and the solver can prefetch it from memory.

The method is that of Kaczmarz (1937). In tomography it is called ART (Gordon, Bender and Herman, 1970).

Each `@method` function builds a method out of rules. Those are the compiled functions that take `run`, the
state of a solve, through which they evaluate f and move x.
"""

import numpy as np

from ..solver.bound_rules import Rule
from ..solver.engine.run import Run
from ..solver.inputs import checks
from ..solver.linalg.vectors import Array
from ..solver.method import Method
from ..solver.native import inline
from ..solver.rules import Choice, kaczmarz_step
from .catalogue import method


@method(revision=1, iteration="single row", later=("shuffle", "decay"), later_as_base=())
def cyclic(relaxation: float = 1.0, shuffle: bool = False, decay: float = 0.0) -> Method:
    """Step onto each equation in turn. In tomography this is ART.

    With g = ∇fᵢ, the step is x ← x − fᵢ g / ‖g‖². One pass over all the equations is a sweep.

    Parameters
    ----------
    relaxation : float
        A positive factor on the Kaczmarz step.
    shuffle : bool
        Whether to take the equations in a new random order in each sweep. That is much faster where
        neighbouring equations are alike.
    decay : float
        After s sweeps, counting fractions of one, the factor on the step is relaxation / (1 + decay · s).
        With noisy data and a decay above 0, x settles at a least-squares fit of the rows scaled to unit
        length.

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
    Kaczmarz (1937).

    Gordon, Bender and Herman (1970), for the algebraic reconstruction technique (ART).

    Examples
    --------
    >>> dk.solve(dk.System.linear([[2, 1], [1, 3]], [4, 7]), [0, 0], dk.methods.cyclic()).x.round(6)
    array([1., 2.])
    """
    relaxation = checks.real_number("relaxation", relaxation, positive=True)
    decay = checks.real_number("decay", decay)
    step = Rule(decaying_step, relaxation, decay) if decay > 0 else Rule(kaczmarz_step, relaxation)
    rows = Rule(shuffled_row, _in_order) if checks.flag("shuffle", shuffle) else Rule(cyclic_row)
    return Method(rows=rows, step=step)


@inline
def cyclic_row(run: Run) -> Choice:
    """Choose the rows 0, 1, ..., m − 1, 0, 1, ... in turn. Return the row and its residual."""
    i = run.iteration % run.m
    run.expect_row(i + 1)
    return i, run.residual(i)


def _in_order(m: int, n: int) -> Array:
    """Return the initial `order` of `shuffled_row`. Each solve calls this with the size of its system."""
    return np.arange(m)


@inline
def shuffled_row(run: Run, order: Array) -> Choice:
    """Choose the next row of `order`, which is shuffled in place at the start of each sweep."""
    position = run.iteration % run.m
    if position == 0:
        for k in range(run.m - 1):  # the Fisher-Yates shuffle
            other = k + int(run.random() * (run.m - k))
            order[k], order[other] = order[other], order[k]
    run.expect_row(order[min(position + 1, run.m - 1)])
    i = order[position]
    return i, run.residual(i)


@inline
def decaying_step(run: Run, i: int, residual: float, relaxation: float, decay: float) -> None:
    """Take the Kaczmarz step, with the relaxation divided by 1 + decay · (the sweeps done)."""
    divisor = 1.0 + decay * run.iteration / run.m
    kaczmarz_step(run, i, residual, relaxation / divisor)
