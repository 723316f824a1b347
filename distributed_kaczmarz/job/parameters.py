"""Checks values against a function's signature, and gives each one canonical spelling.

Equal values must be spelt alike, and defaults written out, because a trial is named after them.
"""

import inspect
import json
import math
from collections.abc import Callable, Iterable
from contextlib import suppress
from enum import Enum
from numbers import Real
from typing import Annotated, Any, Literal, get_args, get_origin

from pydantic import TypeAdapter, ValidationError

from ..errors import InputError, suggestion
from ..trial.adapters import whole_as_int
from ..trial.identity import as_a_job_spells
from .document import Node, Reference, number

_EMPTY = inspect.Parameter.empty
_POSITIONAL = (inspect.Parameter.POSITIONAL_ONLY, inspect.Parameter.POSITIONAL_OR_KEYWORD)
_NAMED = (inspect.Parameter.POSITIONAL_OR_KEYWORD, inspect.Parameter.KEYWORD_ONLY)


class Parameter:
    def __init__(
        self, name: str, annotation: Any = _EMPTY, default: Any = _EMPTY, numeric: bool = False
    ) -> None:
        """`numeric` says that it is a number, where neither the annotation nor the default does."""
        self.name, self.default = name, default
        self._types, self._words = _alternatives(annotation)
        self._annotated = bool(self._types & {int, float}) or "[int" in str(annotation)
        self.made_whole = False  # whether a float has become an int unasked
        self.undeclared = annotation is _EMPTY and (default is _EMPTY or default is None)
        self._types = self._types or {type(default)}
        self._numeric = numeric or any(
            issubclass(kind, Real) and not issubclass(kind, bool | Enum) for kind in self._types
        )
        self._adapter: TypeAdapter[Any] | None = None
        if annotation is not _EMPTY:
            with suppress(Exception):  # an annotation that JSON cannot meet, such as an array, checks nothing
                self._adapter = TypeAdapter(annotation)

    def read(self, node: Node, owner: str = "") -> Any:
        if isinstance(node.value, Reference) and not self._annotated:
            return node.plain()
        is_text = self._adapter and not isinstance(node.value, list | dict)  # if the annotation is `str`
        value = self._canonical(node.plain(), node.text or (str(node.value) if is_text else ""))
        if node.given and isinstance(value, list | dict):  # it arrives as it was given
            return value
        if not self._annotated and not node.given:
            retyped = repr(value) != repr(node.plain()) and value == node.plain()
            self.made_whole |= retyped and not isinstance(value, float)
        if _has_nan(value):
            raise node.error(f"{owner}{self.name} cannot be NaN.")
        if self._adapter and not (value is None and self.default is None):
            try:
                self._adapter.validate_json(json.dumps(value), strict=True)
            except ValidationError as error:
                raise node.error(f"{owner}{self.name} {self._complaint(error, node)}") from None
        return value

    def takes_formula(self, node: Node) -> bool:
        """Whether `node` is text where a number belongs, going by the annotation or else the default."""
        if not self._numeric or type(node.value) is not str or number(node.value) is not None:
            return False
        try:
            self.read(node)
        except InputError:
            return True
        return self._adapter is None

    def canonical_default(self) -> list[Any]:
        """As a list of one; of none if a job could not spell it, as with a function or an array."""
        return [self._canonical(value, "") for value in as_a_job_spells(self.default) if not _has_nan(value)]

    def _canonical(self, value: Any, text: str) -> Any:
        if isinstance(value, str):
            words = {word.casefold(): word for word in self._words}
            if value in self._words or value.casefold() in words:
                return value if value in self._words else words[value.casefold()]
            if self._types & {int, float} and str not in self._types and number(value) is not None:
                value = number(value)
        elif text and value is not None and self._types - {type(None)} == {str}:
            return self._canonical(text, "")
        if float in self._types and int not in self._types and type(value) in (int, float):
            return float(value) if abs(value) < 1e308 or isinstance(value, float) else value
        if (
            int in self._types
            and float not in self._types
            and isinstance(value, float)
            and abs(value) < 2**53
        ):
            value = (
                round(value) if math.isclose(value, round(value), rel_tol=1e-13) else value
            )  # np.geomspace's 7.999…
        return whole_as_int(value)

    def _complaint(self, error: ValidationError, node: Node) -> str:
        wishes = (
            each["msg"].removeprefix("Input should ").replace("a valid ", "a ") for each in error.errors()
        )
        wanted = (
            " or ".join(dict.fromkeys(wishes))
            .replace("a integer", "a whole number")
            .replace("a string", "text")
        )
        advice = ""
        if isinstance(node.value, str) and self._words:
            advice = " " + suggestion(node.value, self._words)
        elif isinstance(node.value, dict) and any("best" in key.lower() for key in node.value):
            advice = ' Did you mean "best_of"?'
        elif isinstance(node.value, str) and node.value[:1].isdigit():
            advice = " Write numbers like 5000, 0.5 or 1e-3, and several as [1, 2]."
        return f"must {wanted}, but is {node.shown()}.{advice}"


class Signature:
    """The parameters that a job can give to `function`, which takes `leading` others first."""

    def __init__(self, owner: str, function: Callable[..., Any], leading: int = 0) -> None:
        self.owner = owner
        self._later = getattr(function, "later", ())
        self._built_in = hasattr(function, "revision")  # its **keywords are those of a base method
        declared = list(inspect.signature(function).parameters.values())
        self.takes_leading = sum(p.kind in _POSITIONAL for p in declared) >= leading or any(
            p.kind is p.VAR_POSITIONAL for p in declared
        )
        self.leading = [p.name for p in declared[:leading] if p.kind in _POSITIONAL]
        self.formulas_as_text: dict[str, str] = {}  # by parameter, as nothing says that it is a number
        self._others: dict[str, Parameter] = {}  # those that go to **keywords
        self._takes_any = any(p.kind is p.VAR_KEYWORD for p in declared)
        scope = getattr(inspect.unwrap(function), "__globals__", {})
        self.parameters = {
            p.name: Parameter(p.name, _evaluated(p.annotation, scope), p.default)
            for position, p in enumerate(declared)
            if p.kind in _NAMED and (position >= leading or p.kind is p.KEYWORD_ONLY)
        }

    def match(self, given: dict[str, Node], where: Node) -> dict[str, tuple[Parameter, Node]]:
        """Pairs what is given, in any letter case, with its parameter. All that is required must be there."""
        others = [key for key in given if self._takes_any and not spelling(key, self.parameters)]
        nodes = by_name(given, [*self.parameters, *others], self.owner, "parameter")
        for name, parameter in self.parameters.items():
            if parameter.default is _EMPTY and name not in nodes:
                raise where.error(f'{self.owner} needs a value for "{name}".')
        known = self.parameters | self._others
        self._others |= {name: Parameter(name, numeric=self._built_in) for name in nodes if name not in known}
        return {name: ((self.parameters | self._others)[name], node) for name, node in nodes.items()}

    def takes(self, name: str) -> bool:
        return self._takes_any or spelling(name, self.parameters) is not None

    def defaults(self) -> dict[str, Any]:
        return {name: value for name, p in self.parameters.items() for value in p.canonical_default()}

    def remarks(self) -> list[str]:
        return [
            f"Note: {self.owner} gets whole values of {name} as int, whose powers can overflow in NumPy. "
            f"Annotate it `{name}: float` to get floats, or `{name}: int` to keep them so."
            for name, parameter in (self.parameters | self._others).items()
            if parameter.made_whole
        ] + [
            f'Note: {self.owner} gets {name} as the text "{text}". To have it worked out as a formula, '
            f"annotate it `{name}: int` or `{name}: float`."
            for name, text in self.formulas_as_text.items()
        ]

    def keywords(self, written: list[str]) -> list[str]:
        """Those of the `written` parameters that go to the user's **keywords, which see their order."""
        return [] if self._built_in else [name for name in written if name in self._others]

    def for_seeds(self, values: dict[str, Any]) -> dict[str, Any]:
        """Without the parameters that came after its release and are at their defaults: seeds must stay."""
        unused = [
            k for k in self._later if k in values and [values[k]] == self.parameters[k].canonical_default()
        ]
        return {name: value for name, value in values.items() if name not in unused}


def by_name(given: dict[str, Node], known: Iterable[str], owner: str, noun: str = "key") -> dict[str, Node]:
    """`given` under the spellings in `known`. Unknown and repeated keys are refused."""
    known, found = list(known), {}
    for key, node in given.items():
        if (name := spelling(key, known)) is None:
            raise node.error(f'{owner} has no {noun} "{key}". {_advice(key, node, known)}')
        if name in found:
            raise node.error(f'"{name}" is given twice. Keep one; several values go in a list.')
        found[name] = node
    return found


def _advice(key: str, node: Node, known: list[str]) -> str:
    if node.value is None and key.count(")") > key.count("("):
        return 'A comma ends a value: put a formula that has one in quotes, as in "min(m, 50)".'
    if node.value is None and key[:1].isdigit():
        return "A comma ends a value: write numbers like 5000 or 0.5, and several as [1, 2]."
    if node.value is None and (":" in key or "=" in key):
        return 'Write "name: value", with a space after the colon.'
    return suggestion(key, known) if known else "It takes none."


def spelling(key: str, known: Iterable[str]) -> str | None:
    """The one of `known` that `key` means, in any letter case."""
    matches = [name for name in known if name.casefold() == key.strip().casefold()]
    return key if key in matches else matches[0] if len(matches) == 1 else None


def _evaluated(annotation: Any, scope: dict[str, Any]) -> Any:
    """One by one, so that a name imported only for type checking spoils no other annotation."""
    try:
        return eval(annotation, scope) if isinstance(annotation, str) else annotation
    except Exception:
        return _EMPTY


def _alternatives(annotation: Any) -> tuple[set[Any], list[str]]:
    """The types that an annotation allows, and the words of its Literals."""
    origin, arguments = get_origin(annotation), get_args(annotation)
    if origin is Literal:
        return set(map(type, arguments)), [word for word in arguments if isinstance(word, str)]
    if origin is Annotated:
        return _alternatives(arguments[0])
    if getattr(origin, "__name__", "") in ("Union", "UnionType"):
        each = [_alternatives(argument) for argument in arguments]
        return {kind for kinds, _ in each for kind in kinds}, [word for _, words in each for word in words]
    return {annotation} if isinstance(annotation, type) and annotation is not _EMPTY else set(), []


def _has_nan(value: Any) -> bool:
    if isinstance(value, list | dict):
        return any(map(_has_nan, value.values() if isinstance(value, dict) else value))
    return isinstance(value, float) and math.isnan(value)
