"""A system together with all else that a solve needs to know of it."""

from dataclasses import dataclass
from typing import Any

from ..errors import InputError
from . import checks
from .constraints import gather
from .system import System


@dataclass(frozen=True, eq=False)
class Problem:
    """A system, where to start, the solution if it is known, and the constraints if there are any."""

    system: System
    x0: Any
    solution: Any = None
    constraints: Any = None

    def __post_init__(self) -> None:
        if not isinstance(self.system, System):
            raise InputError(f"system must be a System, not {type(self.system).__name__}.")
        n = self.system.n
        object.__setattr__(self, "x0", checks.vector("x0", self.x0, n))
        if self.solution is not None:
            object.__setattr__(self, "solution", checks.vector("solution", self.solution, n))
        object.__setattr__(self, "constraints", gather(self.constraints, n))
