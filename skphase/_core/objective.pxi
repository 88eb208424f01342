# The log-likelihood that EM and BFGS climb. `_fitting/optimize/compiled.py` builds it, and
# the twin is `_fitting/likelihood.py`.
#
# A member is one of the B starts of a search. The members that are still climbing fill the
# first slots of the arrays here, and `members[slot]` says which is where.

# Stands for the log of zero, where a member is to be ranked last.
cdef double LOG_ZERO = -1e300


cdef class Objective:
    """It reads alpha, the rates and the coordinates, and fills in the value and gradients.

    ``callback(members, alpha, rates, coordinates, to_beat)`` gives those for any model. With
    a `table` of terms the core computes them itself, and calls back only for members whose
    values underflow. With `rivals`, a member that underflows may be given up if another one is
    sure to be better.
    """

    # By slot. A value below `to_beat` is of no interest, and may be given as -inf.
    cdef Py_ssize_t[::1] members
    cdef double[:, ::1] alpha, coordinates, d_alpha, d_coordinates
    cdef double[:, :, ::1] rates, d_generator
    cdef double[::1] value, to_beat
    cdef int p, n_coordinates

    # The callback, and the arrays above as its arguments and its results.
    cdef object callback, arguments
    cdef readonly object results

    cdef Table table  # or None
    cdef unsigned char[::1] needs_callback
    cdef bint rivals

    def __init__(self, alpha, rates, coordinates, callback, table, options, rivals=True):
        size = len(alpha)
        self.p = alpha.shape[1]
        self.n_coordinates = coordinates.shape[1]
        self.callback = callback
        self.arguments = (
            np.arange(size, dtype=np.intp),
            np.array(alpha, dtype=float, order="C"),
            np.array(rates, dtype=float, order="C"),
            np.array(coordinates, dtype=float, order="C"),
            np.full(size, -np.inf),
        )
        self.members, self.alpha, self.rates, self.coordinates, self.to_beat = self.arguments
        self.results = (
            np.empty(size),
            np.zeros(alpha.shape),
            np.zeros(rates.shape),
            np.zeros(coordinates.shape),
        )
        self.value, self.d_alpha, self.d_generator, self.d_coordinates = self.results
        if table is not None:
            self.table = Table(table, options, self.arguments, self.results)
            self.needs_callback = np.zeros(size, dtype=np.uint8)
            self.rivals = rivals and self.table.shared_weights

    def parameters(self):
        """Alpha, the rates and the coordinates in the slots."""
        return self.arguments[1:4]

    def evaluated(self):
        """The values, and the gradients in alpha, the generator and the coordinates.

        The next evaluation writes over these arrays.
        """
        with nogil:
            self.evaluate(self.members.shape[0])
        return self.results

    cdef call_back(self, slots):
        """Let the callback fill in `slots`, which is a slice or an array of indices."""
        answers = self.callback(*[argument[slots] for argument in self.arguments])
        for result, answer in zip(self.results, answers):
            result[slots] = answer

    cdef bint check(self, long slot) noexcept nogil:
        """Give a broken slot the value -inf. Return whether its value is only a bound."""
        if self.table.least[slot] <= TINY:
            if self.table.shuns_lost_windows and self.value[slot] == INFINITY:
                self.value[slot] = LOG_ZERO
            return True
        cdef long n_rates = self.p * (self.p + 1)
        # This sum is finite only if the value and the whole gradient are.
        cdef double checksum = self.value[slot]
        cdef long c
        checksum += dot(&self.d_alpha[slot, 0], &self.alpha[slot, 0], self.p)
        checksum += dot(&self.d_generator[slot, 0, 0], &self.rates[slot, 0, 0], n_rates)
        for c in range(self.n_coordinates):
            checksum += self.d_coordinates[slot, c]
        if not isfinite(checksum):
            self.value[slot] = -INFINITY
        return False

    cdef bint mark_underflows(self, long n) noexcept nogil:
        """Set `needs_callback` for the first n slots, and return whether any does.

        The callback works in logs, which is slow. So a member is given up if even its upper
        bound is below its value to beat, or below a rival's value on the same weights.
        """
        cdef double best_rival = -INFINITY
        cdef bint any_marked = False
        cdef long slot
        for slot in range(n):
            self.needs_callback[slot] = self.check(slot)
            if self.rivals and not self.needs_callback[slot]:
                best_rival = fmax(self.value[slot], best_rival)
        for slot in range(n):
            if not self.needs_callback[slot]:
                continue
            self.to_beat[slot] = fmax(self.to_beat[slot], best_rival)
            if self.value[slot] < self.to_beat[slot]:
                self.value[slot] = -INFINITY
                self.needs_callback[slot] = False
            else:
                any_marked = True
        return any_marked

    cdef int evaluate(self, long n) except -1 nogil:
        """Fill in the value and the gradients of the first n slots."""
        if self.table is None:
            with gil:
                self.call_back(slice(n))
            return 0
        self.table.evaluate(n)
        if self.mark_underflows(n):
            with gil:
                self.call_back(np.flatnonzero(self.needs_callback[:n]))
        return 0
