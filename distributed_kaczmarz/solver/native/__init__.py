"""What the solver needs from numba and numba lacks. There is no mathematics in here."""

from .arguments import bindable, typable
from .bare import TILE_HEIGHT, TILE_WIDTH, pointers, tile_product
from .borrowing import borrowed
from .hooks import Hook, HookType, call, call_python, unpack
from .kernels import INLINE, compiling, entry, inline, kernel
from .lanes import lanewise
from .primitives import bits_of, from_bits, prefetch, read_only, wide_product
from .returns import as_number, as_vector, is_vector
from .structs import INT, INTS, REAL, REALS, Struct, array_of

__all__ = [
    "INLINE", "INT", "INTS", "REAL", "REALS", "TILE_HEIGHT", "TILE_WIDTH", "Hook", "HookType", "Struct",
    "array_of", "as_number", "as_vector", "bindable", "bits_of", "borrowed", "call", "call_python",
    "compiling", "entry", "from_bits", "inline", "is_vector", "kernel", "lanewise", "pointers", "prefetch",
    "read_only", "tile_product", "typable", "unpack", "wide_product",
]  # fmt: skip
