# cython: language_level=3, boundscheck=False, wraparound=False, cdivision=True
# cython: initializedcheck=False
"""The compiled core: functions of C-ordered arrays, each with a NumPy twin.

Their callers check shapes and values. They release the GIL, keep no state between calls,
and look for Ctrl-C as they go.
"""

from cpython.exc cimport PyErr_CheckSignals
from libc.math cimport INFINITY, cos, exp, floor, fmax, fmin, isfinite, log, sin
from libc.stdint cimport uint64_t
from libc.string cimport memcpy, memset

import numpy as np

include "flow.pxi"
include "ascent.pxi"
include "paths.pxi"
