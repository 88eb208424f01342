# The terms of a log-likelihood that are probabilities of intervals. The twins are
# `NodeTerms.at_intervals` in `_fitting/pieces.py`, and `_numerics/intervals.py`.
#
# Such a probability is a larger value less a smaller one, of either the survival function or
# the cdf, and is a share of the larger.

# The least share. It keeps a logarithm and a gradient finite where the two values are equal.
cdef double LEAST_SHARE = 1e-100
# That of a truncation window, whose mass is negative. A smaller one is too rough to divide by.
cdef double LEAST_WINDOW_SHARE = 1e-11


cdef inline double weighted_log(double weight, double value, double *least) noexcept nogil:
    """``weight * log(value)``, or an upper bound for an underflow. It updates `least`."""
    if value < least[0]:
        least[0] = value
    if value <= TINY:
        return weight * log(TINY) if weight > 0 else INFINITY
    return weight * log(value)


cdef class Intervals:
    """Intervals between the nodes `lower` and `upper`, with a signed `mass` (1 or B, I)."""

    cdef const Py_ssize_t[::1] lower, upper
    cdef const double[:, ::1] mass
    cdef long n_nodes

    def __init__(self, table):
        self.lower = table.lower
        self.upper = table.upper
        self.mass = table.mass
        self.n_nodes = len(table.nodes)

    cdef double total(
        self, long member, const double *values, double *weights, double *least
    ) noexcept nogil:
        """A member's total, from its `values` (3, M).

        Its derivative in their logs is added to `weights` (3, M).
        """
        cdef const double *mass = &self.mass[member if self.mass.shape[0] > 1 else 0, 0]
        cdef long M = self.n_nodes
        cdef double total = 0
        cdef double share, least_share
        cdef long i, larger, smaller
        for i in range(self.lower.shape[0]):
            if mass[i] == 0:
                continue
            if values[SURVIVAL * M + self.lower[i]] < values[CDF * M + self.upper[i]]:
                larger = SURVIVAL * M + self.lower[i]
                smaller = SURVIVAL * M + self.upper[i]
            else:
                larger = CDF * M + self.upper[i]
                smaller = CDF * M + self.lower[i]
            if values[larger] <= TINY:
                total += weighted_log(mass[i], values[larger], least)
                continue
            share = (values[larger] - values[smaller]) / values[larger]
            least_share = LEAST_WINDOW_SHARE if mass[i] < 0 else LEAST_SHARE
            if not share > least_share:
                total += mass[i] * (log(values[larger]) + log(least_share))
                weights[larger] += mass[i]
                continue
            total += mass[i] * log(values[larger] * share)
            weights[larger] += mass[i] / share
            weights[smaller] += mass[i] - mass[i] / share
        return total
