"""The objects in a dict job: each becomes a name with parameters, as a job file would spell it."""

import functools
from dataclasses import dataclass
from random import Random
from typing import Any

from numpy.random import Generator, RandomState

from ..errors import InputError
from ..trial.adapters import MethodBuilder
from ..trial.revisions import Role, built_in
from ..usercode.meaning import Meaning
from ..usercode.objects import pickled
from ..usercode.places import is_users_module
from ..usercode.project import ObjectKind
from ..usercode.public import BY_REFERENCE


@dataclass(frozen=True)
class Bound:
    """A value that is bound to a function, as by `functools.partial`. It is one value, and never an axis."""

    value: Any


class Packed:
    """An object's pickle and its meaning."""

    def __init__(self, value: Any, name: str, kind: ObjectKind = "value") -> None:
        self.value = value
        try:
            self.pickled = pickled(value, kind)
            self.meaning = Meaning(MethodBuilder(value).without_numbers() if kind == "method" else value)
        except Exception as error:
            raise InputError(
                f"{name} cannot be sent to a worker: {error}. "
                "Create that part inside the function that returns your problem, constraints or method."
            ) from error
        parts = (part for part, _ in self.meaning.parts.values())
        self.holds_a_generator = any(
            isinstance(part, Generator | RandomState | Random) and id(part) not in BY_REFERENCE
            for part in parts
        )


class Objects:
    """The user's own among them, packed to travel with the job's files."""

    def __init__(self) -> None:
        self.packed: dict[str, Packed] = {}
        self._names: dict[int, tuple[Any, str]] = {}

    def entry(self, role: Role, value: Any, called: str = "") -> dict[str, Any]:
        """What stands for `value` under `problem`, `constraints` or `methods`. `called` names one's own."""
        name, parameters = self._builder(role, value, called)
        return {"name": name} | {key: Bound(item) for key, item in parameters.items()}

    def add_value(self, name: str, value: Any, parameter: str) -> None:
        self.packed[name] = Packed(value, parameter)

    def keep_identities(self) -> None:
        """A builder that holds a parameter's value refers to it, so that both are still one object."""
        values = {key: name for key, (_, name) in self._names.items()}
        for name, packed in self.packed.items():
            if name not in values.values() and values.keys() & packed.meaning.parts.keys():
                packed.pickled = pickled(packed.value, packed.pickled.kind, values)

    def parameter(self, value: Any) -> str:
        name = _name(value)
        if origin := getattr(value, "origin", None):
            name = f"{origin[0]}({', '.join(f'{key}={item}' for key, item in origin[1].items())})"
        return self._add(name, value, "value", "<{}>")

    def _builder(self, role: Role, value: Any, called: str) -> tuple[str, dict[str, Any]]:
        from .. import solver

        for name, builder in built_in()[role].items():
            if value is builder:
                return name, {}
        if isinstance(value, functools.partial) and not value.args:
            name, parameters = self._builder(role, value.func, called)
            return name, parameters | value.keywords
        if role == "method":
            value = solver.Method(value) if isinstance(value, solver.Rule) else value
            if isinstance(value, solver.Algorithm) and value.origin:
                return value.origin
            if type(value) is solver.Method:
                builder = MethodBuilder(value)
                functions = [rule.function for rule in builder.rules.values()]
                own = [function for function in functions if is_users_module(function.__module__)]
                name = " + ".join(map(_name, own or functions))
                return self._add(name, value, "method"), builder.parameters()
            if isinstance(value, solver.Solver):
                return self._add(_name(value.function), value.function, "solver"), dict(value.parameters)
        if callable(value):
            return self._add(called or _name(value), value, "builder"), {}
        ready = {"problem": solver.Problem, "method": solver.Algorithm}.get(role, object)
        if not isinstance(value, ready):
            example = {"problem": "dk.Problem(system, x0)", "method": "dk.NSKM(beta=5)"}[role]
            raise InputError(f"give a name, a function or an object such as {example}, not {_name(value)}.")
        return self._add(called or _name(value), value, "value"), {}

    def _add(self, name: str, value: Any, kind: ObjectKind, form: str = "{}") -> str:
        """Objects that differ get different names, and none gets that of a built-in one."""
        if id(value) in self._names and form != "{}":
            return self._names[id(value)][1]
        packed = Packed(value, name, kind)
        name = name.replace(":", " ")
        taken = any(name.casefold() in table for table in built_in().values())
        for number in range(1, len(self.packed) + 2):
            unique = form.format(name + " (own)" * taken + f" #{number}" * (number > 1))
            earlier = self.packed.setdefault(unique, packed)
            if earlier.meaning.digest == packed.meaning.digest:
                break
        if form != "{}":
            self._names[id(value)] = value, unique
        return unique


def _name(value: Any) -> str:
    if isinstance(value, list | tuple):
        return " + ".join(map(_name, value))
    named = callable(value)
    return str(getattr(value, "__name__", type(value).__name__) if named else type(value).__name__).strip(
        "<>"
    )
