"""Sums of the class probabilities that the members of a forest give, in one pass without the GIL.

A member's probability of a class is proportional to (class count + alpha) * p(key | class).
"""

import numpy as np

from libc.math cimport INFINITY, exp, log
from libc.stdint cimport int32_t, uint8_t, uint64_t

from ..ranks cimport MemberView, levels_of, write_keys
from ...._tree.bits cimport check_interrupt
from ...._tree.descent cimport Walk, path_bytes, ratio_at, start_walk
from ...._tree.sorting cimport Item, Sorter, item_key, same_key
from ...._tree.trie cimport EMPTY, Tree, Trie, count_of
from ...._tree.wide cimport Wide, over, times, to_log, wide

WIDE = np.dtype([("value", "f8"), ("shift", "f8")])

cdef enum:
    N_WALKS = 4


cdef class VoteAccumulator:
    """Sums the class probabilities that members give binned rows.

    Rows with labels are out-of-bag rows: training rows, of which the count `removed` is left out.
    Neighbours with the same label, count and key share one vote, so sorted out-of-bag rows are
    quicker.
    """

    cdef const uint8_t[:, ::1] ranks
    cdef const int32_t[::1] labels
    cdef const double[::1] removed
    cdef bint is_out_of_bag
    cdef Py_ssize_t n_rows
    cdef Py_ssize_t n_classes
    cdef Sorter sorter
    cdef uint64_t[::1] words
    cdef int32_t[::1] lengths
    cdef int32_t[::1] starts  # of the runs of equal keys among the sorted items
    cdef Wide[:, ::1] scores  # for each run and class
    cdef Wide[::1] label_scores  # for each out-of-bag row, of its own class
    cdef uint8_t[:, ::1] paths
    cdef double[:, ::1] vote
    cdef double[:, :, ::1] sums

    def __init__(self, ranks, Py_ssize_t n_classes, labels=None, removed=None):
        self.ranks = ranks
        self.labels = labels
        self.removed = removed
        self.n_rows = ranks.shape[1]
        self.n_classes = n_classes
        self.is_out_of_bag = labels is not None
        if self.is_out_of_bag and not len(labels) == len(removed) == self.n_rows:
            raise ValueError("Out-of-bag rows and labels do not match.")
        self.sorter = Sorter(self.n_rows)
        self.lengths, self.starts = np.empty((2, self.n_rows + 1), np.int32)
        self.scores = np.empty((self.n_rows, n_classes), WIDE)
        self.label_scores = np.empty(self.n_rows, WIDE)
        self.vote = np.empty((2, n_classes))

    def predict(self, members, const uint8_t[:, ::1] asked=None):
        """For each row: the sums of log probabilities and of probabilities by class.

        `asked` marks, for each member, the rows on which it votes. By default it votes on all.
        """
        cdef list trees = [member.tree for member in members]
        cdef Py_ssize_t n = len(trees)
        cdef Py_ssize_t width = 1
        cdef Py_ssize_t path_size = 0
        cdef Py_ssize_t work = 0
        cdef Py_ssize_t index
        cdef uint8_t[::1] storage = np.empty((n + 1) * sizeof(MemberView), np.uint8)
        cdef MemberView* views = <MemberView*> &storage[0]
        cdef bint asks_all = asked is None
        cdef const uint8_t* marks = NULL
        cdef Tree tree
        if not asks_all and (asked.shape[0] != n or asked.shape[1] != self.n_rows):
            raise ValueError("Members and rows do not match.")
        result = self.sums = np.zeros((self.n_rows, 2, self.n_classes))
        for tree in trees:
            tree.readers += 1
        try:
            for index, tree in enumerate(trees):
                views[index].trie = &tree.trie
                views[index].levels = levels_of(members[index].partition, self.ranks)
                if (
                    tree.n_groups != self.n_classes
                    or views[index].levels.size > 64 * tree.trie.width
                ):
                    raise ValueError("The members of a forest do not fit together.")
                width = max(width, tree.trie.width)
                path_size = max(path_size, path_bytes(&tree.trie))
            self.words = np.empty(self.n_rows * width, np.uint64)
            self.paths = np.empty((N_WALKS, path_size), np.uint8)
            with nogil:
                for index in range(n if self.n_rows else 0):
                    check_interrupt(&work, 16 * self.n_rows * self.n_classes)
                    if not asks_all:
                        marks = &asked[index, 0]
                    self.add_member(views + index, marks)
        finally:
            for tree in trees:
                tree.readers -= 1
        return result

    cdef int add_member(self, const MemberView* view, const uint8_t* asked) except -1 nogil:
        cdef Py_ssize_t n_runs = self.sort_keys(view, asked)
        cdef Py_ssize_t run, i, label, n_values
        cdef double* sums
        cdef const double* vote = &self.vote[0, 0]
        cdef Wide kept
        cdef int32_t row, last
        for label in range(self.n_classes):
            self.score_class(view.trie, label, n_runs)
        n_values = 2 * self.n_classes
        for run in range(n_runs):
            last = -1
            for i in range(self.starts[run], self.starts[run + 1]):
                row = self.sorter.items[i].row
                if not self.is_out_of_bag:
                    if last < 0:
                        self.normalise(&self.scores[run, 0])
                elif (
                    last < 0
                    or self.labels[row] != self.labels[last]
                    or self.removed[row] != self.removed[last]
                ):
                    label = self.labels[row]
                    kept = self.scores[run, label]
                    self.scores[run, label] = self.label_scores[row]
                    self.normalise(&self.scores[run, 0])
                    self.scores[run, label] = kept
                last = row
                sums = &self.sums[row, 0, 0]
                for label in range(n_values):
                    sums[label] += vote[label]
        return 0

    cdef Py_ssize_t sort_keys(self, const MemberView* view, const uint8_t* asked) except -1 nogil:
        """Sort the rows that are asked, and return the number of runs of equal keys."""
        cdef Py_ssize_t width = view.trie.width
        cdef Py_ssize_t size = 0
        cdef Py_ssize_t n_runs = 0
        cdef Py_ssize_t row, i
        cdef uint64_t* words = &self.words[0]
        cdef Item* items = &self.sorter.items[0]
        write_keys(view.levels, self.ranks, words, &self.lengths[0], width)
        for row in range(self.n_rows):
            items[size].word = words[row * width]
            items[size].row = row
            items[size].length = self.lengths[row]
            size += asked == NULL or asked[row] != 0
        self.sorter.sort(0, size, words, width)
        for i in range(size):
            self.starts[n_runs] = i
            n_runs += i == 0 or not same_key(items + i, items + i - 1, words, width)
        self.starts[n_runs] = size
        return n_runs

    cdef void score_class(self, const Trie* trie, int label, Py_ssize_t n_runs) noexcept nogil:
        cdef double count = 0 if trie.roots[label] == EMPTY else count_of(trie, trie.roots[label])
        cdef double alpha = trie.priors.alpha
        cdef double removed
        cdef Py_ssize_t run, i
        cdef const Item* item
        cdef const uint64_t* key
        cdef bint has_others
        cdef int32_t row, last
        # A walk resumes only with the change that it had, so the usual out-of-bag row has its own.
        cdef Walk walks[N_WALKS]
        for i in range(N_WALKS):
            start_walk(walks + i, trie, label, &self.paths[i, 0])
        for run in range(n_runs):
            item = &self.sorter.items[self.starts[run]]
            has_others = not self.is_out_of_bag
            key = item_key(item, &self.words[0], trie.width)
            last = -1
            for i in range(self.starts[run + 1] - self.starts[run] if self.is_out_of_bag else 0):
                row = item[i].row
                if self.labels[row] != label:
                    has_others = True
                    continue
                removed = self.removed[row]
                if last >= 0 and removed == self.removed[last]:
                    self.label_scores[row] = self.label_scores[last]
                    continue
                last = row
                self.label_scores[row] = times(wide(max(count - removed, 0) + alpha), over(
                    ratio_at(walks + 1, key, item.length, 1 - removed),
                    ratio_at(walks + 2 + (removed == 1), key, item.length, -removed),
                ))
            if has_others:
                self.scores[run, label] = times(
                    wide(count + alpha), ratio_at(walks, key, item.length, 1)
                )

    cdef void normalise(self, const Wide* scores) noexcept nogil:
        """Set the vote: log probabilities, then probabilities."""
        cdef double* logs = &self.vote[0, 0]
        cdef double* shares = &self.vote[1, 0]
        cdef double total = 0
        cdef double top = -INFINITY
        cdef bint plain = True
        cdef Py_ssize_t label
        for label in range(self.n_classes):
            total += scores[label].value
            plain &= scores[label].shift == 0
        if plain:
            for label in range(self.n_classes):
                shares[label] = scores[label].value / total
                logs[label] = log(shares[label])
            return
        total = 0
        for label in range(self.n_classes):
            logs[label] = to_log(scores[label])
            top = max(top, logs[label])
        for label in range(self.n_classes):
            total += exp(logs[label] - top)
        for label in range(self.n_classes):
            logs[label] -= top + log(total)
            shares[label] = exp(logs[label])
