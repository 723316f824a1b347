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
    intrinsic,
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
Words = array.array  # of 64-bit integers
_word_at, _HEADER = ctypes.c_int64.from_address, object.__basicsize__
_ONE_WORD, _REAL = array.array("q", [0]), struct.Struct("d")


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


def new_words(count: int) -> tuple[Words, int]:
    """Zeroed words, and their address."""
    words = _ONE_WORD * count
    return words, words.buffer_info()[0]


def address_of(values: np.ndarray) -> int:
    """The first field of NumPy's C struct. A small solve would spend much of its time in `values.ctypes`."""
    return _word_at(id(values) + _HEADER).value


def writer(offset: int, kind: Any) -> Callable[[Words, Any], None]:
    """What writes a value of this kind where `load` will look for it."""

    def whole(words: Words, value: Any) -> None:
        words[offset] = int(value)

    def real(words: Words, value: Any) -> None:
        _REAL.pack_into(words, 8 * offset, value)

    def complex_number(words: Words, value: Any) -> None:
        struct.pack_into("2d", words, 8 * offset, value.real, value.imag)

    def vector(words: Words, value: Any) -> None:
        words[offset], words[offset + 1] = _word_at(id(value) + _HEADER).value, len(value)

    def table(words: Words, value: Any) -> None:
        struct.pack_into(f"{1 + value.ndim}q", words, 8 * offset, address_of(value), *value.shape)

    def pointer(words: Words, value: Any) -> None:
        words[offset] = value.address

    if isinstance(kind, types.Array):
        return vector if kind.ndim == 1 else table
    numbers = {INT: whole, types.boolean: whole, REAL: real, types.complex128: complex_number}
    return pointer if isinstance(kind, Pointer) else numbers.get(kind, lambda words, value: None)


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
    return property(lambda self: _REAL.unpack_from(self._words, 8 * offset)[0])


class Struct:
    """Subclass it with `fields`, a mapping of names to numba types. All start as zero or empty."""

    fields: ClassVar[dict[str, Any]]
    _numba_type_: ClassVar[Any]
    _size: ClassVar[int]
    _writers: ClassVar[dict[str, Callable[[Words, Any], None]]]

    def __init_subclass__(cls) -> None:
        cls._numba_type_, cls._size = StructType(cls.__name__), 0
        layout = _LAYOUTS[cls.__name__] = {}
        for name, kind in cls.fields.items():
            layout[name] = (cls._size, kind)
            if kind is INT or kind is REAL:  # compiled code may change it, so it is read from the words
                setattr(cls, name, _number_at(cls._size, kind))
            cls._size += words_for(kind)
        cls._writers = {name: writer(*place) for name, place in layout.items()}

    def __init__(self, **values: Any) -> None:
        (words, address), writers = new_words(self._size), self._writers
        for name, value in values.items():
            writers[name](words, value)
        values["_words"], values["address"] = words, address
        object.__setattr__(self, "__dict__", values)

    def __setattr__(self, name: str, value: Any) -> None:
        if name in self._writers or not hasattr(type(self), name):  # else it is for Python alone
            self._writers[name](self._words, value)
        self.__dict__[name] = value

    if TYPE_CHECKING:

        def __getattr__(self, name: str) -> Any: ...

    def keep_alive(self, thing: object) -> None:
        """For what a field points to only by a number."""
        self.__dict__.setdefault("_kept", []).append(thing)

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


@intrinsic
def struct_at(typing: Any, words: Any, kind: Any) -> Any:
    """The struct of a numba type that lies at the start of an array of words."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return context.make_array(words)(context, builder, arguments[0]).data

    return kind.instance_type(words, kind), generate


@unbox(StructType)
def _unbox(kind: Any, instance: Any, c: Any) -> Any:
    address = c.pyapi.object_getattr_string(instance, "address")
    words = c.builder.bitcast(c.pyapi.long_as_voidptr(address), WORD.as_pointer())
    c.pyapi.decref(address)
    return NativeValue(words)
