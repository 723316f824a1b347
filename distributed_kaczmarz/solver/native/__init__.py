"""What the solver needs from numba and numba lacks. There is no mathematics in this package.

    kernels, cache          how the package's own functions are compiled, and kept on disk
    hooks                   functions as data, so that one compiled loop can call any system, set or rule
    arguments               the Python values that can be bound to a hook
    return_values           conversion of what a user's compiled function returns
    compile_errors          readable messages when a user's function does not compile
    reuse, frozen_values    when a user's compiled function can be used again, from disk and in memory
    structs                 records that Python and compiled code share
    lanes                   SIMD loops that give the same bits on every processor
    array_views, primitives small operations that LLVM has and numba does not offer

Many of these define a numba *intrinsic*. That is a function which numba calls while it compiles, with the
types of the arguments. It returns their signature, and a function `generate` that emits the LLVM code.
"""

from .arguments import bindable, typable
from .array_views import borrowed, pointers, read_only
from .hooks import Hook, HookType, call, call_python, unpack
from .kernels import INLINE, compiling, entry, inline, kernel
from .lanes import TILE_HEIGHT, TILE_WIDTH, lanewise, tile_product
from .primitives import bits_of, from_bits, monotonic_seconds, prefetch, wide_product
from .return_values import as_number, as_vector, is_vector
from .structs import INT, INTS, REAL, REALS, Struct, array_of

__all__ = [
    "INLINE", "INT", "INTS", "REAL", "REALS", "TILE_HEIGHT", "TILE_WIDTH", "Hook", "HookType", "Struct",
    "array_of", "as_number", "as_vector", "bindable", "bits_of", "borrowed", "call", "call_python",
    "compiling", "entry", "from_bits", "inline", "is_vector", "kernel", "lanewise", "monotonic_seconds",
    "pointers", "prefetch", "read_only", "tile_product", "typable", "unpack", "wide_product",
]  # fmt: skip
