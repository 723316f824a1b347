"""Rows that mean f ≤ 0. Methods see the residual max(f, 0), and no gradient where such a row holds."""

from typing import Any

import numpy as np

from ...errors import InputError
from ..engine.state import RESIDUALS, Run
from ..inputs import checks
from ..inputs.conversion import real_array
from ..linalg.vectors import Array
from ..native import Hook, call, kernel


def inequality_mask(given: Any, m: int) -> Array | None:
    """A boolean for each row, or None if all are equations."""
    if given is None or given is False:
        return None
    flags = real_array("inequality", given)
    mask = checks.flattened(flags) if flags.ndim else np.full(m, flags)
    if mask.shape != (m,) or not np.isin(mask, (0, 1)).all():
        raise InputError(
            f"inequality must be True, or True or False for each of the {m} rows, not {given!r:.60}. "
            f"For the rows with certain numbers, write np.isin(np.arange({m}), numbers)."
        )
    return mask.astype(bool) if mask.any() else None


def attach_inequalities(run: Run, mask: Array) -> None:
    run.inequality = mask.view(np.uint8)
    run.evaluate = Hook(RESIDUALS, _violations, (run.evaluate_signed, run.inequality))


@kernel
def _violations(rows: Array, x: Array, out: Array, evaluate_signed: Any, inequality: Array) -> None:
    call(evaluate_signed, (rows, x, out))
    for k in range(len(rows)):
        if inequality[rows[k]] and out[k] < 0.0:
            out[k] = 0.0
