"""p(D with a row's count changed) / p(D), for many rows that go down a tree together."""

import numpy as np

from libc.stdint cimport int32_t, int64_t, uint8_t

from ..bits cimport check_interrupt
from ..wide cimport Wide, over, plus, times, to_log, wide
from .cuts cimport Cell, Cut, change_factor, find_cut, half_of, root_cell
from .nodes cimport (
    EMPTY, Content, LatticeTree, Rows, TreeView, narrow, rows_of, split_cell,
    tie_evidence, widen,
)

WIDE = np.dtype([("value", "f8"), ("shift", "f8")])


cdef struct Query:
    TreeView site
    Rows asked
    int32_t* rows
    double change
    Wide* ratios
    double* by_column  # for each row and column, or NULL
    double sign  # with which logarithms are added there


cdef struct Start:
    TreeView site
    Content root


cdef void descend(
    const Query* query, Cell cell, Content* content, Py_ssize_t start, Py_ssize_t stop,
    Wide total, Wide weight,
) noexcept nogil:
    """The ratio at the root is total + weight * (the ratio in this cell)."""
    cdef const TreeView* site = &query.site
    cdef int32_t* rows = query.rows
    cdef double change = query.change
    cdef double whole
    cdef Py_ssize_t middle = start
    cdef Py_ssize_t i, first, last
    cdef int32_t row
    cdef Content halves[2]
    cdef Cut cut
    cdef Wide ratio, through, above
    cdef int half
    cdef int64_t old
    cut.column = -1
    if content.link >= 0 or (content.link != EMPTY and (change > 0 or content.count != 1)):
        find_cut(site.parameters, site.box, cell, &cut)
    if cut.column < 0:
        for i in range(start, stop):
            ratio = weight
            if content.link == EMPTY and change != 1:
                ratio = times(weight, tie_evidence(site, cell, query.asked, rows[i], change))
            elif content.count == 1 and content.link < 0 and -1 < change < 0:
                ratio = times(weight, tie_evidence(site, cell, query.asked, rows[i], 1 + change))
            query.ratios[rows[i]] = plus(total, ratio)
        return

    cdef const int64_t* slots = query.asked.slots + cut.column * query.asked.stride
    for i in range(start, stop):
        row = rows[i]
        rows[i] = rows[middle]
        rows[middle] = row
        middle += slots[row] < cut.point
    whole = split_cell(site, cell, content, &cut, halves)
    if query.by_column:
        above = plus(total, weight)
    if whole:
        total = plus(total, times(weight, wide(whole)))
        weight = times(weight, wide(1 - whole))
    # Nodes were written lower half first and parent last, so this order reads them in a row.
    for half in range(1, -1, -1):
        first = middle if half else start
        last = stop if half else middle
        if first == last:
            continue
        through = times(
            weight, change_factor(&cut, half, halves[half].count, halves[1 - half].count, change)
        )
        if query.by_column:
            credit(query, cut.column, first, last, to_log(over(plus(total, through), above)))
        old = narrow(site.box, &cut, half)
        descend(query, half_of(cell, &cut, half), halves + half, first, last, total, through)
        widen(site.box, &cut, half, old)


cdef void credit(
    const Query* query, int column, Py_ssize_t start, Py_ssize_t stop, double amount
) noexcept nogil:
    cdef Py_ssize_t n_columns = query.site.parameters.n_columns
    cdef Py_ssize_t i
    for i in range(start, stop):
        query.by_column[query.rows[i] * n_columns + column] += query.sign * amount


cdef void ask_tree(
    Query* query, const Start* start, Py_ssize_t n, double change, double sign, Wide* ratios
) noexcept nogil:
    cdef Content root = start.root
    cdef Py_ssize_t row
    query.site = start.site
    query.change = change
    query.sign = sign
    query.ratios = ratios
    if change == 0:
        for row in range(n):
            ratios[row] = wide(1)
    else:
        descend(
            query, root_cell(start.site.parameters, start.site.box), &root, 0, n, wide(0),
            wide(1),
        )


def log_pooled_ratios(
    list trees, const int64_t[:, :] held, const int64_t[:, :] asked, *,
    double added=1, double removed=0, bint multiply=False, double[:, ::1] by_column=None,
):
    """ln of the sum over trees, or the product, of p(D - removed + added) / p(D - removed).

    `by_column` receives, for each row, what the cuts of each column add to the logarithms.
    """
    cdef Py_ssize_t n = asked.shape[1]
    cdef Py_ssize_t n_trees = len(trees)
    cdef Py_ssize_t work = 0
    cdef Py_ssize_t index, row
    cdef int64_t[::1] box = np.empty(2 * held.shape[0], np.int64)
    cdef uint8_t[::1] storage = np.empty((n_trees + 1) * sizeof(Start), np.uint8)
    cdef Start* starts = <Start*> &storage[0]
    cdef int32_t[::1] rows = np.arange(n + 1, dtype=np.int32)
    cdef Wide[:, ::1] scratch = np.empty((3, n + 1), WIDE)
    cdef Wide* pooled = &scratch[2, 0]
    cdef Wide ratio
    cdef Query query
    cdef LatticeTree tree
    result = np.empty(n)
    cdef double[::1] logs = result
    query.asked = rows_of(asked, held.shape[0])
    query.rows = &rows[0]
    query.by_column = NULL
    if n == 0:
        return result
    if by_column is not None:
        if by_column.shape[0] != n or by_column.shape[1] != held.shape[0]:
            raise ValueError("by_column needs an entry for each row and column.")
        query.by_column = &by_column[0, 0]
    for index, tree in enumerate(trees):
        starts[index].site = tree.site(held, box)
        starts[index].root = tree.root
    with nogil:
        for row in range(n):
            pooled[row] = wide(multiply)
        for index in range(n_trees):
            check_interrupt(&work, 64 * n)
            ask_tree(&query, starts + index, n, added - removed, 1, &scratch[0, 0])
            if removed:
                ask_tree(&query, starts + index, n, -removed, -1, &scratch[1, 0])
            for row in range(n):
                ratio = over(scratch[0, row], scratch[1, row]) if removed else scratch[0, row]
                pooled[row] = times(pooled[row], ratio) if multiply else plus(pooled[row], ratio)
        for row in range(n):
            logs[row] = to_log(pooled[row])
    return result
