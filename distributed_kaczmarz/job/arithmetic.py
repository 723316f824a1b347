"""The arithmetic of formulas, such as `round(m / 3)`. It walks Python's syntax tree, and never calls `eval`.

Fractions stay exact, so 0.07 * 100 is 7. Logarithms and powers come from `decimal`, which rounds alike on
every processor, as the C library does not: a trial's seed follows from the last bit of each parameter.
"""

import ast
import math
import operator
import warnings
from collections.abc import Callable
from decimal import Context, Decimal
from fractions import Fraction
from typing import Any

from ..errors import InputError, suggestion

Number = Fraction | float

MAX_LENGTH = 200  # characters, which also bounds the nesting
_MAX_BITS = 4096  # of a numerator or a denominator. Floats end at 1,074
_DECIMAL = Context(prec=40)  # over twice a float's digits, so that rounding again does no harm


def _decimal(value: Number) -> Decimal:
    return _DECIMAL.divide(*value.as_integer_ratio())


def _power(base: Number, exponent: Number) -> Number:
    bits = max(part.bit_length() for part in base.as_integer_ratio())
    if exponent == int(exponent) and abs(int(exponent)) * bits <= _MAX_BITS:
        exact = Fraction(base) ** int(exponent)
        return exact if isinstance(base, Fraction) else float(exact)
    return float(_DECIMAL.power(_decimal(base), _decimal(exponent)))


def _logarithm(value: Number, base: int | None = None) -> float:
    if value <= 0:
        raise ValueError
    natural = _DECIMAL.ln(_decimal(value))
    return float(natural if base is None else _DECIMAL.divide(natural, _DECIMAL.ln(base)))


_OPERATORS: dict[type[ast.AST], Callable[..., Any]] = {
    ast.Add: operator.add, ast.Sub: operator.sub, ast.Mult: operator.mul, ast.Div: operator.truediv,
    ast.FloorDiv: operator.floordiv, ast.Mod: operator.mod, ast.Pow: _power,
    ast.UAdd: operator.pos, ast.USub: operator.neg,
}  # fmt: skip
_FUNCTIONS: dict[str, Callable[..., Any]] = {
    "sqrt": math.sqrt,
    "exp": lambda value: float(_DECIMAL.exp(_decimal(value))),
    "log": _logarithm,
    "log2": lambda value: _logarithm(value, 2),
    "log10": lambda value: _logarithm(value, 10),
    "abs": abs, "round": round, "floor": math.floor, "ceil": math.ceil, "min": min, "max": max,
}  # fmt: skip


class Expression:
    """Checked when it is made. The message of each `InputError` completes "the formula ..."."""

    def __init__(self, written: str) -> None:
        if len(written) > MAX_LENGTH:
            raise InputError(f"is longer than {MAX_LENGTH} characters.")
        if written.count("(") > written.count(")"):
            raise InputError('lacks a ")". If it has a comma, put it in quotes, as in "min(m, 50)".')
        source = " ".join(written.replace("\u2212", "-").replace("^", "**").split())
        self.text = source.replace(" ", "").replace("**", "^")
        self.names: dict[str, None] = {}  # in the order of their first use
        try:
            with warnings.catch_warnings(action="ignore"):  # on text such as "2if"
                self._tree = ast.parse(source.replace("#", "$"), mode="eval").body  # "#" hides no rest
        except (SyntaxError, ValueError):
            raise InputError("cannot be read. Write it as in m/2, 2*n or round(sqrt(m)).") from None
        self._check(self._tree)

    def value(self, numbers: dict[str, int | float]) -> int | float:
        """`numbers` has a value for each of `names`. A whole result is an int."""
        try:
            result = _evaluate(self._tree, numbers)
            rounded = float(result)
        except ZeroDivisionError:
            raise InputError("divides by zero") from None
        except OverflowError:
            raise InputError("is too large") from None
        except (ArithmeticError, ValueError):
            raise InputError("has no finite real value") from None
        return int(result) if result == int(result) and abs(rounded) < 2**63 else rounded

    def _check(self, node: ast.expr) -> None:
        operands: list[ast.expr]
        match node:
            case ast.Constant(value) if type(value) in (int, float):
                operands = []
            case ast.Name(name):
                self.names[name], operands = None, []
            case ast.BinOp(left, sign, right) if type(sign) in _OPERATORS:
                operands = [left, right]
            case ast.UnaryOp(sign, operand) if type(sign) in _OPERATORS:
                operands = [operand]
            case ast.Call(ast.Name(name), operands, []):
                if name.lower() not in _FUNCTIONS:
                    raise InputError(f'has the unknown function "{name}". {suggestion(name, _FUNCTIONS)}')
                several = name.lower() in ("min", "max")
                if not operands or (len(operands) > 1) != several:
                    raise InputError(
                        f"must give {name} {'two or more numbers' if several else 'one number'}."
                    )
            case _:
                raise InputError(
                    f"may hold only numbers, parameters, + - * / // % ^ and {', '.join(_FUNCTIONS)}."
                )
        for operand in operands:
            self._check(operand)


def _evaluate(node: Any, numbers: dict[str, int | float]) -> Number:
    if isinstance(node, ast.Constant | ast.Name):
        given = node.value if isinstance(node, ast.Constant) else numbers[node.id]
        return Fraction(repr(given))  # 0.1 is a tenth, as it was written
    if isinstance(node, ast.Call):
        function, operands = _FUNCTIONS[ast.unparse(node.func).lower()], node.args
    else:
        function = _OPERATORS[type(node.op)]
        operands = [node.left, node.right] if isinstance(node, ast.BinOp) else [node.operand]
    result = function(*(_evaluate(operand, numbers) for operand in operands))
    if max(part.bit_length() for part in result.as_integer_ratio()) > _MAX_BITS:  # an infinity raises too
        raise OverflowError
    return result if isinstance(result, float) else Fraction(result)
