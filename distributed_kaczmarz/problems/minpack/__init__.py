"""MINPACK's fourteen square systems, but for `brown` and `broyden`, which are one folder up."""

from typing import Any

# The 55 runs of its test of `hybrj`: each system and size, with how many of the factors 1, 10 and 100.
_TRIES: list[tuple[str, int | None, int]] = [
    ("rosenbrock", 2, 3), ("powell_singular", None, 3), ("powell_badly_scaled", None, 2), ("wood", None, 3),
    ("helical_valley", None, 3), ("watson", 6, 2), ("watson", 9, 2), ("chebyquad", 5, 3), ("chebyquad", 6, 3),
    ("chebyquad", 7, 3), ("chebyquad", 8, 1), ("chebyquad", 9, 1), ("brown", 10, 3), ("brown", 30, 1),
    ("brown", 40, 1), ("boundary_value", 10, 3), ("integral_equation", 1, 3), ("integral_equation", 10, 3),
    ("trigonometric", 10, 3), ("variably_dimensioned", 10, 3), ("broyden", 10, 3), ("broyden_banded", 10, 3),
]  # fmt: skip
RUNS: list[tuple[str, dict[str, Any]]] = [
    (name, ({"m": m} if m else {}) | {"factor": factor})
    for name, m, tries in _TRIES
    for factor in (1, 10, 100)[:tries]
]
