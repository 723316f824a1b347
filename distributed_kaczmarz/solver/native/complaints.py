"""Cuts numba's long messages down to the cause, and adds the usual cure."""

import re

_CURES = {
    "Untyped global name": "Decorate the functions that it calls with numba.njit.",
    "unify (return type|Tuple)": "All its returns need one type: pad tuples with zeros, or return arrays.",
    r"setitem\(readonly|Cannot modify readonly|no attribute 'args'": (
        "x, and the arrays that run gives, cannot be written to. Copy them, and change x with run.move."
    ),
    r"conversion from .*array.* to Tuple": (
        "A row rule returns one row. For a block of rows, write a step: dk.Method(step=dk.Rule(...))."
    ),
    "of type Run|Struct.method": (
        "run has no such function, or not with these arguments. The manual lists them under "
        '"What run offers", as in run.gradient(i), run.residuals(rows) and run.newton_step(rows, residuals).'
    ),
    "Expected numbers": "A sparse gradient is (columns, values), with integers as the columns.",
}


def complaint(error: Exception) -> str:
    text = re.sub(r"\x1b\[[0-9;]*m|Failed in nopython mode pipeline.*\n| for '\$.*", "", str(error))
    cures = [cure for sign, cure in _CURES.items() if re.search(sign, text)]
    return "\n".join([_cause(text).strip(), *cures[:1]])


def _cause(text: str) -> str:
    """Up to the first place that it points at: the rest is about our wrapper."""
    if own := re.search("Expected numbers.*", text):
        return own[0]
    first = re.match(r'.*?File "(.*?)", line.*?\^\n', text, re.DOTALL)
    if first and "distributed_kaczmarz" in first[1]:
        return text[: first.start(1)].partition("\nDuring:")[0].removesuffix('File "')
    return first[0] if first else text
