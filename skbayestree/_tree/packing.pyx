"""Sorted keys for a pickle: each is the start of the one before, a changed bit, and the rest."""

import numpy as np

from libc.stdint cimport int32_t, uint64_t

from .bits cimport LENGTH, check_interrupt, parting_level


cdef inline void copy_bits(
    const uint64_t* source, Py_ssize_t start, uint64_t* target, Py_ssize_t place, Py_ssize_t n
) noexcept nogil:
    """The target's bits must be zero."""
    cdef Py_ssize_t size
    cdef uint64_t bits
    while n > 0:
        size = min(n, 64 - (start & 63), 64 - (place & 63))
        bits = source[start >> 6] << (start & 63) >> (64 - size)
        target[place >> 6] |= bits << (64 - size - (place & 63))
        start = start + size
        place = place + size
        n = n - size


def pack_keys(const uint64_t[:, ::1] words, const int32_t[::1] lengths):
    """How many bits each key shares with the one before, and a stream of the other bits."""
    cdef Py_ssize_t n = words.shape[0]
    cdef Py_ssize_t width = words.shape[1]
    cdef Py_ssize_t size = 0
    cdef Py_ssize_t work = 0
    cdef Py_ssize_t row
    result = np.zeros(n, np.int32), np.zeros(n * width + 1, np.uint64)
    cdef int32_t[::1] shared = result[0]
    cdef uint64_t[::1] stream = result[1]
    cdef int previous = 0
    cdef int length, common, start
    if lengths.shape[0] != n:
        raise ValueError("Keys and lengths do not match.")
    with nogil:
        for row in range(n):
            check_interrupt(&work, width)
            length = lengths[row] & LENGTH
            if length > 64 * width:
                raise ValueError("A key has an impossible length.")
            common = min(length, previous)
            if common:
                shared[row] = parting_level(&words[row - 1, 0], &words[row, 0], 0, common)
            start = shared[row] + (shared[row] < common)
            previous = length
            if start < length:
                copy_bits(&words[row, 0], start, &stream[0], size, length - start)
                size += length - start
    return result[0], result[1][:(size + 63) // 64].copy()


def unpack_keys(
    const int32_t[::1] shared, const uint64_t[::1] stream, const int32_t[::1] lengths,
    Py_ssize_t width,
):
    """Undo `pack_keys`."""
    cdef Py_ssize_t n = lengths.shape[0]
    cdef Py_ssize_t size = 0
    cdef Py_ssize_t work = 0
    cdef Py_ssize_t row
    cdef int previous = 0
    cdef int length, common, start
    if shared.shape[0] != n or not 0 < width <= LENGTH // 64:
        raise ValueError("The parts of the keys do not fit together.")
    result = np.zeros((n, width), np.uint64)
    cdef uint64_t[:, ::1] words = result
    with nogil:
        for row in range(n):
            check_interrupt(&work, width)
            length = lengths[row] & LENGTH
            common = min(length, previous)
            start = shared[row] + (shared[row] < common)
            previous = length
            if not (
                0 <= shared[row] <= common and length <= 64 * width
                and size + length - start <= 64 * stream.shape[0]
            ):
                raise ValueError("The parts of the keys do not fit together.")
            if start:
                copy_bits(&words[row - 1, 0], 0, &words[row, 0], 0, start)
            if start > shared[row]:
                words[row, shared[row] >> 6] ^= 1ULL << (63 - (shared[row] & 63))
            if start < length:
                copy_bits(&stream[0], size, &words[row, 0], start, length - start)
                size += length - start
    return result
