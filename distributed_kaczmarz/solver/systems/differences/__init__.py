"""Gradients by finite differences, for a system that gives only its residuals.

finite_differences.py   the state of one solve, and the whole Jacobian. Start here
row_gradient.py         the gradient of a single row, for the row methods
sparsity.py             finds the Jacobian's pattern, and groups columns that can be moved together
adaptive_steps.py       the differences themselves, with a step that is chosen for each unknown
probes.py               the struct that all of these share, and their way to evaluate f
"""

from .finite_differences import FiniteDifferences
from .probes import Probes
from .sparsity import read_sparsity

__all__ = ["FiniteDifferences", "Probes", "read_sparsity"]
