"""The state that finite differences share between Python and compiled code, and how they evaluate f.

They evaluate f in two places. To take a derivative, they move entries of the run's x for a moment, and put
them back. To learn which unknowns a row depends on, they use a separate array, the probe point. Between uses
that holds the background point, which lies near x but differs from it in every entry that is free to move.
"""

from typing import Annotated

from ...engine.run import RESIDUALS, Run
from ...linalg.vectors import Array
from ...native import Hook, Struct, call, call_python, inline
from ...native.structs import Flag, Int, IntVector, ReadOnlyIntVector, Real, Vector


class Probes(Struct):
    """The hooks and the working space of one solve's finite differences."""

    # Evaluating f. Both hooks give NaN outside its domain.
    evaluate_at_x: Annotated[Hook, RESIDUALS]
    evaluate_at_point: Annotated[Hook, RESIDUALS]
    is_whole_vector: Flag  # whether any evaluation costs all m rows
    poll_callback: Int  # the address of a Python function in which Ctrl-C and the time limit can act
    rows_per_poll: Int
    next_poll: Int  # the residual count at which to call it next
    epsilon: Real  # the machine epsilon of the type that f returns

    # One entry for each unknown.
    typical_size: Vector  # the scale for its steps when it comes near 0
    last_step: Vector  # the signed step from which its latest derivatives came

    # Values of f.
    f0: Vector  # at x, by row
    f1: Vector  # at the first and the second sample point, in the order of the rows that were asked for
    f2: Vector

    # The search for a step (adaptive_steps.py). One entry for each column in the current group.
    centre: Vector  # the unknown's true value
    step: Vector  # the next step to try, or 0 once the search is over
    phase: IntVector  # which way the search is going
    relative_error: Vector  # the estimate for the best trial so far
    absolute_error: Vector  # how far that trial's derivatives may be off, summed over the rows

    # The sparsity pattern (sparsity.py and row_gradient.py).
    point: Vector  # the probe point
    background: Vector  # what the probe point is restored to
    indptr: ReadOnlyIntVector  # the pattern in CSR format; empty if the Jacobian is dense
    indices: ReadOnlyIntVector
    has_pattern: Flag  # whether those two have been set, even as empty
    may_lack_entries: Flag  # whether the pattern was detected, and so has to be checked
    new_entry_count: Int  # how many missing entries have been found, and wait to be added
    new_entries: IntVector  # those entries: a row, its column, a row, its column, ...


@inline
def evaluate_counted(run: Run, probes: Probes, hook: Hook, rows: Array, point: Array, out: Array) -> None:
    """Write some rows of f at a point to the start of `out`, and count that as the method's work."""
    run.residual_count += run.m if probes.is_whole_vector else len(rows)
    call(hook, (rows, point, out[: len(rows)]))


@inline
def poll(run: Run, probes: Probes) -> None:
    """Let Ctrl-C and the time limit act, if that is due. This may end the solve, so x must be in place."""
    if run.residual_count >= probes.next_poll:
        probes.next_poll = run.residual_count + probes.rows_per_poll
        call_python(probes.poll_callback, 0)
