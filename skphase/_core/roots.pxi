# The square roots of the expected counts, from which BFGS starts. The twin is `_square_roots`
# in `_fitting/optimize/quasi_newton.py`, which explains the terms and the constants.

cdef double MAX_GROWTH = 1e4
cdef double REVIVAL_GRADIENT = 1e-4
cdef double REVIVAL_SHARE = 1e-5
cdef double MIN_VISITS = 1e-10
cdef double MIN_START_EXPOSURE = 1e-3


cdef class SquareRoots:
    """The `scale` and the `roots` (B, n) of a batch's entries, and each phase's `ceiling`."""

    cdef const double[:, ::1] alpha, seen_alpha, d_alpha
    cdef const double[:, :, ::1] rates, seen_generator, d_generator
    cdef const unsigned char[:, :, ::1] allowed
    cdef const Py_ssize_t[:, ::1] leader
    cdef bint truncated, tied, revives
    cdef long p
    cdef double[::1] occupation  # of one member, summed at each leader over its phases
    cdef double[:, ::1] scale, roots, ceiling

    def __init__(self, batch, leader, seen, gradient, truncated, tied):
        self.alpha = batch.alpha
        self.rates = batch.rates
        self.allowed = batch.allowed.view(np.uint8)
        self.leader = leader
        self.seen_alpha, self.seen_generator = seen
        self.revives = gradient is not None
        if self.revives:
            self.d_alpha, self.d_generator = gradient
        self.truncated = truncated
        self.tied = tied
        self.p = self.alpha.shape[1]
        self.occupation = np.empty(self.p)

    cdef void set_entry(
        self, long b, long c, double entry, double row_total, double exposure, double slope
    ) noexcept nogil:
        """Fill in column c for an allowed `entry`, in which the gradient is `slope`."""
        if slope > REVIVAL_GRADIENT * exposure:
            entry = fmax(entry, REVIVAL_SHARE * fmin(row_total, 1 / exposure))
        self.scale[b, c] = 1 / (4 * exposure)
        self.roots[b, c] = 2 * sqrt(entry * exposure)

    cdef void set_rates(self, long b, long i, const Py_ssize_t *places) noexcept nogil:
        """Fill in the rates out of phase i, whose columns are the `places` (p + 1,)."""
        cdef double total = 0
        cdef double slope = 0
        cdef double exposure
        cdef long j
        for j in range(self.p + 1):
            total += self.rates[b, i, j]
        self.ceiling[b, i] = MAX_GROWTH * total
        cdef double occupation = fmax(MIN_VISITS / total, self.occupation[self.leader[b, i]])
        for j in range(self.p + 1):
            if not self.allowed[b, i, j]:
                continue
            exposure = occupation
            if self.truncated and not self.tied:
                exposure = fmax(exposure, self.seen_generator[b, i, j])
            if self.revives:
                slope = self.d_generator[b, i, j] - self.d_generator[b, i, i]
            self.set_entry(b, places[j], self.rates[b, i, j], total, exposure, slope)

    cdef void set_starts(self, long b, const Py_ssize_t *places) noexcept nogil:
        """Fill in alpha, whose columns are the `places` (p,)."""
        cdef double total = 0
        cdef double mean = 0
        cdef double slope = 0
        cdef double exposure = 1
        cdef long j
        for j in range(self.p):
            total += self.alpha[b, j]
        if self.revives:
            mean = dot(&self.alpha[b, 0], &self.d_alpha[b, 0], self.p)
        for j in range(self.p):
            if not self.allowed[b, self.p, j]:
                continue
            if self.truncated:
                exposure = fmax(MIN_START_EXPOSURE, self.seen_alpha[b, j])
            if self.revives:
                slope = self.d_alpha[b, j] - mean
            self.set_entry(b, places[j], self.alpha[b, j], total, exposure, slope)

    cdef long number_columns(self, Py_ssize_t[::1] columns, Py_ssize_t[::1] places) noexcept nogil:
        """List the entries that any member allows, note each one's place, and count them."""
        cdef long n_entries = places.shape[0]
        cdef const unsigned char *allowed = &self.allowed[0, 0, 0]
        cdef long n = 0
        cdef long b, entry
        for entry in range(n_entries):
            for b in range(self.alpha.shape[0]):
                if allowed[b * n_entries + entry]:
                    columns[n] = entry
                    places[entry] = n
                    n += 1
                    break
        return n

    def results(self):
        """The columns, the scale, the ceiling and the roots."""
        cdef long size = self.alpha.shape[0]
        cdef long s = self.p + 1
        cdef long b, i
        columns = np.empty(s * s, dtype=np.intp)
        cdef Py_ssize_t[::1] places = np.empty(s * s, dtype=np.intp)
        cdef long n = self.number_columns(columns, places)
        self.scale = scale = np.zeros((size, n))
        self.roots = roots = np.zeros((size, n))
        self.ceiling = ceiling = np.empty((size, self.p))
        with nogil:
            for b in range(size):
                clear(&self.occupation[0], self.p)
                for i in range(self.p):
                    self.occupation[self.leader[b, i]] += self.seen_generator[b, i, i]
                for i in range(self.p):
                    self.set_rates(b, i, &places[i * s])
                self.set_starts(b, &places[self.p * s])
        return columns[:n], scale, ceiling, roots
