"""What can be measured, at little cost, about a solve that has ended. `messages` draws the conclusions.

This uses the run up: it moves x, and adds to the counts.
"""

import math
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from ..engine.moves import try_move_to
from ..engine.projections import distances
from ..engine.state import Run
from ..engine.stopping import violation
from ..linalg.vectors import Array, largest
from ..native import entry
from ..problem import Problem
from ..result import History
from ..sets import Box
from ..systems.evaluation import gradient_of

ROUNDING = 64 * 2.0**-52


class Row(NamedTuple):
    """One equation at x."""

    i: int
    residual: float
    terms: float  # Σ|∂f/∂xⱼ · xⱼ|, whose rounding f cannot get below
    step: float  # the length of Kaczmarz's step; infinite if the gradient vanishes
    free: float  # the share of its gain that the bounds leave
    blocked: int  # the unknown whose bound takes the most


class Trend(NamedTuple):
    rate: float  # by which the logarithm of the error falls in an iteration
    slowing: bool


@dataclass
class Evidence:
    run: Run
    problem: Problem
    x: Array
    values: Array  # f(x)
    distance: float  # to the farthest set
    norm: float  # ‖f(x)‖
    history: History
    trail: list[tuple[int, Array]]  # x at earlier iterations, each about twice the one before

    def __post_init__(self) -> None:
        self.largest = float(_largest_magnitude(self.values))

    @cached_property
    def worst_rows(self) -> list[Row]:
        sizes = np.abs(self.values)
        return [self._row(int(i)) for i in np.argsort(-sizes, kind="stable")[:8] if sizes[i] > 0]

    @cached_property
    def worst(self) -> Row:
        return self._row(int(np.abs(self.values).argmax()))

    def _row(self, i: int) -> Row:
        try_move_to(self.run, self.x)
        (columns, slopes), residual = gradient_of(self.run, i), float(self.values[i])
        x, length = self.x[columns], _length(slopes)
        if not length > 0:
            return Row(i, abs(residual), 0.0, math.inf, 1.0, -1)
        allowed = wanted = x - residual / length * (slopes / length)
        for box in (sets for sets in self.problem.constraints if isinstance(sets, Box)):
            lower, upper = (np.broadcast_to(bound, self.run.n)[columns] for bound in (box._lower, box._upper))
            allowed = np.clip(allowed, np.minimum(lower, x), np.maximum(upper, x))
        lost = np.abs((allowed - wanted) * slopes / residual)
        terms, blocked = np.abs(slopes * x).sum(), int(columns[lost.argmax()])
        return Row(i, abs(residual), terms, abs(residual) / length, 1 - lost.sum(), blocked)

    @cached_property
    def late(self) -> Array:
        """The points of the history in the last three quarters of the iterations."""
        return np.flatnonzero(self.history.iterations >= self.run.iteration / 4)

    @cached_property
    def trend(self) -> Trend | None:
        """None unless the error falls by more than it scatters, and is not levelling off."""
        at, logs = self.history.iterations[self.late], np.log(self.history.error[self.late])
        second = at >= self.run.iteration / 2
        (early, _), (late, sure), (whole, sure_of_whole) = (
            _fall(at[part], logs[part]) for part in (~second, second, slice(None))
        )
        if sure and not late < early / 5:
            return Trend(late, late < 0.7 * early)
        return Trend(whole, False) if sure_of_whole and late > whole / 2 else None

    @cached_property
    def earlier(self) -> list[tuple[int, Array]]:
        return [point for point in self.trail if point[0] <= 0.75 * self.run.iteration][-2:]

    @cached_property
    def travels(self) -> bool:
        """Whether x keeps going one way, by more than its steps go to and fro."""
        if len(self.earlier) < 2:
            return False
        (_, first), (_, second) = self.earlier
        one, two = second - first, self.x - second
        stride = max([self.distance, *(row.step for row in self.worst_rows)])
        return bool((one * two).sum() > 0.9 * _length(one) * _length(two) and _length(two) > 3 * stride)

    @cached_property
    def set_trend(self) -> Trend | None:
        """Of the distance to the farthest set."""
        before = []
        for _, x in self.earlier:
            try_move_to(self.run, x)
            before.append(violation(self.run))
        if len(before) < 2 or not before[0] > before[1] > self.distance * (1 + 1e-9) > 0:
            return None
        return Trend(math.log(before[1] / self.distance) / (self.run.iteration - self.earlier[1][0]), True)

    @cached_property
    def gap(self) -> tuple[int, float] | None:
        """A set, and its distance, if projections onto the sets alone settle into a cycle that misses it."""
        run = self.run
        try_move_to(self.run, self.x)
        budget, sweeps = max(run.projection_count // 10, 10**6 // run.n) // run.sets, 1
        while sweeps <= min(budget, 2048):
            points = []
            for count in (sweeps, 1, 1):
                _project_in_turn(run, count)
                points.append(run.x.copy())
            gaps, noise = distances(run), ROUNDING * _length(run.x)
            if not gaps.max() > max(run.set_tol, 1e3 * noise):
                return None
            one, two = (_length(step) for step in np.diff(points, axis=0))
            # Were the sets to meet, x would still have to go at least as far as the gap.
            if two <= noise / 8 or (sweeps > 4 and two < one and two * one / (one - two) < gaps.max() / 1e3):
                return int(gaps.argmax()), float(gaps.max())
            sweeps *= 2
        return None


@entry
def _largest_magnitude(values: Array) -> float:
    return abs(values[largest(values)]) if len(values) else 0.0


@entry
def _project_in_turn(run: Run, sweeps: int) -> None:
    for k in range(sweeps * run.sets):
        run.project(k % run.sets)


def _length(vector: Array) -> float:
    return float(np.hypot.reduce(vector, initial=0.0))


def _fall(at: Array, logs: Array) -> tuple[float, bool]:
    """The rate of the best straight line, and whether that is well above its standard error."""
    if len(at) < 3 or not np.isfinite(logs).all():
        return math.nan, False
    at, logs = at - at.mean(), logs - logs.mean()
    rate = -(at * logs).sum() / (at * at).sum()
    scatter = math.sqrt(((logs + rate * at) ** 2).sum() / (len(at) - 2) / (at * at).sum())
    return float(rate), bool(rate > 5 * scatter and rate * np.ptp(at) > 1e-10)
