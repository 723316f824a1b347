"""The exceptions that end a solve early, and their messages.

Compiled code does not format messages. When one of its checks fails, `require` stores a `Fault` and one
number in the run, and raises `Halt`. The Python code that catches this gets the message from
`explain_divergence` or `fault_as_input_error`.
"""

from enum import IntEnum

from ...errors import InputError
from ...status import Status
from ..native import inline
from .run import Run


class Fault(IntEnum):
    """What a check in compiled code has found."""

    # The solve has diverged.
    RESIDUAL_NOT_FINITE = 1
    GRADIENT_NOT_FINITE = 2
    MOVE_NOT_FINITE = 3
    PROJECTION_NOT_FINITE = 4
    # The user's function or rule has a mistake.
    WRONG_LENGTH = 5
    UNEQUAL_LENGTHS = 6
    NO_SUCH_COLUMN = 7
    NO_SUCH_ROW = 8
    NO_SUCH_SET = 9
    TOO_MANY_ROWS = 10
    NOT_LINEAR = 11
    NO_SUCH_MATRIX_COLUMN = 12
    BAD_LEVEL_GRADIENT = 13


class Finished(BaseException):
    """Ends a solve from Python, with a status and its cause.

    It is not an `Exception`, so that it passes through an outside solver's `except Exception`.
    """

    def __init__(self, status: Status, cause: str = "") -> None:
        self.status = status
        self.cause = cause


class Halt(Exception):
    """Ends a solve from anywhere in compiled code. The run holds the reason."""


class JacobianTooLarge(MemoryError):
    """The Jacobian, or the work on it, is beyond the limit on its entries or beyond the memory.

    `Auto` then goes on without a Jacobian. A plain MemoryError may be the user's own, so it is never caught.
    """


@inline
def require(run: Run, condition: bool, fault: Fault, detail: int) -> None:
    """Raise `Halt` unless the condition holds. `detail` is the number that the fault's message names."""
    if not condition:
        run.fault = fault.value
        run.fault_detail = detail
        raise Halt


_DIVERGENCE_CAUSES = {
    Fault.RESIDUAL_NOT_FINITE: "the residual of row {detail} is NaN or infinite",
    Fault.GRADIENT_NOT_FINITE: "the gradient of row {detail} is NaN or infinite",
    Fault.MOVE_NOT_FINITE: "the next move is NaN, or would overflow",
    Fault.PROJECTION_NOT_FINITE: "the projection onto set {detail} is NaN or infinite",
}
_MISTAKE_MESSAGES = {
    Fault.WRONG_LENGTH: (
        "{vector} has {detail} entries, but there are n = {n} unknowns. "
        "A sparse one is two sequences, as in ([i], [value])."
    ),
    Fault.UNEQUAL_LENGTHS: "{vector} has {detail} values, but another number of columns.",
    Fault.NO_SUCH_COLUMN: "{vector} has column {detail}, out of range: columns go from 0 to {last}.",
    Fault.NO_SUCH_ROW: "A rule of the method chose row {detail}, but there are m = {m} rows.",
    Fault.NO_SUCH_SET: "A rule of the method chose set {detail}, but there are {sets} sets.",
    Fault.TOO_MANY_ROWS: "A rule of the method asked for {detail} residuals at once, more than m = {m}.",
    Fault.NOT_LINEAR: "A rule of the method reads the matrix, so it needs a system from dk.System.linear.",
    Fault.NO_SUCH_MATRIX_COLUMN: "A rule of the method chose column {detail}, but there are n = {n} columns.",
    Fault.BAD_LEVEL_GRADIENT: (
        "A LevelSet's gradient must be n = {n} numbers, or (columns, values) with columns from 0 to {last}."
    ),
}


def explain_divergence(run: Run) -> str:
    """Say what was not finite in a halted run. If it halted for a mistake instead, raise an `InputError`."""
    fault = Fault(run.fault)
    if fault in _DIVERGENCE_CAUSES:
        return _DIVERGENCE_CAUSES[fault].format(detail=run.fault_detail)
    raise fault_as_input_error(run) from None


def fault_as_input_error(run: Run) -> InputError:
    """Return the error for a run that halted because of a mistake in the user's code."""
    vector = f"The gradient of row {run.gradient_row}" if run.gradient_row >= 0 else "The direction of a move"
    template = _MISTAKE_MESSAGES[Fault(run.fault)]
    return InputError(
        template.format(
            vector=vector, detail=run.fault_detail, m=run.m, n=run.n, last=run.n - 1, sets=run.sets
        )
    )
