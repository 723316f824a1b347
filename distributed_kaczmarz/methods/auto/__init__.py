"""Auto: project onto as many rows at once as pays. `search` decides, from counted work alone."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from ...solver.driver.supervisor import Supervisor
from ...solver.engine.stopping import meets_stop_rule
from ...solver.inputs import checks
from ...solver.least_squares.model import MAX_NONZEROS
from ...solver.method import Algorithm
from ...solver.result import Result
from ..catalogue import method
from .search import Search


@method(revision=1)
def Auto(max_nonzeros: int = MAX_NONZEROS) -> Algorithm:
    """Solve any system under any sets, with nothing to tune.

    It takes Kaczmarz's steps and projections, in balance, for as long as they gain fast. Then it takes damped
    steps on all rows at once, and leaves a local minimum by a burst of random steps. An iteration is one
    such step, or a round of single ones. If it can get no further, it ends `stalled` at the best point seen.

    max_nonzeros: the largest Jacobian to hold, at about 20 bytes an entry. Beyond it, Auto keeps to rows.

    >>> dk.solve(dk.System.linear([[1000, -1]], [-1]), [0, 0], dk.Auto(), dk.Box(0, None)).x.round(6)
    array([0., 1.])
    """
    return _Auto(checks.whole_number("max_nonzeros", max_nonzeros, 0))


@dataclass(frozen=True)
class _Auto(Algorithm):
    max_nonzeros: int

    def _solve(self, supervisor: Supervisor) -> Result:
        run, search = supervisor.run, Search(supervisor.run, supervisor.problem, self.max_nonzeros)
        moves: Iterator[bool] = search.moves()

        def advance(until: int) -> bool:
            with np.errstate(all="ignore"):  # a point that is only tried may well overflow
                if not next(moves):
                    return False
            run.iteration += 1
            return bool(meets_stop_rule(run))

        return supervisor.follow(advance, watch_for_stall=False, at_limit=search.return_to_best)

    def __repr__(self) -> str:
        return "Auto()" if self.max_nonzeros == MAX_NONZEROS else f"Auto({self.max_nonzeros})"
