# A log-likelihood that is one table of terms, evaluated without Python. The fields of the table
# are explained in `_fitting/term_table.py`, and the twin is `_fitting/likelihood.py`.

cdef class Table:
    """It works on the slots of an objective, whose arrays it is given once."""

    # The objective's arrays, by slot.
    cdef const Py_ssize_t[::1] members
    cdef const double[:, ::1] coordinates
    cdef double[:, ::1] d_coordinates
    cdef double[::1] value

    cdef const double[:, ::1] nodes
    cdef const double[:, :, ::1] weights  # (1 or B, 3, M), by member
    cdef const unsigned char[::1] only_cdf
    cdef double constant
    cdef Intervals intervals  # or None
    cdef Clock clock  # or None

    # By slot: the kernel's weights, values and derivative in the log times.
    cdef double[:, :, ::1] slot_weights, values
    cdef double[:, ::1] d_log_u
    cdef double[::1] least  # of the values that have a weight
    cdef unsigned char[::1] in_range  # whether the clock's times are

    cdef bint shared_weights  # whether all members have the same
    cdef bint shuns_lost_windows
    cdef Task task
    cdef Memory memory
    cdef double work

    def __init__(self, table, options, arguments, results):
        self.members, alpha, rates, self.coordinates, _ = arguments
        cdef double[:, ::1] d_alpha
        cdef double[:, :, ::1] d_generator
        self.value, d_alpha, d_generator, self.d_coordinates = results
        size = len(alpha)
        self.nodes = table.nodes[None]
        self.weights = table.weights
        self.constant = table.constant
        self.shared_weights = len(table.weights) == 1
        self.shuns_lost_windows = table.shuns_lost_windows
        self.least = np.empty(size)

        describe(&self.task, &self.memory, alpha, rates, self.nodes, options)
        self.task.least = &self.least[0]
        self.task.d_alpha = &d_alpha[0, 0]
        self.task.d_generator = &d_generator[0, 0, 0]

        n_nodes = self.task.n_nodes
        if len(table.lower) > 0:
            self.intervals = Intervals(table)
            self.values = np.empty((size, 3, n_nodes))
            self.task.values = &self.values[0, 0, 0]
        if self.shared_weights and self.intervals is None:
            self.slot_weights = np.array(table.weights)
        else:
            self.slot_weights = np.empty((size, 3, n_nodes))
        self.task.weight_stride = member_stride(self.slot_weights.shape[0], 3 * n_nodes)

        if table.clock is not None:
            self.clock = Clock(table.clock, np.log(table.nodes), size, options.instruction_set)
            self.only_cdf = table.only_cdf.view(np.uint8)
            self.in_range = np.empty(size, dtype=np.uint8)
            self.d_log_u = np.empty((size, n_nodes))
            self.task.u = &self.clock.rows[0, <long>TIME, 0]
            self.task.u_stride = N_CLOCK_ROWS * self.clock.task.n_padded
            self.task.d_log_u = &self.d_log_u[0, 0]

    cdef inline const double *point_weights(self, long slot) noexcept nogil:
        """The weights (3, M) of the member in a slot."""
        return &self.weights[0 if self.shared_weights else self.members[slot], 0, 0]

    cdef int sum_points(self, long n) except -1 nogil:
        """Without intervals the weights are known, and one pass gives values and gradients."""
        cdef long slot
        if not self.shared_weights:
            for slot in range(n):
                copy(&self.slot_weights[slot, 0, 0], self.point_weights(slot), 3 * self.task.n_nodes)
        self.task.weights = &self.slot_weights[0, 0, 0]
        self.task.total = &self.value[0]
        return run_task(&self.task, &self.work)

    cdef int sum_points_and_intervals(self, long n) except -1 nogil:
        """A first pass gives the values, which set the weights of the second."""
        cdef long length = 3 * self.task.n_nodes
        cdef const double *values
        cdef double *weights
        cdef double total
        cdef long slot, i
        self.task.weights = NULL
        run_task(&self.task, &self.work)
        for slot in range(n):
            values = &self.values[slot, 0, 0]
            weights = &self.slot_weights[slot, 0, 0]
            copy(weights, self.point_weights(slot), length)
            self.least[slot] = 1
            total = 0
            for i in range(length):
                if weights[i] != 0:
                    total += weighted_log(weights[i], values[i], &self.least[slot])
            total += self.intervals.total(self.members[slot], values, weights, &self.least[slot])
            self.value[slot] = total
        self.task.weights = &self.slot_weights[0, 0, 0]
        return run_task(&self.task, &self.work)

    cdef void add_clock(self, long slot) noexcept nogil:
        """Add the log intensities to a slot's value, and complete its gradient."""
        cdef const double *density_weights = self.point_weights(slot)
        if self.in_range[slot]:
            self.value[slot] += self.clock.weighted_sum(slot, LOG_INTENSITY, density_weights)
            self.clock.pull(slot, &self.d_log_u[slot, 0], density_weights, self.d_coordinates)
        else:
            self.value[slot] = -INFINITY
            self.least[slot] = 1  # it is no underflow, which logarithms could mend

    cdef int evaluate(self, long n) except -1 nogil:
        """Fill in the first n slots. Where `least` is at most TINY, the value is a bound."""
        cdef long slot
        self.task.size = n
        if self.clock is not None:
            for slot in range(n):
                self.clock.evaluate(slot, self.coordinates)
                self.in_range[slot] = self.clock.keep_in_range(slot, &self.only_cdf[0])
        if self.intervals is None:
            self.sum_points(n)
        else:
            self.sum_points_and_intervals(n)
        for slot in range(n):
            self.value[slot] += self.constant
            if self.clock is not None:
                self.add_clock(slot)
        return 0
