"""Explain why a user's function did not compile.

numba's message runs to dozens of lines, most of which are about the wrapper that `hooks.py` puts round the
function. This module cuts it down to the cause, and adds a hint for each of the usual mistakes.
"""

import re

from numba.core.errors import NumbaError, UnsupportedBytecodeError

from ...errors import InputError

COMPILE_ERRORS = (NumbaError, UnsupportedBytecodeError, TypeError, AttributeError)  # what numba may raise

# A pattern in numba's message, and the hint for it. The first one that matches is used.
_HINTS = {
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
_CLUTTER = (
    r"\x1b\[[0-9;]*m"  # a terminal's colour code
    r"|Failed in nopython mode pipeline.*\n"
    r"| for '\$.*"  # the name of one of numba's temporary variables
)
# numba points at a place with its file and line, then quotes the source, and puts a ^ under it.
_UP_TO_FIRST_LOCATION = r'.*?File "(?P<file>.*?)", line.*?\^\n'


class CompileError(InputError):
    """numba cannot compile a function of the user's."""


def explain_compile_error(error: Exception) -> str:
    """Return the cause from numba's error message, followed by a hint if there is one."""
    message = re.sub(_CLUTTER, "", str(error))
    cause = _extract_cause(message).strip()
    for pattern, hint in _HINTS.items():
        if re.search(pattern, message):
            return f"{cause}\n{hint}"
    return cause


def _extract_cause(message: str) -> str:
    """Return the message up to the first place in the source that it points at."""
    our_message = re.search("Expected (a number|numbers).*", message)  # from an overload of this package's
    if our_message:
        return our_message[0]

    beginning = re.match(_UP_TO_FIRST_LOCATION, message, re.DOTALL)
    if beginning is None:
        return message
    if "distributed_kaczmarz" not in beginning["file"]:
        return beginning[0]

    # The place is in this package, and would mean nothing to the user.
    before_location = message[: beginning.start("file")]
    return before_location.partition("\nDuring:")[0].removesuffix('File "')
