"""The loop that runs every row method.

An iteration chooses a row, takes a step on it, and projects onto the sets. Those three rules are hooks in the
run, so this one compiled function serves every method, system and constraint.
"""

import math
from typing import Any

from ..native import Hook, call, entry
from .faults import Fault, require
from .run import Run
from .stopping import check_after_iteration, may_stop


@entry
def iterate(run: Run, until: int) -> bool:
    """Iterate until `until` iterations are done, or the stop rule is met. Return True in the second case.

    All the state is in the run, so dividing a solve among several calls changes no result.
    """
    while run.iteration < until:
        if run.m:
            i, residual = call(run.row_rule, (run,))
            require(run, 0 <= i < run.m, Fault.NO_SUCH_ROW, i)
            require(run, abs(residual) < math.inf, Fault.RESIDUAL_NOT_FINITE, i)
            run.chosen_row = i
            run.chosen_residual = residual
            call(run.step, (run, i, residual))
        if run.sets:
            call(run.projection_rule, (run,))
        run.iteration += 1
        if may_stop(run) and check_after_iteration(run):
            return True
    return False


@Run.method
def apply(run: Run, rule: Hook, *arguments: float) -> Any:
    """Call a rule that is a parameter of another, and return its result. A step takes i and the residual."""
    return call(rule, (run, *arguments))
