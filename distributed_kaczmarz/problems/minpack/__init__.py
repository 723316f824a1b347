"""MINPACK's fourteen square systems, from Moré, Garbow and Hillstrom (1981), and its 55 test runs of them.

Twelve have a file here. `brown` and `broyden` are one folder up, with the problems from papers on Kaczmarz
methods, which use them too.
"""

ProblemCall = tuple[str, dict[str, int]]  # a problem's name, and its parameters

# MINPACK's test of `hybrj`: the system, its size if that is not fixed, and the factors on its start.
_CASES = [
    ("rosenbrock", 2, (1, 10, 100)),
    ("powell_singular", None, (1, 10, 100)),
    ("powell_badly_scaled", None, (1, 10)),
    ("wood", None, (1, 10, 100)),
    ("helical_valley", None, (1, 10, 100)),
    ("watson", 6, (1, 10)),
    ("watson", 9, (1, 10)),
    ("chebyquad", 5, (1, 10, 100)),
    ("chebyquad", 6, (1, 10, 100)),
    ("chebyquad", 7, (1, 10, 100)),
    ("chebyquad", 8, (1,)),
    ("chebyquad", 9, (1,)),
    ("brown", 10, (1, 10, 100)),
    ("brown", 30, (1,)),
    ("brown", 40, (1,)),
    ("boundary_value", 10, (1, 10, 100)),
    ("integral_equation", 1, (1, 10, 100)),
    ("integral_equation", 10, (1, 10, 100)),
    ("trigonometric", 10, (1, 10, 100)),
    ("variably_dimensioned", 10, (1, 10, 100)),
    ("broyden", 10, (1, 10, 100)),
    ("broyden_banded", 10, (1, 10, 100)),
]


def _list_runs() -> list[ProblemCall]:
    runs = []
    for name, m, factors in _CASES:
        size = {} if m is None else {"m": m}
        for factor in factors:
            runs.append((name, size | {"factor": factor}))
    return runs


RUNS = _list_runs()
