"""A fill-reducing order of elimination: approximate minimum degree (Amestoy, Davis and Duff, 1996).

Eliminating a variable of a symmetric matrix joins all its neighbours in the matrix's graph into a clique. The
new edges are the fill. The minimum degree heuristic always eliminates a variable with the fewest neighbours.

The quotient graph. The edges of a clique are never stored. The eliminated variable, the pivot, becomes an
*element*, which keeps its number and lists the members of its clique. Each remaining variable lists first the
elements that it belongs to, and then the variables that are still its direct neighbours. An element whose
members all belong to a newer one is redundant, and is *absorbed*.

Supervariables. Variables whose lists have become equal are indistinguishable. They are merged into one
supervariable, whose *weight* is their number, and are eliminated together. All degrees are sums of weights.

Approximate degrees. The exact degree of a variable i would need the union of its elements. After the
elimination of a pivot p, with members L_p, this upper bound is used in its place:

    |L_p without i|  +  |direct neighbours outside L_p|  +  Σ |L_e outside L_p|, over its other elements e.

One step of the elimination is:

1. Take a pivot of minimum degree, and list the members of its element (`_form_element`).
2. Find |L_e outside L_p| for every element e that shares a member with it (`_measure_other_elements`).
3. Prune the list of each member, and bound its degree (`_update_variable`).
4. Merge the members that have become indistinguishable (`_merge_indistinguishable`).
5. Append the pivot's variables to the order, and file the members under their new degrees.
"""

import math
from typing import NamedTuple

import numpy as np

from ...native import entry, inline, pointers
from ..interface import NS_BETWEEN_TIME_CHECKS, CheckTime
from ..vectors import Array
from .structure import Graph

# A variable is dense if its degree is above both _MIN_DENSE_DEGREE and _DENSE_FACTOR · √n. It would be read
# again in almost every step, so it is left out of the graph, and is eliminated last.
_MIN_DENSE_DEGREE = 16
_DENSE_FACTOR = 10

_NS_PER_READ = 3.0  # of one entry of a list
_OVERHEAD_READS = 8  # the fixed cost of updating a variable, counted in reads

# Values of `marks`. Each step takes stamps above all earlier ones, so that the marks never need clearing.
_ABSORBED = 0
_UNMARKED = 1
_FIRST_STAMP = 2

# The entries of the array `counters`, which carries the state from one call of `_eliminate` to the next.
_COUNTER_COUNT = 6
_REMAINING = 0  # the variables that are still to be eliminated, without the dense ones
_NEXT_FREE = 1  # the start of the unused part of `lists`
_PIVOTS = 2  # the steps taken
_FACTOR_ENTRIES = 3  # about how many entries the factor has so far
_STAMP = 4  # the next unused stamp
_READS = 5


class _QuotientGraph(NamedTuple):
    """The state of the elimination. Unless it is said otherwise, an array has an entry for each node.

    A node is a variable or an element. In the linked lists, −1 stands for none.
    """

    lists: Array  # the lists of all nodes, in one array. That of a new element is appended at the end
    list_starts: Array
    list_lengths: Array
    element_counts: Array  # how many entries at the front of a variable's list are elements
    # The weight of a supervariable, negated while it is a member of the pivot's element. It is 0 for an
    # element, for a dense variable, and for one that has been merged into another.
    weights: Array
    degrees: Array  # of a variable, the bound on its degree. Of an element, the total weight of its members
    marks: Array  # _ABSORBED, or else _UNMARKED or a stamp

    # For each degree, a doubly linked list of the variables that have it. The members of the pivot's element
    # are in none of these. For them, `previous` holds a hash bucket, and `next` links that bucket's chain.
    degree_heads: Array
    previous: Array
    next: Array
    bucket_heads: Array  # for each hash bucket, the first variable of its chain

    next_merged: Array  # a circular list of the variables in each supervariable


class Ordering(NamedTuple):
    """An order of elimination, divided into groups: the variables that were eliminated in one step."""

    order: Array  # the variables, from the first to the last
    group_starts: Array  # where each group begins in `order`, and finally n
    cost: float  # the estimated nanoseconds that it took to find


def order_by_minimum_degree(graph: Graph, max_entries: float, check_time: CheckTime) -> Ordering | None:
    """Return an order for the vertices, or None as soon as the triangular factor exceeds `max_entries`."""
    n = len(graph.indptr) - 1
    degrees = np.diff(graph.indptr).astype(np.int32)
    is_dense = degrees > max(_MIN_DENSE_DEGREE, _DENSE_FACTOR * math.sqrt(n))
    sparse_count = n - np.count_nonzero(is_dense)
    quotient = _initial_quotient_graph(graph, degrees, is_dense)

    order = np.empty(n, np.int32)
    group_starts = np.zeros(n + 1, np.int32)
    counters = np.zeros(_COUNTER_COUNT, np.int64)
    counters[_REMAINING] = sparse_count
    counters[_NEXT_FREE] = len(graph.indices)
    counters[_STAMP] = _FIRST_STAMP
    while counters[_REMAINING] > 0:
        _eliminate(quotient, counters, order, group_starts)
        if counters[_FACTOR_ENTRIES] > max_entries:
            return None
        if counters[_REMAINING] > 0 and counters[_NEXT_FREE] + n > len(quotient.lists):
            quotient = quotient._replace(lists=np.tile(quotient.lists, 2))  # doubles the capacity
        check_time()

    # The dense variables come last, each as a group of its own.
    order[sparse_count:] = np.flatnonzero(is_dense)
    dense_starts = np.arange(sparse_count, n + 1, dtype=np.int32)
    group_starts = np.concatenate((group_starts[: counters[_PIVOTS]], dense_starts))
    return Ordering(order, group_starts, cost=_NS_PER_READ * float(counters[_READS]))


def _initial_quotient_graph(graph: Graph, degrees: Array, is_dense: Array) -> _QuotientGraph:
    """Return the quotient graph before any elimination, with empty degree lists."""
    n = len(degrees)
    space_for_elements = np.empty(len(graph.indices) + 2 * n, np.int32)
    table_size = 2 ** n.bit_length()  # above n, and a power of 2, so that a mask reduces a hash to a bucket
    return _QuotientGraph(
        lists=np.concatenate((graph.indices, space_for_elements)),
        list_starts=graph.indptr[:-1].copy(),
        list_lengths=degrees.copy(),
        element_counts=np.zeros(n, np.int32),
        weights=(~is_dense).astype(np.int32),
        degrees=degrees.copy(),
        marks=np.full(n, _UNMARKED, np.int64),
        degree_heads=np.full(table_size, -1, np.int32),
        previous=np.full(n, -1, np.int32),
        next=np.full(n, -1, np.int32),
        bucket_heads=np.full(table_size, -1, np.int32),
        next_merged=np.arange(n, dtype=np.int32),
    )


@entry
def _eliminate(quotient: _QuotientGraph, counters: Array, order: Array, group_starts: Array) -> None:
    """Take steps until no variable remains, a time check is due, or `lists` might not hold a new element."""
    n = len(order)
    capacity = len(quotient.lists)
    hash_mask = len(quotient.bucket_heads) - 1
    graph, counters, order, group_starts = pointers((quotient, counters, order, group_starts))

    if counters[_PIVOTS] == 0:
        for i in range(n):
            if graph.weights[i] != 0:
                _insert_into_degree_list(graph, i, graph.degrees[i])

    max_reads = counters[_READS] + NS_BETWEEN_TIME_CHECKS / _NS_PER_READ
    min_degree = 0  # a lower bound
    while counters[_REMAINING] > 0 and counters[_NEXT_FREE] + n <= capacity and counters[_READS] < max_reads:
        while graph.degree_heads[min_degree] < 0:
            min_degree += 1
        pivot = np.int64(graph.degree_heads[min_degree])

        # Steps 1 to 4. The members of the pivot's element are lists[start:end].
        start = counters[_NEXT_FREE]
        end = _form_element(graph, pivot, start)
        stamp = counters[_STAMP]
        _measure_other_elements(graph, start, end, stamp)
        for k in range(start, end):
            member = np.int64(graph.lists[k])
            counters[_READS] += _OVERHEAD_READS + graph.list_lengths[member]
            _update_variable(graph, member, pivot, stamp, hash_mask)
        unused_stamp = stamp + n + 1  # step 2 has used those up to stamp + n
        counters[_STAMP] = _merge_indistinguishable(graph, start, end, unused_stamp)

        # Append the pivot to the order, with all the variables that have been merged into it.
        group_start = group_starts[counters[_PIVOTS]]
        group_size = 0
        variable = pivot
        while group_size == 0 or variable != pivot:
            order[group_start + group_size] = variable
            group_size += 1
            variable = graph.next_merged[variable]
        counters[_PIVOTS] += 1
        group_starts[counters[_PIVOTS]] = group_start + group_size
        counters[_REMAINING] -= group_size
        counters[_FACTOR_ENTRIES] += group_size * (graph.degrees[pivot] + group_size // 2)

        # Drop the merged members from the element. Give the others back their weights, and complete their
        # degrees with the element's own members.
        new_end = start
        for k in range(start, end):
            member = np.int64(graph.lists[k])
            weight = -graph.weights[member]
            if weight != 0:
                graph.weights[member] = weight
                graph.lists[new_end] = member
                new_end += 1
                degree = min(graph.degrees[member] + graph.degrees[pivot], counters[_REMAINING]) - weight
                _insert_into_degree_list(graph, member, degree)
                min_degree = min(min_degree, degree)
        graph.list_starts[pivot] = start
        graph.list_lengths[pivot] = new_end - start
        counters[_NEXT_FREE] = new_end


@inline
def _form_element(graph: _QuotientGraph, pivot: int, start: int) -> int:
    """Turn the pivot into an element, write its members into `lists` from `start` on, and return their end.

    They are the members of all the pivot's elements, which are absorbed, and its direct neighbours. Each is
    taken out of its degree list, and its weight is negated, which also keeps it from being listed twice.
    """
    _remove_from_degree_list(graph, pivot)
    graph.weights[pivot] = 0
    end = start
    total_weight = 0

    # There is a turn for each of the pivot's elements, and a last one for the rest of its own list.
    first_neighbour = graph.list_starts[pivot] + graph.element_counts[pivot]
    for position in range(graph.list_starts[pivot], first_neighbour + 1):
        if position < first_neighbour:
            source = graph.lists[position]
            source_start = graph.list_starts[source]
            graph.marks[source] = _ABSORBED
        else:
            source = pivot
            source_start = first_neighbour
        source_end = graph.list_starts[source] + graph.list_lengths[source]

        for k in range(source_start, source_end):
            i = np.int64(graph.lists[k])
            weight = graph.weights[i]
            if weight > 0:
                graph.lists[end] = i
                end += 1
                total_weight += weight
                graph.weights[i] = -weight
                _remove_from_degree_list(graph, i)

    graph.degrees[pivot] = total_weight
    graph.marks[pivot] = _UNMARKED
    return end


@inline
def _measure_other_elements(graph: _QuotientGraph, start: int, end: int, stamp: int) -> None:
    """Mark each element e that meets the pivot's, lists[start:end], with stamp + |L_e outside L_p|.

    The mark starts from the element's whole weight, and each shared member takes its own weight off.
    """
    for position in range(start, end):
        member = graph.lists[position]
        weight = -graph.weights[member]
        list_start = graph.list_starts[member]
        for k in range(list_start, list_start + graph.element_counts[member]):
            element = graph.lists[k]
            if graph.marks[element] >= stamp:  # it has been met before in this step
                graph.marks[element] -= weight
            elif graph.marks[element] != _ABSORBED:
                graph.marks[element] = stamp + graph.degrees[element] - weight


@inline
def _update_variable(graph: _QuotientGraph, i: int, pivot: int, stamp: int, hash_mask: int) -> None:
    """Update variable i, a member of the pivot's element.

    All that the new element covers is pruned from its list, and that element is put at the front. Its degree
    becomes a bound on its neighbours outside the element. It is filed under a hash of its list, for step 4.
    """
    start = graph.list_starts[i]
    first_neighbour = start + graph.element_counts[i]
    end = start + graph.list_lengths[i]
    new_end = start
    outside_degree = 0
    list_hash = 0

    for k in range(start, first_neighbour):
        element = graph.lists[k]
        outside_weight = graph.marks[element] - stamp
        if outside_weight > 0:
            graph.lists[new_end] = element
            new_end += 1
            outside_degree += outside_weight
            list_hash += element
        else:  # it is absorbed already, or lies wholly within the new element ("aggressive absorption")
            graph.marks[element] = _ABSORBED
    new_first_neighbour = new_end

    for k in range(first_neighbour, end):
        neighbour = graph.lists[k]
        if graph.weights[neighbour] > 0:  # it is still a variable, and is outside the new element
            graph.lists[new_end] = neighbour
            new_end += 1
            outside_degree += graph.weights[neighbour]
            list_hash += neighbour

    if outside_degree == 0:  # eliminating it together with the pivot adds no fill ("mass elimination")
        graph.degrees[pivot] += graph.weights[i]  # which is negative
        _merge_into(graph, pivot, i)
        return

    # Make room at the front: the first neighbour moves to the end, and the first element to its place. The
    # list does not grow, since it has lost either the pivot or an element that the pivot has absorbed.
    graph.lists[new_end] = graph.lists[new_first_neighbour]
    graph.lists[new_first_neighbour] = graph.lists[start]
    graph.lists[start] = pivot
    graph.element_counts[i] = new_first_neighbour + 1 - start
    graph.list_lengths[i] = new_end + 1 - start
    graph.degrees[i] = min(graph.degrees[i], outside_degree)

    bucket = list_hash & hash_mask
    graph.previous[i] = bucket
    graph.next[i] = graph.bucket_heads[bucket]
    graph.bucket_heads[bucket] = i


@inline
def _merge_indistinguishable(graph: _QuotientGraph, start: int, end: int, stamp: int) -> int:
    """Merge those members of the pivot's element, lists[start:end], whose lists are equal.

    Only variables in the same hash bucket are compared, and the buckets are left empty. `stamp` must be above
    all marks. Return the next stamp that is.
    """
    for position in range(start, end):
        member = graph.lists[position]
        if graph.weights[member] == 0:
            continue
        bucket = graph.previous[member]
        i = np.int64(graph.bucket_heads[bucket])
        graph.bucket_heads[bucket] = -1

        # Compare each i of the chain with every later j. All lists begin with the pivot, which is skipped.
        while i >= 0 and graph.next[i] >= 0:
            for k in range(graph.list_starts[i] + 1, graph.list_starts[i] + graph.list_lengths[i]):
                graph.marks[graph.lists[k]] = stamp

            before_j = i
            j = np.int64(graph.next[i])
            while j >= 0:
                cursor = graph.list_starts[j] + 1
                list_end = graph.list_starts[j] + graph.list_lengths[j]
                while cursor < list_end and graph.marks[graph.lists[cursor]] == stamp:
                    cursor += 1
                if cursor == list_end and graph.list_lengths[j] == graph.list_lengths[i]:
                    graph.weights[i] += graph.weights[j]
                    graph.next[before_j] = graph.next[j]  # takes j out of the chain
                    _merge_into(graph, i, j)
                else:
                    before_j = j
                j = np.int64(graph.next[j])

            i = np.int64(graph.next[i])
            stamp += 1
    return stamp


@inline
def _merge_into(graph: _QuotientGraph, principal: int, i: int) -> None:
    """Retire supervariable i, so that its variables are eliminated with those of `principal`."""
    graph.weights[i] = 0
    # Exchanging two successors splices two circular lists into one.
    graph.next_merged[principal], graph.next_merged[i] = graph.next_merged[i], graph.next_merged[principal]


@inline
def _insert_into_degree_list(graph: _QuotientGraph, i: int, degree: int) -> None:
    """Set the degree of variable i, and put it at the head of the list for that degree."""
    old_head = graph.degree_heads[degree]
    graph.degrees[i] = degree
    graph.previous[i] = -1
    graph.next[i] = old_head
    graph.degree_heads[degree] = i
    if old_head >= 0:
        graph.previous[old_head] = i


@inline
def _remove_from_degree_list(graph: _QuotientGraph, i: int) -> None:
    before = graph.previous[i]
    after = graph.next[i]
    if after >= 0:
        graph.previous[after] = before
    if before >= 0:
        graph.next[before] = after
    else:
        graph.degree_heads[graph.degrees[i]] = after
