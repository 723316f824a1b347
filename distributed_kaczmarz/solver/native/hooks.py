"""Functions as data, so that one compiled loop can run any system, set and rule.

A *hook* is a compiled function together with values for its last arguments, like a `functools.partial`. In
memory it is an array of 64-bit words:

    [address of the machine code, first bound value, second bound value, ...]

Compiled code holds a pointer to those words, and calls the hook as `call(hook, (a, b))`. The machine code
gets that pointer and the tuple (a, b), and reads its bound values with `unpack`. The caller needs to know
only the `HookType`, so it is compiled once for all hooks of that type. The call follows numba's own
convention, so exceptions pass through it.

An *adapter* makes the function whose address is stored. Given the function to be hooked, it returns a
`wrapper(bound, arguments)` that calls it, and that may convert its arguments or its result.

Every solve makes its hooks anew, which has to be quick. So the machine code, and the layout of the words, are
remembered for each function and each combination of argument types.
"""

import warnings
from collections.abc import Callable, Sequence
from types import FunctionType
from typing import Any, NamedTuple

import numba
from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.core.base import BaseContext
from numba.core.compiler import Compiler
from numba.core.compiler_machinery import PassManager
from numba.core.dispatcher import Dispatcher
from numba.core.errors import NumbaExperimentalFeatureWarning
from numba.core.typing import Context, Signature
from numba.extending import intrinsic

from ...errors import InputError
from .arguments import bindable, is_jitted, is_plain_function, numba_type_of
from .cache import settings
from .compile_errors import COMPILE_ERRORS, CompileError, explain_compile_error
from .frozen_values import Snapshot, discard_stale_helpers
from .kernels import NO_WRAPPERS, Kernel
from .primitives import Intrinsic
from .reuse import UserFunctionCache, copy_for_caching, key_of
from .structs import INT, WORD, Pointer, Words, emit_load, lay_out, make_writer, new_words, word_count

Function = Callable[..., Any]
Adapter = Callable[[Function], Function]

_FIRST_VALUE_OFFSET = 1  # word 0 is the address of the code


class _NoAliasCompiler(Compiler):
    """numba's usual compiler, told that the arrays among the arguments do not overlap."""

    def define_pipelines(self) -> list[PassManager]:
        self.state.flags.noalias = True
        return super().define_pipelines()


class HookType(Pointer):
    """The numba type of all hooks that take the same `parameters` and give the same `result`.

    `usage` completes the error message "numba cannot compile f as ...". With `disjoint`, callers promise that
    an array to be written overlaps no other, which lets LLVM vectorise the hook's loops.
    """

    def __init__(
        self, usage: str, result: types.Type, *parameters: types.Type, disjoint: bool = False
    ) -> None:
        self.usage = usage
        self.result = result
        self.parameters = types.Tuple(parameters)
        self.compiler = _NoAliasCompiler if disjoint else Compiler
        super().__init__(f"Hook({self.parameters} -> {result})")


class _BoundValuesType(Pointer):
    """The type of a hook as its own code sees it. Unlike a `HookType`, it knows what values are bound."""

    def __init__(self, value_types: tuple[types.Type, ...]) -> None:
        self.value_types = value_types
        super().__init__(f"Bound{value_types}")


class _CompiledHook(NamedTuple):
    """What all hooks of one function share, if their values have the same types."""

    code_address: int
    word_count: int
    writers: list[Callable[[Words, Any], None]]  # each stores one bound value in the words
    snapshot: Snapshot | None  # of the values frozen into a user's function. None for the package's own
    keep_alive: object  # the owner of the machine code, and the types whose ids are in the key


_compiled_hooks: dict[tuple[object, ...], _CompiledHook] = {}
parallel_functions: set[object] = set()  # those of the user's with `parallel=True` that any hook calls


def _append_bound_values(function: Function) -> Function:
    """Adapt a function that takes the caller's arguments, and then the bound values. This is the default."""
    return lambda bound, arguments: function(*(arguments + unpack(bound)))


class Hook:
    """A hook of the type `kind` that calls `function`, with `values` bound as its last arguments.

    The function is compiled if it has not been, or if a global that it reads has changed since. Arrays among
    the values are lent, not copied, and are read-only unless `writable` is True. Compiled code knows the hook
    only by its `address`, so the caller must keep this object alive while that code runs.
    """

    def __init__(
        self,
        kind: HookType,
        function: Function,
        values: Sequence[object] = (),
        adapter: Adapter = _append_bound_values,
        writable: bool = False,
    ) -> None:
        self._numba_type_ = kind  # numba's `typeof` looks for this name
        self.values = [bindable(value) for value in values]
        value_types = [numba_type_of(value, writable) for value in self.values]
        if not isinstance(function, Kernel) and any(map(is_plain_function, self.values)):
            raise InputError(
                "A compiled function cannot call a plain Python function in its arguments. "
                "Decorate that one with numba.njit too."
            )

        # numba's types are unique, and slow to hash, so their ids stand for them.
        key = (id(kind), function, adapter, *map(id, value_types))
        compiled = _compiled_hooks.get(key)
        if compiled is None or (compiled.snapshot is not None and compiled.snapshot.find_change()):
            compiled = _compile_hook(kind, function, tuple(value_types), adapter)
            _compiled_hooks[key] = compiled
        self._compiled = compiled  # its code must outlive this hook, even if the function is compiled again

        self._words, self.address = new_words(compiled.word_count)
        self._words[0] = compiled.code_address
        for write, value, value_type in zip(compiled.writers, self.values, value_types, strict=True):
            if value_type is INT and callable(value):
                write(self._words, id(value))  # the address of a Python function, for `call_python`
            else:
                write(self._words, value)


def _compile_hook(
    kind: HookType, function: Function, value_types: tuple[types.Type, ...], adapter: Adapter
) -> _CompiledHook:
    """Compile a hook's code, and lay out its words."""
    settings()  # refuses NUMBA_DISABLE_JIT, and notes the settings under which this process has compiled
    snapshot = None
    if isinstance(function, Kernel):
        wrapper = Kernel(_wrap(function, adapter), pipeline_class=kind.compiler, **NO_WRAPPERS)
        code_address = _compile_wrapper(wrapper, kind, value_types)
    else:
        source = _source_of(function)
        passed_functions = [each.dispatcher for each in value_types if isinstance(each, types.Dispatcher)]
        snapshot = Snapshot(source, passed_functions)
        for each in (function, *snapshot.helpers):
            if getattr(each, "targetoptions", {}).get("parallel"):
                parallel_functions.add(each)
        wrapper = _wrap_user_function(function, kind, adapter, cacheable=not passed_functions)
        try:
            discard_stale_helpers(snapshot)
            code_address = _compile_user_wrapper(wrapper, kind, value_types)
        except COMPILE_ERRORS as error:
            raise CompileError(
                f"numba cannot compile {source.__name__} as {kind.usage}:\n{explain_compile_error(error)}"
            ) from None

    writers = [make_writer(*value) for value in lay_out(_FIRST_VALUE_OFFSET, value_types)]
    size = _FIRST_VALUE_OFFSET + sum(map(word_count, value_types))
    return _CompiledHook(code_address, size, writers, snapshot, keep_alive=(wrapper, value_types))


def _source_of(function: Any) -> FunctionType:
    """Return the Python function itself, without `numba.njit` if it has that."""
    return getattr(function, "py_func", function)


def _wrap(function: Dispatcher, adapter: Adapter) -> Function:
    """Apply an adapter, and name the wrapper after both, since caches and the linker go by names."""
    wrapper = adapter(function)
    source = function.py_func
    wrapper.__qualname__ = f"{adapter.__name__}.{source.__module__}.{source.__qualname__}"
    return wrapper


def _wrap_user_function(function: Function, kind: HookType, adapter: Adapter, cacheable: bool) -> Dispatcher:
    """Return the wrapper of a user's function, ready to compile, and with a disk cache if that is safe.

    Even a function under `numba.njit` is compiled afresh from its source. It is then inlined into the
    wrapper, as the package's own are, and never comes from numba's own disk cache, which may be stale.
    """
    options: dict[str, object] = {"error_model": "numpy"}  # so a division by zero ends as `diverged`
    if is_jitted(function):
        options |= function.targetoptions  # type: ignore[attr-defined]
    else:
        options["boundscheck"] = True  # a user who has not asked for numba keeps Python's IndexError
    options |= {"nopython": True, "forceinline": True} | NO_WRAPPERS
    local_types = getattr(function, "locals", {})

    source = _source_of(function)
    key = key_of(source, (options, local_types)) if cacheable else None
    if key is not None:
        source = copy_for_caching(source, key)

    inlined = numba.jit(source, locals=local_types, **options)
    wrapper = numba.njit(_wrap(inlined, adapter), pipeline_class=kind.compiler, **NO_WRAPPERS)
    if key is not None:
        wrapper._cache = UserFunctionCache(f"{adapter.__qualname__}.{kind.usage}.{key}")
    return wrapper


def _compile_user_wrapper(wrapper: Dispatcher, kind: HookType, value_types: tuple[types.Type, ...]) -> int:
    """Compile the wrapper of a user's function, if need be with its boolean values as integers."""
    try:
        return _compile_wrapper(wrapper, kind, value_types)
    except COMPILE_ERRORS:
        if types.boolean not in value_types:
            raise
    # Python lets a boolean be an index, and numba does not. Both types are stored as the same word.
    as_integers = tuple(INT if each == types.boolean else each for each in value_types)
    return _compile_wrapper(wrapper, kind, as_integers)


def _compile_wrapper(wrapper: Dispatcher, kind: HookType, value_types: tuple[types.Type, ...]) -> int:
    """Compile a wrapper, or load it from its cache, and return the address of its machine code."""
    signature = kind.result(_BoundValuesType(value_types), kind.parameters)
    # numba gives this warning for a tuple of nothing but functions. See `_tuple_type`.
    with warnings.catch_warnings(action="ignore", category=NumbaExperimentalFeatureWarning):
        wrapper.compile(signature)
    result = wrapper.overloads[signature.args]
    return result.library.get_pointer_to_function(result.fndesc.llvm_func_name)


# The next three are numba intrinsics. Compiled code calls them, without the first argument.


@intrinsic
def unpack(typing_context: Context, bound: _BoundValuesType) -> Intrinsic:
    """Return the values that are bound to a hook, as a tuple."""

    def generate(
        context: BaseContext, builder: ir.IRBuilder, signature: Signature, arguments: list[ir.Value]
    ) -> ir.Value:
        return emit_load(context, builder, arguments[0], _FIRST_VALUE_OFFSET, signature.return_type)

    return _tuple_type(bound.value_types)(bound), generate


def _tuple_type(member_types: tuple[types.Type, ...]) -> types.BaseTuple:
    """Return the type of a tuple in which each compiled function keeps its own type."""
    only_functions = all(isinstance(each, types.Dispatcher) for each in member_types)
    if not member_types or not only_functions:
        return types.Tuple(member_types)
    # `Tuple.__new__` would merge these into one function type, which needs their addresses. So bypass it.
    tuple_type = object.__new__(types.Tuple)
    tuple_type.__init__(member_types)
    return types.Tuple._intern(tuple_type)


@intrinsic
def call(typing_context: Context, hook: HookType, given: types.BaseTuple) -> Intrinsic:
    """Call a hook with a tuple of arguments, as in `call(hook, (a, b))`, and pass on what it raises."""

    def generate(
        context: BaseContext, builder: ir.IRBuilder, signature: Signature, arguments: list[ir.Value]
    ) -> ir.Value:
        words, given_values = arguments
        convention = context.call_conv
        wrapper_types = (hook, hook.parameters)
        function_type = convention.get_function_type(hook.result, wrapper_types)
        code = builder.inttoptr(builder.load(words), function_type.as_pointer())

        wrapper_values = (words, context.cast(builder, given_values, given, hook.parameters))
        status, result = convention.call_function(builder, code, hook.result, wrapper_types, wrapper_values)
        with cgutils.if_unlikely(builder, status.is_error):
            convention.return_status_propagate(builder, status)
        return result

    return hook.result(hook, given), generate


@intrinsic
def call_python(typing_context: Context, function: types.Integer, number: types.Integer) -> Intrinsic:
    """Call the Python function at an address with one integer, and pass on what it raises.

    It takes the GIL for the call, and discards the function's result.
    """

    def generate(
        context: BaseContext, builder: ir.IRBuilder, signature: Signature, arguments: list[ir.Value]
    ) -> ir.Value:
        address, integer = arguments
        python = context.get_python_api(builder)
        gil_state = python.gil_ensure()
        boxed_integer = python.long_from_longlong(integer)
        result = python.call_function_objargs(builder.inttoptr(address, python.pyobj), [boxed_integer])
        has_raised = builder.icmp_unsigned("==", builder.ptrtoint(result, WORD), WORD(0))
        python.decref(boxed_integer)
        python.decref(result)
        python.gil_release(gil_state)
        with cgutils.if_unlikely(builder, has_raised):
            context.call_conv.return_exc(builder)
        return context.get_dummy_value()

    return types.none(INT, INT), generate
