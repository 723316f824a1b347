"""exp, log, sin, cos and atan from + − × / and √ alone, so that they give the same bits on every processor.

The C library's differ between platforms in the last bit, and cannot be vectorised. Each of these brings its
argument close to 0, and sums a Taylor series there.
"""

import math

import numpy as np

from .native import bits_of, from_bits, inline

# Each constant in two parts. A whole number times the first is exact.
_LN2_HIGH, _LN2_LOW = 6.93147180369123816490e-01, 1.90821492927058770002e-10
_QUARTER_TURN_HIGH, _QUARTER_TURN_LOW = 1.57079632673412561417e00, 6.07710050650619224932e-11
_ROUNDER = 1.5 * 2.0**52  # adding it leaves the nearest integer in the last bits
_C = tuple(1 / math.factorial(k) for k in range(14))


@inline
def _split_exp(z: float) -> tuple[float, float]:
    """2ᵏ and exp(r) − 1, where z = k ln 2 + r."""
    rounded = z * (1 / math.log(2)) + _ROUNDER
    k = rounded - _ROUNDER
    r = z - k * _LN2_HIGH - k * _LN2_LOW
    r2 = r * r
    r4 = r2 * r2
    low = (_C[2] + _C[3] * r) + (_C[4] + _C[5] * r) * r2
    middle = (_C[6] + _C[7] * r) + (_C[8] + _C[9] * r) * r2
    high = (_C[10] + _C[11] * r) + (_C[12] + _C[13] * r) * r2
    return from_bits((bits_of(rounded) + 1023) << 52), r + r2 * (low + r4 * (middle + r4 * high))


@inline
def expm1(z: float) -> float:
    """exp(z) − 1, which stays at its value for 709 from there on."""
    power, rest = _split_exp(709.0 if z > 709.0 else -50.0 if z < -50.0 else z)
    return float(power * rest + (power - 1.0))


@inline
def exp(z: float) -> float:
    power, rest = _split_exp(709.0 if z > 709.0 else -708.0 if z < -708.0 else z)
    return math.inf if z > 709.0 else 0.0 if z < -708.0 else float(power * (rest + 1.0))


@inline
def log(z: float) -> float:
    """From z = 2ᵏ r with r near 1, and ln r = 2 artanh((r − 1) / (r + 1))."""
    if not 0.0 < z < math.inf:
        return -math.inf if z == 0.0 else z if z > 0.0 else math.nan
    z, shift = (z * 2.0**54, 54) if z < 2.0**-1022 else (z, 0)  # a subnormal number has no exponent to read
    k = (bits_of(z) - bits_of(math.sqrt(0.5))) >> 52
    r = from_bits(bits_of(z) - (k << 52))
    s, series = (r - 1.0) / (r + 1.0), 0.0
    for order in range(23, 1, -2):
        series = s * s * (1 / order + series)
    return float((k - shift) * _LN2_HIGH + (2 * s + (2 * s * series + (k - shift) * _LN2_LOW)))


@inline
def sin_cos(z: float) -> tuple[float, float]:
    if abs(z) > 1e6:  # fmod is exact, and the error of 2π costs less than half the last bit of z
        z = np.fmod(z, 2 * math.pi)
    rounded = z * (2 / math.pi) + _ROUNDER
    k, quadrant = rounded - _ROUNDER, bits_of(rounded) & 3
    r = z - k * _QUARTER_TURN_HIGH - k * _QUARTER_TURN_LOW
    sine = cosine = 1.0
    for order in range(16, 0, -2):
        sine = 1.0 - r * r * (1 / (order * (order + 1))) * sine
        cosine = 1.0 - r * r * (1 / (order * (order - 1))) * cosine
    sine, cosine = (cosine, -r * sine) if quadrant & 1 else (r * sine, cosine)
    return (-sine, -cosine) if quadrant & 2 else (sine, cosine)


@inline
def atan(z: float) -> float:
    t = 1.0 / z if abs(z) > 1.0 else z
    for _ in range(2):  # each halves the angle
        t /= 1.0 + math.sqrt(1.0 + t * t)
    series = 0.0
    for order in range(23, 0, -2):
        series = 1 / order - t * t * series
    return math.copysign(math.pi / 2, z) - 4 * t * series if abs(z) > 1.0 else 4 * t * series
