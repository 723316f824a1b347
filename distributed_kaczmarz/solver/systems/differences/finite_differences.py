"""The finite differences of one solve: its sparsity pattern, kept up to date, and its whole Jacobian.

A pattern that the user gives is trusted. Otherwise one is detected near the first x at which a gradient is
needed. A function that branches may later come to depend on other unknowns, so a detected pattern is checked
at every use, and only ever grows. `row_gradient.py` checks it for a single row. A whole Jacobian is checked
here, by whether it explains the change of f along a random direction.

Every random number comes from a fixed seed, so the results depend only on the points that are asked for.
"""

import weakref
from collections.abc import Callable
from functools import cached_property
from typing import TYPE_CHECKING

import numpy as np

from ...engine.equations import evaluate_noiseless
from ...engine.faults import JacobianTooLarge
from ...engine.run import GRADIENT, Run
from ...linalg.vectors import Array
from ...native import Hook, entry, read_only
from .adaptive_steps import differentiate_columns
from .probes import Probes
from .row_gradient import MAX_NEW_ENTRIES, differentiate_row
from .sparsity import (
    ColumnGroups,
    dense_groups,
    detect_pattern,
    evaluate_at_probe_point,
    group_columns,
    make_pattern,
    set_background,
)

if TYPE_CHECKING:
    from scipy.sparse import csr_array

_FLOAT64_EPSILON = 2.0**-52
_MIN_TYPICAL_SIZE = 1e-290  # a start below this counts as 0
_MAX_UNKNOWNS_WITHOUT_PATTERN = 8  # with so few, a pattern saves nothing
_MAX_CHEAP_DENSE_ENTRIES = 2**20  # a Jacobian of this size may be taken as dense when in doubt
_MAX_DENSE_ENTRIES = 2**27  # a gigabyte
_ROWS_PER_POLL = 256  # their differences take ten times as long as a call of Python, or more
_REACH = 0.1  # see `differentiate_columns`

# How far from x a pattern is looked for, relative to the size of each unknown.
_NEAR = 1e-3
_LESS_NEAR = 3e-3
_FAR = 0.9


class FiniteDifferences:
    """The source of gradients and Jacobians for one run of a system that has no derivatives.

    `start` gives the unknowns their typical sizes. `make_hook(point, probes)` must return a hook that
    evaluates rows at whatever the array `point` then holds. `sparsity` is the user's pattern, if any.
    `is_whole_vector` says that any evaluation of f costs all m rows.
    """

    def __init__(
        self,
        run: Run,
        start: Array,
        make_hook: Callable[[Array, Probes], Hook],
        sparsity: "csr_array | None",
        is_whole_vector: bool,
    ) -> None:
        self._run = run
        self._pattern = sparsity  # once `probes.has_pattern` is set, None means that the Jacobian is dense
        self._groups: ColumnGroups | None = None  # made from the pattern when they are needed

        def poll(_: int) -> None:
            run.check_time()

        m = run.m
        n = run.n
        size = np.abs(start)
        probes = Probes(
            is_whole_vector=is_whole_vector,
            poll_callback=id(poll),
            rows_per_poll=1 if is_whole_vector else _ROWS_PER_POLL,
            epsilon=_FLOAT64_EPSILON,
            typical_size=np.where((size > _MIN_TYPICAL_SIZE) & (size < 1), size, 1.0),
            last_step=np.zeros(n),
            f0=np.empty(m),
            f1=np.empty(m),
            f2=np.empty(m),
            centre=np.zeros(n),
            step=np.zeros(n),
            phase=np.zeros(n, np.int64),
            relative_error=np.zeros(n),
            absolute_error=np.zeros(n),
            point=np.zeros(n),
            background=np.zeros(n),
            # Nearly MAX_NEW_ENTRIES may be waiting when a row adds as many again, with two numbers each.
            new_entries=np.empty(4 * MAX_NEW_ENTRIES, np.int64),
        )
        probes.keep_alive(poll)
        weak_probes = weakref.proxy(probes)  # it owns these hooks, so they must not own it
        probes.evaluate_at_x = make_hook(run.writable_x, weak_probes)
        probes.evaluate_at_point = make_hook(probes.point, weak_probes)
        self._probes = probes

    @cached_property
    def _rng(self) -> np.random.Generator:
        """The generator, made on first use, since a tiny system needs none."""
        return np.random.default_rng(0)

    def gradient_hook(self) -> Hook:
        """Return the hook that differences a single row."""

        def update_pattern(_: int) -> None:
            self._update_pattern()

        n = self._run.n
        args = (self._probes, update_pattern, np.zeros(n, np.int64), np.zeros(n), np.arange(2))
        return Hook(GRADIENT, differentiate_row, args, writable=True)

    def jacobian(self) -> "Array | csr_array":
        """Return the Jacobian at the run's x: a CSR matrix if there is a pattern, and otherwise an array."""
        run = self._run
        probes = self._probes
        self._update_pattern()
        if not probes.is_whole_vector:  # a whole vector at x is cached, and costs nothing
            run.residual_count += run.m
        evaluate_noiseless(run, probes.f0)
        matrix = self._difference_all_groups()
        if probes.may_lack_entries:
            suspect_rows = self._find_unexplained_rows(matrix)
            if len(suspect_rows) and self._search_rows_again(suspect_rows):
                return self._difference_all_groups()
        return matrix

    def _difference_all_groups(self) -> "Array | csr_array":
        """Return the Jacobian's entries in the current pattern. `probes.f0` must hold f(x)."""
        m = self._run.m
        n = self._run.n
        if self._groups is None:
            if self._pattern is not None:
                self._groups = group_columns(self._pattern, combine=bool(self._probes.is_whole_vector))
            elif m * n <= _MAX_DENSE_ENTRIES:
                self._groups = dense_groups(m, n)
            else:
                raise JacobianTooLarge(f"Differences would give a dense Jacobian of {m:,} by {n:,}.")

        groups = self._groups
        derivatives = np.zeros(len(groups.rows))
        _differentiate_groups(self._run, self._probes, groups, derivatives)
        if self._pattern is None:
            return derivatives.reshape(n, m).T.copy()
        from scipy.sparse import csr_array

        return csr_array((derivatives, (groups.rows, groups.entry_columns())), shape=(m, n))

    # Making the pattern.

    def _update_pattern(self) -> None:
        """Make the first pattern if there is none, and add the entries that `row_gradient.py` has found.

        The first pattern waits for the first gradient, by when the run has its kept box.
        """
        run = self._run
        probes = self._probes
        if not probes.has_pattern:
            probes.has_pattern = True
            if self._pattern is None and run.n > _MAX_UNKNOWNS_WITHOUT_PATTERN:
                probes.may_lack_entries = True
                self._pattern = self._detect_first_pattern()
            # Adding a pattern to itself changes no entry, but hands it to compiled code.
            self._extend_pattern(self._pattern)
        if probes.new_entry_count:
            rows, columns = probes.new_entries[: 2 * probes.new_entry_count].reshape(-1, 2).T
            self._extend_pattern(make_pattern(rows, columns, (run.m, run.n)))
            probes.new_entry_count = 0

    def _detect_first_pattern(self) -> "csr_array | None":
        """Detect the pattern beside x, since at x itself entries may vanish by chance. None means dense."""
        run = self._run
        probes = self._probes
        base = self._random_point_near_x(_NEAR)
        pattern = detect_pattern(run, probes, np.arange(run.m), base, self._random_point_near_x(_LESS_NEAR))
        if pattern is None:
            return None

        # A row or a column may look empty only because the change was lost in the rounding of a large
        # residual. So look again with a long move: at the empty rows, or at all if a column is empty.
        has_empty_column = not np.bincount(pattern.indices, minlength=run.n).all()
        rows = np.arange(run.m) if has_empty_column else np.flatnonzero(np.diff(pattern.indptr) == 0)
        if len(rows) == 0:
            return pattern
        background = probes.background.copy()
        further_entries = detect_pattern(run, probes, rows, base, self._random_point_near_x(_FAR))
        set_background(probes, background)
        if further_entries is None:
            # f may only have left its domain, so a large system does not turn dense for this.
            return None if run.m * run.n <= _MAX_CHEAP_DENSE_ENTRIES else pattern
        return pattern + further_entries

    def _extend_pattern(self, entries: "csr_array | None") -> None:
        """Add entries to the pattern, for compiled code too. None makes the Jacobian dense from here on."""
        probes = self._probes
        self._groups = None
        if entries is None:
            self._pattern = None
            probes.may_lack_entries = False
            probes.indptr = np.empty(0, np.int64)
        else:
            pattern = self._pattern + entries
            self._pattern = pattern
            probes.indptr = pattern.indptr.astype(np.int64)
            probes.indices = pattern.indices.astype(np.int64)

    # Checking the pattern against a whole Jacobian.

    def _find_unexplained_rows(self, jacobian: "csr_array") -> Array:
        """Return the rows that change along a random step in a way that their derivatives do not explain."""
        run = self._run
        probes = self._probes
        # Twice this step stays within the steps from which the derivatives came.
        step = self._shifted_x(probes.last_step * self._rng.uniform(0.2, 0.5, run.n)) - run.x
        f0 = probes.f0
        f1 = self._evaluate_at(self._shifted_x(step))
        f2 = self._evaluate_at(self._shifted_x(2 * step))
        entry_rows = np.arange(run.m).repeat(np.diff(jacobian.indptr))

        def sum_by_row(terms: Array) -> Array:  # not `jacobian @`, whose rounding depends on the processor
            return np.bincount(entry_rows, terms, run.m)

        with np.errstate(all="ignore"):
            second_difference = f2 - 2 * f1 + f0
            measured = f1 - f0 - second_difference / 2  # the linear part of the change
            terms = jacobian.data * step[jacobian.indices]
            predicted = sum_by_row(terms)

            # Allow for the error of the derivatives, for curvature, and for rounding.
            sensitivity = sum_by_row(np.abs(jacobian.data) * np.abs(run.x[jacobian.indices]))
            rounding = probes.epsilon * (np.abs(f0) + sensitivity)
            tolerance = 1e-5 * sum_by_row(np.abs(terms)) + 0.1 * np.abs(second_difference) + 16 * rounding
            is_explained = np.abs(measured - predicted) <= tolerance
        return np.flatnonzero(~is_explained & np.isfinite(f0))

    def _search_rows_again(self, rows: Array) -> bool:
        """Detect the pattern of some rows at x itself, and return True if the whole pattern has grown."""
        assert self._pattern is not None
        old_lengths = np.diff(self._pattern.indptr)
        for distance in (_NEAR, -_NEAR):  # a kink shows from one side only
            other = self._random_point_near_x(distance)
            self._extend_pattern(detect_pattern(self._run, self._probes, rows, self._run.x, other))
            if self._pattern is None:
                return True
            is_unchanged = np.diff(self._pattern.indptr) == old_lengths
            rows = rows[is_unchanged[rows]]
            if len(rows) == 0:
                break
        return bool(self._pattern.nnz > old_lengths.sum())

    # Points beside x.

    def _random_point_near_x(self, relative_distance: float) -> Array:
        """Return x with every entry moved within the kept box: away from 0 if the distance is positive."""
        run = self._run
        size = np.maximum(np.abs(run.x), self._probes.typical_size)
        step = relative_distance * np.copysign(size, run.x)
        if len(run.lower_bounds):
            # A step that would leave the box goes to the side with more space, at most half way to its bound.
            space_below = run.x - run.lower_bounds
            space_above = run.upper_bounds - run.x
            inward_sign = np.where(space_above >= space_below, 1, -1)
            inward_length = np.minimum(np.abs(step), np.maximum(space_below, space_above) / 2)
            stays_inside = (step < space_above) & (-step < space_below)
            step = np.where(stays_inside, step, inward_sign * inward_length)
        return self._shifted_x(step * self._rng.uniform(0.5, 1, run.n))

    def _shifted_x(self, step: Array) -> Array:
        """Return x + step, clipped to the kept box."""
        run = self._run
        point = run.x + step
        return np.clip(point, run.lower_bounds, run.upper_bounds) if len(run.lower_bounds) else point

    def _evaluate_at(self, point: Array) -> Array:
        """Return all of f at a point, with NaN where that is outside its domain."""
        probes = self._probes
        values = np.empty(self._run.m)
        probes.point[:] = point
        evaluate_at_probe_point(self._run, probes, np.arange(self._run.m), values)
        probes.point[:] = probes.background
        return values


@entry
def _differentiate_groups(run: Run, probes: Probes, groups: ColumnGroups, derivatives: Array) -> None:
    """Write to `derivatives` the Jacobian's entry for each entry of `groups.rows`."""
    # The arrays are made read-only to have the types of `row_gradient.py`'s call, and share its code.
    rows = read_only(groups.rows)
    for g in range(len(groups.group_starts) - 1):
        first = groups.group_starts[g]
        end = groups.group_starts[g + 1]
        columns = read_only(groups.columns[first:end])
        indptr = read_only(groups.indptr[first : end + 1])
        differentiate_columns(run, probes, columns, indptr, rows, derivatives, _REACH)
