"""What the solver needs from numba and numba lacks. There is no mathematics in here."""

from .hooks import Hook, HookType, bindable, call, call_python, unpack
from .kernels import entry, inline, kernel
from .lanes import lanewise
from .structs import INT, INTS, REAL, REALS, Struct, array_of, read_only, scratch

__all__ = [
    "INT", "INTS", "REAL", "REALS", "Hook", "HookType", "Struct",
    "array_of", "bindable", "call", "call_python", "entry", "inline", "kernel", "lanewise",
    "read_only", "scratch", "unpack",
]  # fmt: skip
