"""Convex sets that are known only by their projections, such as balls, as rows of a least-squares problem.

With P the projection onto a set, its row is the inequality ‖x − P(x)‖ ≤ 0. Outside the set, the gradient of
that distance is the unit normal a = (x − P(x)) / ‖x − P(x)‖.

As the set is convex, all of it lies in the halfspace ⟨a, y⟩ ≤ ⟨a, P(x)⟩. That halfspace is a *cut*, and it
stays true when x moves on. One normal cannot describe a corner of a set, so the last few cuts are kept, and
`stacked_rows.py` adds them to the problem as further linear inequalities.

For a `LevelSet`, P is the subgradient projection. All of this holds for that too, and the linearised row is
then the linearisation of g(x) ≤ 0. But a subgradient sees only one face of a corner, where a true projection
sees them all, and n faces may meet there. So a level set keeps up to n cuts.
"""

from collections import deque
from typing import NamedTuple

from ..engine.projections import nearest_point
from ..engine.run import Run
from ..linalg.compressed import euclidean_norm, inner
from ..linalg.vectors import Array
from ..sets import LevelSet
from ..sets.base import Sets

_MAX_CUTS_PER_SET = 12  # enough for a corner, and few beside the other rows
_MAX_LEVEL_CUT_ENTRIES = 1_000_000  # in the cuts of all level sets together, as far as they have more
_MIN_CUT_DISTANCE = 1e-7  # relative to ‖x‖. Any nearer to a set, and rounding has turned its normal


class Cut(NamedTuple):
    """The halfspace ⟨normal, x⟩ ≤ limit."""

    normal: Array
    limit: float


class CurvedSets:
    """Some of the run's sets, and the latest cuts of each. There are never more than `max_cuts` in all."""

    def __init__(self, run: Run, sets_by_index: dict[int, Sets]) -> None:
        self._run = run
        self._indices = list(sets_by_index)
        is_level_set = [isinstance(sets, LevelSet) for sets in sets_by_index.values()]
        affordable = _MAX_LEVEL_CUT_ENTRIES // (run.n * max(sum(is_level_set), 1))
        per_level_set = max(min(run.n, affordable), _MAX_CUTS_PER_SET)
        capacities = [per_level_set if is_level else _MAX_CUTS_PER_SET for is_level in is_level_set]
        self._cuts: list[deque[Cut]] = [deque(maxlen=capacity) for capacity in capacities]
        self.max_cuts = sum(capacities)

    def offsets(self) -> list[Array]:
        """Return x − P(x) for each set, at the run's x."""
        return [self._run.x - nearest_point(self._run, j) for j in self._indices]

    def distances(self) -> list[float]:
        """Return the distance from the run's x to each set."""
        return [euclidean_norm(offset) for offset in self.offsets()]

    def cuts(self) -> list[Cut]:
        """Return the cuts that are kept, set after set."""
        return [cut for cuts in self._cuts for cut in cuts]

    def add_cuts(self, x: Array, normals: Array, distances: Array) -> None:
        """Keep a new cut of each set that x is clearly outside of. It may displace that set's oldest."""
        min_distance = _MIN_CUT_DISTANCE * euclidean_norm(x)
        for cuts, normal, distance in zip(self._cuts, normals, distances, strict=True):
            if distance > min_distance:
                cuts.append(Cut(normal, limit=inner(normal, x) - distance))
