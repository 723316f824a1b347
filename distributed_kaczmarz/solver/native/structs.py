"""Mutable records that Python and compiled code share.

A struct is a block of 64-bit words, and compiled code receives only its address. Unlike a numba `jitclass`,
it costs nothing to pass, and the functions that use it can be cached on disk. Its fields are declared as
annotations:

    class Counter(Struct):
        total: Int
        weights: ReadOnlyVector

The fields lie one after another, in the order of their declaration:

    integer, float or boolean    one word
    complex number               two words
    C-contiguous array           the address of its data, then its length along each axis
    another struct, or a hook    its address
    a tuple of those             its members, one after another

Arrays are borrowed. The Python object keeps alive whatever Python has assigned to it, so compiled code counts
no references. Nothing checks that an assigned array has the declared dtype and is contiguous.

Python sees what compiled code writes to a number, and to the entries of an array. It does not see an array or
a struct that compiled code assigns to a field. `hooks.py` lays out a hook's arguments in the same way.
"""

import array
import ctypes
import inspect
import struct
from collections.abc import Callable, Iterable, Iterator, Sequence
from typing import TYPE_CHECKING, Annotated, Any, ClassVar, NamedTuple, get_origin

import numpy as np
from llvmlite import ir
from numba import types
from numba.core.base import BaseContext
from numba.core.pythonapi import _UnboxContext
from numba.core.typing import Context, Signature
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


def array_of(element: types.Type, writable: bool = True) -> types.Array:
    """Return the numba type of a contiguous one-dimensional array."""
    return types.Array(element, 1, "C", readonly=not writable)


WORD = ir.IntType(64)

# numba's types.
INT = types.int64
REAL = types.float64
INTS = array_of(INT)
REALS = array_of(REAL)
READ_ONLY_INTS = array_of(INT, writable=False)
READ_ONLY_REALS = array_of(REAL, writable=False)

# Annotations for fields. mypy sees the first type, and compiled code the second.
Int = Annotated[int, INT]
Flag = Annotated[int, INT]  # 0 or 1
Real = Annotated[float, REAL]
Vector = Annotated[np.ndarray, REALS]
IntVector = Annotated[np.ndarray, INTS]
ReadOnlyVector = Annotated[np.ndarray, READ_ONLY_REALS]
ReadOnlyIntVector = Annotated[np.ndarray, READ_ONLY_INTS]

Words = array.array  # of 64-bit integers
Writer = Callable[[Words, Any], None]  # stores a value at a fixed offset

_ZERO_WORD = array.array("q", [0])
_DOUBLE = struct.Struct("d")
_OBJECT_HEADER_BYTES = object.__basicsize__
_word_at = ctypes.c_int64.from_address


class Pointer(types.Type):
    """The numba type of anything that is passed as the address of its words."""

    def __init_subclass__(cls) -> None:
        @register_model(cls)
        def make_model(manager: object, numba_type: "Pointer") -> models.PrimitiveModel:
            return models.PrimitiveModel(manager, numba_type, WORD.as_pointer())


class StructType(Pointer):
    """The numba type of a `Struct` subclass. It is identified by the class's name, which must be unique."""


class _Field(NamedTuple):
    offset: int  # in words
    numba_type: types.Type


_LAYOUTS: dict[str, dict[str, _Field]] = {}  # by the name of the struct, then by that of the field


class Struct:
    """The base class of shared records. Every field starts as zero, or as an empty array.

    An annotation declares a field if it is another struct, or has the form `Annotated[type, numba_type]`.
    Any other attribute is for Python alone, and needs a default in the class. Python can read an array field
    only once it has assigned it, or if the class gives a default.
    """

    _numba_type_: ClassVar[StructType]  # numba's `typeof` looks for this name
    _size: ClassVar[int]  # in words
    _writers: ClassVar[dict[str, Writer]]
    _methods: ClassVar[dict[str, Callable[..., Any]]]  # the functions that were given to `method`

    _words: Words
    address: int

    def __init_subclass__(cls) -> None:
        layout = {}
        offset = 0
        for name, numba_type in _annotated_fields(cls).items():
            layout[name] = _Field(offset, numba_type)
            if numba_type is INT or numba_type is REAL:
                setattr(cls, name, _number_property(offset, numba_type))
            offset += word_count(numba_type)
        _LAYOUTS[cls.__name__] = layout
        cls._numba_type_ = StructType(cls.__name__)
        cls._size = offset
        cls._methods = {}
        cls._writers = {name: make_writer(field.offset, field.numba_type) for name, field in layout.items()}

    def __init__(self, **values: object) -> None:
        words, address = new_words(self._size)
        writers = self._writers
        for name, value in values.items():
            writers[name](words, value)
        # Adopting the dict is quicker than setting each attribute, which matters to a small solve.
        values["_words"] = words
        values["address"] = address
        object.__setattr__(self, "__dict__", values)

    if not TYPE_CHECKING:  # mypy would allow any attribute of a class that has this method

        def __setattr__(self, name, value):
            if name in self._writers:
                self._writers[name](self._words, value)
            elif not hasattr(type(self), name):
                raise AttributeError(f"{type(self).__name__} has no field {name!r}.")
            self.__dict__[name] = value

    def keep_alive(self, value: object) -> None:
        """Hold a reference to an object of which a field holds only the address."""
        self.__dict__.setdefault("_kept_alive", []).append(value)

    @classmethod
    def method(cls, function: Callable[..., Any]) -> Callable[..., Any]:
        """Let compiled code call `function(struct, ...)` as `struct.function(...)`, inlined."""

        def select(*argument_types: types.Type, **named_types: types.Type) -> Callable[..., Any] | None:
            return function if argument_types[0] == cls._numba_type_ else None

        # numba insists that the two have the same signature.
        select.__wrapped__ = function  # type: ignore[attr-defined]
        overload_method(StructType, function.__name__, jit_options=INLINE)(select)
        cls._methods[function.__name__] = function
        return function


def _annotated_fields(cls: type) -> dict[str, types.Type]:
    """Return the numba type of each field that the class declares by an annotation."""
    fields = {}
    for name, annotation in inspect.get_annotations(cls, eval_str=True).items():
        if get_origin(annotation) is Annotated:
            fields[name] = annotation.__metadata__[0]
        elif isinstance(annotation, type) and issubclass(annotation, Struct):
            fields[name] = annotation._numba_type_
    return fields


def _number_property(offset: int, numba_type: types.Type) -> property:
    """Return a property that reads a number from the words, where compiled code may have changed it."""
    if numba_type is INT:
        return property(lambda self: self._words[offset])
    return property(lambda self: _DOUBLE.unpack_from(self._words, 8 * offset)[0])


# Writing words from Python.


def word_count(numba_type: types.Type) -> int:
    """Return how many words a value of this type takes."""
    if isinstance(numba_type, types.Array):
        return 1 + numba_type.ndim
    if isinstance(numba_type, types.BaseTuple):
        return sum(map(word_count, numba_type))
    if numba_type is types.complex128:
        return 2
    return 1


def lay_out(offset: int, member_types: Iterable[types.Type]) -> Iterator[tuple[int, types.Type]]:
    """Yield the offset and the type of each of some values, which follow each other from `offset` on."""
    for member_type in member_types:
        yield offset, member_type
        offset += word_count(member_type)


def new_words(count: int) -> tuple[Words, int]:
    """Return a block of zeroed words, and its address."""
    words = _ZERO_WORD * count
    return words, words.buffer_info()[0]


def address_of(values: np.ndarray) -> int:
    """Return the address of an array's data.

    It is read from the first field of NumPy's C struct, since a small solve would spend much of its time in
    `values.ctypes`.
    """
    return _word_at(id(values) + _OBJECT_HEADER_BYTES).value


def make_writer(offset: int, numba_type: types.Type) -> Writer:
    """Return a function that stores a Python value where `emit_load` will look for it."""

    def write_integer(words: Words, value: int) -> None:
        words[offset] = int(value)

    def write_real(words: Words, value: float) -> None:
        _DOUBLE.pack_into(words, 8 * offset, value)

    def write_complex(words: Words, value: complex) -> None:
        struct.pack_into("2d", words, 8 * offset, value.real, value.imag)

    def write_vector(words: Words, value: np.ndarray) -> None:
        # The commonest case, so it saves even the call of `address_of`.
        words[offset] = _word_at(id(value) + _OBJECT_HEADER_BYTES).value
        words[offset + 1] = len(value)

    def write_array(words: Words, value: np.ndarray) -> None:
        struct.pack_into(f"{1 + value.ndim}q", words, 8 * offset, address_of(value), *value.shape)

    def write_pointer(words: Words, value: Struct) -> None:
        words[offset] = value.address

    def write_tuple(words: Words, value: tuple[object, ...]) -> None:
        for (member_offset, member_type), member in zip(lay_out(offset, numba_type), value, strict=True):
            make_writer(member_offset, member_type)(words, member)

    def write_nothing(words: Words, value: object) -> None:
        """Skip None or a compiled function, whose type says all that there is to know."""

    if isinstance(numba_type, types.Array):
        return write_vector if numba_type.ndim == 1 else write_array
    if isinstance(numba_type, Pointer):
        return write_pointer
    if isinstance(numba_type, types.BaseTuple):
        return write_tuple
    if numba_type in (INT, types.boolean):
        return write_integer
    if numba_type == REAL:
        return write_real
    if numba_type == types.complex128:
        return write_complex
    return write_nothing


# Reading and writing words from compiled code. These functions run at compile time, and emit LLVM's IR.


def _emit_address(builder: ir.IRBuilder, words: ir.Value, offset: int, llvm_type: ir.Type) -> ir.Value:
    """Emit the address of `words[offset]`, as a pointer to `llvm_type`."""
    return builder.bitcast(builder.gep(words, [WORD(offset)]), llvm_type.as_pointer())


def emit_load(
    context: BaseContext, builder: ir.IRBuilder, words: ir.Value, offset: int, numba_type: types.Type
) -> ir.Value:
    """Emit the code that reads the value that starts at `words[offset]`."""

    def load_word(position: int, llvm_type: ir.Type) -> ir.Value:
        return builder.load(_emit_address(builder, words, position, llvm_type))

    if numba_type is types.boolean:
        return builder.trunc(load_word(offset, WORD), ir.IntType(1))
    if isinstance(numba_type, types.BaseTuple):
        members = [emit_load(context, builder, words, *member) for member in lay_out(offset, numba_type)]
        return context.make_tuple(builder, numba_type, members)
    if not isinstance(numba_type, types.Array):
        return load_word(offset, context.get_value_type(numba_type))

    element_type = context.get_data_type(numba_type.dtype)
    item_size = WORD(context.get_abi_sizeof(element_type))
    shape = [load_word(offset + 1 + axis, WORD) for axis in range(numba_type.ndim)]
    strides = [item_size]
    for length in reversed(shape[1:]):
        strides.insert(0, builder.mul(strides[0], length))
    view = context.make_array(numba_type)(context, builder)
    data = load_word(offset, element_type.as_pointer())
    populate_array(view, data, shape, strides, item_size, meminfo=None)  # no meminfo: no reference counts
    return view._getvalue()


@infer_getattr
class _FieldTyping(AttributeTemplate):
    """Tells numba the type of `struct.name`."""

    key = StructType

    def generic_resolve(self, struct_type: StructType, name: str) -> types.Type | None:
        field = _LAYOUTS[struct_type.name].get(name)
        return None if field is None else field.numba_type


@lower_getattr_generic(StructType)
def _emit_get_field(
    context: BaseContext, builder: ir.IRBuilder, struct_type: StructType, words: ir.Value, name: str
) -> ir.Value:
    field = _LAYOUTS[struct_type.name][name]
    return emit_load(context, builder, words, field.offset, field.numba_type)


@lower_setattr_generic(StructType)
def _emit_set_field(
    context: BaseContext, builder: ir.IRBuilder, signature: Signature, operands: Sequence[ir.Value], name: str
) -> None:
    """Emit `struct.name = value`. An array must have one dimension, and something else must keep it alive."""
    struct_type, value_type = signature.args
    words, value = operands
    field = _LAYOUTS[struct_type.name][name]
    value = context.cast(builder, value, value_type, field.numba_type)
    if isinstance(field.numba_type, types.Array):
        view = context.make_array(field.numba_type)(context, builder, value)
        parts = [view.data, view.nitems]
    else:
        parts = [value]
    for position, part in enumerate(parts, field.offset):
        builder.store(part, _emit_address(builder, words, position, part.type))


@intrinsic
def struct_at(
    typing_context: Context, words: types.Array, struct_type: types.TypeRef
) -> tuple[Signature, Callable[..., ir.Value]]:
    """Return the struct that lies at the start of an int64 array, given its class's `_numba_type_`."""

    def generate(
        context: BaseContext, builder: ir.IRBuilder, signature: Signature, operands: Sequence[ir.Value]
    ) -> ir.Value:
        return context.make_array(words)(context, builder, operands[0]).data

    return struct_type.instance_type(words, struct_type), generate


@unbox(Pointer)
def _emit_unbox(pointer_type: Pointer, instance: ir.Value, unboxer: _UnboxContext) -> NativeValue:
    """Emit the conversion of a Python `Struct` or `Hook` to the pointer that compiled code takes."""
    address = unboxer.pyapi.object_getattr_string(instance, "address")
    words = unboxer.builder.bitcast(unboxer.pyapi.long_as_voidptr(address), WORD.as_pointer())
    unboxer.pyapi.decref(address)
    return NativeValue(words)
