"""A reader of MATPOWER cases, from a .m or a .mat file, in version 1 or 2 of that format.

A case is a base power, `baseMVA`, and three tables: `bus`, `gen` and `branch`. Version 2 holds them as fields
of a struct, usually called `mpc`, and version 1 as separate variables. `power_flow.py` makes equations of it.

A .m file is a MATLAB program, and many convert their units after their tables, as from ohms to per unit. So
this module interprets a small part of MATLAB, in three stages:

1. `split_statements` removes the comments and strings, and cuts the text into statements.
2. `interpret` follows assignments, `if` and `return`. It skips what a power flow does not need, such as the
   struct's other fields. Any other statement is an error that names its line.
3. `evaluate` rewrites an expression in Python's syntax, parses it, and computes its value from the tree. It
   knows numbers, variables, elementwise arithmetic, a few functions, and `table(rows, columns)`.

Nothing in the file is ever executed. The message of each InputError is written to follow the file's name.
"""

import ast
import functools
import operator
import re
import subprocess
import sys
import warnings
from collections.abc import Iterator
from pathlib import Path
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike
from scipy import io

import distributed_kaczmarz as dk

Variables = dict[str, ArrayLike]

# Each table's columns in order, by MATPOWER's names for them.
COLUMNS = {
    "bus": "BUS_I BUS_TYPE PD QD GS BS BUS_AREA VM VA BASE_KV ZONE VMAX VMIN",
    "gen": "GEN_BUS PG QG QMAX QMIN VG MBASE GEN_STATUS PMAX PMIN",
    "branch": "F_BUS T_BUS BR_R BR_X BR_B RATE_A RATE_B RATE_C TAP SHIFT BR_STATUS ANGMIN ANGMAX",
}
TABLE_OF_COLUMN = {name: table for table, names in COLUMNS.items() for name in names.split()}
COLUMN_NUMBERS = {name: k for names in COLUMNS.values() for k, name in enumerate(names.split(), start=1)}

# The values of BUS_TYPE.
PQ = 1
PV = 2
REF = 3
ISOLATED = 4

# What an expression may use.
CONSTANTS = COLUMN_NUMBERS | {"PQ": PQ, "PV": PV, "REF": REF, "NONE": ISOLATED, "pi": np.pi, "Inf": np.inf}
FUNCTIONS = {"sqrt": np.sqrt, "sin": np.sin, "cos": np.cos, "tan": np.tan, "acos": np.arccos, "abs": np.abs}
OPERATORS = {
    ast.Add: operator.add,
    ast.Sub: operator.sub,
    ast.Mult: operator.mul,
    ast.Div: operator.truediv,
    ast.Pow: operator.pow,
    ast.USub: operator.neg,
    ast.UAdd: operator.pos,
}

# An indent is matched by [ \t]*, since \s* would scan a run of blank lines again from each of them.
NOT_CODE = re.compile(
    r"""
      (?<![\w)\]]) '[^'\n]*'                  # a string; straight after a value, ' is a transpose
    | "[^"\n]*"                               # a string
    | ^[ \t]* %\{ [ \t]*$ (?s:.*?)            # a block comment, up to its end or the file's
      (?: ^[ \t]* %\} | (?P<unclosed>\Z) )
    | [%\#] .*                                # a comment
    | \.\.\. .* \n?                           # the end of a line that is continued
    """,
    re.MULTILINE | re.VERBOSE,
)
IGNORED_STATEMENT = re.compile(
    r"""
      function\b | end(if|function)?$
    | define_constants | \[ [^=]* = \s* idx_\w+ $   # these name the columns, which CONSTANTS has already
    | \w+ \.                                        # another field of a struct, such as mpc.gencost
    """,
    re.VERBOSE,
)
# This stands for a line break that does not end a statement, so that lines can still be counted.
SOFT_BREAK = "\f"
# What Python or NumPy raises for a statement that is wrong, or beyond this interpreter. Python's parser
# raises MemoryError for an expression that is nested too deeply.
STATEMENT_ERRORS = (
    ArithmeticError, LookupError, MemoryError, RecursionError, SyntaxError, TypeError, ValueError,
)  # fmt: skip


class Case(NamedTuple):
    """A grid's tables as MATPOWER has them, in MW, MVAr and degrees."""

    baseMVA: float
    bus: np.ndarray
    gen: np.ndarray
    branch: np.ndarray

    def column(self, name: str) -> np.ndarray:
        """Return the column that MATPOWER calls `name`, after checking that it is there and is finite."""
        table_name = TABLE_OF_COLUMN[name]
        number = COLUMN_NUMBERS[name]
        table = getattr(self, table_name)
        if table.shape[1] < number:
            raise dk.InputError(f"its {table_name} table has no column {number}, {name}. Add it.")
        values = table[:, number - 1]
        finite = np.isfinite(values)
        if not finite.all():
            raise dk.InputError(f"row {finite.argmin() + 1} of its {table_name} table needs a finite {name}.")
        return values


def read(file: Path) -> Case:
    """Read the case in a .m or a .mat file, or raise an InputError."""
    suffix = file.suffix.lower()
    if suffix not in (".m", ".mat"):
        raise dk.InputError("a MATPOWER case is a .m or a .mat file. Write one with MATPOWER's savecase.")
    if not file.is_file():
        raise dk.InputError("there is no such file.")
    if suffix == ".mat":
        return case_from_variables(load_mat_file(file))
    program = file.read_text(encoding="utf-8-sig", errors="replace")
    return case_from_variables(interpret(program))


def case_from_variables(variables: Variables) -> Case:
    """Pick the four parts of a case out of a file's variables, and check their types."""
    for name in Case._fields:
        value = variables.get(name, [])
        is_empty = len(value) == 0 if isinstance(value, list) else np.size(value) == 0  # a list may be ragged
        if is_empty:
            raise dk.InputError(f"it has no {name}. A MATPOWER case sets baseMVA, bus, gen and branch.")
    try:
        base_power = as_real_matrix(variables["baseMVA"]).item()
        tables = [as_real_matrix(variables[name]) for name in COLUMNS]
    except (TypeError, ValueError):
        raise dk.InputError(
            "its baseMVA must be a number, and bus, gen and branch tables of numbers."
        ) from None
    if not 0 < base_power < np.inf:
        raise dk.InputError(f"its baseMVA is {base_power:g}, and must be above zero.")
    return Case(base_power, *tables)


def as_real_matrix(value: ArrayLike) -> np.ndarray:
    """Convert a variable to a float matrix, or raise a TypeError or a ValueError."""
    if np.iscomplexobj(value) or np.ndim(value) > 2:
        raise TypeError("expected a real matrix")
    return np.array(value, float, ndmin=2)


@functools.cache
def is_safe_to_load(file: Path, modified_ns: int) -> bool:
    """Return False if SciPy's reader, which some damage can crash, fails on a .mat file in another process.

    A compressed file has a checksum, and is not tried. `modified_ns` is only part of the cache's key.
    """
    with file.open("rb") as stream:
        header = stream.read(132)
    if header[126:] == b"IM\x0f\0\0\0":  # little-endian, and its first variable is compressed
        return True
    script = "import sys, scipy.io; scipy.io.loadmat(sys.argv[1], simplify_cells=True)"
    process = subprocess.run([sys.executable, "-P", "-c", script, file], capture_output=True)
    return process.returncode == 0


def load_mat_file(file: Path) -> Variables:
    """Return the fields of the first struct in a .mat file that has a `bus`, or else the file's variables."""
    if not is_safe_to_load(file.resolve(), file.stat().st_mtime_ns):
        raise dk.InputError("SciPy cannot read it. If it is not damaged, save it again, with -v7.")
    try:
        variables = io.loadmat(file, simplify_cells=True)
    except Exception as error:  # SciPy's reader has no error of its own
        raise dk.InputError(f"SciPy cannot read it ({error}). Save it again, with -v7.") from None
    for value in variables.values():
        if isinstance(value, dict) and "bus" in value:
            return value
    return variables


# Statements


def split_statements(program: str) -> Iterator[tuple[int, str]]:
    """Yield each statement of a program, without its comments, as (the number of its first line, its text).

    A semicolon, a comma or a line break ends a statement, unless it is within brackets.
    """
    code = NOT_CODE.sub(blank_out, program) + "\n"
    start = 0
    depth = 0
    line = 1
    for mark in re.finditer(r"[][(){};,\n]", code):
        if mark[0] in "[({":
            depth += 1
        elif mark[0] in "])}":
            depth -= 1
        elif depth == 0:
            text = code[start : mark.start()]
            if text.strip():
                indent = len(text) - len(text.lstrip())
                first_line = line + text.count(SOFT_BREAK, 0, indent)
                yield first_line, text.strip().replace(SOFT_BREAK, " ")
            consumed = code[start : mark.end()]
            line += consumed.count("\n") + consumed.count(SOFT_BREAK)
            start = mark.end()
    if depth != 0:
        raise dk.InputError(f"the brackets do not match from line {line} on. Is the file cut short?")


def blank_out(match: re.Match[str]) -> str:
    """Return what replaces a match of NOT_CODE: 0 for a string, or else just its line breaks, made soft."""
    if match["unclosed"] is not None:
        line = match.string.count("\n", 0, match.start()) + 1
        raise dk.InputError(f"the block comment at line {line} has no end. Is the file cut short?")
    text = match[0]
    if text.startswith(("'", '"')):
        return "0"
    return SOFT_BREAK * text.count("\n")


def interpret(program: str) -> Variables:
    """Follow a MATLAB program, and return its variables. The case's fields are under their bare names."""
    header = re.search(r"^[ \t]*function\s+(\w+)\s*=", program, re.MULTILINE)
    struct_name = header[1] if header else "mpc"
    struct_prefix = re.compile(rf"\b{struct_name}\.(?=(baseMVA|bus|gen|branch)\b)")

    variables: Variables = dict(CONSTANTS)
    skipped_depth = 0  # the number of open blocks, counted from an `if` whose condition was false
    for line, statement in split_statements(program):
        keyword = re.match(r"\w*", statement)[0]
        if skipped_depth > 0:
            if keyword in ("if", "for", "while", "switch"):
                skipped_depth += 1
            elif keyword in ("end", "endif"):
                skipped_depth -= 1
            # That `if` may have an `else`, which would run. It is not supported, so it is refused below.
            starts_else_branch = skipped_depth == 1 and keyword in ("else", "elseif")
            if not starts_else_branch:
                continue
        if keyword == "return":
            break

        text = struct_prefix.sub("", statement)
        try:
            if keyword == "if":
                condition = evaluate(text.removeprefix("if"), variables)
                skipped_depth = 0 if condition else 1
            elif not IGNORED_STATEMENT.match(text):
                assign(text, variables)
        except STATEMENT_ERRORS as error:
            raise statement_error(line, text, error) from None
    return variables


def statement_error(line: int, text: str, error: Exception) -> dk.InputError:
    """Return the error to report for the statement `text`, which raised `error`."""
    if isinstance(error, dk.InputError):
        cause = str(error)
    else:
        beginning = text.splitlines()[0][:60]
        cause = f"`{beginning}` cannot be followed"
    hint = "Mend it, or load the case in MATPOWER and write it out with savecase."
    return dk.InputError(f"in the statement at line {line}, {cause}. {hint}")


def assign(text: str, variables: Variables) -> None:
    """Carry out `name = value` or `name(rows, columns) = value`."""
    left, right = (side.strip() for side in text.split("=", 1))
    if left.isidentifier() and right.startswith("{"):
        return  # a cell array holds names, which are not needed
    if right.startswith("[") and right.endswith("]"):
        value = parse_table(right[1:-1], variables)
    else:
        value = evaluate(right, variables)

    if left.isidentifier():
        variables[left] = np.copy(value)  # MATLAB's variables never share their entries
    else:
        with np.errstate(all="ignore"):
            table, index = resolve_subscript(parse_expression(left), variables)
        table[index] = value


def parse_table(text: str, variables: Variables) -> np.ndarray:
    """Return the matrix written between a pair of square brackets. An entry may not contain a space."""
    rows: list[list[float]] = []
    for row_text in re.split("[;\n]", text):
        words = row_text.replace(",", " ").split()
        if not words:
            continue
        if rows and len(words) != len(rows[0]):
            raise dk.InputError(
                f"row {len(rows) + 1} has {len(words)} entries where the first has {len(rows[0])}"
            )
        try:
            rows.append([parse_entry(word, variables) for word in words])
        except (LookupError, SyntaxError):
            raise dk.InputError(f"row {len(rows) + 1} has an entry that is not a number") from None
    return np.array(rows)


def parse_entry(word: str, variables: Variables) -> float:
    """Return the value of a table's entry, which is nearly always a plain number, but may be a formula."""
    try:
        return float(word)
    except ValueError:
        return np.asarray(evaluate(word, variables), float).item()


# Expressions


def evaluate(text: str, variables: Variables) -> np.ndarray:
    """Return the value of a MATLAB expression. As in MATLAB, 1/0 is Inf, with no warning."""
    with np.errstate(all="ignore"):
        return evaluate_node(parse_expression(text), variables)


def parse_expression(text: str) -> ast.expr:
    """Parse a MATLAB expression with Python's parser, after changing the few signs in which they differ."""

    def with_commas(match: re.Match[str]) -> str:
        items = match[1].replace(",", " ").split()
        return f"[{','.join(items)}]"

    text = re.sub(r"\[([\w\s,]*)\]", with_commas, text)  # [PD QD] becomes [PD,QD]
    text = re.sub(r"(?<=[(,])\s*:\s*(?=[,)])", "...", text)  # bus(:, PD) becomes bus(..., PD)
    text = re.sub(r"\.([*/^])", r"\1", text)  # .* becomes *, and likewise ./ and .^
    text = text.replace("^", "**")
    with warnings.catch_warnings(action="ignore"):  # Python's advice on its own syntax would only mislead
        return ast.parse(text.strip(), mode="eval").body


def evaluate_node(node: ast.expr, variables: Variables) -> np.ndarray:
    """Return the value of a parsed expression, or raise one of STATEMENT_ERRORS."""
    match node:
        case ast.Constant(int() | float() as number):
            return np.float64(number)
        case ast.Name(name):
            return np.asarray(variables[name], float)
        case ast.List(items):
            # Only single numbers can be listed. NumPy would stack matrices where MATLAB joins them.
            return np.array([evaluate_node(item, variables).item() for item in items])
        case ast.UnaryOp(sign, operand):
            return OPERATORS[type(sign)](evaluate_node(operand, variables))
        case ast.BinOp(left, sign, right):
            return OPERATORS[type(sign)](evaluate_node(left, variables), evaluate_node(right, variables))
        case ast.Call(ast.Name(name), [argument]) if name in FUNCTIONS:
            return FUNCTIONS[name](evaluate_node(argument, variables))
        case _:
            table, index = resolve_subscript(node, variables)
            return table[index]


def resolve_subscript(node: ast.expr, variables: Variables) -> tuple[np.ndarray, tuple[np.ndarray, ...]]:
    """Return the table and the NumPy index that `name(rows, columns)` means. Python parses it as a call."""
    if not (isinstance(node, ast.Call) and isinstance(node.func, ast.Name) and len(node.args) == 2):
        raise SyntaxError("expected name(rows, columns)")
    table = np.asarray(variables[node.func.id])
    indices = []
    for subscript, size in zip(node.args, table.shape, strict=True):
        if isinstance(subscript, ast.Constant) and subscript.value is ...:
            numbers = np.arange(1, size + 1)
        else:
            numbers = evaluate_node(subscript, variables).ravel()
        if not np.isin(numbers, np.arange(1, size + 1)).all():
            raise IndexError("a subscript must be a whole number, from 1 to the table's size")
        indices.append(numbers.astype(int) - 1)
    return table, np.ix_(*indices)
