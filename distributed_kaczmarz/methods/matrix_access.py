"""Access to A and b, for the methods that work only on linear systems.

Most methods see one gradient at a time, through `run`. Those that need the matrix as a whole check here that
there is one, while a `FromSystem` prepares their memory.
"""

from ..errors import InputError
from ..solver import System
from ..solver.native import inline
from ..solver.systems.linear_system import LinearPart


def require_linear(system: System, name: str, instead: str, inequalities: bool = True) -> LinearPart:
    """Return the system's matrix and right-hand side, or raise an `InputError` if the method cannot use it.

    The message speaks of the method `name`, and suggests `instead`. The rows must all be equations, or,
    if `inequalities` is true, they may all be inequalities.
    """
    linear_part = system._unmixed_linear_part
    if linear_part is None:
        raise InputError(
            f"{name} needs a linear system, as dk.System.linear(A, b) makes it, that does not mix equations "
            f"with inequalities. For any other, try {instead}."
        )
    if system._has_inequalities and not inequalities:
        raise InputError(f"{name} needs linear equations, not inequalities. For those, try {instead}.")
    return linear_part


@inline
def divide_or_zero(value: float, divisor: float) -> float:
    """Return value / divisor, or 0 if the divisor is 0, so that an empty row or column causes no move."""
    return value / divisor if divisor != 0.0 else 0.0
