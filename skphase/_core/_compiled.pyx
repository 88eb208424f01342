# cython: language_level=3, boundscheck=False, wraparound=False, cdivision=True
# cython: initializedcheck=False
"""The compiled core: functions of C-ordered arrays, each with a twin in NumPy.

Each included file names its twin, which is the reference and explains the formulas. Callers
check shapes and values. The functions release the GIL, keep no state between calls, and look
for Ctrl-C as they go.

B is the number of chains in a batch, p their number of phases, and M the number of nodes.
"""

from cpython.exc cimport PyErr_CheckSignals
from libc.math cimport INFINITY, cos, exp, fabs, isfinite, log, sin, sqrt
from libc.stdint cimport uint64_t
from libc.string cimport memcpy, memset
from libcpp.algorithm cimport sort as sort_range

import numpy as np

include "basics.pxi"
include "flow.pxi"
include "convolution.pxi"
include "log_matmul.pxi"
include "sort.pxi"
include "clock.pxi"
include "intervals.pxi"
include "table.pxi"
include "objective.pxi"
include "em.pxi"
include "series.pxi"
include "roots.pxi"
include "chart.pxi"
include "bfgs.pxi"
include "leapfrog.pxi"
include "paths.pxi"
