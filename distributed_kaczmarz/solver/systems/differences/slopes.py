"""The slopes of f along a few unknowns, each from a step that suits it.

A slope is that of the parabola through x and two points beside it: one on each side, or both on the side
away from a kept bound. Those three values also show whether the step was too long, as the two chords then
differ, or too short for rounding. If so another is tried, and the best is kept.
"""

import math

from ...engine.moves import kept
from ...engine.state import INDICES, RESIDUALS, Run
from ...linalg.vectors import Array
from ...native import INT, INTS, REAL, REALS, Struct, call, call_python, entry, inline, kernel, read_only

_TRIES = 6
_FIRST, _SHORTER, _STILL_SHORTER, _LONGER = range(4)
# A try's flaw is about the relative error of its slopes. These are worse than any such error, in this order.
_BENT, _LOST, _ONE_SIDED, _UNTRIED = 1.0, 4.0, 16.0, math.inf


class Probes(Struct):
    """How f is evaluated beside x, and the space for it."""

    fields = {  # noqa: RUF012
        "at_x": RESIDUALS,  # at run.x, which is moved for the moment. NaN outside the domain of f
        "at_shadow": RESIDUALS,
        "whole": INT,  # whether any evaluation costs all m rows
        "poll": INT,  # a Python function, in which Ctrl-C and the time limit can act
        "rows_per_poll": INT,
        "next_poll": INT,  # a residual count
        "rounding": REAL,  # of the type that f returns
        "typical": REALS,  # the size of each unknown, for when it comes near 0
        "taken": REALS,  # each unknown's last step
        "base": REALS,  # f, by row
        "near": REALS,  # f at the two points, by entry
        "far": REALS,
        # By place in a group of columns.
        "center": REALS,
        "step": REALS,  # the next to try; 0 when done
        "way": INTS,
        "flaw": REALS,  # of the best try
        "error": REALS,  # how far its slopes may be off, summed
        # pattern.py and rows.py
        "shadow": REALS,  # a point that shares no entry with x, but where it is changed for the moment
        "rest": REALS,  # what it is put back to
        "starts": INDICES,  # the pattern by rows; empty if it is dense
        "columns": INDICES,
        "ready": INT,
        "searching": INT,  # whether the pattern may lack entries
        "found": INT,  # how many entries that it lacks are noted, as row and column in turn
        "notes": INTS,
    }


@inline
def probe(run: Run, probes: Probes, hook: int, rows: Array, point: Array, values: Array) -> None:
    run.residual_count += run.m if probes.whole else len(rows)
    call(hook, (rows, point, values[: len(rows)]))


@inline
def poll(run: Run, probes: Probes) -> None:
    """Only while x is in its place, as it may end the solve."""
    if run.residual_count >= probes.next_poll:
        probes.next_poll = run.residual_count + probes.rows_per_poll
        call_python(probes.poll, 0)


@entry
def difference_groups(
    run: Run, probes: Probes, bounds: Array, order: Array, starts: Array, rows: Array, slopes: Array
) -> None:
    for g in range(len(bounds) - 1):
        a, b = bounds[g], bounds[g + 1]
        columns, own_starts = read_only(order[a:b]), read_only(starts[a : b + 1])
        difference(run, probes, columns, own_starts, read_only(rows), slopes, 0.1)


@kernel
def difference(
    run: Run, probes: Probes, columns: Array, starts: Array, rows: Array, slopes: Array, reach: float
) -> None:
    """Column c has the entries from starts[c] to starts[c + 1] of `rows` and `slopes`. No row comes twice.

    A step that changes nothing grows until it is past `reach` times its unknown's size, and further if f is
    so large that its rounding could hide an ordinary slope.
    """
    poll(run, probes)
    x, asked = run.writable_x, rows[starts[0] : starts[len(columns)]]
    share = 6e-6 if probes.rounding < 1e-15 else 5e-3  # the cube root of rounding
    for c, j in enumerate(columns):
        probes.center[c], probes.way[c], probes.flaw[c] = x[j], _FIRST, _UNTRIED
        probes.step[c] = share * max(abs(x[j]), probes.typical[j])
    for _ in range(_TRIES):
        for side in range(2):
            for c, j in enumerate(columns):
                x[j] = _points(run, j, probes.center[c], probes.step[c])[side]
            probe(run, probes, probes.at_x, asked, run.x, probes.far if side else probes.near)
        pending = False
        for c, j in enumerate(columns):
            x[j] = probes.center[c]
            if probes.step[c] > 0.0:
                entries = slice(starts[c], starts[c + 1])
                first = starts[c] - starts[0]
                _judge(run, probes, c, j, share, reach, first, rows[entries], slopes[entries])
                pending |= probes.step[c] > 0.0
        if not pending:
            return


@inline
def _points(run: Run, j: int, x: float, step: float) -> tuple[float, float]:
    below, above = (x - run.floor[j], run.ceiling[j] - x) if len(run.floor) else (math.inf, math.inf)
    if min(below, above) > step:
        return kept(run, j, x + step), kept(run, j, x - step)
    step = min(step, above / 3) if above >= below else -min(step, below / 3)
    return kept(run, j, x + step), kept(run, j, x + 2 * step)


@inline
def _judge(
    run: Run, probes: Probes, c: int, j: int, share: float, reach: float, first: int,
    rows: Array, slopes: Array,
) -> None:  # fmt: skip
    """Keep this try's slopes if they are the best so far, and choose the next step."""
    x, step, way = probes.center[c], probes.step[c], probes.way[c]
    near, far = _points(run, j, x, step)
    a, b, probes.step[c] = near - x, far - x, 0.0
    if a == 0.0 or b == 0.0 or a == b:  # the bounds, or rounding, leave no room
        if way == _FIRST:
            slopes[:], probes.taken[j] = 0.0, 0.0
        return
    size = bend = noise = change = 0.0
    one_sided, tried = False, probes.near[first:]
    for k, i in enumerate(rows):
        base = probes.base[i]
        one, two = (tried[k] - base) / a, (probes.far[first + k] - base) / b
        tried[k] = one + (one - two) * (a / (b - a))
        if abs(tried[k]) < math.inf:
            size, bend = size + abs(tried[k]), bend + abs(one - two)
            change += abs(tried[k] - slopes[k])
            noise += probes.rounding * (abs(base) + abs(x * tried[k])) / abs(a)
        else:
            tried[k], one_sided = one if abs(one) < math.inf else two, one_sided or abs(base) < math.inf
    curved, blurred = (bend / size) ** 2, noise / size
    flaw = _ONE_SIDED if one_sided else _LOST if size + bend == 0.0 else min(_BENT, curved + blurred)
    scale = max(abs(x), 1.0)
    usual = share * scale
    # A longer step may reach another branch of f, so it has to agree with what the shorter one showed.
    agrees = way != _LONGER or change <= 4 * probes.error[c] or (probes.flaw[c] == _LOST and step <= usual)
    if better := agrees and (flaw < probes.flaw[c] / 2 or flaw < _BENT <= probes.flaw[c]):
        for k in range(len(rows)):
            slopes[k] = tried[k]
        probes.flaw[c], probes.error[c], probes.taken[j] = flaw, bend + noise, a
    if not len(rows) or probes.flaw[c] <= min(3e3 * share * share, 1e-3):
        return
    if way == _FIRST:
        probes.way[c] = _LONGER if flaw == _LOST or (not one_sided and blurred > curved) else _SHORTER
    elif way == _LONGER:
        if not better and flaw != _LOST:
            return
    elif better:
        probes.way[c] = _STILL_SHORTER
    elif flaw < _BENT or flaw == _LOST:
        if way == _SHORTER:  # what looked like curvature may be noise
            probes.way[c], probes.step[c] = _LONGER, 100 * abs(probes.taken[j])
        return
    if probes.way[c] != _LONGER:
        shorter = abs(a) * (min(max(5 * share * size / bend, 1e-3), 0.1) if flaw < _BENT else 1e-3)
        probes.step[c] = min(shorter, share * abs(x)) if flaw > 1e-2 and x != 0.0 else shorter
    elif flaw != _LOST:
        probes.step[c] = step * min(max(blurred / (share * share), 10.0), 1e3)
    elif step < usual:
        probes.step[c] = usual
    elif noise > 1e-3 or (noise > 0.0 and step < reach * scale):
        probes.step[c] = 1e3 * step if noise > 1e-3 else min(1e3 * step, scale / 2)
        probes.error[c] = min(probes.error[c], noise)
