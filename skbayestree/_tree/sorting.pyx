"""A most-significant-digit radix sort of keys, and the counts of the distinct ones."""

import numpy as np

from .keys import KeyCounts

from libc.stdint cimport int32_t, int64_t, uint64_t
from libc.string cimport memcpy, memset

from .bits cimport floor_log2, check_interrupt, prefetch

ITEM = np.dtype([("word", np.uint64), ("row", np.int32), ("length", np.int32)])

cdef enum:
    SMALL = 24
    DIGIT_BITS = 12
    LOOK_AHEAD = 16


cdef inline bint precedes(
    Item item, Item other, const uint64_t* words, Py_ssize_t width, Py_ssize_t word
) noexcept nogil:
    if item.word != other.word:
        return item.word < other.word
    for word in range(word + 1, width):
        if words[item.row * width + word] != words[other.row * width + word]:
            return words[item.row * width + word] < words[other.row * width + word]
    return False


cdef inline void insertion_sort(
    const Item* source, Item* target, Py_ssize_t size,
    const uint64_t* words, Py_ssize_t width, Py_ssize_t word,
) noexcept nogil:
    cdef Py_ssize_t i, slot
    cdef Item item
    for i in range(size):
        item = source[i]
        slot = i
        while slot > 0 and precedes(item, target[slot - 1], words, width, word):
            target[slot] = target[slot - 1]
            slot -= 1
        target[slot] = item


cdef int sort_range(
    Item* items, Item* spare, Py_ssize_t size,
    const uint64_t* words, Py_ssize_t width, int32_t[:, ::1] pending,
) except -1 nogil:
    # A pending range is (start, size, index of the word it is sorted by, lies in spare).
    cdef int32_t ends[(1 << DIGIT_BITS) + 1]
    cdef Py_ssize_t n_pending = 1
    cdef Py_ssize_t work = 0
    cdef Py_ssize_t start, word, i, digit, n_digits, done, begin
    cdef int in_spare, shift, bits
    cdef uint64_t low, high
    cdef Item* source
    cdef Item* target
    pending[0, 0] = 0
    pending[0, 1] = size
    pending[0, 2] = 0
    pending[0, 3] = 0
    while n_pending:
        n_pending -= 1
        start = pending[n_pending, 0]
        size = pending[n_pending, 1]
        word = pending[n_pending, 2]
        in_spare = pending[n_pending, 3]
        source = (spare if in_spare else items) + start
        target = (items if in_spare else spare) + start
        while True:
            check_interrupt(&work, size)
            low = high = source[0].word
            for i in range(size):
                low = min(low, source[i].word)
                high = max(high, source[i].word)
            if low != high or word + 1 == width:
                break
            word += 1
            for i in range(size):
                source[i].word = words[source[i].row * width + word]
        if low == high:
            if in_spare:
                memcpy(target, source, size * sizeof(Item))
            continue

        bits = min(floor_log2(size) + 1, <int> DIGIT_BITS)
        shift = max(floor_log2(high - low) + 1 - bits, 0)
        n_digits = ((high - low) >> shift) + 1
        memset(ends, 0, (n_digits + 1) * sizeof(int32_t))
        for i in range(size):
            ends[((source[i].word - low) >> shift) + 1] += 1
        for digit in range(n_digits):
            ends[digit + 1] += ends[digit]
        for i in range(size):
            digit = (source[i].word - low) >> shift
            target[ends[digit]] = source[i]
            ends[digit] += 1

        # Neighbouring small buckets are finished together: their items barely move.
        done = begin = 0
        for digit in range(n_digits):
            if ends[digit] - begin > SMALL:
                insertion_sort(
                    target + done, items + start + done, begin - done, words, width, word
                )
                pending[n_pending, 0] = start + begin
                pending[n_pending, 1] = ends[digit] - begin
                pending[n_pending, 2] = word
                pending[n_pending, 3] = not in_spare
                n_pending += 1
                done = ends[digit]
            begin = ends[digit]
        insertion_sort(target + done, items + start + done, size - done, words, width, word)
    return 0


cdef class Sorter:
    """Room to sort up to `size` items."""

    def __init__(self, Py_ssize_t size):
        self.items = np.empty(size, ITEM)
        self.spare = np.empty(size, ITEM)
        self.pending = np.empty((size // SMALL + 1, 4), np.int32)

    cdef int sort(
        self, Py_ssize_t start, Py_ssize_t size, const uint64_t* words, Py_ssize_t width
    ) except -1 nogil:
        """Sort some of the items, whose words must be the first of their keys."""
        cdef Py_ssize_t i
        for i in range(start + 1, start + size):
            if precedes(self.items[i], self.items[i - 1], words, width, 0):
                return sort_range(
                    &self.items[start], &self.spare[0], size, words, width, self.pending
                )
        return 0

    cdef int64_t[::1] sort_groups(self, keys, const int32_t[:] groups, int n_groups):
        """Fill in all items, by group and key, and say where each group ends."""
        cdef const uint64_t[:, ::1] words = keys.words
        cdef const int32_t[:] lengths = keys.lengths
        cdef Py_ssize_t n = self.items.shape[0]
        cdef Py_ssize_t start = 0
        cdef Py_ssize_t row, group
        cdef bint grouped = groups is not None
        if (
            not n == words.shape[0] == lengths.shape[0] == (groups.shape[0] if grouped else n)
            or n_groups < 1
            or words.shape[1] == 0
        ):
            raise ValueError("Keys and groups do not match.")
        cdef int64_t[::1] ends = np.zeros(n_groups + 1, np.int64)
        cdef Item* item
        with nogil:
            for row in range(n if grouped else 0):
                if not 0 <= groups[row] < n_groups:
                    raise ValueError("A key has an unknown group.")
                ends[groups[row] + 1] += 1
            for group in range(n_groups):
                ends[group + 1] += ends[group]
            for row in range(n):
                group = groups[row] if grouped else 0
                item = &self.items[ends[group] if grouped else row]
                item.word = words[row, 0]
                item.row = row
                item.length = lengths[row]
                ends[group] += 1
            for group in range(n_groups if n else 0):
                self.sort(start, ends[group] - start, &words[0, 0], words.shape[1])
                start = ends[group]
        return ends


cdef bint is_strictly_ascending(const uint64_t[:, ::1] words) noexcept:
    cdef Py_ssize_t row = 1
    with nogil:
        while row < words.shape[0] and words[row - 1, 0] < words[row, 0]:
            row += 1
    return row >= words.shape[0]


def count_keys(keys, const double[:] counts=None, const int32_t[:] groups=None, int n_groups=1):
    """Sort keys and add up the counts of equal ones. Keys whose counts cancel are left out.

    Keys that need neither are not copied.
    """
    cdef const uint64_t[:, ::1] words = keys.words
    cdef Py_ssize_t n = words.shape[0]
    cdef Py_ssize_t width = words.shape[1]
    cdef bint weighted = counts is not None
    if weighted and counts.shape[0] != n:
        raise ValueError("Keys and counts do not match.")
    if n_groups == width == 1 and not weighted and is_strictly_ascending(words):
        return KeyCounts(keys.words, keys.lengths, np.ones(n), np.array([n], np.int64))
    cdef Sorter sorter = Sorter(n)
    cdef const int64_t[::1] ends = sorter.sort_groups(keys, groups, n_groups)
    cdef const Item[::1] items = sorter.items
    sorter = None  # frees the scratch before the result takes its room
    result = KeyCounts(
        np.empty((n, width), np.uint64), np.empty(n, np.int32), np.empty(n),
        np.zeros(n_groups, np.int64),
    )
    cdef uint64_t[:, ::1] distinct = result.words
    cdef int32_t[::1] distinct_lengths = result.lengths
    cdef double[::1] totals = result.counts
    cdef int64_t[::1] sizes = result.group_sizes
    cdef Py_ssize_t i = 0
    cdef Py_ssize_t size = 0
    cdef Py_ssize_t work = 0
    cdef Py_ssize_t group, word, stop
    cdef double total
    cdef const Item* first
    with nogil:
        for group in range(n_groups):
            sizes[group] = -size
            stop = ends[group]
            while i < stop:
                check_interrupt(&work, width)
                if width > 1 and i + LOOK_AHEAD < n:
                    prefetch(&words[items[i + LOOK_AHEAD].row, 0])
                    prefetch(&words[items[i + LOOK_AHEAD].row, width - 1])
                first = &items[i]
                total = 0
                while i < stop and same_key(&items[i], first, &words[0, 0], width):
                    total += counts[items[i].row] if weighted else 1
                    i += 1
                if total > 0:
                    for word in range(width):
                        distinct[size, word] = item_key(first, &words[0, 0], width)[word]
                    distinct_lengths[size] = first.length
                    totals[size] = total
                    size += 1
            sizes[group] += size
    # A copy frees the room that duplicates took.
    trimmed = [part[:size].copy() if 2 * size < n else part[:size] for part in result[:3]]
    return KeyCounts(*trimmed, result.group_sizes)
