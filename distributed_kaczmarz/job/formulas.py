"""Recognise the formulas among a job's values, such as `beta: m/10`, and evaluate one.

A text is a formula only where the parameter's annotation or default asks for a number. That may be the whole
value, or an item of a list, as in `sizes: [[m/2, m/4]]`. The result is checked and spelt exactly as if the
job had written the numbers out, so the trial has the same seeds.

`arithmetic.py` parses and computes the expressions, and `scope.py` finds what their names stand for.
"""

import re
from collections.abc import Collection, Iterator, Mapping
from typing import Any

from ..errors import InputError
from .arithmetic import Expression
from .document import Node
from .validation import ItemPath, Parameter, deepest

SIZE_NAMES = ("m", "n")  # the numbers of equations and of unknowns

_OPERATOR = re.compile(r"[-+*/%^()\N{MINUS SIGN}]")
# A word such as "auto" or "per-row" may be a formula, or may be a value in its own right.
_WORD = re.compile(r"[^\W\d]\w*(-[^\W\d]\w*)*")


class Formula:
    """A value of a parameter that has yet to be computed from other parameters.

    Attributes
    ----------
    node : Node
        The value as the job has it: a text, or a list with texts in it.
    parameter : Parameter
        The parameter that it is for.
    text : str
        Its canonical form, which the results show.
    names : list of str
        The variables that it uses, in the order of their first use.
    is_word : bool
        True if it is a mere word, which is a value in its own right if it names no parameter.
    """

    def __init__(
        self, node: Node, expressions: dict[ItemPath, Expression], parameter: Parameter, owner: str
    ) -> None:
        self.node = node
        self.parameter = parameter
        self._expressions = expressions
        self._owner = owner  # the builder's name
        self.text = _canonical_text(node, expressions)
        names = [name for expression in expressions.values() for name in expression.names]
        self.names = list(dict.fromkeys(names))
        self.is_word = isinstance(node.value, str) and bool(_WORD.fullmatch(node.value))

    def evaluate(self, variables: Mapping[str, float]) -> Any:
        """Return the parameter's value, in canonical form, given a number for each of `names`."""
        assignments = " and ".join(f"{name} = {number}" for name, number in variables.items())
        where = f" where {assignments}" if variables else ""
        try:
            numbers = {path: expression.evaluate(variables) for path, expression in self._expressions.items()}
        except InputError as error:
            raise self.error(f"{error}{where}.") from None

        result = _substitute(self.node, numbers)
        mismatches = self.parameter.find_mismatches(result)
        if not mismatches:
            return self.parameter.read(result, f"{self._owner}'s ")

        hint = ""
        for mismatch in deepest(mismatches):
            if mismatch.expected_type is int and mismatch.path in self._expressions:
                hint = f" Write round({self._expressions[mismatch.path].text}), or use floor or ceil."
        raise self.error(f"gives {result.plain()}{where}, but {self.parameter.describe(mismatches)}.{hint}")

    def read_as_word(self) -> Any:
        """Return the text itself as the parameter's value, or refuse it if the annotation does."""
        return self.parameter.read(self.node, f"{self._owner}'s ")

    def error(self, fault: str) -> InputError:
        """Make the error "the formula ... `fault`", at the formula's line."""
        shown = self.text if isinstance(self.node.value, list) else self.node.shown()
        return self.node.error(f"the formula {shown} for {self._owner}'s {self.parameter.name} {fault}")


def read_value(parameter: Parameter, node: Node, owner: str) -> Any:
    """Return a parameter's value in canonical form, or a `Formula` if the value depends on other parameters.

    `owner` is the name of the builder that has the parameter.
    """
    expressions = {}
    for path, text in parameter.find_texts_for_numbers(node).items():
        try:
            expression = _parse_if_formula(text, node)
        except InputError as error:
            shown = Node(text, node.place, text).shown()
            raise node.error(f"the formula {shown} for {owner}'s {parameter.name} {error}") from None
        if expression is not None:
            expressions[path] = expression
    if not expressions:
        return parameter.read(node, f"{owner}'s ")

    formula = Formula(node, expressions, parameter, owner)
    return formula if formula.names else formula.evaluate({})


def find_apparent_formula(value: object, parameter_names: Collection[str]) -> str | None:
    """Return a text, in `value` or its lists, that is arithmetic on the size or these parameters, or None.

    If a value with such a text was not evaluated, its author has probably left out an annotation.
    """
    known = {*SIZE_NAMES, *parameter_names}
    for text in _texts_in_lists(value):
        if not _OPERATOR.search(text):
            continue
        try:
            names = Expression(text).names
        except InputError:
            continue
        if names and known.issuperset(names):
            return text
    return None


def _parse_if_formula(text: str, whole_value: Node) -> Expression | None:
    """Parse a text that stands where a number belongs. Return None if it does not look like a formula."""
    is_word = bool(_WORD.fullmatch(text))
    if not is_word and not _OPERATOR.search(text):
        return None

    # A mapping, a tuple or an array is packed as an object before any formula is evaluated.
    is_packed = whole_value.contains_mapping() or (whole_value.exact and isinstance(whole_value.value, list))
    if is_packed:
        if is_word:
            return None
        raise InputError(
            "stands in a mapping, a tuple or another value that is passed on as it is. Write the number out, "
            "or put the formula in a plain list or in a parameter of its own."
        )

    try:
        return Expression(text)
    except InputError:
        if is_word:  # one that Python reserves, such as "None"
            return None
        raise


def _substitute(node: Node, numbers: Mapping[ItemPath, float], path: ItemPath = ()) -> Node:
    """Return a copy of `node`, which stands at `path`, with these numbers in place of its formulas."""
    if path in numbers:
        return Node(numbers[path], node.place, str(numbers[path]))
    if isinstance(node.value, list):
        items = [_substitute(item, numbers, (*path, index)) for index, item in enumerate(node.value)]
        return Node(items, node.place)
    return node


def _canonical_text(node: Node, expressions: Mapping[ItemPath, Expression], path: ItemPath = ()) -> str:
    """Write out `node`, which stands at `path`, with each of its expressions in canonical form."""
    if path in expressions:
        return expressions[path].text
    if isinstance(node.value, list):
        items = [_canonical_text(item, expressions, (*path, index)) for index, item in enumerate(node.value)]
        return f"[{', '.join(items)}]"
    return str(node.plain())


def _texts_in_lists(value: object) -> Iterator[str]:
    if isinstance(value, str):
        yield value
    elif isinstance(value, list):
        for item in value:
            yield from _texts_in_lists(item)
