"""Give names to the Python objects in a dict job, and pack the user's own to be sent to the workers.

The rest of the package sees a job only as names with parameters, as in a job file. So `dk.NSKM(beta=5)`
becomes {"name": "nskm", "beta": 5}, and is the same trial as that. An object of the user's is pickled, and
stands in the job under a name of its own: "build" for a builder, or "<kernel>" for a parameter's value.
"""

import functools
from dataclasses import dataclass
from itertools import count
from random import Random
from typing import Any, NamedTuple

from numpy.random import Generator, RandomState

from .. import solver
from ..errors import InputError
from ..trial.adapters import MethodBuilder
from ..trial.revisions import Role, built_in_builders
from ..usercode.objects import pickle_object
from ..usercode.ownership import is_user_module
from ..usercode.project import ObjectKind
from ..usercode.public_names import PROCESS_GLOBALS
from ..usercode.semantic_hash import SemanticHash

# An object's name enters its seeds. Objects have had these names before they were built in, and keep them. In
# a job with such an object, the name means that.
_YIELDING_NAMES = ("ball", "box", "left_stochastic", "simplex")


@dataclass(frozen=True)
class BoundValue:
    """A value that is bound to a function, as by `functools.partial`. It is never an axis."""

    value: object


class PackedObject:
    """One of the user's objects, ready to be sent. `name` is for the message if it cannot be.

    Attributes
    ----------
    value : object
    pickled : PickledObject
    semantic_hash : SemanticHash
        A digest of what it does, and a list of all that it holds.
    holds_random_generator : bool
        True if it holds a generator of its own, which every trial would then get in the same state.
    """

    def __init__(self, value: Any, name: str, kind: ObjectKind = "value") -> None:
        self.value = value
        try:
            self.pickled = pickle_object(value, kind)
            # The numbers in a method's rules are its parameters, and so no part of its code.
            self.semantic_hash = SemanticHash(
                MethodBuilder(value).without_numbers() if kind == "method" else value
            )
        except Exception as error:
            raise InputError(
                f"{name} cannot be sent to a worker: {error}. "
                "Create that part inside the function that returns your problem, constraints or method."
            ) from error
        self.holds_random_generator = any(
            isinstance(part, Generator | RandomState | Random) and id(part) not in PROCESS_GLOBALS
            for part, _ in self.semantic_hash.parts.values()
        )


class _BuilderCall(NamedTuple):
    """The name of a builder, and the parameters with which it makes some object."""

    name: str
    parameters: dict[str, Any]


class ObjectTable:
    """The user's own objects in one job. `packed` has them by name."""

    def __init__(self) -> None:
        self.packed: dict[str, PackedObject] = {}
        # The values of parameters by their ids. Each is held too, so that its id cannot be used again.
        self._parameter_names: dict[int, str] = {}
        self._parameter_values: list[object] = []

    def to_entry(self, role: Role, value: object, name: str = "") -> dict[str, object]:
        """Return the entry that stands for an object under `problem`, `constraints` or `methods`.

        `name` is what the job calls it, if anything. That names a builder, a problem or sets of the user's.
        """
        call = self._to_builder_call(role, value, name)
        bound = {key: BoundValue(item) for key, item in call.parameters.items()}
        return {"name": call.name, **bound}

    def add_parameter(self, value: object) -> str:
        """Pack an object that is a parameter's value, and return its name, which is in angle brackets."""
        if id(value) not in self._parameter_names:
            name = _default_name(value)
            origin = getattr(value, "origin", None)  # a built-in method knows the call that made it
            if origin:
                arguments = ", ".join(f"{key}={item}" for key, item in origin[1].items())
                name = f"{origin[0]}({arguments})"
            self._parameter_names[id(value)] = self._add(name, value, "value", template="<{}>")
            self._parameter_values.append(value)
        return self._parameter_names[id(value)]

    def add_exact_value(self, name: str, value: object, parameter: str) -> None:
        """Pack a value of `parameter` under the name that `exact_values.py` has derived for it."""
        self.packed[name] = PackedObject(value, parameter)

    def preserve_identities(self) -> None:
        """Pickle again each object that holds a parameter's value, so that it refers to that by name.

        Otherwise each would have its own copy, and a test such as `kernel is gaussian` would fail in a trial.
        """
        for name, packed in self.packed.items():
            is_parameter = name in self._parameter_names.values()
            holds_parameter = bool(self._parameter_names.keys() & packed.semantic_hash.parts.keys())
            if holds_parameter and not is_parameter:
                packed.pickled = pickle_object(packed.value, packed.pickled.kind, self._parameter_names)

    def _to_builder_call(self, role: Role, value: object, name: str) -> _BuilderCall:
        """Express an object as a builder with parameters, and pack that builder if it is the user's."""
        for built_in_name, builder in built_in_builders()[role].items():
            if value is builder:
                return _BuilderCall(built_in_name, {})
        if isinstance(value, functools.partial) and not value.args:
            inner = self._to_builder_call(role, value.func, name)
            return _BuilderCall(inner.name, inner.parameters | value.keywords)
        if role == "method":
            call = self._method_to_builder_call(value)
            if call is not None:
                return call

        name = name or _default_name(value)
        if callable(value):
            return _BuilderCall(self._add(name, value, "builder"), {})
        _check_ready_made(role, value)
        return _BuilderCall(self._add(name, value, "value"), {})

    def _method_to_builder_call(self, value: object) -> _BuilderCall | None:
        """Express a rule, a method or a solver as a builder with parameters. Return None for all else."""
        if isinstance(value, solver.Rule):
            value = solver.Method(value)
        if isinstance(value, solver.Algorithm) and value.origin:  # it is built in
            return _BuilderCall(*value.origin)
        if type(value) is solver.Method:
            builder = MethodBuilder(value)
            functions = [rule.function for rule in builder.rules.values()]
            own_functions = [function for function in functions if is_user_module(function.__module__)]
            name = _default_name(own_functions or functions)
            return _BuilderCall(self._add(name, value, "method"), builder.parameters())
        if isinstance(value, solver.Solver):
            name = _default_name(value.function)
            return _BuilderCall(self._add(name, value.function, "solver"), dict(value.parameters))
        return None

    def _add(self, name: str, value: object, kind: ObjectKind, template: str = "{}") -> str:
        """Pack an object, and return the name that it gets, which is `name` put into `template`.

        Objects that do the same share a name. Others are numbered, as "build" and "build #2". None gets the
        name of a built-in builder, unless that is one of `_YIELDING_NAMES`.
        """
        packed = PackedObject(value, name, kind)
        name = name.replace(":", " ")  # with a colon it would be taken for file.py:function
        is_built_in = any(name.casefold() in builders for builders in built_in_builders().values())
        if is_built_in and name.casefold() not in _YIELDING_NAMES:
            name += " (own)"
        for number in count(1):
            unique = template.format(name if number == 1 else f"{name} #{number}")
            first = self.packed.setdefault(unique, packed)
            if first.semantic_hash.digest == packed.semantic_hash.digest:
                break
        return unique


def _check_ready_made(role: Role, value: object) -> None:
    """Refuse an object that is no problem, or no method, where one belongs. Constraints are not checked."""
    if role == "problem" and not isinstance(value, solver.Problem):
        example = "dk.Problem(system, x0)"
    elif role == "method" and not isinstance(value, solver.Algorithm):
        example = "dk.NSKM(beta=5)"
    else:
        return
    raise InputError(f"give a name, a function or an object such as {example}, not {_default_name(value)}.")


def _default_name(value: object) -> str:
    """Name a function by its own name, any other object by its type, and a list by all that it holds."""
    if isinstance(value, list | tuple):
        return " + ".join(_default_name(item) for item in value)
    name = type(value).__name__
    if callable(value):
        name = str(getattr(value, "__name__", name))
    return name.strip("<>")  # of "<lambda>"
