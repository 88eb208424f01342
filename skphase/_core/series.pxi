# Phases in series, sorted into the first canonical form. The twin is `sort_series` in
# `_fitting/optimize/canonical.py`, which explains the swap of two neighbours.

def sort_series(double[:, ::1] alpha, double[:, ::1] totals):
    """Sort each member's `totals` in place, and change `alpha` so that its law stays."""
    cdef long b, i, j
    cdef double staying, faster
    with nogil:
        for b in range(alpha.shape[0]):
            for i in range(1, alpha.shape[1]):
                j = i
                while j > 0 and totals[b, j] < totals[b, j - 1]:
                    faster = totals[b, j - 1]
                    staying = totals[b, j] / faster
                    alpha[b, j - 1] += (1 - staying) * alpha[b, j]
                    alpha[b, j] *= staying
                    totals[b, j - 1] = totals[b, j]
                    totals[b, j] = faster
                    j -= 1
