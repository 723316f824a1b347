"""`CheckedAtEnd`, to repeat a stored trial that an earlier release checked at other iterations."""

from dataclasses import dataclass

from .driver.supervisor import Supervisor
from .method import Algorithm
from .result import Result

_NEVER = 2**62


@dataclass(frozen=True)
class CheckedAtEnd(Algorithm):
    """A method whose loop passes over the stop rule, so that only its first and its final x are judged."""

    method: Algorithm

    def _solve(self, supervisor: Supervisor) -> Result:
        supervisor.run.next_check_iteration = _NEVER
        return self.method._solve(supervisor)
