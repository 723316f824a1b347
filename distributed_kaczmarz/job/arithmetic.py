"""Parse and evaluate the arithmetic of a job's formulas, such as `round(m / 3)`.

An expression is parsed by Python's parser, checked against a short list of operators and functions, and
evaluated by walking its syntax tree. `eval` is never called. `formulas.py` supplies the values of the names.

A trial's seed depends on the last bit of each parameter, so a formula must give the same number on every
machine. Rational arithmetic is therefore exact, in `Fraction`s, which also makes 0.07 * 100 equal to 7.
Logarithms, exponentials and powers come from `decimal`, which rounds alike on every processor, as the C
library does not.
"""

import ast
import math
import operator
import warnings
from collections.abc import Callable, Mapping
from decimal import Context, Decimal
from fractions import Fraction

from ..errors import InputError, suggestion

Number = Fraction | float  # a float once a result has been rounded

MAX_LENGTH = 200  # characters, which also bounds the depth of nesting
_MAX_BITS = 4096  # of a numerator or a denominator. That of a float has at most 1,075
_INT64_LIMIT = 2**63
# More than twice the digits of a float, so that rounding again to a float does no harm.
_DECIMAL = Context(prec=40)


class Expression:
    """An arithmetic expression, whose syntax is checked when it is made.

    The message of each `InputError` is a predicate, which completes the sentence "the formula ...".

    Attributes
    ----------
    text : str
        The canonical form: without spaces, and with ^ for powers.
    names : list of str
        The variables, in the order of their first use.
    """

    def __init__(self, written: str) -> None:
        if len(written) > MAX_LENGTH:
            raise InputError(f"is longer than {MAX_LENGTH} characters.")
        if written.count("(") > written.count(")"):
            # YAML ends a value at a comma, and so cuts min(m, 50) in two.
            raise InputError('lacks a ")". If it has a comma, put it in quotes, as in "min(m, 50)".')
        source = written.replace("\N{MINUS SIGN}", "-").replace("^", "**")
        source = " ".join(source.split())
        self.text = source.replace(" ", "").replace("**", "^")
        self._tree = _parse(source)
        self.names = list(dict.fromkeys(_check_tree(self._tree)))

    def evaluate(self, variables: Mapping[str, float]) -> int | float:
        """Return the value, given a number for each of `names`. It is an int if it is a whole number.

        The message of an `InputError` has no full stop, so that the caller can add the variables' values.
        """
        try:
            result = _evaluate(self._tree, variables)
            rounded = float(result)
        except ZeroDivisionError:
            raise InputError("divides by zero") from None
        except OverflowError:
            raise InputError("is too large") from None
        except (ArithmeticError, ValueError):
            raise InputError("has no finite real value") from None
        if result == int(result) and abs(rounded) < _INT64_LIMIT:
            return int(result)
        return rounded


def _parse(source: str) -> ast.expr:
    # Python would take "#" for the start of a comment, and ignore the rest. "$" is a syntax error.
    source = source.replace("#", "$")
    try:
        with warnings.catch_warnings(action="ignore"):  # the parser warns of text such as "2if"
            return ast.parse(source, mode="eval").body
    except (SyntaxError, ValueError):
        raise InputError("cannot be read. Write it as in m/2, 2*n or round(sqrt(m)).") from None


def _check_tree(node: ast.expr) -> list[str]:
    """Refuse all syntax but arithmetic, and return the variables that the tree uses, from left to right."""
    match node:
        case ast.Constant(value) if type(value) in (int, float):
            return []
        case ast.Name(name):
            return [name]
        case ast.BinOp(left, operation, right) if type(operation) in _OPERATORS:
            return _check_tree(left) + _check_tree(right)
        case ast.UnaryOp(operation, operand) if type(operation) in _OPERATORS:
            return _check_tree(operand)
        case ast.Call(func=ast.Name(name), args=arguments, keywords=[]):
            _check_call(name, len(arguments))
            return [variable for argument in arguments for variable in _check_tree(argument)]
    raise InputError(f"may hold only numbers, parameters, + - * / // % ^ and {', '.join(_FUNCTIONS)}.")


def _check_call(name: str, n_arguments: int) -> None:
    if name.lower() not in _FUNCTIONS:
        raise InputError(f'has the unknown function "{name}". {suggestion(name, _FUNCTIONS)}')
    if name.lower() in ("min", "max"):
        if n_arguments < 2:
            raise InputError(f"must give {name} two or more numbers.")
    elif n_arguments != 1:
        raise InputError(f"must give {name} one number.")


def _evaluate(node: ast.expr, variables: Mapping[str, float]) -> Number:
    """Evaluate a tree that has passed `_check_tree`."""
    match node:
        # By way of its repr, 0.1 is one tenth, as it was written, and not the nearest float.
        case ast.Constant(value):
            return Fraction(repr(value))
        case ast.Name(name):
            return Fraction(repr(variables[name]))
        case ast.BinOp(left, operation, right):
            function = _OPERATORS[type(operation)]
            operands = [left, right]
        case ast.UnaryOp(operation, operand):
            function = _OPERATORS[type(operation)]
            operands = [operand]
        case ast.Call(func=ast.Name(name), args=operands):
            function = _FUNCTIONS[name.lower()]

    arguments = [_evaluate(operand, variables) for operand in operands]
    result = function(*arguments)
    if _bit_length(result) > _MAX_BITS:
        raise OverflowError
    return result if isinstance(result, float) else Fraction(result)


def _bit_length(value: Number) -> int:
    """Return the bits of the numerator or the denominator, whichever has more. An infinity overflows."""
    numerator, denominator = value.as_integer_ratio()
    return max(numerator.bit_length(), denominator.bit_length())


def _to_decimal(value: Number) -> Decimal:
    numerator, denominator = value.as_integer_ratio()
    return _DECIMAL.divide(numerator, denominator)


def _power(base: Number, exponent: Number) -> Number:
    """Raise `base` to a power: exactly if the exponent is whole and the result is not too long."""
    whole_exponent = int(exponent)
    if exponent == whole_exponent and abs(whole_exponent) * _bit_length(base) <= _MAX_BITS:
        exact = Fraction(base) ** whole_exponent
        return exact if isinstance(base, Fraction) else float(exact)
    return float(_DECIMAL.power(_to_decimal(base), _to_decimal(exponent)))


def _exp(value: Number) -> float:
    return float(_DECIMAL.exp(_to_decimal(value)))


def _log(value: Number, base: int | None = None) -> float:
    """Return the logarithm to `base`, or the natural one if that is None."""
    if value <= 0:
        raise ValueError
    natural = _DECIMAL.ln(_to_decimal(value))
    if base is None:
        return float(natural)
    return float(_DECIMAL.divide(natural, _DECIMAL.ln(base)))


_OPERATORS: dict[type[ast.AST], Callable[..., Number]] = {
    ast.Add: operator.add,
    ast.Sub: operator.sub,
    ast.Mult: operator.mul,
    ast.Div: operator.truediv,
    ast.FloorDiv: operator.floordiv,
    ast.Mod: operator.mod,
    ast.Pow: _power,
    ast.UAdd: operator.pos,
    ast.USub: operator.neg,
}
_FUNCTIONS: dict[str, Callable[..., Number]] = {
    "sqrt": math.sqrt,  # IEEE 754 fixes its rounding
    "exp": _exp,
    "log": _log,
    "log2": lambda value: _log(value, 2),
    "log10": lambda value: _log(value, 10),
    "abs": abs,
    "round": round,
    "floor": math.floor,
    "ceil": math.ceil,
    "min": min,
    "max": max,
}
