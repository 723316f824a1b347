"""Lists of standard problems, which a job names as one: `problem: minpack`."""

from typing import Any, NamedTuple

from .minpack import RUNS


class Suite(NamedTuple):
    summary: str
    members: list[tuple[str, dict[str, Any]]]  # each problem's name and parameters


def _at_sizes(names: list[str], sizes: list[int]) -> list[tuple[str, dict[str, Any]]]:
    return [(name, {"m": m}) for name in names for m in sizes]


_BANDED = ["broyden", "singular_broyden", "broyden_banded", "li_tridiagonal", "rosenbrock", "powell"]

SUITES = {
    "minpack": Suite("MINPACK's 55 test runs: 14 small square systems, from near and far starts.", RUNS),
    "banded": Suite("Six systems with a few unknowns in each equation.", _at_sizes(_BANDED, [100, 1000])),
    "dense": Suite(
        "Three systems with every unknown in each equation.",
        _at_sizes(["chandrasekhar", "brown", "integral_equation"], [100, 500]),
    ),
}
