"""What a linear solver is given, and what it offers. `choice.py` picks among the solvers.

A direct solver is listed there, in `_QR_SOLVERS` if it never fails, and otherwise in `_sparse`.
`banded_qr.py` is a short one to copy. Iterative solvers are listed in `iterating.py`.

Work is counted in units of about a nanosecond, but from sizes alone, so that the clock decides nothing.
"""

from collections.abc import Callable, Generator
from functools import cached_property
from typing import Protocol, TypeVar

import numpy as np

from .compressed import Compressed, scaled
from .vectors import Array

CALL = 2e4  # the work that Python adds to each of the larger calls
PAUSE = 2e7  # the work between two calls of `check_time`
_ALWAYS_FITS = 2**25  # entries, which is 270 MB
_MOST_FILL = 24  # times the entries of the matrix. The LU of a mesh of 1000 × 1000 points needs about 20

_T = TypeVar("_T")
# Long work comes back from compiled code after every `PAUSE` of work, which lets Ctrl-C act, and calls this.
# It raises if the solve is out of time.
CheckTime = Callable[[], None]
# An iterative solver yields after each chunk of iterations, so that `choice.py` can set it aside or go on.
Chunks = Generator[None, None, _T]
# Gives the u for a right side r. In refinement, r is a residual and the u so far is given too.
Factors = Callable[..., Array]


def no_time_limit() -> None:
    """The `CheckTime` for work to which no limit applies."""


class Subproblem:
    """To minimise ‖A u − r‖² + damping ‖u‖² for any r, where A = diag(weights) · J · diag(scales).

    A weight or a scale of zero leaves that row or unknown out. `rows` and `free` count the others.
    """

    def __init__(self, J: Compressed, weights: Array, scales: Array, damping: float) -> None:
        self.J, self.weights, self.scales, self.damping = J, weights, scales, damping
        self.m, self.n, self.entries = len(weights), len(scales), int(J.starts[-1])
        self.rows, self.free = int(np.count_nonzero(weights)), int(np.count_nonzero(scales))
        self.room = max(_ALWAYS_FITS, _MOST_FILL * self.entries)  # the most entries that factors may have
        self.solver: DirectSolver | None = None  # the one that has factored it
        self.factors: Factors | None = None

    @cached_property
    def A(self) -> Compressed:
        return Compressed(self.J.starts, self.J.columns, scaled(self.J, self.weights, self.scales))


class Unsuitable(Exception):
    """A `SparseSolver` has found that it cannot factor this matrix. Another may."""


class DirectSolver(Protocol):
    name: str

    def cost(self, problem: Subproblem) -> float:
        """The work of a factorisation, or infinity if it does not apply or would not fit."""

    def factor(self, problem: Subproblem, check_time: CheckTime) -> Factors:
        """Factor once, to solve many times."""


class SparseSolver(DirectSolver, Protocol):
    """Its `cost` is a guess from sizes, and its factors need refinement. It keeps its analysis."""

    def analyse(self, problem: Subproblem, check_time: CheckTime) -> float:
        """The true cost, from the pattern. It comes before each `factor`."""

    def forget(self) -> None:
        """Drop the choices that were made from numbers, as its factors have failed."""


def in_chunks(iterate: Callable[[int], int], most: int, chunk: int) -> Chunks[int]:
    """Up to `most` iterations, and how many it took. `iterate(k)` does k, or fewer if it is done."""
    done = 0
    while done < most:
        steps = iterate(allowed := min(chunk, most - done))
        done += steps
        if steps < allowed:
            break
        yield
    return done
