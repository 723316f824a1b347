"""The time of a user's copy of each built-in row method, over that of the method itself.

`rule_copier.py` makes the copies. One has `numba.njit` on its rules, and the other leaves them undecorated,
so that their indexing is checked. Both must end at the built-in method's x, to the last bit.
"""

from functools import partial

import numpy as np
from rule_copier import copy_method
from timing import print_header, print_row, time_per_unit

import distributed_kaczmarz as dk

SECONDS_PER_ROUND = 0.05
NJIT = "@numba.njit"


def cases() -> dict[str, tuple[dk.Problem, dk.Method]]:
    """Return each row method with a problem of the kind that it is meant for."""
    rng = np.random.default_rng(0)
    free = dk.problems.exponential(None, 5000)
    sets = dk.problems.uniform(rng, free, k_c=300, xi=0.5)
    constrained = dk.Problem(free.system, free.x0, free.solution, sets)
    noisy = dk.problems.linear(rng, 2000, 256, noise=0.01)  # no root, so that every iteration takes a step
    on_simplex = dk.problems.linear_on_simplex(rng, 200, 512)  # whose centre is exact in binary
    methods = dk.methods
    nonlinear = {"NSKM": dk.NSKM(), "NURK": dk.NURK(), "NRK": dk.NRK(), "sgd": methods.sgd(1)}
    projecting = {"PSKM": dk.PSKM(), "APSKM": dk.APSKM(), "PSGD": dk.PSGD(1)}
    names = [
        "randomized", "cyclic", "max_residual", "max_distance", "greedy_random", "dr_cnk", "averaged_block",
        "ngabk", "rb_cnk", "db_cnk", "sketched_newton", "heavy_ball", "adaptive_momentum", "quantile",
        "sparse_bregman", "extended", "kaczmarz_pp", "tail_average", "sirt", "cimmino",
    ]  # fmt: skip
    linear = {name: getattr(methods, name)() for name in names} | {
        "cyclic, shuffled": methods.cyclic(shuffle=True, decay=0.1),
        "quantile, with a window": methods.quantile(window=True),
        "sparse_bregman, exact": methods.sparse_bregman(exact=True),
        "extended, robust": methods.extended(robust=True),
    }
    bregman = {"nbk": methods.nbk(), "rnbk": methods.rnbk()}
    groups = [(constrained, projecting), (free, nonlinear), (noisy, linear), (on_simplex, bregman)]
    return {name: (problem, method) for problem, group in groups for name, method in group.items()}


def main() -> None:
    print_header("A user's copy: times as long", "Method", "Built in, µs", "With numba.njit", "Undecorated")
    for name, (problem, method) in cases().items():
        pilot = dk.solve(problem, method=method, tol=0, cpu_seconds=SECONDS_PER_ROUND)
        versions = [method, copy_method(method, NJIT, NJIT), copy_method(method, "", NJIT)]
        solve = partial(dk.solve, problem, tol=0, max_iter=pilot.iterations)
        for version in versions:
            assert np.array_equal(solve(method=version).x, pilot.x), name
        contenders = [partial(solve, method=version) for version in versions]
        built_in, decorated, undecorated = time_per_unit(*contenders, rounds=11)
        print_row(name, built_in * 1e6, f"{decorated / built_in:.2f}", f"{undecorated / built_in:.2f}")
