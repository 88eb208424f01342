# The kernel (twin: `_numerics/kernel.py`), and the convolution of scale mixtures
# (twin: `_numerics/convolution.py`).

cdef extern from "kernel.h" nogil:
    const double TINY
    const double *RECIPROCALS "RECIPROCALS.of"

    cdef cppclass Memory:
        pass

    cdef struct Task:
        int size, p, n_nodes, n_terms, accuracy, instruction_set
        bint series
        const double *alpha
        const double *rates
        const double *u
        const double *weights
        long u_stride, weight_stride
        double *values
        double *total
        double *least
        double *d_alpha
        double *d_generator
        double *d_log_u
        Memory *memory

    int best_instruction_set()
    int run_lanes(const Task &task, int first) except +

# Multiplications between two looks for Ctrl-C: some milliseconds.
cdef double WORK_BETWEEN_SIGNALS = 1e7
cdef double NEGLIGIBLE = 40  # in logs


def widest_instruction_set():
    """0, 1 or 2, for the portable baseline, AVX2 or AVX-512."""
    return best_instruction_set()


cdef int heed_signals(double *work, double more) except -1 nogil:
    work[0] += more
    if work[0] > WORK_BETWEEN_SIGNALS:
        work[0] = 0
        with gil:
            PyErr_CheckSignals()
    return 0


cdef int run_task(Task *task, double *work) except -1 nogil:
    cdef int first = 0
    cdef double s = task.p + 1
    while first < task.size:
        first += run_lanes(task[0], first)
        heed_signals(work, 30 * s * s * (s + task.n_nodes))
    return 0


cdef void describe(
    Task *task, Memory *memory, const double[:, ::1] alpha, const double[:, :, ::1] rates,
    const double[:, ::1] u, options,
) except *:
    task.size, task.p, task.n_nodes = rates.shape[0], rates.shape[1], u.shape[1]
    task.n_terms, task.accuracy, task.series, task.instruction_set = options
    task.alpha, task.rates, task.u = &alpha[0, 0], &rates[0, 0, 0], &u[0, 0]
    task.u_stride, task.memory = task.n_nodes * (u.shape[0] > 1), memory
    task.weights = NULL
    task.d_log_u = NULL
    task.total = NULL


def values(alpha, rates, u, options):
    """Density, survival and cdf, (B, 3, M)."""
    cdef Memory memory
    cdef Task task
    cdef double work = 0
    describe(&task, &memory, alpha, rates, u, options)
    result = np.empty((task.size, 3, task.n_nodes))
    cdef double[:, :, ::1] out = result
    task.values = &out[0, 0, 0]
    with nogil:
        run_task(&task, &work)
    return result


def pullback(alpha, rates, u, const double[:, :, ::1] weights, options, double[:, ::1] sums=None):
    """The gradient of ``sum(weights * log(values))`` in alpha, Q and log u.

    `sums` (2, B) is filled with that sum, and with the least value in it.
    """
    cdef Memory memory
    cdef Task task
    cdef double work = 0
    describe(&task, &memory, alpha, rates, u, options)
    result = np.empty(alpha.shape), np.empty(rates.shape), np.empty((task.size, task.n_nodes))
    cdef double[:, ::1] d_alpha = result[0], d_log_u = result[2]
    cdef double[:, :, ::1] d_generator = result[1]
    task.weights, task.weight_stride = &weights[0, 0, 0], 3 * task.n_nodes * (weights.shape[0] > 1)
    task.d_alpha, task.d_generator, task.d_log_u = &d_alpha[0, 0], &d_generator[0, 0, 0], &d_log_u[0, 0]
    if sums is not None:
        task.total, task.least = &sums[0, 0], &sums[1, 0]
    with nogil:
        run_task(&task, &work)
    return result


cdef inline void add_multiple(double *to, double factor, const double *a, long n) noexcept nogil:
    cdef long i
    for i in range(n):
        to[i] += factor * a[i]


cdef inline double dot(const double *a, const double *b, long n) noexcept nogil:
    # Four running sums, as the compiler may not reorder one.
    cdef double s0 = 0, s1 = 0, s2 = 0, s3 = 0
    cdef long i
    for i in range(0, n - 3, 4):
        s0 += a[i] * b[i]
        s1 += a[i + 1] * b[i + 1]
        s2 += a[i + 2] * b[i + 2]
        s3 += a[i + 3] * b[i + 3]
    for i in range(n - n % 4, n):
        s0 += a[i] * b[i]
    return (s0 + s1) + (s2 + s3)


def slide(const double[:, :, ::1] inner, const double[:, ::1] shares, long stride):
    """``mixed[b, kind, i] = sum_j shares[b, j] * inner[b, kind, i + span - stride * j]``."""
    cdef long b, kind, j, span = stride * (shares.shape[1] - 1), n = inner.shape[2] - span
    result = np.zeros((inner.shape[0], inner.shape[1], n))
    cdef double[:, :, ::1] mixed = result
    with nogil:
        for b in range(inner.shape[0]):
            for kind in range(inner.shape[1]):
                for j in range(shares.shape[1]):
                    add_multiple(&mixed[b, kind, 0], shares[b, j], &inner[b, kind, span - stride * j], n)
    return result


def slide_back(
    const double[:, :, ::1] inner,
    const double[:, ::1] shares,
    long stride,
    const double[:, :, ::1] d_mixed,
):
    """The derivatives in `inner` and in `shares`."""
    cdef long b, kind, j, start, n = d_mixed.shape[2]
    result = np.zeros(np.shape(inner)), np.zeros(np.shape(shares))
    cdef double[:, :, ::1] d_inner = result[0]
    cdef double[:, ::1] d_shares = result[1]
    with nogil:
        for b in range(inner.shape[0]):
            for kind in range(inner.shape[1]):
                for j in range(shares.shape[1]):
                    start = stride * (shares.shape[1] - 1 - j)
                    add_multiple(&d_inner[b, kind, start], shares[b, j], &d_mixed[b, kind, 0], n)
                    d_shares[b, j] += dot(&inner[b, kind, start], &d_mixed[b, kind, 0], n)
    return result


def log_matmul(const double[:, :, :] a, const double[:, :, :] b):
    """``log(exp(a) @ exp(b))``. A term that is lost beside the largest costs no exp."""
    cdef long member, i, j, k, inner = a.shape[2]
    cdef double top, total, work = 0
    result = np.empty((a.shape[0], a.shape[1], b.shape[2]))
    cdef double[:, :, ::1] out = result
    cdef double[::1] terms = np.empty(inner + 1)
    with nogil:
        for member in range(a.shape[0]):
            for i in range(a.shape[1]):
                for j in range(b.shape[2]):
                    top, total = -INFINITY, 0
                    for k in range(inner):
                        terms[k] = a[member, i, k] + b[member, k, j]
                        top = fmax(terms[k], top)
                    for k in range(inner):
                        if terms[k] == top:
                            total += 1
                        elif not terms[k] < top - NEGLIGIBLE:  # so a NaN is kept
                            total += exp(terms[k] - top)
                    out[member, i, j] = top if total == 1 else top + log(total)
                heed_signals(&work, 10 * inner * b.shape[2])
    return result


def sort(const double[::1] x):
    """Positive floats in ascending order, which is that of their bits.

    They are dealt into buckets of a few values each. NumPy's own sort is five times slower
    on some processors that have AVX-512.
    """
    cdef long n = x.shape[0], i, shift = 0
    cdef const uint64_t *bits = <const uint64_t *>&x[0]
    cdef uint64_t low = bits[0], high = bits[0]
    result = np.empty(n)
    cdef double[::1] out = result
    cdef Py_ssize_t[::1] ends = np.zeros(n // 4 + 2, dtype=np.intp)
    with nogil:
        for i in range(n):
            low, high = min(low, bits[i]), max(high, bits[i])
        while shift < 63 and (high - low) >> shift > <uint64_t>n // 4:
            shift += 1
        for i in range(n):
            ends[((bits[i] - low) >> shift) + 1] += 1
        for i in range(1, ends.shape[0]):
            ends[i] += ends[i - 1]
        for i in range(n):
            out[ends[(bits[i] - low) >> shift]] = x[i]
            ends[(bits[i] - low) >> shift] += 1
        for i in range(ends.shape[0] - 1):
            sort_range(&out[0] + (ends[i - 1] if i else 0), &out[0] + ends[i])
    return result
