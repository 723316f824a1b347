"""What Auto's phases share: the problem as a model, the best point, and a descent from where x is."""

import math
from collections.abc import Generator
from functools import cached_property

from ...solver.driver.best import BestPoint
from ...solver.driver.phases import Events, Iteration, misfit_of
from ...solver.engine.state import Run
from ...solver.least_squares.levenberg_marquardt import COLUMNS, LevenbergMarquardt, Scaling
from ...solver.least_squares.matrix_free import ModelSolver
from ...solver.least_squares.model import Model
from ...solver.linalg.interface import CheckTime
from ...solver.problem import Problem
from .constants import (
    AT_REST,
    EVALUATION_WORK,
    IDLE_STEPS,
    LOOSE,
    NEARLY_UNDAMPED,
    NEW_MINIMUM,
    NO_GAIN,
    PROGRESS,
)
from .rounds import Rounds


class State:
    def __init__(self, run: Run, problem: Problem, max_nonzeros: int, check_time: CheckTime) -> None:
        self._check_time = check_time
        self.run, self.problem, self.max_nonzeros = run, problem, max_nonzeros
        self.start = run.x.copy()
        self.best, self.noisy = BestPoint(self.start), False  # whether the stop rule is taken for the noise
        self.at_minimum = False  # whether the best point is known to be one

    @cached_property
    def rounds(self) -> Rounds:
        return Rounds(self.run, self.problem)

    @cached_property
    def model(self) -> Model:
        return Model(self.run, self.problem, self.max_nonzeros, check_time=self._check_time)

    @cached_property
    def solver(self) -> ModelSolver:
        return ModelSolver(self.model, root_expected=True)

    @property
    def work(self) -> float:
        return float(self.solver.work + EVALUATION_WORK * (self.run.residual_count + self.run.gradient_count))

    def takes_for_noise(self, misfit: float) -> bool:
        """Whether the only stop rule is a limit on ‖f‖ that is loose beside the start's `misfit`."""
        return bool(self.run.tol < 0 and self.run.norm_limit > LOOSE * misfit)

    def offer_run(self) -> None:
        self.best.offer(self.run.x.copy(), misfit_of(self.run))

    def descend(self, phase: str, scaling: Scaling, damping: float = 0.0) -> Generator[Iteration, None, bool]:
        """Until it is at rest, or neither the misfit nor the weighted norm makes new lows. Says which."""
        model, lows, idle = self.model, (math.inf, math.inf), 0
        descent = LevenbergMarquardt(model, self.solver, scaling, margin=model.margin, damping=damping)
        for step in descent.steps():
            event = descent.iteration(phase)
            self.best.offer(model.x, misfit := event.misfit or 0.0)
            yield event
            idle += 1
            if misfit < PROGRESS * lows[0] or descent.norm < PROGRESS * lows[1]:
                lows, idle = (min(misfit, lows[0]), min(descent.norm, lows[1])), 0
            if idle >= IDLE_STEPS or (step.actual < NO_GAIN and descent.damping.value < NEARLY_UNDAMPED):
                return step.actual < AT_REST
        return True

    def minimise(self) -> Events:
        """Down to a minimum of the misfit itself, from here and from the best point."""
        self.at_minimum = yield from self.descend("minimise", COLUMNS)
        if self.best.misfit < NEW_MINIMUM * self.model.misfit():
            self.model.go_to(self.best.x)
            self.at_minimum = yield from self.descend("minimise", COLUMNS)
