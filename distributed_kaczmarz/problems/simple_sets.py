"""A box, a ball and a simplex under names that a job can use. Nothing in them is random."""

from collections.abc import Callable
from typing import Any

import numpy as np

from ..solver import Ball, Box, Problem, Simplex
from .catalogue import generator

Numbers = float | list[float]  # one for all the unknowns, or one for each


def _checked_by(kind: type[Box | Ball | Simplex]) -> Callable[..., int]:
    """Return the `rows` of a generator whose parameters are those of a kind of set."""

    def rows(**parameters: Any) -> int:
        kind(**parameters)
        return 0

    return rows


@generator(revision=1, rows=_checked_by(Box))
def box(
    rng: np.random.Generator | None,
    problem: Problem,
    lower: Numbers | None = None,
    upper: Numbers | None = None,
    keep_feasible: bool = False,
) -> Box:
    """lower ≤ x ≤ upper.

    Parameters
    ----------
    rng, problem : object
        Not used.
    lower, upper : float or list of float, optional
        The bounds, for all the unknowns or for each. By default there is none.
    keep_feasible : bool, optional
        Whether to clip x to the box in every move, which works with any method.

    Returns
    -------
    Box
        The set.

    Examples
    --------
    >>> dk.problems.box(None, dk.problems.powell(None, 8), lower=0)
    <Box>
    """
    return Box(lower, upper, keep_feasible)


@generator(revision=1, rows=_checked_by(Ball))
def ball(
    rng: np.random.Generator | None, problem: Problem, radius: float = 1.0, center: Numbers = 0.0
) -> Ball:
    """‖x − center‖ ≤ radius.

    Parameters
    ----------
    rng, problem : object
        Not used.
    radius : float, optional
        At least 0.
    center : float or list of float, optional
        The centre, or one number for all its entries.

    Returns
    -------
    Ball
        The set.

    Examples
    --------
    >>> dk.problems.ball(None, dk.problems.powell(None, 8), radius=3)
    <Ball>
    """
    return Ball(center, radius)


@generator(revision=1, rows=_checked_by(Simplex))
def simplex(
    rng: np.random.Generator | None, problem: Problem, total: float = 1.0, blocks: int = 1
) -> Simplex:
    """x ≥ 0, with a given sum in each of some equal blocks.

    Parameters
    ----------
    rng, problem : object
        Not used.
    total : float, optional
        That sum, which must be positive.
    blocks : int, optional
        The number of consecutive parts into which x is cut.

    Returns
    -------
    Simplex
        The set.

    Examples
    --------
    >>> dk.problems.simplex(None, dk.problems.powell(None, 8), total=6)
    <Simplex>
    """
    return Simplex(total, blocks)
