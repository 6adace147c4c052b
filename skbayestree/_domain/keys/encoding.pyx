"""Rows to keys and base densities, a block of rows at a time."""

import numpy as np

from libc.stdint cimport int32_t, int64_t, uint8_t, uint64_t

from ..._tree.bits cimport ENDLESS, check_interrupt
from ..._tree.wide cimport Wide, times, to_log, wide
from .axis cimport BIT, BOX, Axis, Code, ones_after
from .codes cimport code_of
from .continuous cimport box_code, unbounded_code
from .layout cimport Layout
from ..source cimport Source

# The mass that a guessed support keeps for the rows outside it.
cdef double RESERVE = 1e-15

cdef enum:
    BLOCK = 64


cdef inline void swap_squares(uint64_t* words, int size, uint64_t mask) noexcept nogil:
    cdef int square, i
    cdef uint64_t difference
    for square in range(32 // size):
        for i in range(2 * size * square, 2 * size * square + size):
            difference = (words[i] ^ words[i + size] >> size) & mask
            words[i] ^= difference
            words[i + size] ^= difference << size


cdef void transpose(uint64_t* words) noexcept nogil:
    """Transpose a matrix of 64 by 64 bits."""
    swap_squares(words, 32, 0x00000000FFFFFFFFULL)
    swap_squares(words, 16, 0x0000FFFF0000FFFFULL)
    swap_squares(words, 8, 0x00FF00FF00FF00FFULL)
    swap_squares(words, 4, 0x0F0F0F0F0F0F0F0FULL)
    swap_squares(words, 2, 0x3333333333333333ULL)
    swap_squares(words, 1, 0x5555555555555555ULL)


cdef inline void store_planes(const Axis* axis, uint64_t* codes, uint64_t* planes) noexcept nogil:
    """Regroup a block's codes so that one word holds one bit of every row."""
    cdef int i
    if axis.kind == BIT:
        planes[0] = 0
        for i in range(BLOCK):
            planes[0] |= codes[i] >> i
    else:
        for i in range(BLOCK):
            planes[i] = codes[i]
        transpose(planes)


cdef void interleave_planes(
    Layout layout, const uint64_t* planes, const int64_t* offsets,
    uint64_t* keys, Py_ssize_t size, Py_ssize_t width,
) noexcept nogil:
    """Write the keys of a block whose codes all have fixed lengths."""
    cdef uint64_t square[BLOCK]
    cdef Py_ssize_t word, i, slot
    for word in range(width):
        for i in range(64):
            slot = 64 * word + i
            square[i] = 0
            if slot < layout.usual_length:
                square[i] = planes[offsets[layout.slot_axis[slot]] + layout.slot_bit[slot]]
        transpose(square)
        for i in range(size):
            keys[i * width + word] = square[i]


cdef void interleave_codes(
    Layout layout, const uint64_t* codes, const uint8_t* lengths, int length, uint64_t* key
) noexcept nogil:
    """Write the first bits of one key."""
    cdef const int32_t* slot_axis = &layout.slot_axis[0]
    cdef const uint8_t* slot_bit = &layout.slot_bit[0]
    cdef uint64_t bits
    cdef int word, filled, needed, present
    for word in range((length + 63) >> 6):
        bits = 0
        filled = 0
        needed = min(length - 64 * word, 64)
        while filled < needed:
            present = slot_bit[0] < lengths[slot_axis[0]]
            bits = bits << present | (codes[slot_axis[0]] << slot_bit[0]) >> 63
            filled += present
            slot_axis += 1
            slot_bit += 1
        key[word] = bits << (64 - needed)


def encode(Layout layout, X, Py_ssize_t width):
    """Keys cut to `width` words, their lengths, log base densities, and which rows lie outside."""
    cdef Py_ssize_t n = X.shape[0]
    cdef Py_ssize_t n_axes = layout.axes.shape[0]
    if X.shape[1] != n_axes:
        raise ValueError("The columns do not match the axes.")
    cdef Source source = Source(X)
    result = np.zeros((n, width), np.uint64), np.empty(n, np.int32), np.empty(n), np.empty(n, bool)
    cdef uint64_t[:, ::1] keys = result[0]
    cdef int32_t[::1] key_lengths = result[1]
    cdef double[::1] log_base = result[2]
    cdef uint8_t[::1] outside = result[3].view(np.uint8)

    cdef bint alone = n_axes == 1
    cdef bint by_planes = layout.fixed_length and not alone
    cdef Py_ssize_t block_size = BLOCK if by_planes else max(1, min(BLOCK, 65536 // n_axes))
    cdef int64_t[::1] offsets = np.zeros(n_axes + 1, np.int64)
    cdef Py_ssize_t column
    for column in range(n_axes):
        offsets[column + 1] = offsets[column] + (layout.first_states[column] > 0) * (
            1 if layout.axes[column].kind == BIT else 64
        )
    cdef uint64_t[::1] pool = np.empty(
        offsets[n_axes] + 1 if by_planes else block_size * n_axes, np.uint64
    )
    cdef uint8_t[::1] pool_lengths = np.empty(block_size * n_axes * (not by_planes), np.uint8)

    cdef double values[BLOCK]
    cdef uint64_t codes[BLOCK]
    cdef uint8_t lengths[BLOCK]
    cdef Wide density[BLOCK]
    cdef int64_t total[BLOCK]
    cdef bint beyond[BLOCK]
    cdef bint endless[BLOCK]
    cdef Py_ssize_t start = 0
    cdef Py_ssize_t work = 0
    cdef Py_ssize_t size, i
    cdef int length
    cdef double reserve = RESERVE / n_axes
    cdef Wide last_density = wide(1)
    cdef double log_density = 0
    cdef Axis axis
    cdef Code code
    with nogil:
        while start < n:
            size = min(block_size, n - start)
            check_interrupt(&work, size * n_axes)
            for i in range(BLOCK):
                density[i] = wide(1)
                total[i] = 0
                beyond[i] = False
                endless[i] = False
                codes[i] = 0
            for column in range(n_axes):
                axis = layout.axes[column]
                source.read(column, start, size, values)
                for i in range(size):
                    code = code_of(&axis, values[i], reserve, beyond + i)
                    codes[i] = code.bits
                    lengths[i] = code.length
                    density[i] = times(density[i], code.density)
                if layout.first_states[column] == 0:
                    if not by_planes:
                        for i in range(size):
                            pool[i * n_axes + column] = pool_lengths[i * n_axes + column] = 0
                    continue
                for i in range(size):
                    total[i] += lengths[i]
                    endless[i] |= axis.kind >= BOX and lengths[i] == 64
                if by_planes:
                    store_planes(&axis, codes, &pool[offsets[column]])
                else:
                    for i in range(size):
                        pool[i * n_axes + column] = codes[i]
                        pool_lengths[i * n_axes + column] = lengths[i]

            if by_planes:
                interleave_planes(layout, &pool[0], &offsets[0], &keys[start, 0], size, width)
            for i in range(size):
                length = min(total[i], layout.max_length)
                key_lengths[start + i] = length | ENDLESS * (
                    endless[i] and length < layout.max_depth
                )
                outside[start + i] = beyond[i]
                # On intervals and binary columns, all rows have one density.
                if density[i].value != last_density.value or density[i].shift != last_density.shift:
                    last_density = density[i]
                    log_density = to_log(last_density)
                log_base[start + i] = log_density - layout.log_scale
                if alone:
                    keys[start + i, 0] = pool[i] & ~ones_after(length)
                elif not by_planes and length:
                    interleave_codes(
                        layout, &pool[i * n_axes], &pool_lengths[i * n_axes],
                        min(length, 64 * width), &keys[start + i, 0],
                    )
            start += size
    return result


def encode_distinct(Layout layout, const double[:] values):
    """The keys of ascending values on one continuous axis, and the sum of their log base densities.

    The result is None unless all values lie within the support and have different keys.
    """
    cdef Axis axis = layout.axes[0]
    cdef Py_ssize_t n = values.shape[0]
    if layout.axes.shape[0] != 1 or axis.kind < BOX or axis.has_missing or n == 0:
        return None
    result = np.empty((n, 1), np.uint64)
    cdef uint64_t[:, ::1] keys = result
    cdef double log_base = 0
    cdef Py_ssize_t start = 0
    cdef Py_ssize_t work = 0
    cdef Py_ssize_t stop, row
    cdef bint is_plain = True
    cdef Wide density
    cdef Code code
    with nogil:
        while start < n and is_plain:
            stop = min(start + <Py_ssize_t> BLOCK, n)
            check_interrupt(&work, BLOCK)
            density = wide(1)
            for row in range(start, stop):
                if not axis.low <= values[row] <= axis.high:
                    is_plain = False
                    break
                if axis.kind == BOX:
                    code = box_code(&axis, values[row])
                else:
                    code = unbounded_code(&axis, values[row])
                keys[row, 0] = code.bits
                is_plain &= row == 0 or keys[row - 1, 0] < code.bits
                density = times(density, code.density)
            log_base += to_log(density) - (stop - start) * layout.log_scale
            start = stop
    return (result, log_base) if is_plain else None
