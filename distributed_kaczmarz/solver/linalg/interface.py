"""What a linear solver is given, and what it offers. `choice.py` lists the solvers and picks among them.

Work is counted in units of about a nanosecond, but from sizes alone, so that the clock decides nothing.
"""

from collections.abc import Callable, Generator
from functools import cached_property
from typing import Protocol, TypeVar

import numpy as np

from .compressed import Compressed, scaled
from .vectors import Array

CALL = 2e4  # the work that Python adds to each of the larger calls
PAUSE = 2e7  # the work between two pauses

_T = TypeVar("_T")
Pausing = Generator[None, None, _T]  # a long computation, which yields so that limits and Ctrl-C are seen
# Gives the u for a right side r. In refinement, r is a residual and the u so far is given too.
Factors = Callable[..., Array]


class Subproblem:
    """To minimise ‖A u − r‖² + damping ‖u‖² for any r, where A = diag(weights) · J · diag(scales).

    A weight or a scale of zero leaves that row or unknown out. `rows` and `free` count the others.
    """

    def __init__(self, J: Compressed, weights: Array, scales: Array, damping: float) -> None:
        self.J, self.weights, self.scales, self.damping = J, weights, scales, damping
        self.m, self.n, self.entries = len(weights), len(scales), int(J.starts[-1])
        self.rows, self.free = int(np.count_nonzero(weights)), int(np.count_nonzero(scales))
        self.solver: DirectSolver | None = None  # the one that has factored it
        self.factors: Factors | None = None

    @cached_property
    def A(self) -> Compressed:
        return Compressed(self.J.starts, self.J.columns, scaled(self.J, self.weights, self.scales))


class Unsuitable(Exception):
    """A direct solver has found that it cannot factor this matrix. Another may."""


class DirectSolver(Protocol):
    """It lives as long as a solve does, so it may keep what it has learnt of the pattern."""

    name: str
    needs_refinement: bool

    def estimate(self, problem: Subproblem) -> float:
        """From sizes alone, about the work of `cost` and `factor`. Infinity if it does not apply."""

    def cost(self, problem: Subproblem) -> Pausing[float]:
        """The work of a factorisation, from an analysis of the pattern. Infinity if it would not fit."""

    def factor(self, problem: Subproblem) -> Pausing[Factors]:
        """Factor once, to solve many times. It is the problem whose `cost` was asked for last."""

    def forget(self) -> None:
        """Drop the choices that were made from numbers, as its factors have failed."""


def in_chunks(iterate: Callable[[int], int], most: int, chunk: int) -> Pausing[int]:
    """Up to `most` iterations, and how many it took. `iterate(k)` does k, or fewer if it is done."""
    done = 0
    while done < most:
        steps = iterate(allowed := min(chunk, most - done))
        done += steps
        if steps < allowed:
            break
        yield
    return done
