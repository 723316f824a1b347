"""The ways in which f and its gradients can be given: by rows, as whole vectors, or as a matrix.

`System` (`system.py`) holds what the user gave. At the start of a solve it turns that into two hooks for the
compiled loop, one for residuals and one for gradients: `function_hooks.py` does so for functions, and
`linear_system.py` for a matrix. If no gradient is given, `differences/` supplies it.
"""

from .gradient_check import check_gradient
from .system import System

__all__ = ["System", "check_gradient"]
