"""Reads a MATPOWER case, from a .m or a .mat file, in version 1 or 2 of that format.

A .m file is a MATLAB program, and many convert their units after their tables. So this follows assignments
and arithmetic. It runs nothing else, and refuses a statement that it cannot follow.
"""

import ast
import operator
import re
from collections.abc import Iterator
from pathlib import Path
from typing import NamedTuple

import numpy as np
from scipy import io

import distributed_kaczmarz as dk

COLUMNS = {  # by MATPOWER's names
    "bus": "BUS_I BUS_TYPE PD QD GS BS BUS_AREA VM VA BASE_KV ZONE VMAX VMIN",
    "gen": "GEN_BUS PG QG QMAX QMIN VG MBASE GEN_STATUS PMAX PMIN",
    "branch": "F_BUS T_BUS BR_R BR_X BR_B RATE_A RATE_B RATE_C TAP SHIFT BR_STATUS ANGMIN ANGMAX",
}
NUMBERS = {name: k for names in COLUMNS.values() for k, name in enumerate(names.split(), 1)}
PQ, PV, REF, ISOLATED = 1, 2, 3, 4
CONSTANTS = NUMBERS | {"PQ": PQ, "PV": PV, "REF": REF, "NONE": ISOLATED, "pi": np.pi, "Inf": np.inf}
FUNCTIONS = {"sqrt": np.sqrt, "sin": np.sin, "cos": np.cos, "tan": np.tan, "acos": np.arccos, "abs": np.abs}
OPERATORS = {
    ast.Add: operator.add, ast.Sub: operator.sub, ast.Mult: operator.mul, ast.Div: operator.truediv,
    ast.Pow: operator.pow, ast.USub: operator.neg, ast.UAdd: operator.pos,
}  # fmt: skip
# Text in quotes, a comment, or the end of a line that goes on.
NOT_CODE = re.compile(
    r"""(?<![\w)\]])'[^'\n]*'|"[^"\n]*"|^\s*%\{\s*$(?s:.*?)^\s*%\}|[%#].*|\.\.\..*\n""", re.M
)


class Case(NamedTuple):
    """The tables as MATPOWER has them, in MW, MVAr and degrees."""

    baseMVA: float
    bus: np.ndarray
    gen: np.ndarray
    branch: np.ndarray

    def column(self, name: str) -> np.ndarray:
        table = next(table for table, names in COLUMNS.items() if name in names.split())
        rows = getattr(self, table)
        if rows.shape[1] < NUMBERS[name]:
            raise dk.InputError(f"its {table} table has no column {NUMBERS[name]}, {name}. Add it.")
        if not np.isfinite(values := rows[:, NUMBERS[name] - 1]).all():
            raise dk.InputError(
                f"row {np.isfinite(values).argmin() + 1} of its {table} table needs a finite {name}."
            )
        return values


def read(file: Path) -> Case:
    """Its errors, like those of `Case.column`, are to follow the file's name."""
    if file.suffix.lower() not in (".m", ".mat"):
        raise dk.InputError("a MATPOWER case is a .m or a .mat file. Write one with MATPOWER's savecase.")
    if not file.is_file():
        raise dk.InputError("there is no such file.")
    found = saved(file) if file.suffix.lower() == ".mat" else run(file.read_text("utf-8-sig", "replace"))
    if missing := [name for name in Case._fields if not np.size(found.get(name, []))]:
        raise dk.InputError(f"it has no {missing[0]}. A MATPOWER case sets baseMVA, bus, gen and branch.")
    try:
        case = Case(
            np.array(found["baseMVA"], float).item(),
            *(np.array(found[name], float, ndmin=2) for name in COLUMNS),
        )
    except (TypeError, ValueError):
        raise dk.InputError(
            "its baseMVA must be a number, and bus, gen and branch tables of numbers."
        ) from None
    if not 0 < case.baseMVA < np.inf:
        raise dk.InputError(f"its baseMVA is {case.baseMVA:g}, and must be above zero.")
    return case


def saved(file: Path) -> dict:
    try:
        variables = io.loadmat(file, simplify_cells=True)
    except Exception as error:  # SciPy's reader has no error of its own
        raise dk.InputError(f"SciPy cannot read it ({error}). Save it again, with -v7.") from None
    return next((each for each in variables.values() if isinstance(each, dict) and "bus" in each), variables)


def run(program: str) -> dict:
    """The variables after it, with the case's own under their bare names."""
    variables, skipping = dict(CONSTANTS), 0
    header = re.search(r"^\s*function\s+(\w+)\s*=", program, re.M)
    own = re.compile(rf"\b{header[1] if header else 'mpc'}\.(?=(baseMVA|bus|gen|branch)\b)")
    for line, text in statements(program):
        text, word = own.sub("", text), re.match(r"\w*", text)[0]
        if skipping:
            skipping += (word in ("if", "for", "while", "switch")) - (word in ("end", "endif"))
            if skipping != 1 or word not in ("else", "elseif"):
                continue
        if word == "return":
            break
        try:
            if word == "if":
                skipping = int(not evaluate(text[2:], variables))
            elif not re.match(
                r"function\b|end(if|function)?$|define_constants|\[[^=]*=\s*idx_\w+$|\w+\.", text
            ):
                assign(text, variables)
        except (ArithmeticError, LookupError, RecursionError, SyntaxError, TypeError, ValueError) as error:
            cause = (
                error
                if isinstance(error, dk.InputError)
                else f"`{text.splitlines()[0][:60]}` cannot be followed"
            )
            cure = "Mend it, or load the case in MATPOWER and write it out with savecase."
            raise dk.InputError(f"in the statement at line {line}, {cause}. {cure}") from None
    return variables


def statements(program: str) -> Iterator[tuple[int, str]]:
    """Each with the number of its first line. A line that goes on ends in a form feed."""
    code = (
        NOT_CODE.sub(lambda found: "0" * (found[0][0] in "'\"") + "\f" * found[0].count("\n"), program) + "\n"
    )
    begin, depth, line = 0, 0, 1
    for mark in re.finditer(r"[][(){};,\n]", code):
        depth += (mark[0] in "[({") - (mark[0] in "])}")
        if depth == 0 and mark[0] in ";,\n":
            text, begin = code[begin : mark.end()], mark.end()
            if text[:-1].strip():
                yield (
                    line + text.count("\f", 0, len(text) - len(text.lstrip())),
                    text[:-1].strip().replace("\f", " "),
                )
            line += text.count("\n") + text.count("\f")
    if depth:
        raise dk.InputError(f"the brackets do not match from line {line} on. Is the file cut short?")


def assign(text: str, variables: dict) -> None:
    left, right = (side.strip() for side in text.split("=", 1))
    if left.isidentifier() and right[0] == "{":  # names, which are not needed
        return
    value = table(right[1:-1], variables) if right[0] + right[-1] == "[]" else evaluate(right, variables)
    if left.isidentifier():
        variables[left] = np.copy(value)
    else:
        target, part = place(parsed(left), variables)
        target[part] = value


def table(text: str, variables: dict) -> np.ndarray:
    def number(word: str) -> float:
        try:
            return float(word)
        except ValueError:
            return np.asarray(evaluate(word, variables), float).item()

    rows = []
    for words in filter(None, (row.replace(",", " ").split() for row in re.split("[;\n]", text))):
        if rows and len(words) != len(rows[0]):
            raise dk.InputError(
                f"row {len(rows) + 1} has {len(words)} entries where the first has {len(rows[0])}"
            )
        try:
            rows.append([number(word) for word in words])
        except (LookupError, SyntaxError):
            raise dk.InputError(f"row {len(rows) + 1} has an entry that is not a number") from None
    return np.array(rows)


def parsed(text: str) -> ast.expr:
    """MATLAB's arithmetic is Python's, once these few signs are changed."""
    text = re.sub(r"\[([\w\s,]*)\]", lambda found: f"[{','.join(found[1].replace(',', ' ').split())}]", text)
    text = re.sub(r"(?<=[(,])\s*:\s*(?=[,)])", "...", text)
    return ast.parse(re.sub(r"\.([*/^])", r"\1", text).replace("^", "**").strip(), mode="eval").body


def evaluate(text: str, variables: dict) -> np.ndarray:
    with np.errstate(all="ignore"):
        return value_of(parsed(text), variables)


def value_of(node: ast.expr, variables: dict) -> np.ndarray:
    match node:
        case ast.Constant(int() | float() as number):
            return np.float64(number)
        case ast.Name(name):
            return np.asarray(variables[name], float)
        case ast.List(items):
            return np.array([value_of(item, variables) for item in items])
        case ast.UnaryOp(sign, operand):
            return OPERATORS[type(sign)](value_of(operand, variables))
        case ast.BinOp(left, sign, right):
            return OPERATORS[type(sign)](value_of(left, variables), value_of(right, variables))
        case ast.Call(ast.Name(name), [argument]) if name in FUNCTIONS:
            return FUNCTIONS[name](value_of(argument, variables))
    target, part = place(node, variables)
    return target[part]


def place(node: ast.expr, variables: dict) -> tuple[np.ndarray, tuple]:
    """The table and the index that `name(rows, columns)` means."""
    match node:
        case ast.Call(ast.Name(name), [_, _] as both):
            target = np.asarray(variables[name])
            picks = [
                np.arange(1, size + 1)
                if getattr(pick, "value", 0) is ...
                else value_of(pick, variables).ravel()
                for pick, size in zip(both, target.shape, strict=True)
            ]
            if all(((pick >= 1) & (pick % 1 == 0)).all() for pick in picks):
                return target, np.ix_(*(pick.astype(int) - 1 for pick in picks))
    raise SyntaxError
