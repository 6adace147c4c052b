from libc.stdint cimport int32_t, uint8_t

from .axis cimport Axis


cdef class Layout:
    cdef const Axis[::1] axes
    cdef const int32_t[::1] cycle
    cdef const int32_t[::1] first_states  # zero for an axis that is not in the cycle
    cdef const int32_t[::1] slot_axis
    cdef const uint8_t[::1] slot_bit
    cdef int max_length
    cdef double log_scale
    cdef readonly double max_depth
    cdef readonly int usual_length
    cdef readonly bint fixed_length
    cdef readonly bint endless
