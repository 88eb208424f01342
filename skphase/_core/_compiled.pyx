# cython: language_level=3, boundscheck=False, wraparound=False, cdivision=True
# cython: initializedcheck=False
"""The compiled core: functions of C-ordered arrays, each with a NumPy twin.

Their callers check shapes and values. They release the GIL, keep no state between calls,
and look for Ctrl-C as they go.
"""

from cpython.exc cimport PyErr_CheckSignals
from libc.math cimport INFINITY, cos, exp, isfinite, log, sin
from libc.stdint cimport uint64_t
from libc.string cimport memcpy, memset
from libcpp.algorithm cimport sort as sort_range

import numpy as np


# As C's functions of these names where `a` is NaN, but inlined.
cdef inline double fmax(double a, double b) noexcept nogil:
    return a if a > b else b


cdef inline double fmin(double a, double b) noexcept nogil:
    return a if a < b else b


include "flow.pxi"
include "ascent.pxi"
include "paths.pxi"
