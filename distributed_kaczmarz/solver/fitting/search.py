"""The search for a minimum: descents from the start, each followed by the test of a minimum.

A step can throw an unknown to where it no longer matters, or into a valley with no end. Then the search
begins again, with shorter steps. A start with a symmetry can end on a saddle, so the end is nudged.
"""

import math
from collections.abc import Generator
from contextlib import nullcontext

import numpy as np

from ..driver.best import BestPoint, place
from ..driver.endings import Ended, Reason
from ..driver.phases import Events, Iteration
from ..least_squares.damping import FIRST_DAMPING
from ..least_squares.levenberg_marquardt import COLUMNS, LevenbergMarquardt
from ..least_squares.matrix_free import ModelSolver
from ..least_squares.model import reciprocal
from ..least_squares.noise import uneven
from ..linalg.vectors import Array
from .objective import Objective
from .stationarity import NEGLIGIBLE, End, Stationarity, Verdict
from .valleys import in_valley

FEW = 200  # unknowns, up to which a fit goes on to the last digit, has its rank tested, and is always nudged
_SETTLED = 1e-9  # a step that changes no unknown by a larger share is the last
_SLOWEST = 0.9  # of the rates at which gains are taken to fall. Slower ones are lost in their scatter
_CAUTIOUS = 100.0  # a damping with which the first steps go down the gradient
_SLIGHT = 1e-7  # a damping that hides no gain worth having
# The first damping, and whether a step is measured relative to the start, and not by its effect on f.
_ATTEMPTS = (FIRST_DAMPING, True), (FIRST_DAMPING, False), (_CAUTIOUS, True), (_CAUTIOUS, False)
_BOLD = 0.0, False  # takes the place of the first with many unknowns, as each step is dear
_CRAWL = 100  # steps, after which the other attempts get their turn
_FALLEN = 1e-8  # share of the first misfit, below which a root is looked for
_NEARLY_ZERO = 1e-8, 1e-3  # shares of their sizes, below which unknowns are tried at 0
_STEPS_NEAR_ROOT = 25  # for rows that are far smaller than the others to reach their own rounding
_ROUNDS, _SADDLES = 8, 4  # the most tests after one descent, and saddles that are left one after another
_NEW_BASIN, _NUDGE = 1e-6, 1e-3  # shares: by which the misfit falls, and an unknown is nudged at least


def _is_settled(before: Array, after: Array) -> bool:
    return bool((np.abs(after - before) <= _SETTLED * np.abs(before)).all())


class Search:
    def __init__(self, model: Objective) -> None:
        self._model, self._solver = model, ModelSolver(model, root_expected=False)
        self._start, self._few = model.x.copy(), len(model.x) <= FEW
        self._first_misfit, self._steps_near_root = math.inf, 0
        self._tested: tuple[Array, Stationarity] | None = None
        self.best, none = BestPoint(self._start), np.zeros(len(model.x), bool)
        self.end = End(self._start, self._start, math.inf, False, False, none, none, none, none)

    @property
    def is_flat(self) -> bool:
        """Whether f depends on none of the unknowns, though it is not 0."""
        model, end = self._model, self.end
        idle = end.idle.any() and (end.idle | (model.floor == model.ceiling)).all()
        return bool(not model.is_quadratic and idle and end.misfit)

    def end_at(self, x: Array) -> End:
        """For a fit that has converged at x. At an exact root it may have done so with no test."""
        if self.end.stationary and np.array_equal(x, self.end.x):
            return self.end
        self._model.go_to(x)
        return self._end(self._test().verdict())

    def events(self) -> Events:
        model = self._model
        if self._few and model.can_form:  # products alone would not show the rank
            model.form()
        model.go_to(self._start)
        model.linearise()
        for reason, sizes in (
            (Reason.RESIDUAL_NOT_FINITE, model.values),
            (Reason.GRADIENT_NOT_FINITE, model.jacobian.norms),
        ):
            if (bad := ~np.isfinite(sizes[model.equations])).any():
                raise Ended(reason, row=bad.argmax())
        self._first_misfit = model.misfit()
        self.best.offer(model.x, self._first_misfit)
        yield from self._attempts()
        if not model.is_quadratic and self.end.stationary:
            with model.exploring():
                yield from self._leave_saddles()
        place(model.run, self.end.x if self.end.stationary else self.best.x)
        if self.is_flat:
            raise Ended(Reason.FLAT)
        raise Ended(Reason.MINIMUM if self.end.stationary else Reason.NO_DESCENT)

    def _attempts(self) -> Events:
        model, start, unfinished = self._model, self._model.x, []
        if model.is_quadratic:
            yield from self._descend(self._descent(0.0))
            yield from self._settle()
            return
        relative = (model.column_sizes(model.weights()) * np.abs(start)).max() * reciprocal(np.abs(start))
        for k, (damping, is_relative) in enumerate(_ATTEMPTS if self._few else (_BOLD, *_ATTEMPTS[2:])):
            descent = self._descent(damping, model.margin, relative * is_relative)
            with model.exploring() if k else nullcontext():
                model.go_to(start)
                if (yield from self._descend(descent, _CRAWL if self._few else math.inf)):
                    yield from self._settle()
                else:
                    unfinished.append((model.misfit(), k, model.x, descent))
            if self.end.is_clear:
                break
        for misfit, _, x, descent in sorted(unfinished):
            if not (self.end.stationary and self.end.misfit <= misfit):
                with model.exploring():
                    model.go_to(x)
                    yield from self._descend(descent)
                    yield from self._settle()

    def _settle(self) -> Events:
        """Test the end of a descent, and go on for as long as the test shows a way down."""
        model, sizes = self._model, np.zeros(len(self._start))
        model.is_forgiving = True
        for _ in range(_ROUNDS):
            if self._few or model.boxed or sizes.any() or not self._test().by_jacobian():
                yield from self._polish(sizes)
            verdict = self._test().verdict()
            if verdict.lower is not None:
                model.go_to(verdict.lower)
                yield self._jump()
                yield from self._descend(self._descent(FIRST_DAMPING, model.margin))
            elif not (verdict.sizes > 2 * sizes).any():
                break
            sizes = np.maximum(sizes, verdict.sizes) * (verdict.lower is None)
        wins_a_tie = verdict.stationary and not self.end.is_clear
        if model.misfit() <= self.end.misfit * (1 + NEGLIGIBLE if wins_a_tie else 1 - NEGLIGIBLE):
            self.end = self._end(verdict)

    def _end(self, verdict: Verdict) -> End:
        model, test, curved, loose = self._model, self._test(), verdict.sizes > 0.0, verdict.idle
        if self._few and verdict.stationary:
            free = ~(test.on_bound | curved | loose)
            loose = loose | in_valley(model, self._solver, test, free)
        sizes = np.where(np.abs(model.x) > _NEARLY_ZERO[0] * test.sizes, np.abs(model.x), test.sizes)
        return End(
            model.x, sizes, model.misfit(), verdict.stationary, test.is_near_root(),
            verdict.idle, curved, test.on_bound & ~verdict.idle, loose,
        )  # fmt: skip

    def _polish(self, sizes: Array) -> Events:
        """Fresh scales may show more to gain, and x may now go all the way to its bounds."""
        model = self._model
        while True:
            x, before = model.x, model.misfit()
            yield from self._descend(self._descent(0.0, sizes=sizes))
            if _is_settled(x, model.x) or not model.misfit() < (1 - NEGLIGIBLE) * before:
                return

    def _leave_saddles(self) -> Events:
        """With many unknowns, only if one has never moved, and no bound holds it."""
        model = self._model
        for _ in range(_SADDLES):
            end = self.end
            unmoved = (end.x == self._start) & ~end.on_bound
            if end.at_root or not (self._few or unmoved.any()):
                return
            for sign in (1, -1) if end.loose.any() else (1,):
                nudge = sign * _NUDGE * uneven(len(end.x)) * end.sizes
                model.go_to(np.where(model.clipped(end.x + nudge) == end.x, end.x - nudge, end.x + nudge))
                if np.isfinite(model.values).all():
                    yield from self._descend(self._descent(0.0, model.margin), _CRAWL, "nudge")
                    if model.misfit() < (1 - NEGLIGIBLE) * self.end.misfit:
                        yield from self._settle()
            if not self.end.stationary or self.end.misfit >= (1 - _NEW_BASIN) * end.misfit:
                return

    def _descent(self, damping: float, margin: float = 0.0, sizes: Array | float = 0.0) -> LevenbergMarquardt:
        return LevenbergMarquardt(
            self._model, self._solver, COLUMNS, margin=margin, damping=damping, sizes=sizes
        )

    def _descend(
        self, descent: LevenbergMarquardt, most: float = math.inf, phase: str = "descent"
    ) -> Generator[Iteration, None, bool]:
        """Says whether it came to rest within so many steps."""
        model, x, gain = self._model, self._model.x, 0.0
        if self._steps_near_root >= _STEPS_NEAR_ROOT and self._test().is_near_root():
            return True
        for step in descent.steps():
            self.best.offer(model.x, misfit := model.misfit())
            yield descent.iteration(phase)
            if _is_settled(x, step.x):
                break
            if misfit <= _FALLEN * self._first_misfit and (yield from self._is_at_root()):
                break
            # If gains go on falling at this rate, those to come add up to gain · rate / (1 − rate).
            rate = min(step.actual / gain if gain > 0.0 else 0.5, _SLOWEST)
            if step.actual * rate <= NEGLIGIBLE * (1 - rate) and self._may_end_early(descent, phase):
                break
            if (most := most - 1) <= 0:
                return False
            x, gain = step.x, step.actual
        return True

    def _may_end_early(self, descent: LevenbergMarquardt, phase: str) -> bool:
        if phase == "nudge" or self._few:
            return phase == "nudge"
        return descent.damping.value <= _SLIGHT and self._test().by_jacobian()

    def _is_at_root(self) -> Generator[Iteration, None, bool]:
        """Steps near an unknown's 0 for ever, as its rounding shrinks with it. So 0 itself is tried."""
        model, test, here = self._model, self._test(), self._model.x
        tried, limit = here, model.misfit() / 2
        for share in () if test.is_root() else _NEARLY_ZERO:
            x = model.clipped(np.where(np.abs(here) < share * test.sizes, 0.0, here))
            if np.array_equal(x, tried):
                continue
            model.is_forgiving, tried = True, x
            if (misfit := model.misfit_at(x)) <= min(test.rounding_at(x), limit):
                model.go_to(x)
                if not misfit or self._test().is_root():
                    yield self._jump()
                    return True
            model.go_to(here)
        self._steps_near_root += (test := self._test()).is_near_root()
        return test.is_root() or (test.is_near_root() and self._steps_near_root >= _STEPS_NEAR_ROOT)

    def _jump(self) -> Iteration:
        self.best.offer(self._model.x, misfit := self._model.misfit())
        return Iteration("probe", misfit)

    def _test(self) -> Stationarity:
        self._model.linearise()
        if not self._tested or self._tested[0] is not self._model.x:
            self._tested = self._model.x, Stationarity(self._model, self._start)
        return self._tested[1]
