"""A method of your own: a new way to choose the row, with the built-in step and projection.

In each iteration a row method chooses an equation i, moves x onto the linearisation of that equation, and
then projects x onto a constraint. Each of the three is a rule that you can replace.
"""

from typing import Any

import distributed_kaczmarz as dk


def worst_in_window(run: Any, window: int) -> tuple[int, float]:
    """Return the row with the largest residual among `window` neighbouring rows, and that residual.

    `run` is the solve in progress. This function is compiled with numba, so plain loops are fast.
    """
    first_row = run.random_row()
    worst_row = first_row
    worst_residual = run.residual(first_row)
    for offset in range(1, window):
        row = (first_row + offset) % run.m  # after the last of the m rows comes row 0
        residual = run.residual(row)
        if abs(residual) > abs(worst_residual):
            worst_row = row
            worst_residual = residual
    return worst_row, worst_residual


def build(window: int = 10) -> dk.Method:
    """Make the method. The job file sets the parameters of this function."""
    row_rule = dk.Rule(worst_in_window, window)
    return dk.Method(rows=row_rule, projection=dk.PSKM().projection)
