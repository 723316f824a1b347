"""Real phase retrieval: find x from the squares bᵢ = ⟨aᵢ, x*⟩² of Gaussian measurements.

The same data give two systems with the same roots, ±x*. The second is that of Wei (arXiv 1502.01822):

    squares       fᵢ = ⟨aᵢ, x⟩² − bᵢ
    amplitudes    fᵢ = |⟨aᵢ, x⟩| − √bᵢ

The aᵢ, which are the rows of A, and x* are standard normal. The start is the spectral one: the leading
eigenvector of Σ bᵢ aᵢaᵢᵀ, scaled to the length √mean(b), which estimates ‖x*‖.
"""

import math
from typing import Literal, get_args

import numpy as np

from ..errors import InputError, suggestion
from ..solver import Problem, System
from ..solver.inputs.checks import whole_number
from ..solver.linalg.vectors import Array, add, dot, norm, squared_distance
from ..solver.native import entry, inline
from ..solver.systems.matrices import Matrix
from .catalogue import Size, problem

Form = Literal["squares", "amplitudes"]

_MAX_POWER_ITERATIONS = 2000
_SQUARED_POWER_TOLERANCE = 1e-24  # on the change of the unit vector in one iteration


def _size(m: int, n: int, form: str = "squares") -> Size:
    if not isinstance(form, str) or form not in get_args(Form):
        raise InputError(f'phase_retrieval has no form "{form}". {suggestion(str(form), get_args(Form))}')
    m = whole_number("m", m, 1)
    n = whole_number("n", n, 1)
    return Size(m, n, stored=m * n)


@problem(revision=1, size=_size, later=("form",))
def phase_retrieval(rng: np.random.Generator, m: int, n: int, form: Form = "squares") -> Problem:
    """Find x from the squares of m Gaussian measurements. Dense, with the spectral start.

    Both x* and −x* are roots. The stated solution is the one nearer to the start.

    Parameters
    ----------
    rng : numpy.random.Generator
        The source of the measurements and of x*.
    m, n : int
        The numbers of equations and unknowns. Recovery is likely from about m = 4n, and on amplitudes from
        2.5n.
    form : {"squares", "amplitudes"}, optional
        Whether fᵢ = ⟨aᵢ, x⟩² − bᵢ, or fᵢ = |⟨aᵢ, x⟩| − √bᵢ. The roots are the same, and Kaczmarz steps do far
        better on amplitudes.

    Returns
    -------
    Problem
        The system, its start and its solution.

    References
    ----------
    Wei, arXiv 1502.01822.

    Examples
    --------
    >>> dk.solve(dk.problems.phase_retrieval(np.random.default_rng(0), m=200, n=20), rse=1e-12).success
    True
    """
    m, n, _ = _size(m, n, form)
    A = rng.standard_normal((m, n))
    solution = rng.standard_normal(n)
    b = Matrix("A", A).matvec(solution) ** 2

    # Unlike BLAS, `Matrix.matvec` and `fsum` give the same bits on every processor.
    length = math.sqrt(math.fsum(b) / m)
    x0 = length * _leading_eigenvector(A, b, rng.standard_normal(n))
    x0 *= math.copysign(1.0, math.fsum(x0 * solution))  # an eigenvector has either sign. Take that of x*

    if form == "amplitudes":
        system = System(m, n, amplitude, amplitude_gradient, args=(A, np.sqrt(b)))
    else:
        system = System(m, n, residual, gradient, args=(A, b))
    return Problem(system, x0, solution)


@entry
def _leading_eigenvector(A: Array, b: Array, v: Array) -> Array:
    """Return the leading unit eigenvector of Σ bᵢ aᵢaᵢᵀ, by power iteration from v.

    LAPACK is not used, as its rounding depends on the processor.
    """
    for _ in range(_MAX_POWER_ITERATIONS):
        previous = v
        v = np.zeros(len(previous))
        for i in range(len(b)):
            add(v, b[i] * dot(previous, A[i]), A[i])  # v += bᵢ ⟨aᵢ, previous⟩ aᵢ
        v /= norm(v)
        if squared_distance(v, previous) < _SQUARED_POWER_TOLERANCE:
            break
    return v


@inline
def residual(i: int, x: Array, A: Array, b: Array) -> float:
    return float(dot(x, A[i]) ** 2 - b[i])


@inline
def gradient(i: int, x: Array, A: Array, b: Array) -> Array:
    return 2.0 * dot(x, A[i]) * A[i]


@inline
def amplitude(i: int, x: Array, A: Array, sqrt_b: Array) -> float:
    """Return the residual of row i in the form "amplitudes"."""
    return float(abs(dot(x, A[i])) - sqrt_b[i])


@inline
def amplitude_gradient(i: int, x: Array, A: Array, sqrt_b: Array) -> Array:
    """Return the gradient of `amplitude`. At the kink it is that of one side, so that a step can leave 0."""
    return math.copysign(1.0, dot(x, A[i])) * A[i]
