"""Notice when a value that numba has frozen into a user's compiled function has changed.

numba treats as constants a function's globals, closure variables and defaults, and the attributes that it
reads from modules. It does the same for each *helper*, which is a compiled function that it calls. So after
`STEP = 0.5`, code that was compiled earlier would silently go on with the old STEP.

`hooks.py` therefore takes a `Snapshot` of those values when it compiles a user's function, checks it at the
start of each solve, and compiles again if a value has changed. The check reads no bytecode and hashes
nothing: it looks up each name, and compares the value.

A helper keeps compiled code of its own, which `discard_stale_helpers` deals with. There are two limits. A
change during a solve is seen only by the next one. And a helper is watched only from when a solve first uses
it: if the user has compiled it earlier, it has the values of that time, as it has in a direct call.
"""

from collections.abc import Callable, Iterator, Sequence
from functools import partial
from types import CellType, FunctionType, ModuleType
from typing import NamedTuple

import numpy as np
from numba import types
from numba.core.caching import NullCache
from numba.core.compiler_lock import global_compiler_lock
from numba.core.dispatcher import Dispatcher
from numba.core.registry import cpu_target

from ...errors import InputError
from .reuse import LIBRARIES, global_names, walk_code

_UNWATCHED_PACKAGES = (*LIBRARIES, "numba", "distributed_kaczmarz")
# numba copies a contiguous array of up to this size into the code. It reads any other one where it is.
_MAX_FROZEN_ARRAY_BYTES = 10**6


class _FrozenValue(NamedTuple):
    """One value that compiled code holds as a constant."""

    name: str
    look_up: Callable[[], object]  # returns the present value
    value: object  # the value that was frozen. Holding it also keeps its id from being reused
    state: object  # what `_comparable_state` gave for it at that time
    is_mutable: bool  # whether it can change in place, as an array can


class Snapshot:
    """The values that numba would freeze into a function, and into its helpers, if it compiled them.

    `arguments` are the compiled functions that it will be given as arguments, which are helpers too.
    """

    def __init__(self, function: FunctionType, arguments: Sequence[Dispatcher] = ()) -> None:
        # Each helper with its Python source. A helper comes after the ones that it calls.
        self.helpers: dict[object, FunctionType] = {}
        self._values: list[_FrozenValue] = []
        self._visited: set[int] = set()
        self._watch_function(function)
        for argument in arguments:
            self._watch_if_helper(argument)

    def find_change(self) -> str | None:
        """Return the name of a value that has changed since the snapshot, or None if all are the same."""
        for name, look_up, frozen, state, is_mutable in self._values:
            present = look_up()
            if present is frozen and not is_mutable:
                continue
            if _comparable_state(present) != state:
                return name
        return None

    def _watch_function(self, function: FunctionType) -> None:
        """Record all that a function takes from outside its arguments."""
        code = function.__code__
        look_ups: list[tuple[str, Callable[[], object]]] = [
            # A notebook's autoreload replaces these two in place.
            (f"the code of {function.__name__}", partial(getattr, function, "__code__")),
            (f"a default of {function.__name__}", partial(getattr, function, "__defaults__")),
        ]
        for name in global_names(code):
            if name in function.__globals__:
                look_ups.append((name, partial(function.__globals__.get, name)))
        for name, cell in zip(code.co_freevars, function.__closure__ or (), strict=True):
            look_ups.append((name, partial(_read_cell, cell)))

        names_in_code = {name for nested in walk_code(code) for name in nested.co_names}
        for name, look_up in look_ups:
            self._watch_value(name, look_up, names_in_code, ())

    def _watch_value(
        self,
        name: str,
        look_up: Callable[[], object],
        names_in_code: set[str],
        enclosing_modules: tuple[ModuleType, ...],
    ) -> None:
        """Record one value, and follow it if it is a helper or a module, or a tuple that holds one.

        Of a module, each attribute is watched whose name occurs anywhere in the function's code. At worst,
        that costs a needless compilation. `enclosing_modules` ends a cycle of imports.
        """
        value = look_up()
        members = list(_flatten_tuples(value))
        is_mutable = any(isinstance(member, np.ndarray | np.void) for member in members)
        self._values.append(_FrozenValue(name, look_up, value, _comparable_state(value), is_mutable))

        for member in members:
            if not isinstance(member, ModuleType):
                self._watch_if_helper(member)
            elif _is_watched(member.__name__) and member not in enclosing_modules:
                for attribute in sorted(names_in_code & vars(member).keys()):
                    look_up_attribute = partial(vars(member).get, attribute)
                    path = (*enclosing_modules, member)
                    self._watch_value(f"{name}.{attribute}", look_up_attribute, names_in_code, path)

    def _watch_if_helper(self, value: object) -> None:
        source = _helper_source(value)
        if source is not None and id(value) not in self._visited:
            self._visited.add(id(value))
            self._watch_function(source)
            self.helpers[value] = source


def _is_watched(module_name: str) -> bool:
    return module_name.partition(".")[0] not in _UNWATCHED_PACKAGES


def _read_cell(cell: CellType) -> object:
    """Return the value of a closure variable, or None if it has not been assigned yet."""
    try:
        return cell.cell_contents
    except ValueError:
        return None


def _flatten_tuples(value: object) -> Iterator[object]:
    """Yield the members of a tuple, at any depth, or else the value itself."""
    if isinstance(value, tuple):
        for member in value:
            yield from _flatten_tuples(member)
    else:
        yield value


def _comparable_state(value: object) -> object:
    """Return something that is equal for two values only if numba would compile them to the same code."""
    if isinstance(value, tuple):
        return type(value), [_comparable_state(member) for member in value]
    if isinstance(value, np.ndarray | np.generic):
        is_copied = value.nbytes <= _MAX_FROZEN_ARRAY_BYTES and value.flags.forc
        contents = value.tobytes() if is_copied else id(value)
        return type(value), value.dtype, value.shape, value.strides, contents
    if type(value) in (bool, int, float, complex, str, bytes):
        return repr(value)  # unlike ==, this tells 1 from 1.0 and 0.0 from -0.0, and matches NaN
    return id(value)


def _helper_source(value: object) -> FunctionType | None:
    """Return the Python function behind a user's compiled function, or None for any other value."""
    is_decorated = type(value).__module__.startswith("numba.")  # as by njit, vectorize or cfunc
    source = getattr(value, "__wrapped__", None) if is_decorated else value
    if not isinstance(source, FunctionType) or not _is_watched(str(source.__module__)):
        return None
    if is_decorated or _registered_type(source) is not None:
        return source
    return None


@global_compiler_lock
def _registered_type(function: FunctionType) -> types.Function | None:
    """Return numba's type for a function under `register_jitable`, or None for ordinary Python."""
    cpu_target.typing_context.refresh()
    try:
        return cpu_target.typing_context.resolve_value_type(function)
    except ValueError:
        return None


_helper_snapshots: dict[object, Snapshot] = {}  # for each helper, the values in its compiled code


@global_compiler_lock
def discard_stale_helpers(snapshot: Snapshot) -> None:
    """Make numba forget the code of each of a function's helpers that has an old value frozen into it."""
    for helper, source in snapshot.helpers.items():
        if helper in _helper_snapshots:
            changed_name = _helper_snapshots[helper].find_change()
            if changed_name is None:
                continue
            _discard_compiled_code(helper, source, changed_name)
        _helper_snapshots[helper] = Snapshot(source)


def _discard_compiled_code(helper: object, source: FunctionType, changed_name: str) -> None:
    """Have a helper compiled anew, or raise InputError if numba has no way to do that."""
    if isinstance(helper, Dispatcher):
        # With cache=True, numba's files hold the old values. They must be neither loaded nor overwritten.
        helper._cache = NullCache()
        if helper._can_compile:
            # This is `recompile` without the compiling. That is left to the caller, as it was the first time,
            # since a helper inherits options such as fastmath from its caller.
            helper._make_finalizer()()
            helper._reset_overloads()
        else:  # its signatures were given to the decorator
            helper.recompile()
    elif helper is source:
        for template in _registered_type(source).templates:
            template._impl_cache.clear()
    else:
        raise InputError(
            f"{changed_name} has changed since numba compiled {source.__name__}, which still has the old "
            f"value. Define {source.__name__} again, or pass the value to it as an argument."
        )
