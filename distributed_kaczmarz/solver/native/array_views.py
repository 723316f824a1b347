"""Other views of an array for compiled code: read-only, without reference counts, or as a bare pointer.

None of them copies an entry. Each is a numba intrinsic, which only compiled code can call, and without the
first argument. numba calls it while it compiles, with the type of the other argument. It returns the
signature, and a function that emits the LLVM code.
"""

from llvmlite import ir
from numba import config, types
from numba.core.base import BaseContext
from numba.core.imputils import impl_ret_borrowed
from numba.core.typing import Context, Signature
from numba.extending import intrinsic

from .primitives import Intrinsic


@intrinsic
def read_only(typing_context: Context, array: types.Array) -> Intrinsic:
    """Return the same array, with a type that compiled code cannot write to."""
    return array.copy(readonly=True)(array), _generate_identity


def _generate_identity(
    context: BaseContext, builder: ir.IRBuilder, signature: Signature, arguments: list[ir.Value]
) -> ir.Value:
    return impl_ret_borrowed(context, builder, signature.return_type, arguments[0])


@intrinsic
def borrowed(typing_context: Context, value: types.Array | types.BaseTuple) -> Intrinsic:
    """Return the same array, or tuple of arrays, without its link to the owner of the memory.

    numba counts a reference, atomically, for each slice and each inlined call. That can cost more than the
    work on a short row does. An array with no owner counts none, but does not keep its memory alive either.
    So borrow only an argument, which the caller keeps, and never return the result.
    """

    def generate(
        context: BaseContext, builder: ir.IRBuilder, signature: Signature, arguments: list[ir.Value]
    ) -> ir.Value:
        return _drop_owners(context, builder, value, arguments[0])

    return value(value), generate


def _drop_owners(
    context: BaseContext, builder: ir.IRBuilder, numba_type: types.Type, value: ir.Value
) -> ir.Value:
    """Emit a copy of an array's descriptor, or of each in a tuple, whose pointers to an owner are null."""
    if isinstance(numba_type, types.BaseTuple):
        members = [
            _drop_owners(context, builder, member_type, builder.extract_value(value, k))
            for k, member_type in enumerate(numba_type)
        ]
        return context.make_tuple(builder, numba_type, members)
    array = context.make_array(numba_type)(context, builder, value)
    array.meminfo = array.meminfo.type(None)
    array.parent = array.parent.type(None)
    return array._getvalue()


@intrinsic
def pointers(typing_context: Context, value: types.Array | types.BaseTuple) -> Intrinsic:
    """Return an argument's array, or tuple of arrays, as bare pointers to the data.

    A pointer can only be indexed, and with no test for a negative index. In code that does little but look up
    one index in another, that is quicker both to run and to compile. Under NUMBA_BOUNDSCHECK the arrays stay
    arrays, so that their indices are checked.
    """
    if config.BOUNDSCHECK:
        return value(value), _generate_identity

    def generate(
        context: BaseContext, builder: ir.IRBuilder, signature: Signature, arguments: list[ir.Value]
    ) -> ir.Value:
        return _extract_pointers(context, builder, value, arguments[0])

    return _pointer_type(value)(value), generate


def _pointer_type(numba_type: types.Type) -> types.Type:
    """Return the type of `pointers(value)`. A named tuple stays a named tuple."""
    if isinstance(numba_type, types.BaseTuple):
        member_types = [_pointer_type(member_type) for member_type in numba_type]
        return types.BaseTuple.from_types(member_types, getattr(numba_type, "instance_class", None))
    return types.CPointer(numba_type.dtype)


def _extract_pointers(
    context: BaseContext, builder: ir.IRBuilder, numba_type: types.Type, value: ir.Value
) -> ir.Value:
    """Emit the data pointer of an array, or of each array in a tuple."""
    if isinstance(numba_type, types.BaseTuple):
        members = [
            _extract_pointers(context, builder, member_type, builder.extract_value(value, k))
            for k, member_type in enumerate(numba_type)
        ]
        return context.make_tuple(builder, _pointer_type(numba_type), members)
    return unwrap_array(context, builder, numba_type, value)


def unwrap_array(
    context: BaseContext, builder: ir.IRBuilder, numba_type: types.Type, value: ir.Value
) -> ir.Value:
    """Emit the data pointer of an array. Any other value, such as a pointer, is returned as it is."""
    if isinstance(numba_type, types.Array):
        return context.make_array(numba_type)(context, builder, value).data
    return value
