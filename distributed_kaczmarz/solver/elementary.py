"""exp, log, sin, cos and atan for compiled code, with the same bits on every processor.

The C library's functions differ between platforms in the last bit, and cannot be vectorised. These use only
+ − × / and √, whose rounding IEEE 754 fixes. Each reduces its argument to a small r, and sums a Taylor series
there:

    exp z       z = k ln 2 + r      |r| ≤ ½ ln 2     exp z = 2ᵏ exp r
    log z       z = 2ᵏ r            √½ ≤ r < √2      log z = k ln 2 + 2 artanh((r − 1) / (r + 1))
    sin, cos    z = k π/2 + r       |r| ≤ π/4        k mod 4 picks ± sin r or ± cos r
    atan z      the angle is halved twice, after atan z = ±π/2 − atan(1/z) for |z| > 1

Stored results depend on the order of every operation here, so keep it.
"""

import math

import numpy as np

from .native import bits_of, from_bits, inline

# ln 2 and π/2, each as the sum of two floats. The high part ends in so many zero bits that k times it is
# exact. So little is lost when z − k · constant cancels.
_LN2_HIGH = 6.93147180369123816490e-01
_LN2_LOW = 1.90821492927058770002e-10
_HALF_PI_HIGH = 1.57079632673412561417e00
_HALF_PI_LOW = 6.07710050650619224932e-11

# Floats of this size are 1 apart. So adding it rounds a number to an integer, which is left in the low bits.
_ROUNDER = 1.5 * 2.0**52

_MANTISSA_BITS = 52
_EXPONENT_BIAS = 1023
_MIN_NORMAL = 2.0**-1022
_SUBNORMAL_SHIFT = 54  # times 2 to this power, every subnormal number is normal

# Between these arguments of exp, 2ᵏ is a normal float.
_MAX_EXP_ARGUMENT = 709.0
_MIN_EXP_ARGUMENT = -708.0
_MIN_EXPM1_ARGUMENT = -50.0  # below this, exp z − 1 rounds to −1
_MAX_ANGLE = 1e6  # up to this, k times the high part of π/2 is exact

_TAYLOR = tuple(1 / math.factorial(k) for k in range(14))


@inline
def _split_exp(z: float) -> tuple[float, float]:
    """Return 2ᵏ and exp(r) − 1, where z = k ln 2 + r."""
    rounded = z * (1 / math.log(2)) + _ROUNDER
    k = rounded - _ROUNDER
    r = z - k * _LN2_HIGH - k * _LN2_LOW

    # The terms of orders 2 to 13 go in three groups, which do not wait for each other.
    r2 = r * r
    r4 = r2 * r2
    low = (_TAYLOR[2] + _TAYLOR[3] * r) + (_TAYLOR[4] + _TAYLOR[5] * r) * r2
    middle = (_TAYLOR[6] + _TAYLOR[7] * r) + (_TAYLOR[8] + _TAYLOR[9] * r) * r2
    high = (_TAYLOR[10] + _TAYLOR[11] * r) + (_TAYLOR[12] + _TAYLOR[13] * r) * r2
    expm1_r = r + r2 * (low + r4 * (middle + r4 * high))

    # The low bits of `rounded` hold k. Shift them into the place of a float's exponent.
    power_of_two = from_bits((bits_of(rounded) + _EXPONENT_BIAS) << _MANTISSA_BITS)
    return power_of_two, expm1_r


@inline
def expm1(z: float) -> float:
    """Return exp(z) − 1, accurately for small z too. Above z = 709 it keeps the value that it has there."""
    if z > _MAX_EXP_ARGUMENT:
        z = _MAX_EXP_ARGUMENT
    elif z < _MIN_EXPM1_ARGUMENT:
        z = _MIN_EXPM1_ARGUMENT
    power_of_two, expm1_r = _split_exp(z)
    return float(power_of_two * expm1_r + (power_of_two - 1.0))


@inline
def exp(z: float) -> float:
    """Return exp(z), which is taken as infinite above z = 709, and as 0 below −708."""
    power_of_two, expm1_r = _split_exp(z)  # which mean nothing if z is out of range
    if z > _MAX_EXP_ARGUMENT:
        return math.inf
    if z < _MIN_EXP_ARGUMENT:
        return 0.0
    return float(power_of_two * (expm1_r + 1.0))


@inline
def log(z: float) -> float:
    """Return the natural logarithm of z: −inf at 0, and NaN below."""
    if z == 0.0:
        return -math.inf
    if z == math.inf:
        return math.inf
    if not z > 0.0:
        return math.nan

    shift = 0
    if z < _MIN_NORMAL:  # a subnormal number has no exponent to read
        z = z * 2.0**_SUBNORMAL_SHIFT
        shift = _SUBNORMAL_SHIFT
    exponent = (bits_of(z) - bits_of(math.sqrt(0.5))) >> _MANTISSA_BITS
    r = from_bits(bits_of(z) - (exponent << _MANTISSA_BITS))
    k = exponent - shift

    # artanh s = s (1 + series), where series = s²/3 + s⁴/5 + ... + s²²/23.
    s = (r - 1.0) / (r + 1.0)
    series = 0.0
    for order in range(23, 1, -2):
        series = s * s * (1 / order + series)
    return float(k * _LN2_HIGH + (2 * s + (2 * s * series + k * _LN2_LOW)))


@inline
def sin_cos(z: float) -> tuple[float, float]:
    """Return sin z and cos z."""
    if abs(z) > _MAX_ANGLE:  # fmod is exact, and the error of 2π costs less than half the last bit of z
        z = np.fmod(z, 2 * math.pi)
    rounded = z * (2 / math.pi) + _ROUNDER
    k = rounded - _ROUNDER
    r = z - k * _HALF_PI_HIGH - k * _HALF_PI_LOW

    # Horner's rule, for sin(r) / r and cos r, up to r¹⁶.
    sine_over_r = 1.0
    cosine = 1.0
    for order in range(16, 0, -2):
        sine_over_r = 1.0 - r * r * (1 / (order * (order + 1))) * sine_over_r
        cosine = 1.0 - r * r * (1 / (order * (order - 1))) * cosine
    sine = r * sine_over_r

    quadrant = bits_of(rounded) & 3  # k mod 4
    if quadrant == 0:
        return sine, cosine
    if quadrant == 1:
        return cosine, -sine
    if quadrant == 2:
        return -sine, -cosine
    return -cosine, sine


@inline
def atan(z: float) -> float:
    """Return the arctangent of z."""
    is_inverted = abs(z) > 1.0
    t = 1.0 / z if is_inverted else z
    for _ in range(2):  # tan(θ/2) = tan θ / (1 + √(1 + tan² θ))
        t /= 1.0 + math.sqrt(1.0 + t * t)

    # atan t = t · series, where series = 1 − t²/3 + t⁴/5 − ... − t²²/23.
    series = 0.0
    for order in range(23, 0, -2):
        series = 1 / order - t * t * series
    angle = 4 * t * series

    if is_inverted:
        return math.copysign(math.pi / 2, z) - angle
    return angle
