"""The table that `verbose=True` prints, a line at a time.

    iteration  phase                ‖f‖   damping  linear solver
            0  start          4.919e+00
            1  Newton         4.840e-01         0  dense QR

With constraints it has one more column, the largest distance to a constraint's set.
"""

from typing import NamedTuple

from ..engine.run import Run
from ..engine.stopping import residual_norm, violation


class Iteration(NamedTuple):
    """What `Auto` or `fit` reports of an iteration, once it has moved x. None means not known."""

    phase: str
    misfit: float | None = None  # not printed. `python_loop.py` compares it with that of the best point
    damping: float | None = None
    solver: str = ""  # the name of the linear solver


def print_start(run: Run) -> None:
    """Print the table's heading, and the line for the starting point."""
    to_sets = "to sets" if run.sets else None
    print(_format_line("iteration", "phase", "‖f‖", to_sets, "damping", "linear solver"))
    print_iteration(run, Iteration("start"))


def print_iteration(run: Run, iteration: Iteration) -> None:
    """Print the line for the run's present x."""
    to_sets = f"{violation(run):.3e}" if run.sets else None
    norm = f"{residual_norm(run):.3e}"
    damping = "" if iteration.damping is None else f"{iteration.damping:.2g}"
    line = _format_line(str(run.iteration), iteration.phase, norm, to_sets, damping, iteration.solver)
    print(line, flush=True)


def _format_line(count: str, phase: str, norm: str, to_sets: str | None, damping: str, solver: str) -> str:
    """Align the cells of one line. `to_sets` is None if the table has no such column."""
    cells = [f"{count:>9}", f"{phase:<13}", f"{norm:>9}"]
    if to_sets is not None:
        cells.append(f"{to_sets:>9}")
    cells += [f"{damping:>8}", solver]
    return "  ".join(cells).rstrip()
