"""The arithmetic that a run offers to its rules, with the same bits on every processor.

NumPy's `dot` and `norm` call BLAS, and `exp` and `log` call the C library. The last bits of those depend on
the machine, so a rule that uses them would not take the same steps everywhere.
"""

import numpy as np

from ...errors import InputError
from .. import elementary
from ..linalg import vectors
from ..linalg.vectors import Array
from ..native import inline
from .run import Run


@inline
def as_floats(values: Array) -> Array:
    """Return numbers as a contiguous array of floats. Such an array is not copied."""
    return np.ascontiguousarray(np.asarray(values, np.float64))


@Run.method
def dot(run: Run, a: Array, b: Array) -> float:
    """Return ⟨a, b⟩."""
    if len(a) != len(b):
        raise InputError("run.dot needs two vectors of the same length.")
    return vectors.dot(as_floats(a), as_floats(b))


@Run.method
def norm(run: Run, values: Array) -> float:
    """Return the Euclidean norm, without overflow or underflow in the squares."""
    return vectors.norm(as_floats(values))


@Run.method
def argmax_abs(run: Run, values: Array) -> int:
    """Return the index of the first entry of largest magnitude. NaN counts as larger than any number."""
    return vectors.argmax_abs(values)


@Run.method
def exp(run: Run, z: float) -> float:
    """Return the exponential of a number."""
    return elementary.exp(float(z))


@Run.method
def log(run: Run, z: float) -> float:
    """Return the natural logarithm of a number."""
    return elementary.log(float(z))
