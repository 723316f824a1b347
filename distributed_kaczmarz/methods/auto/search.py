"""The order of Auto's work: rounds of single steps, then descents on all rows, then escapes."""

import itertools
import math
from collections.abc import Generator, Iterator

from ...solver.engine.state import Run
from ...solver.engine.stopping import residual_norm, violation
from ...solver.least_squares.levenberg_marquardt import BOTH, COLUMNS, ROWS, Descent, Scaling
from ...solver.least_squares.model import Model, place
from ...solver.linalg.choice import LinearSolver
from ...solver.linalg.vectors import Array
from ...solver.problem import Problem
from . import verdict
from .discrepancy import LOOSE, DownToNoise
from .escape import escape
from .rounds import Rounds

_SMALL = 100_000  # entries, up to which a block costs less than finding out whether single steps would do
_PATIENCE = 12  # steps of a descent without a new low
_ESCAPES = 24  # in a row without a new low
_SPARE_WORK = 1e9  # for those, or three times the work until the last new low if that is more


class Search:
    def __init__(self, run: Run, problem: Problem, max_nonzeros: int) -> None:
        self._run, self._problem, self._max_nonzeros = run, problem, max_nonzeros
        self._start = run.x.copy()
        self._best, self._least = self._start, math.inf
        self._solver = LinearSolver(root_expected=True)

    def moves(self) -> Iterator[bool]:
        """Yields True after each iteration, and False for a pause. It ends by raising `Finished`."""
        rounds = None if self._blocks_first() else Rounds(self._run, self._problem)
        bar = math.inf
        while rounds and (error := (yield from rounds.passes(2))) < bar:
            bar = min(bar, 1.5 * error) / rounds.fall_that_pays()  # the estimate is noisy, hence the slack
        if not rounds or rounds.row_entries * self._run.m <= self._max_nonzeros:
            try:
                yield from self._by_blocks(Model(self._run, self._problem, self._max_nonzeros))
            except MemoryError:
                self.return_to_best()
        yield from self._by_rows_alone(rounds or Rounds(self._run, self._problem))

    def return_to_best(self) -> None:
        if self._least < math.inf:
            self._offer_run()
            place(self._run, self._best)

    def _blocks_first(self) -> bool:
        run, linear = self._run, self._problem.system._linear
        rows = run.m + run.sets
        if run.whole_jacobian or rows * run.n <= _SMALL:
            return True
        return bool(linear and (rows <= 4 * run.n or len(linear[0].layout[0]) + run.sets * run.n <= _SMALL))

    def _by_rows_alone(self, rounds: Rounds) -> Iterator[bool]:
        """Steps are shortened whenever they stop gaining, which brings them to rest even without a root."""
        self._offer_run()
        place(self._run, self._start)
        self._offer_run()
        if self._least == math.inf:
            raise verdict.not_finite(self._run)
        place(self._run, self._best)
        low, idle = self._least, 0
        for windows in itertools.count():
            error = yield from rounds.passes(4)
            self._offer_run()
            low, idle = (self._least, 0) if self._least < 0.99 * low else (low, idle + 1)
            if error == math.inf or idle > 2 + windows / 8:
                place(self._run, self._best)
                rounds.relaxation, idle = rounds.relaxation / 2, 0
                if rounds.relaxation < 0.01:
                    raise verdict.without_blocks(self._run)

    def _by_blocks(self, model: Model) -> Iterator[bool]:
        verdict.require_a_box(model)
        for x in (self._run.x.copy(), self._start)[self._run.iteration == 0 :]:
            model.go_to(x)
            self._offer(model.x, model.misfit())
        if self._least == math.inf:
            raise verdict.not_finite(self._run)
        loose = self._run.tol < 0 and self._run.norm_limit > LOOSE * model.misfit()
        model.go_to(self._best)
        if loose:
            yield from self._down_to_noise(model)
        yield from self._descend(model, ROWS)
        at_rest = yield from self._settle(model)
        # Without nonlinear equations the misfit is convex, so only another scaling can do better.
        idle, work_at_low, scalings = 0, self._work(), itertools.cycle((BOTH, ROWS, COLUMNS, ROWS))
        ends = [self._least]
        for attempt in itertools.count(1):
            if idle == 0 and verdict.is_at_rounding(model):
                break
            spent = self._work() - work_at_low
            if idle >= (_ESCAPES if model.nonlinear else 1) or spent > max(_SPARE_WORK, 3 * work_at_low):
                break
            low, idle = self._least, idle + 1
            if model.nonlinear:
                escape(model, self._best if attempt % 2 else self._start, attempt)
            yield from self._descend(model, next(scalings))
            end = model.misfit()
            idle += any(abs(end - earlier) < 1e-3 * end for earlier in ends)  # the same again counts twice
            ends.append(end)
            if self._least < 0.999 * low:
                at_rest, idle = (yield from self._settle(model)), 0
                work_at_low = self._work()
        model.go_to(self._best)
        raise verdict.after_blocks(model, at_rest, attempt - 1, self._problem.system._has_gradient)

    def _down_to_noise(self, model: Model) -> Iterator[bool]:
        solver, last = DownToNoise(self._run.norm_limit), self._run.iteration + _PATIENCE
        for step in Descent(model, solver, Scaling(rows=False, columns=False), margin=_margin(model)).steps():
            if step is not None:
                self._offer(model.x, model.misfit())
            yield step is not None
            if self._run.iteration == last:
                return

    def _settle(self, model: Model) -> Generator[bool, None, bool]:
        """Down to a minimum of the misfit itself, from here and from the best point. Says if it got there."""
        at_rest = yield from self._descend(model, COLUMNS)
        if self._least < 0.999 * model.misfit():
            model.go_to(self._best)
            at_rest = yield from self._descend(model, COLUMNS)
        return at_rest

    def _descend(self, model: Model, scaling: Scaling) -> Generator[bool, None, bool]:
        """Until it is at rest, or neither the misfit nor the weighted norm makes new lows. Says which."""
        descent = Descent(model, self._solver, scaling, margin=_margin(model))
        lows, idle = (math.inf, math.inf), 0
        for step in descent.steps():
            if step is None:
                yield False
                continue
            self._offer(model.x, misfit := model.misfit())
            yield True
            idle += 1
            if misfit < 0.99 * lows[0] or descent.norm < 0.99 * lows[1]:
                lows, idle = (min(misfit, lows[0]), min(descent.norm, lows[1])), 0
            if idle >= _PATIENCE or (step.gain < 1e-9 and descent.damping < 1):
                return step.gain < 1e-6
        return True

    def _work(self) -> float:
        return float(self._solver.work + 300 * (self._run.residual_count + self._run.gradient_count))

    def _offer(self, x: Array, misfit: float) -> None:
        if misfit < self._least:
            self._best, self._least = x, misfit

    def _offer_run(self) -> None:
        self._offer(self._run.x.copy(), math.hypot(residual_norm(self._run), violation(self._run)))


def _margin(model: Model) -> float:
    """Functions such as logarithms are at their worst on a bound, so x only comes near it."""
    return 0.01 if model.nonlinear else 0.0
