"""Copy a built-in row method as a user would: paste the source of its rules into a file of one's own.

That file imports only `math`, `numba` and NumPy. So a rule that uses anything private fails to copy. What
prepares a rule's memory before the solve, such as an alias table, is not a rule, and is borrowed as it is.
"""

import inspect
import textwrap
from collections.abc import Callable
from functools import cache
from typing import Any

import distributed_kaczmarz as dk
from distributed_kaczmarz.methods.tail_average import TailAverage
from distributed_kaczmarz.solver.native.reuse import global_names

HEADER = "from __future__ import annotations\nimport math\nimport numba\nimport numpy as np\n"
RULE_MODULES = ("distributed_kaczmarz.methods.", "distributed_kaczmarz.solver.rules")


def copy_method(method: dk.Method, rule_decorator: str, helper_decorator: str) -> dk.Method:
    """Return a copy of a method whose rules, and the functions that they call, have these decorators."""

    def copy_rule(rule: dk.Rule) -> dk.Rule:
        function = _copy_function(rule.function.py_func, rule_decorator, helper_decorator)
        values = [copy_rule(value) if isinstance(value, dk.Rule) else value for value in rule.parameters]
        copied = dk.Rule(function, *values)
        return copied if rule._takes_row else dk.Method(step=copied).step

    if isinstance(method, TailAverage):
        method = method._with_averaging()
    projection = None if method.projection is None else copy_rule(method.projection)
    return dk.Method(copy_rule(method.rows), step=copy_rule(method.step), projection=projection)


@cache
def _copy_function(function: Callable[..., Any], decorator: str, helper_decorator: str) -> Callable[..., Any]:
    definitions: dict[str, str] = {}
    _collect(function, decorator, helper_decorator, definitions)
    namespace: dict[str, Any] = {"__name__": "users_file"}
    exec(HEADER + "\n".join(definitions.values()), namespace)
    return namespace[function.__name__]


def _collect(
    function: Callable[..., Any], decorator: str, helper_decorator: str, definitions: dict[str, str]
) -> None:
    """Add the source of a function to `definitions`, with that of the constants and helpers that it uses."""
    source = textwrap.dedent(inspect.getsource(function))
    definitions[function.__name__] = f"{decorator}\n{source[source.index('def ') :]}"
    for name in global_names(function.__code__):
        value = function.__globals__.get(name)
        if isinstance(value, int | float):
            definitions[name] = f"{name} = {value!r}"
        elif getattr(value, "__module__", "").startswith(RULE_MODULES) and name not in definitions:
            _collect(value.py_func, helper_decorator, helper_decorator, definitions)
