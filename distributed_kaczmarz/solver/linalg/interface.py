"""What a linear solver is given, and what it must offer. `choice.py` picks among the solvers.

Every solver works on a `Subproblem`, the damped linear least-squares problem behind one step of a nonlinear
solve. There are three kinds of solver:

- A `DirectSolver` states the cost of a factorisation, and then factors. One that never fails is listed in
  `_QR_SOLVERS` of `choice.py`. `banded_qr.py` is a short one to copy.
- A `SparseSolver` is a direct solver that must first analyse the sparsity pattern, and may find the matrix
  `Unsuitable`. It is listed in `LinearSolver._sparse_solvers`.
- An iterative solver is a generator, which is described and listed in `iterating.py`.

Costs, also called work, are in nanoseconds. They are estimated from sizes with measured constants, and never
read from the clock, so that the same problem gets the same solver, and the same bits, on every machine.
"""

from collections.abc import Callable, Generator
from functools import cached_property
from typing import NamedTuple, Protocol, TypeVar

import numpy as np

from .compressed import Compressed, scale_entries
from .vectors import Array

NS_PER_CALL = 2e4  # the overhead that Python adds to each of the larger calls
NS_BETWEEN_TIME_CHECKS = 2e7

# Factors may have the larger of these two numbers of entries.
_ALWAYS_ALLOWED_ENTRIES = 2**25  # 270 MB
_MAX_FILL_RATIO = 24  # times the matrix's entries. The LU of a mesh of 1000 × 1000 points needs about 20

# A function that raises if the solve is out of time. Long work returns from compiled code after every
# `NS_BETWEEN_TIME_CHECKS`, which also lets Ctrl-C act, and calls it.
CheckTime = Callable[[], None]

# A factorisation, as the function `factors(r)` that returns the u for a right side r. Those of a
# `SparseSolver` also take `factors(residual, u)`, and then return a correction to that u.
Factors = Callable[..., Array]

# A generator that yields after each chunk of iterations, and at last returns its result. Between two chunks,
# `choice.py` can give it up in favour of a factorisation.
_Result = TypeVar("_Result")
Chunks = Generator[None, None, _Result]


def no_time_limit() -> None:
    """Do nothing. This is the `CheckTime` for work to which no limit applies."""


class Subproblem:
    """The problem of minimising ‖A u − r‖² + damping ‖u‖², where A = diag(weights) · J · diag(scales).

    The right side r is not part of it, so that one factorisation can serve several. A weight of zero leaves
    its row out, and a scale of zero its unknown.

    Attributes
    ----------
    m, n : int
        The shape of J and of A.
    used_rows, used_columns : int
        How many rows and unknowns are not left out.
    entries : int
        How many entries J stores.
    max_factor_entries : int
        The maximum number of entries that its factors may have.
    solver, factors
        The solver that has factored it, and the result. Both are None until then.
    """

    def __init__(self, J: Compressed, weights: Array, scales: Array, damping: float) -> None:
        self.J = J
        self.weights = weights
        self.scales = scales
        self.damping = damping
        self.m = len(weights)
        self.n = len(scales)
        self.used_rows = int(np.count_nonzero(weights))
        self.used_columns = int(np.count_nonzero(scales))
        self.entries = int(J.indptr[-1])
        self.max_factor_entries = max(_ALWAYS_ALLOWED_ENTRIES, _MAX_FILL_RATIO * self.entries)
        self.solver: DirectSolver | None = None
        self.factors: Factors | None = None

    @cached_property
    def A(self) -> Compressed:
        """The weighted and scaled matrix, which shares its index arrays with J."""
        data = scale_entries(self.J, self.weights, self.scales)
        return Compressed(self.J.indptr, self.J.indices, data)


class Unsuitable(Exception):
    """A `SparseSolver` has found that it cannot factor this matrix. Another solver may be able to."""


class DirectSolver(Protocol):
    """A solver that factors a subproblem once, to solve it for many right sides."""

    name: str  # as `verbose=True` prints it

    def cost(self, problem: Subproblem) -> float:
        """Return the cost of a factorisation, or infinity if it does not apply or would not fit in memory."""

    def factor(self, problem: Subproblem, check_time: CheckTime) -> Factors:
        """Factor the subproblem."""


class SparseSolver(DirectSolver, Protocol):
    """A direct solver whose cost depends on the fill, so that its `cost` is only a guess from sizes.

    It keeps its analysis from one subproblem to the next. Its solutions need iterative refinement.
    """

    def analyse(self, problem: Subproblem, check_time: CheckTime) -> float:
        """Analyse the sparsity pattern, and return the true cost. Call this before each `factor`."""

    def discard_numerical_choices(self) -> None:
        """Forget whatever was decided from the values of an earlier matrix, since the factors have failed."""


class IterativeSolution(NamedTuple):
    """What an iterative solver returns."""

    u: Array
    iterations: int


def iterate_in_chunks(iterate: Callable[[int], int], max_iterations: int, chunk_size: int) -> Chunks[int]:
    """Run up to `max_iterations`, yielding after each chunk, and return how many were done.

    `iterate(k)` must do k more iterations and return k, or return a smaller count if it has finished.
    """
    total = 0
    while total < max_iterations:
        allowed = min(chunk_size, max_iterations - total)
        done = iterate(allowed)
        total += done
        if done < allowed:
            break
        yield
    return total
