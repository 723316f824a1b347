"""The parameters that a job can give to a builder, as read from the builder's signature.

A builder is a function that makes a problem, constraints or a method. `Signature` matches the keys of a job's
entry with its parameters, and `validation.py` checks their values.
"""

import inspect
from collections.abc import Callable, Iterable
from typing import Any

from .document import Node
from .keys import find_key, match_keys
from .validation import ABSENT, Parameter

_POSITIONAL_KINDS = (inspect.Parameter.POSITIONAL_ONLY, inspect.Parameter.POSITIONAL_OR_KEYWORD)


class Signature:
    """The parameters of `function`, apart from the first `n_leading`, such as `rng`, which the trial passes.

    Attributes
    ----------
    owner : str
        The function's name in messages.
    parameters : dict from str to Parameter
        The parameters that it declares and that a job can set.
    leading_names : list of str
        What it calls the leading parameters.
    accepts_leading : bool
        True if it can take that many positional arguments.
    unevaluated_formulas : dict from str to str
        For a parameter that is not known to be a number, a text that it was given and that looks like a
        formula. The reader of the job fills this in, and `remarks` reports it.
    """

    def __init__(self, owner: str, function: Callable[..., object], n_leading: int = 0) -> None:
        self.owner = owner
        self.unevaluated_formulas: dict[str, str] = {}

        declared = list(inspect.signature(function).parameters.values())
        kinds = {parameter.kind for parameter in declared}
        positional = [parameter.name for parameter in declared if parameter.kind in _POSITIONAL_KINDS]
        self.leading_names = positional[:n_leading]
        self.accepts_leading = len(positional) >= n_leading or inspect.Parameter.VAR_POSITIONAL in kinds

        namespace = getattr(inspect.unwrap(function), "__globals__", {})
        self.parameters: dict[str, Parameter] = {}
        for position, parameter in enumerate(declared):
            follows_leading = parameter.kind is parameter.POSITIONAL_OR_KEYWORD and position >= n_leading
            if follows_leading or parameter.kind is parameter.KEYWORD_ONLY:
                annotation = _resolve_annotation(parameter.annotation, namespace)
                self.parameters[parameter.name] = Parameter(parameter.name, annotation, parameter.default)

        self._has_var_keywords = inspect.Parameter.VAR_KEYWORD in kinds
        self._extra_keywords: dict[str, Parameter] = {}  # those that the job has given to **keywords
        # The decorators of the built-in builders set these two attributes.
        self._is_built_in = hasattr(function, "revision")
        self._added_later: Iterable[str] = getattr(function, "later", ())

    def bind(self, given: dict[str, Node], entry: Node) -> list[tuple[Parameter, Node]]:
        """Pair each given value with its parameter, in the order of `given`.

        Keys may be in any letter case. An unknown key is refused, and so is the lack of a required one, for
        which the message names the place of `entry`.
        """
        known = list(self.parameters)
        if self._has_var_keywords:
            known += [key for key in given if not find_key(key, self.parameters)]
        nodes = match_keys(given, known, self.owner, "parameter")
        for name, parameter in self.parameters.items():
            if parameter.default is ABSENT and name not in nodes:
                raise entry.error(f'{self.owner} needs a value for "{name}".')
        return [(self._parameter_named(name), node) for name, node in nodes.items()]

    def add_optional(self, name: str) -> None:
        """Let a job give a key that the function itself does not take. Left out, it changes no seed."""
        self.parameters[name] = Parameter(name, default=None)
        self._added_later = (*self._added_later, name)

    def accepts(self, key: str) -> bool:
        """Return True if the function would take this key, in any letter case."""
        return self._has_var_keywords or find_key(key, self.parameters) is not None

    def defaults(self) -> dict[str, object]:
        """Return the defaults that a job could spell. Writing one out must not change a trial's id."""
        defaults = {name: parameter.canonical_default() for name, parameter in self.parameters.items()}
        return {name: value for name, value in defaults.items() if value is not ABSENT}

    def ordered_keywords(self, written: Iterable[str]) -> list[str]:
        """Return the `written` keys whose order matters: those that go to a user's **keywords."""
        if self._is_built_in:
            return []
        return [name for name in written if name in self._extra_keywords]

    def without_later_defaults(self, values: dict[str, Any]) -> dict[str, Any]:
        """Leave out the parameters that were added after the builder's release and are at their defaults.

        The seeds are made from what remains, so that a new parameter changes none.
        """
        remaining = dict(values)
        for name in self._added_later:
            if name in values and values[name] == self.parameters[name].canonical_default():
                del remaining[name]
        return remaining

    def remarks(self) -> list[str]:
        """Return notes on the values that reach the function with another type than the user may expect."""
        remarks = []
        for name, parameter in (self.parameters | self._extra_keywords).items():
            if parameter.made_float_whole:
                remarks.append(
                    f"Note: {self.owner} gets whole values of {name} as int, whose powers can overflow in "
                    f"NumPy. Annotate it `{name}: float` to get floats, or `{name}: int` to keep them so."
                )
        for name, text in self.unevaluated_formulas.items():
            remarks.append(
                f'Note: {self.owner} gets {name} as the text "{text}". To have it worked out as a formula, '
                f"annotate it `{name}: int` or `{name}: float`, or for a list `{name}: list[int]`."
            )
        return remarks

    def _parameter_named(self, name: str) -> Parameter:
        """Return a declared parameter, or make one for a key that goes to **keywords."""
        if name in self.parameters:
            return self.parameters[name]
        if name not in self._extra_keywords:
            # The **keywords of a built-in method go to its base method, and so may be given as formulas.
            self._extra_keywords[name] = Parameter(name, is_number=self._is_built_in)
        return self._extra_keywords[name]


def _resolve_annotation(annotation: object, namespace: dict[str, object]) -> object:
    """Evaluate an annotation that is a string, or return `ABSENT` if that fails.

    Each is evaluated alone, so that a name which is imported only for type checking spoils no other.
    """
    if not isinstance(annotation, str):
        return annotation
    try:
        return eval(annotation, namespace)
    except Exception:
        return ABSENT
