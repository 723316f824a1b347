"""Rows that mean fᵢ(x) ≤ 0.

A method sees such a row as the equation max(fᵢ, 0) = 0. This module wraps a system's residuals to that end.
`engine/equations.py` makes the gradient 0 where the inequality holds.
"""

import numpy as np

from ...errors import InputError
from ..engine.run import RESIDUALS, Run
from ..inputs import checks
from ..inputs.conversion import real_array
from ..linalg.vectors import Array
from ..native import Hook, call, kernel


def inequality_mask(given: object, m: int) -> Array | None:
    """Read the argument `inequality` as a boolean for each row. Return None if all rows are equations."""
    if given is None or given is False:
        return None
    flags = real_array("inequality", given)
    mask = checks.flatten_vector(flags) if flags.ndim else np.full(m, flags)
    if mask.shape != (m,) or not np.isin(mask, (0, 1)).all():
        raise InputError(
            f"inequality must be True, or True or False for each of the {m} rows, not {given!r:.60}. "
            f"For the rows with certain numbers, write np.isin(np.arange({m}), numbers)."
        )
    return mask.astype(bool) if mask.any() else None


def attach_inequalities(run: Run, mask: Array | None) -> None:
    """Set `run.evaluate` from `run.evaluate_signed`, so that it gives max(fᵢ, 0) for the masked rows."""
    if mask is None:
        run.evaluate = run.evaluate_signed
    else:
        run.is_inequality = mask.view(np.uint8)
        run.evaluate = Hook(RESIDUALS, _clipped_residuals, (run.evaluate_signed, run.is_inequality))


@kernel
def _clipped_residuals(
    rows: Array, x: Array, out: Array, evaluate_signed: Hook, is_inequality: Array
) -> None:
    call(evaluate_signed, (rows, x, out))
    for k in range(len(rows)):
        if is_inequality[rows[k]] and out[k] < 0.0:
            out[k] = 0.0
