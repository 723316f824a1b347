"""An order that leaves little fill: approximate minimum degree (Amestoy, Davis and Duff, 1996).

Eliminating an unknown joins all its neighbours into a clique, which is kept as a list of its members under
the number of that unknown. So each unknown lists the cliques that it is in, and then its other neighbours.
Unknowns whose lists become the same are merged, and eliminated together as one group.
"""

import math
from typing import NamedTuple

import numpy as np

from ...native import entry, inline, pointers
from ..interface import PAUSE, CheckTime
from ..vectors import Array

_READ_WORK = 3.0  # for each entry of a list
_GONE = 0  # the stamp of a clique that another has absorbed
_LEFT, _FREE, _GROUPS, _FILL, _NOW, _READS = range(6)  # the places of the counts that outlast a pause


class _Graph(NamedTuple):
    lists: Array
    begins: Array  # of each list
    lengths: Array
    cliques: Array  # how many of them an unknown's list begins with
    weights: Array  # how many unknowns this one stands for. Negative while it is in the newest clique
    degrees: Array  # a bound on the weight of an unknown's neighbours, or the weight of a clique
    stamps: Array
    heads: Array  # for each degree, a chain of its unknowns
    before: Array
    after: Array
    buckets: Array  # for each hash of a list, a chain through `after`
    ring: Array  # the next unknown in the same group


class Ordering(NamedTuple):
    order: Array  # the unknowns, first to last
    firsts: Array  # where each group begins in that, and then n
    work: float


def minimum_degree(starts: Array, columns: Array, limit: float, check_time: CheckTime) -> Ordering | None:
    """For a symmetric graph without loops. None as soon as a triangular factor would pass `limit` entries."""
    n, lengths = len(starts) - 1, np.diff(starts).astype(np.int32)
    # An unknown with very many neighbours would be read again in every step, so it is left to the end.
    ordinary = lengths <= max(16, 10 * math.sqrt(n))
    heads, before, after, buckets = np.full((4, 2 ** n.bit_length()), -1, np.int32)
    graph = _Graph(
        np.concatenate((columns, np.empty(len(columns) + 2 * n, np.int32))), starts[:-1].copy(), lengths,
        np.zeros(n, np.int32), ordinary.astype(np.int32), lengths.copy(), np.ones(n, np.int64),
        heads, before, after, buckets, np.arange(n, dtype=np.int32),
    )  # fmt: skip
    left = np.count_nonzero(ordinary)
    order, firsts = np.empty(n, np.int32), np.zeros(n + 1, np.int32)
    counts = np.array([left, len(columns), 0, 0, 2, 0])
    while counts[_LEFT]:
        _eliminate(graph, counts, order, firsts)
        if counts[_FILL] > limit:
            return None
        if counts[_LEFT] and counts[_FREE] + n > len(graph.lists):
            graph = graph._replace(lists=np.concatenate((graph.lists, graph.lists)))
        check_time()
    order[left:] = np.flatnonzero(~ordinary)
    firsts = np.concatenate((firsts[: counts[_GROUPS]], np.arange(left, n + 1, dtype=np.int32)))
    return Ordering(order, firsts, _READ_WORK * float(counts[_READS]))


@entry
def _eliminate(graph: _Graph, counts: Array, order: Array, firsts: Array) -> None:
    """Until all is done, a pause is due, or room is short."""
    n, room, mask, least = len(order), len(graph.lists), len(graph.buckets) - 1, 0
    g, counts, order, firsts = pointers((graph, counts, order, firsts))
    for i in range(0 if counts[_GROUPS] else n):
        if g.weights[i]:
            _enlist(g, i, g.degrees[i])
    until = counts[_READS] + PAUSE / _READ_WORK
    while counts[_LEFT] and counts[_FREE] + n <= room and counts[_READS] < until:
        while g.heads[least] < 0:
            least += 1
        pivot, begin, now = np.int64(g.heads[least]), counts[_FREE], counts[_NOW]
        end = _form_clique(g, pivot, begin)
        _count_outside(g, begin, end, now)
        for q in range(begin, end):
            counts[_READS] += 8 + g.lengths[g.lists[q]]
            _update(g, np.int64(g.lists[q]), pivot, now, mask)
        counts[_NOW] = _merge_alike(g, begin, end, now + n + 1)
        first = done = firsts[counts[_GROUPS]]
        member = pivot
        while done == first or member != pivot:
            order[done], member, done = member, g.ring[member], done + 1
        counts[_GROUPS], counts[_LEFT] = counts[_GROUPS] + 1, counts[_LEFT] - (done - first)
        firsts[counts[_GROUPS]], free = done, begin
        for q in range(begin, end):
            i = int(g.lists[q])
            weight = -g.weights[i]
            if weight:
                degree = min(g.degrees[i] + g.degrees[pivot], counts[_LEFT]) - weight
                g.weights[i], g.lists[free], free, least = weight, i, free + 1, min(least, degree)
                _enlist(g, i, degree)
        g.begins[pivot], g.lengths[pivot], counts[_FREE] = begin, free - begin, free
        counts[_FILL] += (done - first) * (g.degrees[pivot] + (done - first) // 2)


@inline
def _enlist(g: _Graph, i: int, degree: int) -> None:
    following = g.heads[degree]
    g.degrees[i], g.before[i], g.after[i], g.heads[degree] = degree, -1, following, i
    if following >= 0:
        g.before[following] = i


@inline
def _delist(g: _Graph, i: int) -> None:
    before, after = g.before[i], g.after[i]
    if after >= 0:
        g.before[after] = before
    if before >= 0:
        g.after[before] = after
    else:
        g.heads[g.degrees[i]] = after


@inline
def _form_clique(g: _Graph, pivot: int, free: int) -> int:
    """List all the pivot's neighbours from `free` on, and absorb its cliques. Gives the list's end."""
    _delist(g, pivot)
    g.weights[pivot], weight, own = 0, 0, g.begins[pivot] + g.cliques[pivot]
    for place in range(g.begins[pivot], own + 1):
        source = g.lists[place] if place < own else pivot
        g.stamps[source] = _GONE
        for q in range(g.begins[source] if place < own else own, g.begins[source] + g.lengths[source]):
            i = int(g.lists[q])
            if g.weights[i] > 0:
                weight, g.lists[free], free = weight + g.weights[i], i, free + 1
                g.weights[i] = -g.weights[i]
                _delist(g, i)
    g.degrees[pivot], g.stamps[pivot] = weight, _GONE + 1
    return free


@inline
def _count_outside(g: _Graph, begin: int, end: int, now: int) -> None:
    """Stamp each clique that meets the new one with `now` plus its weight outside that."""
    for place in range(begin, end):
        i = g.lists[place]
        for q in range(g.begins[i], g.begins[i] + g.cliques[i]):
            clique = g.lists[q]
            if g.stamps[clique] >= now:
                g.stamps[clique] += g.weights[i]
            elif g.stamps[clique] != _GONE:
                g.stamps[clique] = now + g.degrees[clique] + g.weights[i]


@inline
def _update(g: _Graph, i: int, pivot: int, now: int, mask: int) -> None:
    """Drop from a member's list all that the new clique covers, and add that. Its degree leaves that out."""
    begin = kept = g.begins[i]
    degree = total = 0
    for q in range(begin, begin + g.cliques[i]):
        clique = g.lists[q]
        if g.stamps[clique] > now:
            g.lists[kept], kept, total = clique, kept + 1, total + clique
            degree += g.stamps[clique] - now
        else:
            g.stamps[clique] = _GONE
    middle = kept
    for q in range(begin + g.cliques[i], begin + g.lengths[i]):
        j = g.lists[q]
        if g.weights[j] > 0:
            g.lists[kept], kept, total, degree = j, kept + 1, total + j, degree + g.weights[j]
    if degree == 0:  # eliminating it with the pivot adds no fill
        g.degrees[pivot] += g.weights[i]
        _absorb(g, pivot, i)
        return
    g.lists[kept] = g.lists[middle]
    g.lists[middle] = g.lists[begin]
    g.lists[begin], g.cliques[i], g.lengths[i] = pivot, middle + 1 - begin, kept + 1 - begin
    g.degrees[i], bucket = min(g.degrees[i], degree), total & mask
    g.before[i], g.after[i], g.buckets[bucket] = bucket, g.buckets[bucket], i


@inline
def _absorb(g: _Graph, leader: int, i: int) -> None:
    g.weights[i], g.ring[leader], g.ring[i] = 0, g.ring[i], g.ring[leader]


@inline
def _merge_alike(g: _Graph, begin: int, end: int, now: int) -> int:
    """Merge the members of the new clique that have the same list. Gives a stamp later than all."""
    for place in range(begin, end):
        if g.weights[g.lists[place]] == 0:
            continue
        bucket = g.before[g.lists[place]]
        i, g.buckets[bucket] = np.int64(g.buckets[bucket]), -1
        while i >= 0 and g.after[i] >= 0:
            for q in range(g.begins[i] + 1, g.begins[i] + g.lengths[i]):
                g.stamps[g.lists[q]] = now
            last, j = i, np.int64(g.after[i])
            while j >= 0:
                q, stop = g.begins[j] + 1, g.begins[j] + g.lengths[j]
                while q < stop and g.stamps[g.lists[q]] == now:
                    q += 1
                if q == stop and g.lengths[j] == g.lengths[i]:
                    g.weights[i], g.after[last] = g.weights[i] + g.weights[j], g.after[j]
                    _absorb(g, i, j)
                else:
                    last = j
                j = np.int64(g.after[j])
            i, now = np.int64(g.after[i]), now + 1
    return now
