"""Formulas in a job, such as `beta: m/10`, and the numbers that they give in each setting."""

import re
from collections.abc import Iterable, Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from typing import Any

from ..errors import InputError, suggestion
from ..problems.catalogue import size_of
from .arithmetic import Expression
from .document import Node
from .parameters import Parameter, spelling

Point = dict[str, Any]  # an entry's parameters, each with one value

_SIGNS = re.compile(r"[-+*/%^()\u2212]")
_WORD = re.compile(r"[^\W\d]\w*(-[^\W\d]\w*)*")  # such as "auto" or "per-row", which may be a value itself


@dataclass(frozen=True, eq=False)
class Formula:
    expression: Expression
    node: Node
    parameter: Parameter
    owner: str

    def error(self, fault: str) -> InputError:
        return _refusal(self.node, self.parameter, self.owner, fault)

    def value(self, numbers: dict[str, Any]) -> Any:
        """Checked and spelt as the same number would be, had the job written it out."""
        where = " and ".join(f"{name} = {number}" for name, number in numbers.items())
        where = f" where {where}" if where else ""
        try:
            value = self.expression.value(numbers)
        except InputError as error:
            raise self.error(f"{error}{where}.") from None
        try:
            return self.parameter.read(Node(value, "", str(value)))
        except InputError as error:
            wish = str(error).removeprefix(": ").partition(", but is")[0]
            cure = f" Write round({self.expression.text}), or use floor or ceil." * ("whole" in wish)
            raise self.error(f"gives {value}{where}, but {wish}.{cure}") from None


def read_value(parameter: Parameter, node: Node, owner: str) -> Any:
    """A parameter's value, or a `Formula` if that depends on others."""
    text = node.value
    if not parameter.takes_formula(node) or not (_WORD.fullmatch(text) or _SIGNS.search(text)):
        return parameter.read(node, f"{owner}'s ")
    try:
        formula = Formula(Expression(text), node, parameter, owner)
    except InputError as error:
        if _WORD.fullmatch(text):  # one that Python keeps for itself, such as "None"
            return parameter.read(node, f"{owner}'s ")
        raise _refusal(node, parameter, owner, str(error)) from None
    return formula if formula.expression.names else formula.value({})


def looks_like_formula(value: Any, names: Iterable[str]) -> bool:
    if type(value) is str and _SIGNS.search(value):
        with suppress(InputError):
            used = Expression(value).names.keys()
            return bool(used) and used <= {"m", "n", *names}
    return False


def has_formula(value: Any) -> bool:
    if isinstance(value, list | dict):
        return any(map(has_formula, value.values() if isinstance(value, dict) else value))
    return isinstance(value, Formula)


class Scope:
    """One setting, which is a problem with its constraints, as formulas see it.

    A name is looked up in the formula's own entry, then in the problem, and then in the constraints. `m` and
    `n` are also known where a built-in problem has them as its size, and not as parameters.
    """

    def __init__(self, problem: Point, constraints: Point) -> None:
        self._problem, self._constraints = problem, constraints
        self._values: dict[Formula, Any] = {}  # within one point, as a formula serves several
        self._open: list[Formula] = []  # those that wait for another's value

    def worked_out(self, point: Point) -> tuple[Point, dict[str, str]]:
        """`point` with numbers in place of its formulas, and the text of those by name."""
        values, texts, self._values = dict(point), {}, {}
        for name, given in point.items():
            if isinstance(given, Formula):
                values[name] = self._value(given, point)
                if not isinstance(values[name], str):
                    texts[name] = given.expression.text
            elif has_formula(given):  # a `best_of` request
                options = given["best_of"]
                found = [self._value(each, point) for each in options]
                values[name] = given | {"best_of": found}
                if any(
                    has_formula(a) and not isinstance(b, str) for a, b in zip(options, found, strict=True)
                ):
                    written = (each.expression.text if has_formula(each) else str(each) for each in options)
                    texts[name] = f"best of {', '.join(sorted(written))}"
        return values, texts

    def _value(self, given: Any, point: Point) -> Any:
        if not isinstance(given, Formula):
            return given
        if given in self._open:
            circle = [each.parameter.name for each in (*self._open[self._open.index(given) :], given)]
            raise given.error(f"depends on itself: {' needs '.join(circle)}. Give one of them a number.")
        if given not in self._values:
            self._open.append(given)
            self._values[given] = self._evaluate(given, point)
            self._open.pop()
        return self._values[given]

    def _evaluate(self, formula: Formula, point: Point) -> Any:
        numbers, named = {}, {name: self._find(name, formula, point) for name in formula.expression.names}
        if not any(named.values()) and _WORD.fullmatch(formula.node.value):
            return formula.parameter.read(formula.node, f"{formula.owner}'s ")
        for name, found in named.items():
            if not found:
                known = (key for key in point | self._problem | self._constraints if key != "name")
                advice = suggestion(name, (key for key in known if key != formula.parameter.name))
                raise formula.error(f'uses "{name}", which is no parameter here. {advice}')
            if isinstance(found[0], dict) and "best_of" in found[0]:
                raise formula.error(f"uses {name}, which best_of has yet to choose. Give {name} a list.")
            if type(found[0]) not in (int, float):
                raise formula.error(
                    f"uses {name}, which is not a number here. Give {name} one. If it is a formula for a "
                    f"function of your own, annotate that function's parameter, as in {name}: int."
                )
            numbers[name] = found[0]
        return formula.value(numbers)

    def _find(self, name: str, formula: Formula, point: Point) -> list[Any]:
        """The value that `name` has for this formula, in a list of one or of none."""
        entries = (point, self._problem, self._constraints)
        places = [
            (entry[key], entry) for entry in entries if (key := spelling(name, entry)) and key != "name"
        ]
        if others := [place for place in places if place[0] is not formula]:
            return [self._value(*others[0])]
        if name.lower() in ("m", "n") and point is not self._problem:
            values = {key: self._value(given, self._problem) for key, given in self._problem.items()}
            with blaming_formulas(self._problem, formula.node):
                size = size_of(values)
            if size:
                return [getattr(size, name.lower())]
        return [self._value(formula, point)] if places else []  # its own name, which is refused as a circle


@contextmanager
def blaming_formulas(point: Point, node: Node) -> Iterator[None]:
    """A complaint about a value gets the line of the formula that gave it, or else the line of `node`."""
    try:
        yield
    except InputError as error:
        complaint = str(error).removeprefix(f"{node.place}: ")
        for word in re.findall(r"\w+", complaint):
            if isinstance(formula := point.get(word), Formula):
                raise formula.node.error(f"{complaint} Here {word} is {formula.expression.text}.") from error
        raise node.error(complaint) from error


def _refusal(node: Node, parameter: Parameter, owner: str, fault: str) -> InputError:
    return node.error(f"the formula {node.shown()} for {owner}'s {parameter.name} {fault}")
