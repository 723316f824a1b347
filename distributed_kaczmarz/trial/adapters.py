"""Call a job's builders, and make builders from the ready-made objects that a job may hold.

A trial gets its problem, its constraints and its method from *builders*: functions whose keyword parameters
the job can vary. A job that is a Python dict may instead hold a `Problem`, a `Method` or a solver's function.
The classes here give each of those the interface of a builder, so that all else treats them alike.

A trial's parameters are stored as JSON, which is here called their *serialised* form. Some values, such as a
tuple, a path or an array, do not survive that exactly. The job then also holds the original, as one of its
pickled objects, under a name in angle brackets. `call_builder` restores it.

This module imports the solver only inside functions, so that reading results needs no numba.
"""

import inspect
import re
from collections.abc import Callable, Mapping
from enum import Enum
from pathlib import Path, PurePath
from typing import TYPE_CHECKING, Any

from ..usercode import Code, digest
from ..usercode.public_names import is_from_this_package
from .json_values import canonical_json, is_default, strings_in

if TYPE_CHECKING:
    from ..solver import Method, Solver
    from ..solver.method import RuleParameter

Builder = Callable[..., Any]

_KEYWORD_ONLY = inspect.Parameter.KEYWORD_ONLY
_UNDECLARED = inspect.Parameter("_", _KEYWORD_ONLY)  # stands for a parameter that goes to **keywords
METHOD_KEYS = ("base", "projection")  # of a method's entry, which may name another method
_RESERVED_KEYS = ("name", "label")  # of a method's entry in a job, so that no parameter can have them


def call_builder(
    builder: Builder, name: str, parameters: Mapping[str, Any], code: Code | None, *leading: object
) -> Any:
    """Call a builder with the values that its serialised `parameters` stand for.

    `name` is the builder's name in the job, and `code` holds the job's objects, if it has any. `leading` are
    the positional arguments, such as the random generator.
    """
    declared_parameters = inspect.signature(builder).parameters
    keywords = {}
    for key, serialised in parameters.items():
        declared = declared_parameters.get(key, _UNDECLARED)

        if code is not None:
            object_name = value_name(name, key, serialised)
            if code.holds(object_name):
                original = code.find(object_name)
                if not _prefers_serialised(declared, serialised, original):
                    keywords[key] = original
                    continue

        if is_default(serialised, declared.default):
            continue  # so that the builder gets its own default, which may be a tuple where JSON has a list
        value = resolve_objects(serialised, code)
        keywords[key] = _as_path(value) if _wants_path(declared) else value
    return builder(*leading, **keywords)


def value_name(builder: str, parameter: str, serialised: object) -> str:
    """Return the name under which a job holds the original of a parameter's value, if it holds one."""
    function_name = builder.rpartition(":")[2]  # without the file, as in "model.py:build"
    value_digest = digest(function_name.strip().casefold(), canonical_json(whole_as_int(serialised)))
    return f"<{parameter.strip().casefold()} {value_digest}>"


def own_names(part: Mapping[str, Any], code: Code) -> list[str]:
    """List the names that `Code.find` is asked for to build a trial's problem, constraints or method.

    `part` has the builder's name and parameters. The list has the builder and the methods that it
    borrows from, if they are in the user's files, and the job's objects that the part refers to.
    """
    builder = part["name"]
    candidates = list(strings_in(dict(part)))
    candidates += [value_name(builder, key, value) for key, value in part.items()]
    objects = [name for name in candidates if code.holds(name)]
    borrowed = strings_in([part.get(key) for key in METHOD_KEYS])
    functions = [name for name in borrowed if names_own_function(name, code)]
    if ":" in builder:
        return [builder, *functions, *objects]
    return [*functions, *objects]


def names_own_function(value: object, code: Code) -> bool:
    """Return True if a value is a text such as "mine.py:build", whose file is among the job's code."""
    return isinstance(value, str) and value.rpartition(":")[0] in code.project.entries


def whole_as_int(value: Any) -> Any:
    """Replace each whole float by an int, in lists and dicts too, so that 2.0 and 2 serialise alike."""
    if isinstance(value, list):
        return [whole_as_int(item) for item in value]
    if isinstance(value, dict):
        return {key: whole_as_int(item) for key, item in value.items()}
    if isinstance(value, float) and value.is_integer() and abs(value) < 2**63:
        return int(value)
    return value


def _prefers_serialised(declared: inspect.Parameter, serialised: object, original: object) -> bool:
    """Return True if a parameter asks for a plain number, text or path, and has been given something like it.

    The job has then converted the value to that type, and the original would undo the conversion.
    """
    if isinstance(serialised, list | dict) or isinstance(original, Enum):
        return False
    wanted = declared.annotation
    # A default says less than an annotation: `scale=1` does not ask for 2.0 to become an int. So it counts
    # only for text and paths.
    if wanted is declared.empty and isinstance(original, str | PurePath):
        wanted = type(declared.default)
    return bool(_words_in(wanted) & {"int", "float", "str"}) or _wants_path(declared)


def _wants_path(declared: inspect.Parameter) -> bool:
    """Return True if a parameter takes a `Path` and not text, by its annotation or else its default."""
    if declared.annotation is declared.empty:
        return isinstance(declared.default, PurePath)
    words = _words_in(declared.annotation)
    return "Path" in words and "str" not in words


def _words_in(annotation: object) -> set[str]:
    """Return the names in an annotation. Reading it as text serves for unions and for quoted ones alike."""
    return set(re.findall(r"\w+", str(annotation)))


def _as_path(value: object) -> object:
    """Convert text, or the texts in a list, to paths."""
    if isinstance(value, list):
        return [_as_path(item) for item in value]
    if isinstance(value, str):
        return Path(value).expanduser()
    return value


def resolve_objects(value: Any, code: Code | None) -> Any:
    """Put the job's objects in place of their names, such as "<kernel>", in lists and dicts too."""
    if isinstance(value, list):
        return [resolve_objects(item, code) for item in value]
    if isinstance(value, dict):
        return {key: resolve_objects(item, code) for key, item in value.items()}
    if code is not None and code.holds(value) and value.startswith("<"):
        return code.find(value)
    return value


def own_builder(name: str, code: Code) -> Builder:
    """Return the builder for a name of the user's own in a job. Use it only while `code` is active."""
    found = code.find(name)
    kind = code.project.objects[name].kind if code.holds(name) else "builder"
    if kind == "value":
        return Constant(found)
    if kind == "solver":
        return SolverBuilder(found)
    if kind == "method":
        return MethodBuilder(found)
    return found


def as_method_builder(function: Builder) -> Builder:
    """Return the builder for a function that a job lists under `methods`.

    A function of `problem` and `watch` is an outside solver itself. Any other is a builder already.
    """
    names = list(inspect.signature(function).parameters)
    if names[:2] == ["problem", "watch"]:
        return SolverBuilder(function)
    return function


class Constant:
    """A builder with no parameters, which always returns the same object, such as a given problem."""

    def __init__(self, value: object) -> None:
        self.value = value

    def __call__(self, *leading: object) -> object:
        return self.value


class SolverBuilder:
    """A builder of `Solver` objects for one function. Its parameters are the function's own."""

    def __init__(self, function: Callable[..., Any]) -> None:
        self.__wrapped__ = function

    @property
    def __signature__(self) -> inspect.Signature:
        """The function's parameters, without the three that a solve passes: problem, watch and rng."""
        declared = list(inspect.signature(self.__wrapped__).parameters.values())
        return inspect.Signature([parameter for parameter in declared[2:] if parameter.name != "rng"])

    def __call__(self, **parameters: object) -> "Solver":
        from ..solver import Solver

        return Solver(self.__wrapped__, **parameters)


class MethodBuilder:
    """A builder of methods like a given one, whose parameters are the numbers in that method's rules.

    So a job can vary them, and shows them in its tables. A number keeps the name that it has in its rule's
    function. If that is taken, the rule's part goes in front, as in `step_beta`.
    """

    def __init__(self, method: "Method") -> None:
        self._method = method
        self.rules = method._rules()
        self._numbers: dict[str, RuleParameter] = {}
        for parameter in method._parameters():
            if type(parameter.value) not in (bool, int, float):
                continue
            name = parameter.name
            if name in self._numbers or name in _RESERVED_KEYS:
                name = f"{parameter.part}_{name}"
            self._numbers[name] = parameter

    @property
    def __signature__(self) -> inspect.Signature:
        """A keyword for each number, with its type as the annotation."""
        return inspect.Signature(
            [
                inspect.Parameter(name, _KEYWORD_ONLY, annotation=type(number.value))
                for name, number in self._numbers.items()
            ]
        )

    def __call__(self, **values: object) -> "Method":
        changed = [number._replace(value=values[name]) for name, number in self._numbers.items()]
        return self._method._with_parameters(changed)

    def parameters(self) -> dict[str, Any]:
        """Return the values that build the given method itself."""
        return {name: number.value for name, number in self._numbers.items()}

    def without_numbers(self) -> list[object]:
        """Describe what all the methods that it builds have in common.

        The digest of this list enters the trials' keys and seeds, so its form must not change. It has the
        name, place and type of each number, and then an entry for each rule.
        """
        places = [
            (name, number.part, number.position, type(number.value)) for name, number in self._numbers.items()
        ]
        borrowed_numbers = {
            name for name, number in self._numbers.items() if self.rules[number.part]._made_by is not None
        }
        blank_rules = self(**dict.fromkeys(self._numbers))._rules()

        description: list[object] = [places]
        for part, rule in self.rules.items():
            if rule._made_by is None:
                # The package's own function, here a default rule, is left out, as its name is private.
                function = None if is_from_this_package(rule.function) else rule.function
                description.append([function, blank_rules[part].parameters])
            else:
                # A borrowed rule is known by the call of the built-in method that lent it.
                lender, lent_part = rule._made_by.args
                fixed = {key: value for key, value in lender.keywords.items() if key not in borrowed_numbers}
                description.append([lender.func, lent_part, fixed])
        return description
