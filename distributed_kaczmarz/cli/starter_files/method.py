"""A method of your own: a new way to choose the row, with the built-in step and projection."""

from typing import Any

import distributed_kaczmarz as dk


def worst_in_window(run: Any, window: int) -> tuple[int, float]:
    """The row with the largest residual among `window` neighbours. It is compiled with numba."""
    start = run.random_row()
    worst, largest = start, run.residual(start)
    for k in range(1, window):
        i = (start + k) % run.m
        residual = run.residual(i)
        if abs(residual) > abs(largest):
            worst, largest = i, residual
    return worst, largest


def build(window: int = 10) -> dk.Method:
    return dk.Method(rows=dk.Rule(worst_in_window, window), projection=dk.PSKM().projection)
