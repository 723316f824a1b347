"""Lists of standard problems, which a job can name as one, as in `problem: minpack`."""

from typing import NamedTuple

from .minpack import RUNS, ProblemCall


class Suite(NamedTuple):
    """A list of built-in problems."""

    summary: str  # what `kaczmarz list` says of it
    members: list[ProblemCall]  # each problem's name and parameters


def _each_at_sizes(names: list[str], sizes: list[int]) -> list[ProblemCall]:
    return [(name, {"m": m}) for name in names for m in sizes]


_BANDED = ["broyden", "singular_broyden", "broyden_banded", "li_tridiagonal", "rosenbrock", "powell"]
_DENSE = ["chandrasekhar", "brown", "integral_equation"]

SUITES = {
    "minpack": Suite("MINPACK's 55 test runs: 14 small square systems, from near and far starts.", RUNS),
    "banded": Suite(
        "Six systems with a few unknowns in each equation.", _each_at_sizes(_BANDED, [100, 1000])
    ),
    "dense": Suite("Three systems with every unknown in each equation.", _each_at_sizes(_DENSE, [100, 500])),
}
