"""The objects in a dict job: each becomes a name with parameters, as a job file would spell it."""

import functools
from typing import Any

from ..errors import InputError
from ..trial.adapters import Constant, MethodBuilder, SolverBuilder, as_method_builder
from ..trial.revisions import Role, built_in
from ..usercode.objects import Packed
from ..usercode.places import is_users_module


class Objects:
    """The user's own among them, packed to travel with the job's files."""

    def __init__(self) -> None:
        self.packed: dict[str, Packed] = {}
        self._names: dict[int, tuple[Any, str]] = {}

    def entry(self, role: Role, value: Any, called: str = "") -> dict[str, Any]:
        """What stands for `value` under `problem`, `constraints` or `methods`. `called` names one's own."""
        name, parameters = self._builder(role, value, called)
        # A list is one value here, and no axis.
        return {"name": name} | {key: [item] if _is_list(item) else item for key, item in parameters.items()}

    def parameter(self, value: Any) -> str:
        name = _name(value)
        if origin := getattr(value, "origin", None):
            name = f"{origin[0]}({', '.join(f'{key}={item}' for key, item in origin[1].items())})"
        return self._add(name, value, "<{}>")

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
                functions = [function for function, _ in builder.rules.values()]
                own = [function for function in functions if is_users_module(function.__module__)]
                return self._add(" + ".join(map(_name, own or functions)), builder), builder.parameters_of(
                    value
                )
            if isinstance(value, solver.Solver):
                return self._add(_name(value.function), SolverBuilder(value.function)), dict(value.parameters)
        if callable(value):
            return self._add(
                called or _name(value), as_method_builder(value) if role == "method" else value
            ), {}
        ready = {"problem": solver.Problem, "method": solver.Algorithm}.get(role, object)
        if not isinstance(value, ready):
            example = {"problem": "dk.Problem(system, x0)", "method": "dk.NSKM(beta=5)"}[role]
            raise InputError(f"give a name, a function or an object such as {example}, not {_name(value)}.")
        return self._add(called or _name(value), Constant(value)), {}

    def _add(self, name: str, value: Any, form: str = "{}") -> str:
        """Objects that differ get different names, and none gets that of a built-in one."""
        if id(value) in self._names and form != "{}":
            return self._names[id(value)][1]
        try:
            packed = Packed(value)
        except Exception as error:
            raise InputError(
                f"{name} cannot be sent to a worker: {error}. Make what cannot be pickled inside a builder."
            ) from error
        name = name.replace(":", " ")
        taken = any(name.casefold() in table for table in built_in().values())
        for number in range(1, len(self.packed) + 2):
            unique = form.format(name + " (own)" * taken + f" #{number}" * (number > 1))
            if self.packed.setdefault(unique, packed).literals.digest == packed.literals.digest:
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


def _is_list(value: Any) -> bool:
    return isinstance(value, list | tuple | range) or getattr(value, "ndim", 0) > 0
