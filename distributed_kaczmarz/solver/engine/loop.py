"""The one loop that runs every method."""

import math

from ..native import call, entry
from .faults import Fault, require
from .state import Run
from .stopping import may_stop, meets_stop_rule


@entry
def iterate(run: Run, until: int) -> bool:
    """Go on to iteration `until`, unless the stop rule is met first. Pausing changes no result."""
    while run.iteration < until:
        if run.m:
            i, residual = call(run.row_rule, (run,))
            require(run, 0 <= i < run.m, Fault.NO_SUCH_ROW, i)
            require(run, abs(residual) < math.inf, Fault.RESIDUAL_NOT_FINITE, i)
            call(run.step, (run, i, residual))
        if run.sets:
            call(run.projection_rule, (run,))
        run.iteration += 1
        if may_stop(run) and meets_stop_rule(run):
            return True
    return False
