"""A most-significant-digit radix sort of keys, and the tally of the distinct ones."""

import numpy as np

from .keys import COUNT_TOLERANCE, Tally

from libc.stdint cimport int32_t, int64_t, uint64_t
from libc.string cimport memcpy, memset

from .bits cimport floor_log2, heed_interrupt

ITEM = np.dtype([("word", np.uint64), ("row", np.int32)], align=True)

cdef enum:
    SMALL = 24
    DIGIT_BITS = 12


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
        item, slot = source[i], i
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
    cdef Py_ssize_t n_pending = 1, work = 0, start, word, i, digit, n_digits, done, begin
    cdef int in_spare, shift, bits
    cdef uint64_t low, high
    cdef Item* source
    cdef Item* target
    pending[0, 0], pending[0, 1], pending[0, 2], pending[0, 3] = 0, size, 0, 0
    while n_pending:
        n_pending -= 1
        start, size = pending[n_pending, 0], pending[n_pending, 1]
        word, in_spare = pending[n_pending, 2], pending[n_pending, 3]
        source = (spare if in_spare else items) + start
        target = (items if in_spare else spare) + start
        while True:
            heed_interrupt(&work, size)
            low = high = source[0].word
            for i in range(size):
                low, high = min(low, source[i].word), max(high, source[i].word)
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
                pending[n_pending, 0], pending[n_pending, 1] = start + begin, ends[digit] - begin
                pending[n_pending, 2], pending[n_pending, 3] = word, not in_spare
                n_pending += 1
                done = ends[digit]
            begin = ends[digit]
        insertion_sort(target + done, items + start + done, size - done, words, width, word)
    return 0


cdef tuple sorted_items(const uint64_t[:, ::1] words, const int32_t[:] groups, int n_groups):
    """Rows by group and key, and where each group ends. Groups may be None.

    An item's word is its key if keys have one word, and is scratch otherwise.
    """
    cdef Py_ssize_t n = words.shape[0], row, group, start = 0
    cdef bint grouped = groups is not None
    result = np.empty(n, ITEM)
    sizes = np.bincount(groups, minlength=n_groups) if grouped else np.array([n])
    if sizes.shape[0] != n_groups or grouped and groups.shape[0] != n or words.shape[1] == 0:
        raise ValueError("Keys and groups do not match.")
    group_ends = (np.cumsum(sizes) - sizes).astype(np.int64)
    cdef int64_t[::1] ends = group_ends
    cdef Item[::1] items = result
    cdef Item[::1] spare = np.empty(n, ITEM)
    cdef int32_t[:, ::1] pending = np.empty((n // SMALL + 1, 4), np.int32)
    with nogil:
        for row in range(n):
            group = groups[row] if grouped else 0
            items[ends[group]].word, items[ends[group]].row = words[row, 0], row
            ends[group] += 1
        for group in range(n_groups):
            if ends[group] - start > 1:
                sort_range(
                    &items[start], &spare[0], ends[group] - start,
                    &words[0, 0], words.shape[1], pending,
                )
            start = ends[group]
    return result, group_ends


def tally(keys, const double[:] counts=None, const int32_t[:] groups=None, int n_groups=1):
    """Sort keys and add up the counts of equal ones. Keys whose counts cancel are left out."""
    cdef const uint64_t[:, ::1] words = keys.words
    cdef const int32_t[:] lengths = keys.lengths
    cdef Py_ssize_t n = words.shape[0], width = words.shape[1]
    cdef bint weighted = counts is not None
    if lengths.shape[0] != n or weighted and counts.shape[0] != n:
        raise ValueError("Keys and counts do not match.")
    cdef const Item[::1] items
    cdef const int64_t[::1] ends
    items, ends = sorted_items(words, groups, n_groups)
    result = Tally(
        np.empty((n, width), np.uint64), np.empty(n, np.int32), np.empty(n),
        np.zeros(n_groups, np.int64),
    )
    cdef uint64_t[:, ::1] distinct = result.words
    cdef int32_t[::1] distinct_lengths = result.lengths
    cdef double[::1] totals = result.counts
    cdef int64_t[::1] sizes = result.group_sizes
    cdef Py_ssize_t i = 0, size = 0, work = 0, group, word
    cdef double total, removed, count, tolerance = COUNT_TOLERANCE
    with nogil:
        for group in range(n_groups):
            while i < ends[group]:
                heed_interrupt(&work, width)
                for word in range(width):
                    distinct[size, word] = key_of(&items[i], &words[0, 0], width, word)
                distinct_lengths[size] = lengths[items[i].row]
                total = removed = 0
                while i < ends[group] and has_key(
                    &items[i], &words[0, 0], width, &distinct[size, 0]
                ):
                    count = counts[items[i].row] if weighted else 1
                    total += count
                    removed -= min(count, 0)
                    i += 1
                if total > tolerance * removed:
                    totals[size] = total
                    size += 1
                    sizes[group] += 1
    # A copy frees the room that duplicates took.
    trimmed = [part[:size].copy() if 2 * size < n else part[:size] for part in result[:3]]
    return Tally(*trimmed, result.group_sizes)


cdef inline uint64_t key_of(
    const Item* item, const uint64_t* words, Py_ssize_t width, Py_ssize_t word
) noexcept nogil:
    return item.word if width == 1 else words[item.row * width + word]


cdef inline bint has_key(
    const Item* item, const uint64_t* words, Py_ssize_t width, const uint64_t* key
) noexcept nogil:
    cdef Py_ssize_t word
    for word in range(width):
        if key_of(item, words, width, word) != key[word]:
            return False
    return True
