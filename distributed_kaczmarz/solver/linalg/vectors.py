"""Dense vector arithmetic for compiled code, with the same bits on every processor.

BLAS and `fastmath` order a sum to suit the hardware. A function under `@lanewise` instead adds entry k to
partial sum k mod 16, and then adds the 16 partial sums in a fixed tree.

The body of such a function is a formula for one group of 16 entries. The decorator turns it into a loop over
the whole arrays, which returns the total of each term that the formula returns. So `dot(a, b)` takes two
arrays, and returns a float. Several operations are fused into one pass where memory is what limits speed.
"""

import math

import numpy as np

from ..native import bits_of, entry, from_bits, inline, kernel, lanewise
from ..native.lanes import Lanes
from ..native.structs import address_of

Array = np.ndarray
ROUND_OFF = 1e-15  # the relative error of a short sum
CACHE_LINE_WORDS = 8
CACHE_LINE_BYTES = 8 * CACHE_LINE_WORDS

# Between these, a sum of squares has neither overflowed nor lost digits to underflow.
_MIN_SAFE_SQUARE = 1e-280
_MAX_SAFE_SQUARE = 1e280


@lanewise(sums=1)
def dot(a: Lanes, b: Lanes) -> Lanes:
    """Return ⟨a, b⟩."""
    return a * b


@lanewise(sums=1)
def sum_of(values: Lanes) -> Lanes:
    """Return the sum of the entries."""
    return values


@lanewise(sums=3)
def pair_dots(x: Lanes, a: Lanes, b: Lanes) -> tuple[Lanes, Lanes, Lanes]:
    """Return ⟨a, x⟩, ⟨b, x⟩ and ⟨a, b⟩."""
    return a * x, b * x, a * b


@lanewise(sums=4)
def four_dots(x: Lanes, a: Lanes, b: Lanes, c: Lanes, d: Lanes) -> tuple[Lanes, Lanes, Lanes, Lanes]:
    """Return the products of x with a, b, c and d."""
    return x * a, x * b, x * c, x * d


@lanewise(sums=1)
def squared_distance(a: Lanes, b: Lanes) -> Lanes:
    """Return ‖a − b‖²."""
    return (a - b) * (a - b)


@lanewise()
def add(x: Lanes, t: Lanes, a: Lanes) -> None:
    """Set x ← x + t a, for a number t. This is BLAS's axpy."""
    x.store(x + t * a)


@lanewise(sums=1)
def add_then_dot(x: Lanes, t: Lanes, a: Lanes, b: Lanes) -> Lanes:
    """Set x ← x + t a, and return ⟨b, x⟩ for the new x."""
    x.store(x + t * a)
    return b * x


@lanewise(sums=3)
def add_then_pair_dots(
    x: Lanes, s: Lanes, a: Lanes, t: Lanes, b: Lanes, c: Lanes, d: Lanes
) -> tuple[Lanes, Lanes, Lanes]:
    """Set x ← x + s a + t b, and return ⟨c, x⟩, ⟨d, x⟩ and ⟨c, d⟩ for the new x."""
    x.store(x + (s * a + t * b))
    return c * x, d * x, c * d


@lanewise(sums=1)
def copy_then_square(target: Lanes, source: Lanes) -> Lanes:
    """Copy `source` into `target`, and return the sum of its squares."""
    target.store(source)
    return source * source


@inline
def argmax_abs(values: Array) -> int:
    """Return the index of the first entry of largest magnitude. NaN counts as larger than any number."""
    max_bits = -1
    index = 0
    for k in range(len(values)):
        # Read as integers, the bits of magnitudes have the order of those magnitudes, with NaN last.
        bits = bits_of(abs(values[k]))
        if bits > max_bits:
            max_bits = bits
            index = k
    return index


@kernel
def norm(values: Array) -> float:
    """Return the Euclidean norm, without overflow or underflow in the squares."""
    return norm_from_square(dot(values, values), values)


@entry
def norm_and_max(values: Array) -> tuple[float, float]:
    """Return the Euclidean norm and the largest magnitude, which are both NaN if any entry is."""
    return norm(values), max_abs(values)


@inline
def max_abs(values: Array) -> float:
    """Return the largest magnitude, or 0 if there are no entries. NaN counts as larger than any number."""
    # The bits of magnitudes have their order, and a maximum of integers is vectorised, unlike of floats.
    max_bits = 0
    for k in range(len(values)):
        max_bits = max(max_bits, bits_of(abs(values[k])))
    return from_bits(max_bits)


@inline
def norm_from_square(sum_of_squares: float, values: Array) -> float:
    """Return the norm of `values`, given the sum of their squares, which may have over- or underflowed."""
    if _MIN_SAFE_SQUARE < sum_of_squares < _MAX_SAFE_SQUARE:
        return math.sqrt(sum_of_squares)
    return _rescaled_norm(values)


@kernel
def _rescaled_norm(values: Array) -> float:
    """Return the norm by the slow and safe way, which divides by the largest magnitude before it squares."""
    scale = abs(values[argmax_abs(values)]) if len(values) else 0.0
    if not 0.0 < scale < math.inf:
        return scale
    sum_of_squares = 0.0
    for value in values:
        sum_of_squares += (value / scale) * (value / scale)
    return scale * math.sqrt(sum_of_squares)


@inline
def from_next_cache_line(words: Array) -> Array:
    """Return the part of an array of 8-byte entries that starts on its first whole cache line."""
    bytes_to_next_line = -np.int64(words.ctypes.data) % CACHE_LINE_BYTES
    return words[bytes_to_next_line // 8 :]


def read_only_view(values: Array) -> Array:
    """Return a view of an array that cannot be written to."""
    view = values.view()
    view.flags.writeable = False
    return view


def aligned_zeros(rows: int, columns: int) -> Array:
    """Return a matrix of zeros whose every row starts on a cache line, which makes a pass over it faster."""
    stride = -(-columns // CACHE_LINE_WORDS) * CACHE_LINE_WORDS  # rounded up to whole lines
    buffer = np.zeros(rows * stride + CACHE_LINE_WORDS - 1)
    bytes_to_next_line = -address_of(buffer) % CACHE_LINE_BYTES
    start = bytes_to_next_line // 8
    padded = buffer[start : start + rows * stride].reshape(rows, stride)
    return padded[:, :columns]
