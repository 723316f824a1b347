"""Records that Python and compiled code share, as one pointer to 64-bit words.

Unlike a `jitclass`, they can be cached, and cost nothing to pass. They borrow their arrays: the
Python object keeps those alive, so compiled code counts no references.
"""

import array
import ctypes
import struct
from collections.abc import Callable
from typing import TYPE_CHECKING, Any, ClassVar

import numpy as np
from llvmlite import ir
from numba import types
from numba.core.typing.templates import AttributeTemplate
from numba.extending import (
    NativeValue,
    infer_getattr,
    lower_getattr_generic,
    lower_setattr_generic,
    models,
    overload_method,
    register_model,
    unbox,
)
from numba.np.arrayobj import populate_array

from .kernels import INLINE

WORD = ir.IntType(64)
INT, REAL = types.int64, types.float64
_word_at = ctypes.c_int64.from_address


def array_of(element: Any, writable: bool = True) -> Any:
    return types.Array(element, 1, "C", readonly=not writable)


INTS, REALS = array_of(INT), array_of(REAL)


class Pointer(types.Type):
    """The numba type of anything that is passed as the address of its words."""

    def __init_subclass__(cls) -> None:
        register_model(cls)(lambda manager, kind: models.PrimitiveModel(manager, kind, WORD.as_pointer()))


class StructType(Pointer):
    pass


def words_for(kind: Any) -> int:
    return 1 + kind.ndim if isinstance(kind, types.Array) else 2 if kind is types.complex128 else 1


def new_words(count: int) -> tuple[memoryview, int]:
    """Zeroed words, and their address."""
    words = array.array("q", bytes(8 * count))
    return memoryview(words), words.buffer_info()[0]


def put(words: memoryview, offset: int, kind: Any, value: Any) -> None:
    """Write a value where `load` will look for it."""
    if kind is INT:
        words[offset] = int(value)
    elif kind is REAL:
        struct.pack_into("d", words, 8 * offset, value)
    elif isinstance(value, np.ndarray):
        # The first field of NumPy's C struct. A small solve would spend much of its time in `value.ctypes`.
        words[offset] = _word_at(id(value) + object.__basicsize__).value
        for length in value.shape:
            words[offset := offset + 1] = length
    elif isinstance(kind, Pointer):
        words[offset] = value.address
    elif kind is types.complex128:
        struct.pack_into("2d", words, 8 * offset, value.real, value.imag)
    elif kind is types.boolean:
        words[offset] = int(value)


def load(context: Any, builder: Any, words: Any, offset: int, kind: Any) -> Any:
    def word(position: int, llvm_type: Any) -> Any:
        return builder.load(builder.bitcast(builder.gep(words, [WORD(position)]), llvm_type.as_pointer()))

    if kind is types.boolean:
        return builder.trunc(word(offset, WORD), ir.IntType(1))
    if not isinstance(kind, types.Array):
        return word(offset, context.get_value_type(kind))
    element = context.get_data_type(kind.dtype)
    shape = [word(offset + 1 + axis, WORD) for axis in range(kind.ndim)]
    strides = [WORD(context.get_abi_sizeof(element))]
    for length in shape[:0:-1]:
        strides.insert(0, builder.mul(strides[0], length))
    view = context.make_array(kind)(context, builder)
    populate_array(view, word(offset, element.as_pointer()), shape, strides, strides[-1], meminfo=None)
    return view._getvalue()


_LAYOUTS: dict[str, dict[str, tuple[int, Any]]] = {}


def _number_at(offset: int, kind: Any) -> property:
    if kind is INT:
        return property(lambda self: self._words[offset])
    return property(lambda self: struct.unpack_from("d", self._words, 8 * offset)[0])


class Struct:
    """Subclass it with `fields`, a mapping of names to numba types. All start as zero or empty."""

    fields: ClassVar[dict[str, Any]]
    _numba_type_: ClassVar[Any]
    _size: ClassVar[int]

    def __init_subclass__(cls) -> None:
        cls._numba_type_, cls._size = StructType(cls.__name__), 0
        layout = _LAYOUTS[cls.__name__] = {}
        for name, kind in cls.fields.items():
            layout[name] = (cls._size, kind)
            if kind is INT or kind is REAL:  # compiled code may change it, so it is read from the words
                setattr(cls, name, _number_at(cls._size, kind))
            cls._size += words_for(kind)

    def __init__(self, **values: Any) -> None:
        words, address = new_words(self._size)
        vars(self).update(values, _words=words, address=address)
        layout = _LAYOUTS[type(self).__name__]
        for name, value in values.items():
            offset, kind = layout[name]
            put(words, offset, kind, value)

    def __setattr__(self, name: str, value: Any) -> None:
        if name in self.fields or not hasattr(type(self), name):  # else it is for Python alone
            put(self._words, *_LAYOUTS[type(self).__name__][name], value)
        self.__dict__[name] = value

    if TYPE_CHECKING:

        def __getattr__(self, name: str) -> Any: ...

    def keep_alive(self, thing: object) -> None:
        """For what a field points to only by a number."""
        vars(self).setdefault("_kept", []).append(thing)

    @classmethod
    def method(cls, function: Callable[..., Any]) -> Any:
        """Let compiled code call `function(struct, ...)` as `struct.function(...)`."""

        def choose(*arguments: Any) -> Any:
            return function if arguments[0] == cls._numba_type_ else None

        choose.__wrapped__ = function  # type: ignore[attr-defined]
        overload_method(StructType, function.__name__, jit_options=INLINE)(choose)
        return function


@infer_getattr
class _Fields(AttributeTemplate):
    key = StructType

    def generic_resolve(self, kind: Any, name: str) -> Any:
        return _LAYOUTS[kind.name].get(name, (0, None))[1]


@lower_getattr_generic(StructType)
def _get(context: Any, builder: Any, kind: Any, words: Any, name: str) -> Any:
    return load(context, builder, words, *_LAYOUTS[kind.name][name])


@lower_setattr_generic(StructType)
def _set(context: Any, builder: Any, signature: Any, arguments: Any, name: str) -> None:
    offset, kind = _LAYOUTS[signature.args[0].name][name]
    parts = [context.cast(builder, arguments[1], signature.args[1], kind)]
    if isinstance(kind, types.Array):
        view = context.make_array(kind)(context, builder, parts[0])
        parts = [view.data, view.nitems]
    for position, part in enumerate(parts, offset):
        builder.store(
            part, builder.bitcast(builder.gep(arguments[0], [WORD(position)]), part.type.as_pointer())
        )


@unbox(StructType)
def _unbox(kind: Any, instance: Any, c: Any) -> Any:
    address = c.pyapi.object_getattr_string(instance, "address")
    words = c.builder.bitcast(c.pyapi.long_as_voidptr(address), WORD.as_pointer())
    c.pyapi.decref(address)
    return NativeValue(words)
