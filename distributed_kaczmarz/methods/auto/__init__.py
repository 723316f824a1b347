"""Auto: cheap single-row steps while they make progress, then Levenberg-Marquardt. Start at `phases.py`."""

from dataclasses import dataclass

from ...solver.driver.phases import follow
from ...solver.driver.supervisor import Supervisor
from ...solver.inputs import checks
from ...solver.method import Algorithm
from ...solver.result import Result
from ..catalogue import method
from .constants import MAX_NONZEROS
from .phases import events
from .state import State


@method(revision=2)
def Auto(max_nonzeros: int = MAX_NONZEROS) -> Algorithm:
    """Solve any system under any sets, with nothing to tune.

    It starts with cheap single-row steps and projections, and switches to Levenberg-Marquardt when they stop
    making progress. From a local minimum it restarts. An iteration is a round of single steps, or one step on
    all rows. If it can get no further, it ends `stalled` at the best point that it has seen.

    max_nonzeros: the largest Jacobian to hold, at about 20 bytes an entry. Beyond it, Auto keeps to rows.

    >>> dk.solve(dk.System.linear([[1000, -1]], [-1]), [0, 0], dk.Auto(), dk.Box(0, None)).x.round(6)
    array([0., 1.])
    """
    return _Auto(checks.whole_number("max_nonzeros", max_nonzeros, 0))


@dataclass(frozen=True)
class _Auto(Algorithm):
    max_nonzeros: int

    def _solve(self, supervisor: Supervisor) -> Result:
        state = State(supervisor.run, supervisor.problem, self.max_nonzeros, supervisor.check_time)
        return follow(supervisor, events(state), state.best, stop_rule=True)

    def __repr__(self) -> str:
        return "Auto()" if self.max_nonzeros == MAX_NONZEROS else f"Auto({self.max_nonzeros})"
