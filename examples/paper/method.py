"""A greedy variant of APSKM, and some level sets to try it on. `paper.yaml` is the job that runs them."""

import numba
import numpy as np

import distributed_kaczmarz as dk


def farthest_pair(run, tries: int, delta: float) -> None:
    """Draw some sets, and take APSKM's accelerated step on the two that are farthest from x."""
    first = second = 0
    first_distance = second_distance = -1.0
    for _ in range(tries):
        j = run.random_set()
        distance = run.distance(j)
        if distance > first_distance:
            second, second_distance = first, first_distance
            first, first_distance = j, distance
        elif distance > second_distance:
            second, second_distance = j, distance
    run.accelerated_pair(first, second, delta)


def greedy_apskm(tries: int = 4) -> dk.Method:
    """Build the method. It chooses its rows and steps on them as APSKM does."""
    return dk.Method(dk.APSKM().rows, projection=dk.Rule(farthest_pair, tries, 1e-10))


@numba.njit
def quartic(x: np.ndarray, centre: np.ndarray, level: float) -> float:
    return np.sum((x - centre) ** 4) - level


@numba.njit
def quartic_gradient(x: np.ndarray, centre: np.ndarray, level: float) -> np.ndarray:
    return 4 * (x - centre) ** 3


def quartic_balls(rng: np.random.Generator, problem: dk.Problem, k_c: int) -> list[dk.LevelSet]:
    """Draw k_c balls of the 4-norm, which have no formula for a projection, with x* on their edges."""
    centres = problem.solution + rng.standard_normal((k_c, problem.system.n))
    levels = np.sum((problem.solution - centres) ** 4, axis=1)
    return [dk.LevelSet(quartic, quartic_gradient, args) for args in zip(centres, levels, strict=True)]
