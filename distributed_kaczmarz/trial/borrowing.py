"""Build a method whose entry in a job names other methods.

    {name: heavy_ball, base: mine.py:build}     a built-in wrapper, around a method of the user's
    {name: ngabk, projection: pskm}             any row method, with the projection rule of another

A *lender* is the method whose projection rule is taken. It is a name, or a mapping of a name and parameters.
In a job that is a dict, it may also be a method, a rule, or a function that builds a method.
"""

import inspect
from collections.abc import Mapping
from dataclasses import replace
from functools import partial
from typing import TYPE_CHECKING, Any

from ..errors import InputError
from ..usercode import Code
from .adapters import Builder, call_builder, names_own_function, resolve_objects
from .revisions import built_in_builders

if TYPE_CHECKING:
    from ..solver import Rule


def is_built_in_wrapper(builder: Builder) -> bool:
    """Return True for a built-in method that has another as its `base`."""
    return getattr(builder, "iteration", None) == "as base"


def can_borrow_projection(builder: Builder) -> bool:
    """Return False for a builder of the user's that would take the key `projection` itself."""
    if builder in built_in_builders()["method"].values():
        return True
    declared = inspect.signature(builder).parameters
    return "projection" not in declared and all(each.kind != each.VAR_KEYWORD for each in declared.values())


def call_method_builder(builder: Builder, name: str, parameters: Mapping[str, Any], code: Code | None) -> Any:
    """Call a method's builder as `call_builder` does, and see to its `base` and its `projection`."""
    from ..solver import Method

    own_parameters = dict(parameters)
    lender = None
    if "projection" in parameters and can_borrow_projection(builder):
        lender = own_parameters.pop("projection")
    if code is None:
        method = builder(**own_parameters)
    else:
        if is_built_in_wrapper(builder) and names_own_function(parameters.get("base"), code):
            builder = partial(builder, base=code.find(own_parameters.pop("base")))
        method = call_builder(builder, name, own_parameters, code)

    if lender is None:
        return method
    if not isinstance(method, Method):
        raise InputError("it is not made of rules, so it cannot take another's projection rule.")
    return replace(method, projection=_projection_rule_of(lender, code))


def _projection_rule_of(lender: Any, code: Code | None) -> "Rule":
    """Return the projection rule that the key `projection` stands for."""
    from ..solver import Rule

    parameters = dict(lender) if isinstance(lender, dict) else {"name": lender}
    name = parameters.pop("name")
    if code is not None and names_own_function(name, code):
        found = code.find(name)
    else:
        found = resolve_objects(name, code)
    if isinstance(found, Rule):
        return found

    if isinstance(found, str):
        found = built_in_builders()["method"][found]
    method = call_method_builder(found, name, parameters, code) if callable(found) else found
    rule = getattr(method, "projection", None)
    if rule is None:
        raise InputError(f"{name} has no projection rule to lend. Take one that has, such as pskm or apskm.")
    return rule
