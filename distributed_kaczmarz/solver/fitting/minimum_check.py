"""Check whether the point where a descent came to rest is a minimum, and go on downhill if it is not.

A descent can come to rest for the wrong reasons, and each has its remedy here:

    it stops short of a bound, or its column scales are stale     *polish*: descend afresh, without a margin
    a vanishing column or a plateau hides the way down            probe each unknown (`stationarity.py`)
    a start with a symmetry has led to a saddle                   *nudge* the point, and descend again

The check also finds which unknowns the data leave undetermined (`valleys.py`). Of all the points that it is
shown during a fit, it keeps the best as its `candidate`.
"""

import math
from typing import NamedTuple

import numpy as np

from ..driver.python_loop import Events
from ..least_squares.damping import FIRST_DAMPING
from ..least_squares.noise import asymmetric_vector
from ..linalg.vectors import Array
from .descent import MAX_STEPS_PER_TURN, NEARLY_ZERO, Descents, has_hardly_moved
from .stationarity import NEGLIGIBLE_DECREASE, Verdict
from .valleys import unknowns_in_valley

_MAX_TESTS = 8  # after one descent
_MAX_SADDLES = 4  # that are left one after another
_NUDGE = 1e-3  # each unknown is moved by once to twice this fraction of its size
_MIN_DECREASE_FROM_SADDLE = 1e-6  # if the misfit falls by a smaller fraction, the nudge has led back


class Candidate(NamedTuple):
    """A point where descents came to rest, and what the check found there. The last four are masks."""

    x: Array
    sizes: Array  # |x|, but the typical size for an unknown that is all but 0
    misfit: float
    is_stationary: bool
    is_root: bool  # to within rounding
    insensitive: Array  # the unknowns that f does not depend on here
    held_by_curvature: Array  # those that only the curvature of f holds, as p in a term p² at 0
    on_bound: Array
    undetermined: Array  # those that can change while the misfit hardly does, the insensitive ones included

    @property
    def is_conclusive(self) -> bool:
        """Whether there is no reason to look further."""
        return self.is_root or (self.is_stationary and not self.undetermined.any())


class MinimumCheck:
    """Checks the ends of a fit's descents. `candidate` is the best so far, and at first a placeholder."""

    def __init__(self, descents: Descents) -> None:
        self._descents = descents
        self._model = descents.model
        nowhere = np.zeros(len(descents.start), bool)
        self.candidate = Candidate(
            x=descents.start,
            sizes=descents.start,
            misfit=math.inf,
            is_stationary=False,
            is_root=False,
            insensitive=nowhere,
            held_by_curvature=nowhere,
            on_bound=nowhere,
            undetermined=nowhere,
        )

    def check(self) -> Events:
        """Test the model's x, and descend for as long as the test shows a way down. Keep the end if best."""
        model = self._model
        descents = self._descents
        model.tolerates_errors = True
        # Column norms that stand for measured curvature. Without them, steps in those unknowns are too long.
        curvature_norms = np.zeros(len(model.x))
        for _ in range(_MAX_TESTS):
            always_polish = descents.is_small or model.bounds.exist or curvature_norms.any()
            if always_polish or not descents.test_here().passes_by_jacobian():
                yield from self._polish(curvature_norms)
            verdict = descents.test_here().verdict()
            if verdict.lower_point is not None:
                model.move_to(verdict.lower_point)
                yield descents.record_jump()
                yield from descents.run(descents.new(FIRST_DAMPING, model.bound_margin))
                curvature_norms = np.zeros(len(model.x))
            elif (verdict.curvature_norms > 2 * curvature_norms).any():
                curvature_norms = np.maximum(curvature_norms, verdict.curvature_norms)
            else:
                break

        wins_a_tie = verdict.is_stationary and not self.candidate.is_conclusive
        factor = 1 + NEGLIGIBLE_DECREASE if wins_a_tie else 1 - NEGLIGIBLE_DECREASE
        if model.misfit() <= self.candidate.misfit * factor:
            self.candidate = self._describe(verdict)

    def leave_saddles(self) -> Events:
        """Nudge the candidate and descend, and repeat that for as long as it leads to a lower minimum.

        A large fit is nudged only if an unknown has never moved, although no bound holds it.
        """
        for _ in range(_MAX_SADDLES):
            before = self.candidate
            never_moved = (before.x == self._descents.start) & ~before.on_bound
            if before.is_root or not (self._descents.is_small or never_moved.any()):
                return
            nudge = _NUDGE * asymmetric_vector(len(before.x)) * before.sizes
            yield from self._descend_after_nudge(before.x, nudge)
            if before.undetermined.any():  # where the misfit is flat, it may fall on one side only
                yield from self._descend_after_nudge(before.x, -nudge)
            after = self.candidate
            if not after.is_stationary or after.misfit >= (1 - _MIN_DECREASE_FROM_SADDLE) * before.misfit:
                return

    def candidate_at(self, x: Array) -> Candidate:
        """Describe the x at which a fit has converged. An exact root may have had no check yet."""
        if self.candidate.is_stationary and np.array_equal(x, self.candidate.x):
            return self.candidate
        self._model.move_to(x)
        return self._describe(self._descents.test_here().verdict())

    def _polish(self, min_column_norms: Array) -> Events:
        """Descend with fresh scales, no damping and no margin from the bounds, until that gains nothing."""
        model = self._model
        while True:
            x_before = model.x
            misfit_before = model.misfit()
            yield from self._descents.run(self._descents.new(0.0, min_column_norms=min_column_norms))
            if has_hardly_moved(x_before, model.x) or not self._is_lower_than(misfit_before):
                return

    def _descend_after_nudge(self, x: Array, nudge: Array) -> Events:
        """Descend from x + nudge, and check the end if it is lower than the candidate."""
        model = self._model
        is_blocked = model.bounds.clip(x + nudge) == x
        model.move_to(np.where(is_blocked, x - nudge, x + nudge))
        if not np.isfinite(model.values).all():
            return
        descent = self._descents.new(0.0, model.bound_margin)
        yield from self._descents.run(descent, MAX_STEPS_PER_TURN, after_nudge=True)
        if self._is_lower_than(self.candidate.misfit):
            yield from self.check()

    def _is_lower_than(self, misfit: float) -> bool:
        return self._model.misfit() < (1 - NEGLIGIBLE_DECREASE) * misfit

    def _describe(self, verdict: Verdict) -> Candidate:
        """Return the model's x as a candidate. Only a small fit is searched for valleys."""
        model = self._model
        test = self._descents.test_here()
        held_by_curvature = verdict.curvature_norms > 0.0
        undetermined = verdict.insensitive
        if self._descents.is_small and verdict.is_stationary:
            free = ~(test.on_bound | held_by_curvature | verdict.insensitive)
            undetermined = undetermined | unknowns_in_valley(model, self._descents.solver, test, free)
        magnitudes = np.abs(model.x)
        return Candidate(
            x=model.x,
            sizes=np.where(magnitudes > NEARLY_ZERO * test.sizes, magnitudes, test.sizes),
            misfit=model.misfit(),
            is_stationary=verdict.is_stationary,
            is_root=test.is_near_root(),
            insensitive=verdict.insensitive,
            held_by_curvature=held_by_curvature,
            on_bound=test.on_bound & ~verdict.insensitive,
            undetermined=undetermined,
        )
