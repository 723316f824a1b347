"""The lines that `verbose=True` prints."""

from typing import NamedTuple

from ..engine.state import Run
from ..engine.stopping import residual_norm, violation

_LINE = "{:>9}  {:<13}  {:>9}  {}{:>8}  {}"
_TO_SETS = "{:>9}  "


class Iteration(NamedTuple):
    """An iteration of `Auto` or `fit` has ended, and the run is at its x. What is not known is left out."""

    phase: str
    misfit: float | None = None
    damping: float | None = None
    solver: str = ""


def print_start(run: Run) -> None:
    print(
        _LINE.format(
            "iteration",
            "phase",
            "‖f‖",
            _TO_SETS.format("to sets") * bool(run.sets),
            "damping",
            "linear solver",
        )
    )
    print_step(run, Iteration("start"))


def print_step(run: Run, step: Iteration) -> None:
    to_sets = _TO_SETS.format(f"{violation(run):.3e}") if run.sets else ""
    damping = "" if step.damping is None else f"{step.damping:.2g}"
    line = _LINE.format(run.iteration, step.phase, f"{residual_norm(run):.3e}", to_sets, damping, step.solver)
    print(line.rstrip(), flush=True)
