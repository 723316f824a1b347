"""What the solver needs from numba and numba lacks. There is no mathematics in here."""

from .hooks import Hook, HookType, bindable, call, call_python, unpack
from .kernels import INLINE, entry, inline, kernel
from .lanes import lanewise
from .primitives import bits_of, from_bits, read_only, wide_product
from .structs import INT, INTS, REAL, REALS, Struct, array_of

__all__ = [
    "INLINE", "INT", "INTS", "REAL", "REALS", "Hook", "HookType", "Struct",
    "array_of", "bindable", "bits_of", "call", "call_python", "entry", "from_bits", "inline", "kernel",
    "lanewise", "read_only", "unpack", "wide_product",
]  # fmt: skip
