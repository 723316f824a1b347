"""Real phase retrieval: fᵢ = ⟨aᵢ, x⟩² − bᵢ, where bᵢ = ⟨aᵢ, x*⟩² with standard normal aᵢ and x*.

On amplitudes, the same data give fᵢ = |⟨aᵢ, x⟩| − √bᵢ (Wei, arXiv 1502.01822).
The start is the spectral one: the leading eigenvector of Σ bᵢ aᵢaᵢᵀ, scaled to the length √mean(b).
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
_MOST_POWERS = 2000


def _size(m: int, n: int, form: str = "squares") -> Size:
    if not isinstance(form, str) or form not in get_args(Form):
        raise InputError(f'phase_retrieval has no form "{form}". {suggestion(str(form), get_args(Form))}')
    m, n = whole_number("m", m, 1), whole_number("n", n, 1)
    return Size(m, n, stored=m * n)


@problem(revision=1, size=_size, later=("form",))
def phase_retrieval(rng: np.random.Generator, m: int, n: int, form: Form = "squares") -> Problem:
    """Find x from the squares of m Gaussian measurements. Dense, with the spectral start.

    Both x* and −x* are roots. The stated solution is the one nearer to the start.

    rng: a NumPy generator, from which the measurements and x* are drawn.
    m, n: how many equations and unknowns. Recovery is likely from about m = 4n, and on amplitudes from 2.5n.
    form: "squares" for fᵢ = ⟨aᵢ, x⟩² − bᵢ, or "amplitudes" for fᵢ = |⟨aᵢ, x⟩| − √bᵢ. The roots are the
        same, and Kaczmarz's steps do far better on amplitudes.

    >>> dk.solve(dk.problems.phase_retrieval(np.random.default_rng(0), m=200, n=20), rse=1e-12).success
    True
    """
    m, n, _ = _size(m, n, form)
    A, solution = rng.standard_normal((m, n)), rng.standard_normal(n)
    b = Matrix("A", A).times(solution) ** 2
    x0 = math.sqrt(math.fsum(b) / m) * _leading_eigenvector(A, b, rng.standard_normal(n))
    side = math.copysign(1.0, math.fsum(x0 * solution))
    if form == "amplitudes":
        return Problem(System(m, n, amplitude, amplitude_gradient, (A, np.sqrt(b))), side * x0, solution)
    return Problem(System(m, n, residual, gradient, (A, b)), side * x0, solution)


@entry
def _leading_eigenvector(A: Array, b: Array, v: Array) -> Array:
    """By powers, as LAPACK's rounding depends on the processor."""
    for _ in range(_MOST_POWERS):
        previous, v = v, np.zeros(len(v))
        for i in range(len(b)):
            add(v, b[i] * dot(previous, A[i]), A[i])
        v /= norm(v)
        if squared_distance(v, previous) < 1e-24:
            break
    return v


@inline
def residual(i: int, x: Array, A: Array, b: Array) -> float:
    return float(dot(x, A[i]) ** 2 - b[i])


@inline
def gradient(i: int, x: Array, A: Array, b: Array) -> Array:
    return 2.0 * dot(x, A[i]) * A[i]


@inline
def amplitude(i: int, x: Array, A: Array, sizes: Array) -> float:
    return float(abs(dot(x, A[i])) - sizes[i])


@inline
def amplitude_gradient(i: int, x: Array, A: Array, sizes: Array) -> Array:
    """At the kink it is that of one side, so that a step can leave x = 0."""
    return math.copysign(1.0, dot(x, A[i])) * A[i]
