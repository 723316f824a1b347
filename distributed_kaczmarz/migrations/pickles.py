"""Loads the objects of formats 2 and 3, whose pickles name private modules and attributes of this package.

The unpickler of `usercode/objects.py` asks `find_class` about every global name in such a pickle.

When a name moves, add it to `_MOVED`. When a class changes its attributes, give `_REPLACED` a stand-in whose
`__setstate__` takes the old attributes, and turns the object into one of the present class. So the solver
itself knows nothing of old formats.

The folder `tests/release/format3_objects` has objects of every kind. Workers import this module.
"""

import inspect
from collections.abc import Callable, Mapping, Sequence
from importlib import import_module
from typing import Any

import numpy as np
from numpy.lib.stride_tricks import as_strided

from ..solver import Method, Rule, System
from ..solver.systems.function_hooks import UserFunctions
from ..solver.systems.linear_system import LinearPart
from ..solver.systems.matrices import Matrix

_PACKAGE = "distributed_kaczmarz"

# The present module of each of these names. All are relative to the package.
_MOVED = {
    "solver.method.FromSystem": "solver.bound_rules",
    "solver.sets.linear.Halfspaces": "solver.sets.linear_sets",
    "solver.sets.linear.Hyperplanes": "solver.sets.linear_sets",
    "solver.sets.linear.Rows": "solver.sets.linear_sets",
}

# An old linear system names two compiled functions of this module. Both are loaded as the marker below.
_OLD_LINEAR_MODULE = f"{_PACKAGE}.solver.systems.linear"
_LINEAR_FUNCTION = object()


def find_class(module: str, name: str, other_object: Callable[[str], object]) -> object:
    """Return what stands for a name in an old pickle, or None if that is still the same.

    `other_object` loads another of the job's objects, given its name.
    """
    if not module.startswith(f"{_PACKAGE}."):
        return None
    if module == _OLD_LINEAR_MODULE:
        return _LINEAR_FUNCTION
    path = f"{module.removeprefix(f'{_PACKAGE}.')}.{name}"
    if path == "usercode.objects._other_object":
        return other_object
    if path in _MOVED:
        return getattr(import_module(f"{_PACKAGE}.{_MOVED[path]}"), name)
    return _REPLACED.get(path)


def _look_up(module: str, name: str) -> object:
    """Return a function that an old pickle refers to by its module and name."""
    if module == _OLD_LINEAR_MODULE:
        return _LINEAR_FUNCTION
    return getattr(import_module(module), name)


def _apply_decorator(
    decorator: Callable[..., Any],
    args: Sequence[object],
    kwargs: Mapping[str, object],
    function: Callable[..., object],
) -> object:
    """Decorate a function again, as with `numba.jit(*args, **kwargs)`."""
    return decorator(*args, **kwargs)(function)


class _OldMethodBuilder:
    """A method whose numeric parameters a job can set by name. The pickle supplies both attributes."""

    rules: dict[str, tuple[Callable[..., Any], list[Any]]]  # for each part, its function and its values
    numbers: dict[str, tuple[str, int, type]]  # for each parameter, its part, its position and its type

    @property
    def __signature__(self) -> inspect.Signature:
        parameters = [
            inspect.Parameter(name, inspect.Parameter.KEYWORD_ONLY, annotation=number_type)
            for name, (_, _, number_type) in self.numbers.items()
        ]
        return inspect.Signature(parameters)

    def __call__(self, **parameters: float) -> Method:
        values = {part: list(stored) for part, (_, stored) in self.rules.items()}
        for name, (part, position, _) in self.numbers.items():
            values[part][position] = parameters[name]
        rules = {part: Rule(function, *values[part]) for part, (function, _) in self.rules.items()}
        return Method(**rules)


def _matrix_from_layout(m: int, n: int, layout: Sequence[Any]) -> Matrix:
    """Return the matrix of an old layout: (data, indptr, indices) if sparse, and (data, stride) if dense."""
    if len(layout) == 3:
        from scipy.sparse import csr_array

        data, indptr, indices = layout
        return Matrix("A", csr_array((data, indices, indptr), shape=(m, n)))
    data, stride = layout
    return Matrix("A", as_strided(data, (m, n), (stride * data.itemsize, data.itemsize)))


def _become(stand_in: object, replacement: object) -> None:
    """Give a stand-in the class and attributes of another object, as the pickle already refers to it."""
    stand_in.__class__ = type(replacement)
    vars(stand_in).update(vars(replacement))


class _OldMatrix:
    def __setstate__(self, state: dict[str, Any]) -> None:
        matrix = _matrix_from_layout(state["m"], state["n"], state["layout"])
        matrix.row_labels = state.get("equations")
        matrix.column_labels = state.get("unknowns")
        _become(self, matrix)


class _OldSystemType(type):
    """Lets a pickled function go on asking `isinstance(value, System)`, though it gets the stand-in."""

    def __instancecheck__(cls, instance: object) -> bool:
        if cls is _OldSystem:
            return isinstance(instance, System)
        return super().__instancecheck__(instance)


class _OldSystem(System, metaclass=_OldSystemType):
    """The stand-in for `System`. It is a subclass, since the user's code may call the class or extend it."""

    def __setstate__(self, state: dict[str, Any]) -> None:
        if "_pattern" in state:  # otherwise the user's code has made this system, and is copying it
            state = _translate_system(state)
        vars(self).update(state)
        if type(self) is _OldSystem:
            self.__class__ = System  # type: ignore[assignment]


def _translate_system(old_state: dict[str, Any]) -> dict[str, Any]:
    """Return the attributes of a `System`, given those that an old one had."""
    state = dict(old_state)
    functions = UserFunctions(*state.pop("_functions"))
    mask = state.pop("_inequality", None)
    sparsity = state.pop("_pattern")
    old_linear = state.pop("_linear", None)  # (matrix, b, flag), unless it mixed equations with inequalities
    matrix = state.pop("_matrix", None)
    state.pop("_unknowns", None)
    if functions.function is not _LINEAR_FUNCTION:
        return state | {"_functions": functions, "_sparsity": sparsity, "_inequalities": mask}

    b, all_inequalities, *layout = state.pop("_args")
    if old_linear is not None:
        matrix = old_linear[0]
    elif matrix is None:
        matrix = _matrix_from_layout(state["m"], state["n"], layout)
        matrix.column_labels = old_state.get("_unknowns")
    if all_inequalities:
        mask = np.ones(matrix.m, bool)
    return state | {"_linear_part": LinearPart(matrix, b), "_inequalities": mask}


_REPLACED = {
    "usercode.objects._look_up": _look_up,
    "usercode.objects._decorated": _apply_decorator,
    "trial.adapters.MethodBuilder": _OldMethodBuilder,
    "solver.systems.matrices.Matrix": _OldMatrix,
    "solver.systems.system.System": _OldSystem,
}
