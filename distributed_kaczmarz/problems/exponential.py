"""Problem 1 of Zhang, Bao, Li and Wang (2022)."""

import math

import numpy as np

from ..solver import Problem, System
from ..solver.native import bits_of, from_bits, inline
from ..solver.vectors import Array
from .catalogue import problem, square

_LN2_HIGH, _LN2_LOW = 6.93147180369123816490e-01, 1.90821492927058770002e-10  # k times the first is exact
_ROUNDER = 1.5 * 2.0**52  # adding it leaves the nearest integer in the last bits
_C = tuple(1 / math.factorial(k) for k in range(14))


@problem(revision=1, size=square)
def exponential(rng: np.random.Generator, m: int) -> Problem:
    """fᵢ = (exp(xᵢ − 1) − 1)², in m unknowns: the paper's Problem 1.

    rng: not used, as nothing is random.
    m: how many equations.

    >>> dk.problems.exponential(None, m=10).system
    <System of 10 equations in 10 unknowns>
    """
    m = square(m).m
    return Problem(System(m, m, residual, gradient), np.full(m, 0.5), np.ones(m))


@inline
def expm1(z: float) -> float:
    """exp(z) − 1 = 2ᵏ (exp(r) − 1) + 2ᵏ − 1, with z = k ln 2 + r and a Taylor series in r.

    The C library's differs between platforms in the last bit, and cannot be vectorised.
    """
    z = 709.0 if z > 709.0 else -50.0 if z < -50.0 else z
    rounded = z * (1 / math.log(2)) + _ROUNDER
    k = rounded - _ROUNDER
    r = z - k * _LN2_HIGH - k * _LN2_LOW
    r2 = r * r
    r4 = r2 * r2
    low = (_C[2] + _C[3] * r) + (_C[4] + _C[5] * r) * r2
    middle = (_C[6] + _C[7] * r) + (_C[8] + _C[9] * r) * r2
    high = (_C[10] + _C[11] * r) + (_C[12] + _C[13] * r) * r2
    power = from_bits((bits_of(rounded) + 1023) << 52)
    return float(power * (r + r2 * (low + r4 * (middle + r4 * high))) + (power - 1.0))


@inline
def residual(i: int, x: Array) -> float:
    excess = expm1(x[i] - 1.0)
    return excess * excess


@inline
def gradient(i: int, x: Array) -> tuple[tuple[int], tuple[float]]:
    excess = expm1(x[i] - 1.0)
    return (i,), (2.0 * excess * (excess + 1.0),)
