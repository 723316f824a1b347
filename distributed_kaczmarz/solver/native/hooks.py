"""Functions as data, so that one compiled loop can run any system, set and rule.

A hook is an array of words: the address of compiled code, then the arguments bound to it. It is
called in numba's own convention, so exceptions pass through it.
"""

import hashlib
import warnings
from collections.abc import Callable, Sequence
from itertools import accumulate
from typing import Any

import numba
from numba import types
from numba.core import cgutils
from numba.core.compiler import Compiler
from numba.core.errors import NumbaError, NumbaExperimentalFeatureWarning, UnsupportedBytecodeError
from numba.extending import intrinsic

from ...errors import InputError
from .arguments import bindable, is_jitted, is_plain_function, kind_of
from .cache import settings
from .complaints import complaint
from .kernels import NOT_FOR_PYTHON, Kernel
from .reuse import OwnCache, key_of, renamed
from .structs import INT, WORD, Pointer, load, new_words, words_for, writer

Adapter = Callable[[Any], Callable[..., Any]]
_CHECKED = {"boundscheck": True}
_PLANS: dict[tuple[Any, ...], tuple[Any, ...]] = {}


class _DisjointCompiler(Compiler):
    def define_pipelines(self) -> Any:
        self.state.flags.noalias = True
        return super().define_pipelines()


class HookType(Pointer):
    """With `disjoint`, callers promise that an array to be written overlaps no other, so loops vectorise."""

    def __init__(self, usage: str, result: Any, *parameters: Any, disjoint: bool = False) -> None:
        self.usage = usage
        self.compiler = _DisjointCompiler if disjoint else Compiler
        self.result, self.parameters = result, types.Tuple(parameters)
        super().__init__(f"Hook({self.parameters} -> {result})")


class _Bound(Pointer):
    """A hook as its own code sees it."""

    def __init__(self, kinds: tuple[Any, ...]) -> None:
        self.kinds = kinds
        super().__init__(f"Bound{kinds}")


def _directly(function: Any) -> Callable[..., Any]:
    return lambda bound, arguments: function(*(arguments + unpack(bound)))


class Hook:
    """`function`, with `values` bound as its last arguments. An `adapter` may wrap it first.

    Arrays are lent read-only, unless they are to be `writable`.
    """

    def __init__(
        self,
        kind: HookType,
        function: Callable[..., Any],
        values: Sequence[Any] = (),
        adapter: Adapter = _directly,
        writable: bool = False,
    ) -> None:
        self.kind, self.values = kind, [bindable(value) for value in values]
        kinds = [kind_of(value, writable) for value in self.values]
        if not isinstance(function, Kernel) and any(map(is_plain_function, self.values)):
            raise InputError(
                "A compiled function cannot call a plain Python function in its arguments. "
                "Decorate that one with numba.njit too."
            )
        key = id(kind), function, adapter, *map(id, kinds)  # numba's types are unique, and slow to hash
        code, size, writers, _ = _PLANS.get(key) or _PLANS.setdefault(
            key, _plan(kind, function, kinds, adapter)
        )
        self._words, self.address = new_words(size)
        self._words[0] = code
        for write, value, value_kind in zip(writers, self.values, kinds, strict=True):
            write(self._words, id(value) if value_kind is INT and callable(value) else value)


def _plan(kind: HookType, function: Any, kinds: list[Any], adapter: Adapter) -> tuple[Any, ...]:
    """A hook's code, its size in words, a writer for each of its values, and what must stay alive."""
    try:
        code, dispatcher = _compiled(kind, function, tuple(kinds), adapter)
    except InputError:
        if types.boolean not in kinds:
            raise
        # numba does not let a boolean be an index, as Python does.
        code, dispatcher = _compiled(
            kind, function, tuple(INT if k == types.boolean else k for k in kinds), adapter
        )
    *offsets, size = accumulate(map(words_for, kinds), initial=1)
    return code, size, list(map(writer, offsets, kinds)), (dispatcher, kinds)


def _compiled(kind: HookType, function: Any, kinds: tuple[Any, ...], adapter: Adapter) -> tuple[int, Any]:
    """The address of the code, and the object that keeps it alive."""
    settings()
    source = getattr(function, "py_func", function)
    ours = isinstance(function, Kernel)
    key = None if ours or any(isinstance(each, types.Dispatcher) for each in kinds) else key_of(source)
    if not ours:  # compiled afresh, so that it is inlined as ours are, and never comes from numba's own cache
        # A division by zero ends as `diverged`. One who has not asked for numba keeps Python's IndexError.
        options = {"error_model": "numpy"} | (function.targetoptions if is_jitted(function) else _CHECKED)
        options |= {"nopython": True, "forceinline": True} | NOT_FOR_PYTHON
        declared = getattr(function, "locals", {})
        key = key and hashlib.sha256(repr((key, options, declared)).encode()).hexdigest()[:24]
        function = numba.jit(renamed(source, key) if key else source, locals=declared, **options)
    wrapper = adapter(function)
    wrapper.__qualname__ = f"{adapter.__name__}.{source.__module__}.{source.__qualname__}{key or ''}"
    dispatcher = (Kernel if ours else numba.njit)(wrapper, pipeline_class=kind.compiler, **NOT_FOR_PYTHON)
    if key:
        dispatcher._cache = OwnCache(f"{adapter.__qualname__}.{kind.usage}.{key}")
    signature = kind.result(_Bound(kinds), kind.parameters)
    try:
        with warnings.catch_warnings(
            action="ignore", category=NumbaExperimentalFeatureWarning
        ):  # see `unpack`
            dispatcher.compile(signature)
    except (NumbaError, UnsupportedBytecodeError, TypeError, AttributeError) as error:
        if ours:
            raise
        raise InputError(
            f"numba cannot compile {source.__name__} as {kind.usage}:\n{complaint(error)}"
        ) from None
    result = dispatcher.overloads[signature.args]
    return result.library.get_pointer_to_function(result.fndesc.llvm_func_name), dispatcher


@intrinsic
def unpack(typing: Any, bound: Any) -> Any:
    """The arguments bound to a hook, as a tuple."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        values, offset = [], 1
        for kind in bound.kinds:
            values.append(load(context, builder, arguments[0], offset, kind))
            offset += words_for(kind)
        return context.make_tuple(builder, signature.return_type, values)

    # numba would merge a tuple of nothing but functions into one type, which needs their addresses.
    kinds = object.__new__(types.Tuple)
    kinds.__init__(bound.kinds)
    merges = bound.kinds and all(isinstance(kind, types.Dispatcher) for kind in bound.kinds)
    return (types.Tuple._intern(kinds) if merges else types.Tuple(bound.kinds))(bound), generate


@intrinsic
def call(typing: Any, hook: Any, given: Any) -> Any:
    """`call(hook, (a, b))`."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        convention, kinds = context.call_conv, (hook, hook.parameters)
        pointer = convention.get_function_type(hook.result, kinds).as_pointer()
        code = builder.inttoptr(builder.load(arguments[0]), pointer)
        values = (arguments[0], context.cast(builder, arguments[1], given, hook.parameters))
        status, result = convention.call_function(builder, code, hook.result, kinds, values)
        with cgutils.if_unlikely(builder, status.is_error):
            convention.return_status_propagate(builder, status)
        return result

    return hook.result(hook, given), generate


@intrinsic
def call_python(typing: Any, function: Any, number: Any) -> Any:
    """Call a bound Python callable with one integer. What it raises goes on to our caller."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        python = context.get_python_api(builder)
        lock = python.gil_ensure()
        boxed = python.long_from_longlong(arguments[1])
        result = python.call_function_objargs(builder.inttoptr(arguments[0], python.pyobj), [boxed])
        raised = builder.icmp_unsigned("==", builder.ptrtoint(result, WORD), WORD(0))
        python.decref(boxed)
        python.decref(result)
        python.gil_release(lock)
        with cgutils.if_unlikely(builder, raised):
            context.call_conv.return_exc(builder)
        return context.get_dummy_value()

    return types.none(INT, INT), generate
