# The short runs: EM (twin: `_fitting/em.py`), and BFGS (twin: `_numerics/bfgs.py`) in a
# chart (twin: `_fitting/quasi_newton.py`). The twins explain the formulas.
#
# The members that are still climbing fill the first `n` slots of the objective's arrays.

cdef class Objective:
    """A log-likelihood: it reads alpha, rates and coordinates, and fills value and gradient.

    `callback(members, alpha, rates, coordinates, to_beat)` gives those for any model. With a
    `table` of point terms of a plain law, it is asked only about members that underflow.
    """

    cdef object callback, arrays
    cdef double[:, ::1] alpha, coordinates, d_alpha, d_coordinates
    cdef double[:, :, ::1] rates, d_generator, own_weights
    cdef double[::1] value, to_beat, least
    cdef Py_ssize_t[::1] members
    cdef unsigned char[::1] asked
    cdef bint compiled
    cdef const double[:, ::1] nodes
    cdef const double[:, :, ::1] weights  # (1 or B, 3, M), negative for a window
    cdef double constant, work
    cdef int p, k
    cdef Task task
    cdef Memory memory

    def __init__(self, alpha, rates, coordinates, callback, table, options):
        size, self.p, self.k = len(alpha), alpha.shape[1], coordinates.shape[1]
        self.callback, self.compiled = callback, table is not None
        self.arrays = [np.array(a, dtype=float, order="C") for a in (alpha, rates, coordinates)]
        self.alpha, self.rates, self.coordinates = self.arrays
        gradients = [np.zeros_like(a) for a in self.arrays]
        self.d_alpha, self.d_generator, self.d_coordinates = gradients
        self.arrays += [np.arange(size, dtype=np.intp), np.full(size, -np.inf), np.empty(size)]
        self.members, self.to_beat, self.value = self.arrays[3:]
        self.arrays += gradients
        self.asked = np.zeros(size, dtype=np.uint8)
        if not self.compiled:
            return
        self.nodes, self.weights, self.constant = table.nodes[None], table.weights, table.constant
        describe(&self.task, &self.memory, self.alpha, self.rates, self.nodes, options)
        self.own_weights, self.least = np.array(table.weights), np.empty(size)
        self.task.weights = &self.own_weights[0, 0, 0]
        self.task.weight_stride = 3 * self.task.n_nodes * (self.weights.shape[0] > 1)
        self.task.total, self.task.least = &self.value[0], &self.least[0]
        self.task.d_alpha, self.task.d_generator = &self.d_alpha[0, 0], &self.d_generator[0, 0, 0]

    cdef ask(self, slots):
        alpha, rates, coordinates, members, to_beat = [a[slots] for a in self.arrays[:5]]
        results = self.callback(members, alpha, rates, coordinates, to_beat)
        for array, result in zip(self.arrays[5:], results):
            array[slots] = result

    cdef bint finish(self, long b) noexcept nogil:
        """Complete one value. True if it underflowed, and is only an upper bound."""
        cdef double check = dot(&self.d_alpha[b, 0], &self.alpha[b, 0], self.p)
        check += dot(&self.d_generator[b, 0, 0], &self.rates[b, 0, 0], self.p * (self.p + 1))
        self.value[b] += self.constant
        if self.least[b] > TINY and not isfinite(self.value[b] + check):
            self.value[b] = -INFINITY
        return self.least[b] <= TINY

    cdef int evaluate(self, long n) except -1 nogil:
        cdef long b, stride = self.task.weight_stride
        cdef double rival = -INFINITY
        cdef bint any_asked = False
        if not self.compiled:
            with gil:
                self.ask(slice(n))
            return 0
        for b in range(n if stride else 0):
            memcpy(&self.own_weights[b, 0, 0], &self.weights[self.members[b], 0, 0], stride * sizeof(double))
        self.task.size = n
        run_task(&self.task, &self.work)
        for b in range(n):
            self.asked[b] = self.finish(b)
            if not (self.asked[b] or stride):
                rival = fmax(self.value[b], rival)
        for b in range(n):
            if self.asked[b]:
                self.to_beat[b] = fmax(self.to_beat[b], rival)
                if self.value[b] < self.to_beat[b]:
                    self.value[b], self.asked[b] = -INFINITY, False
                any_asked |= self.asked[b]
        if any_asked:
            with gil:
                self.ask(np.flatnonzero(self.asked[:n]))
        return 0


def expectation_maximisation(Objective goal, const Py_ssize_t[:, ::1] leader, int n_steps):
    """Alpha and rates after `n_steps`. Phases with one `leader` share their rate."""
    cdef long size = goal.alpha.shape[0], p = goal.p, b, i, j, _
    cdef double[::1] time = np.empty(p), leaving = np.empty(p), own = np.empty(p)
    cdef double total
    with nogil:
        for _ in range(n_steps):
            for b in range(size):
                goal.to_beat[b] = -INFINITY
            goal.evaluate(size)
            for b in range(size):
                total = 0
                for i in range(p):
                    goal.d_alpha[b, i] = fmax(goal.alpha[b, i] * goal.d_alpha[b, i], 0)
                    total += goal.d_alpha[b, i]
                    time[i] = leaving[i] = own[i] = 0
                for i in range(p):  # the gradient becomes the expected counts, in place
                    time[leader[b, i]] += goal.d_generator[b, i, i]
                    for j in range(p + 1):
                        goal.d_generator[b, i, j] = fmax(goal.rates[b, i, j] * goal.d_generator[b, i, j], 0)
                        own[i] += goal.d_generator[b, i, j]
                    leaving[leader[b, i]] += own[i]
                for i in range(p if goal.value[b] > -INFINITY else 0):
                    if total > 0:
                        goal.alpha[b, i] = goal.d_alpha[b, i] / total
                    if time[leader[b, i]] > 1e-150 and leaving[leader[b, i]] > 1e-150:
                        for j in range(p + 1):  # a tied phase has one way out
                            if goal.rates[b, i, j] > 0:
                                goal.rates[b, i, j] = (
                                    goal.d_generator[b, i, j] / own[i] if own[i] > 0 else 1.0
                                ) * leaving[leader[b, i]] / time[leader[b, i]]
    return goal.arrays[:2]


cdef class Chart:
    """The arrays of a `Chart`, between coordinates and the slots of an objective."""

    cdef const Py_ssize_t[::1] columns
    cdef const Py_ssize_t[:, ::1] leader
    cdef const double[:, ::1] scale, ceiling, stretch
    cdef const double[::1] middle, half
    cdef double[::1] norm, pooled
    cdef bint tied, family_only

    def __init__(self, chart, leader):
        self.columns, self.scale, self.stretch = chart.columns, chart.scale, chart.stretch
        self.ceiling, self.middle, self.half = chart.ceiling, chart.middle, chart.half
        self.leader, self.tied, self.family_only = leader, chart.tied, chart.family_only
        self.norm, self.pooled = np.empty(self.scale.shape[0]), np.empty(self.leader.shape[1])

    cdef void place(self, Objective goal, long slot, const double *y) noexcept nogil:
        cdef long b = goal.members[slot], p = goal.p, n = self.columns.shape[0], c, i, j
        cdef double entry, norm = 0
        for c in range(n):
            i, j = self.columns[c] // (p + 1), self.columns[c] % (p + 1)
            entry = y[c] * y[c] * self.scale[b, c]
            if i == p:
                goal.alpha[slot, j] = entry
                norm += entry
            else:
                goal.rates[slot, i, j] = fmin(entry, self.ceiling[b, i])
        self.norm[slot] = norm
        for i in range(p):
            goal.alpha[slot, i] /= norm
            self.pooled[i] = 0
            for j in range(p + 1 if self.tied else 0):
                self.pooled[i] += goal.rates[slot, i, j]
        for c in range(n if self.tied else 0):
            i, j = self.columns[c] // (p + 1), self.columns[c] % (p + 1)
            if i < p and self.scale[b, c] > 0:
                goal.rates[slot, i, j] = self.pooled[self.leader[b, i]]
        for c in range(goal.k):
            goal.coordinates[slot, c] = self.middle[c] + self.half[c] * sin(y[n + c] / self.stretch[b, c])

    cdef void pull(self, Objective goal, long slot, const double *y, double *gradient) noexcept nogil:
        cdef long b = goal.members[slot], p = goal.p, n = self.columns.shape[0], c, i, j
        cdef double mean = dot(&goal.alpha[slot, 0], &goal.d_alpha[slot, 0], p)
        memset(&self.pooled[0], 0, p * sizeof(double))
        for c in range(n):
            i, j = self.columns[c] // (p + 1), self.columns[c] % (p + 1)
            gradient[c] = 0
            if i == p:
                gradient[c] = (goal.d_alpha[slot, j] - mean) / self.norm[slot]
            elif self.scale[b, c] > 0 and goal.rates[slot, i, j] < self.ceiling[b, i]:
                gradient[c] = goal.d_generator[slot, i, j] - goal.d_generator[slot, i, i]
                self.pooled[self.leader[b, i]] += gradient[c]
        for c in range(n):
            if self.tied and self.columns[c] < p * (p + 1):
                gradient[c] = self.pooled[self.columns[c] // (p + 1)]
            gradient[c] *= 0 if self.family_only else 2 * y[c] * self.scale[b, c]
        for c in range(goal.k):
            gradient[n + c] = (
                goal.d_coordinates[slot, c] * self.half[c] * cos(y[n + c] / self.stretch[b, c]) / self.stretch[b, c]
            )


cdef void update_direction(
    double *history, long n_pairs, long d, double length, double promised,
    const double *gradient, const double *new_gradient, double *direction, double *ahead,
) noexcept nogil:
    """Add a pair (move, partner) to the inverse Hessian, I + sum(m p' + p m'), and apply it."""
    cdef double *move = history + 2 * n_pairs * d
    cdef double *partner = move + d
    cdef double *pair
    cdef double curvature = 0, expected = length * promised, blend = 1, overlap = 0, rest, inverse, stretch
    cdef long i
    memcpy(ahead, new_gradient, d * sizeof(double))
    for i in range(n_pairs):
        pair = history + 2 * i * d
        add_multiple(ahead, dot(pair + d, new_gradient, d), pair, d)
        add_multiple(ahead, dot(pair, new_gradient, d), pair + d, d)
    for i in range(d):
        move[i] = length * direction[i]
        curvature += move[i] * (gradient[i] - new_gradient[i])
    if curvature < 0.2 * expected:  # Powell's damping
        blend, curvature = 0.8 * expected / (expected - curvature), 0.2 * expected
    rest, inverse = (1 - blend) * length, 1 / curvature if curvature > 1e-200 else 0
    for i in range(d):  # for now, `partner` is the image of the damped change of gradient
        partner[i] = blend * (direction[i] - ahead[i]) + rest * direction[i]
        overlap += (blend * (gradient[i] - new_gradient[i]) + rest * gradient[i]) * partner[i]
    stretch = (1 + overlap * inverse) / 2
    for i in range(d):
        partner[i] = (stretch * move[i] - partner[i]) * inverse
    memcpy(direction, ahead, d * sizeof(double))
    add_multiple(direction, dot(partner, new_gradient, d), move, d)
    add_multiple(direction, dot(move, new_gradient, d), partner, d)


def maximize(Objective goal, Chart chart, start, long n_steps, double tol, long patience):
    """Final points (B, d), the value after each step (steps + 1, B), and who ended."""
    cdef long size = start.shape[0], d = start.shape[1], n = size, step = 0, slot, going, b
    result = np.array(start, order="C"), np.empty((n_steps + 1, size)), np.zeros(size, dtype=np.uint8)
    cdef double[:, ::1] x = result[0], trace = result[1], trial, gradient, direction
    cdef unsigned char[::1] converged = result[2]
    trial, gradient, direction = np.empty((3, size, d))
    cdef double[:, ::1] history = np.empty((size, 2 * n_steps * d))
    cdef double[::1] fresh = np.empty(d), ahead = np.empty(d), length = np.ones(size), slope = np.empty(size)
    cdef Py_ssize_t[::1] n_pairs = np.zeros(size, dtype=np.intp)
    cdef double promised, gain, value
    cdef bint done
    with nogil:
        for b in range(size):
            chart.place(goal, b, &x[b, 0])
        goal.evaluate(size)
        for b in range(size):
            trace[0, b] = goal.value[b]
            chart.pull(goal, b, &x[b, 0], &gradient[b, 0])
            if goal.value[b] == -INFINITY:
                memset(&gradient[b, 0], 0, d * sizeof(double))
            memcpy(&direction[b, 0], &gradient[b, 0], d * sizeof(double))
            slope[b] = dot(&gradient[b, 0], &gradient[b, 0], d)

        while n and step < n_steps:
            step += 1
            memcpy(&trace[step, 0], &trace[step - 1, 0], size * sizeof(double))
            for slot in range(n):
                b = goal.members[slot]
                memcpy(&trial[b, 0], &x[b, 0], d * sizeof(double))
                add_multiple(&trial[b, 0], length[b], &direction[b, 0], d)
                chart.place(goal, slot, &trial[b, 0])
                goal.to_beat[slot] = trace[step, b]
            goal.evaluate(n)

            going = 0
            for slot in range(n):
                b = goal.members[slot]
                promised, gain = length[b] * slope[b], goal.value[slot] - trace[step, b]
                if gain >= 1e-4 * promised:
                    chart.pull(goal, slot, &trial[b, 0], &fresh[0])
                    update_direction(
                        &history[b, 0], n_pairs[b], d, length[b], promised,
                        &gradient[b, 0], &fresh[0], &direction[b, 0], &ahead[0],
                    )
                    memcpy(&x[b, 0], &trial[b, 0], d * sizeof(double))
                    memcpy(&gradient[b, 0], &fresh[0], d * sizeof(double))
                    n_pairs[b] += 1
                    trace[step, b], length[b] = goal.value[slot], fmin(1.0, 10 * length[b])
                    slope[b] = dot(&gradient[b, 0], &direction[b, 0], d)
                else:
                    length[b] *= fmin(fmax(promised / (2 * (promised - gain)), 0.1), 0.5)
                value, done = trace[step, b], not slope[b] > 1e-17
                if step >= patience and value - trace[step - patience, b] < tol:
                    done |= length[b] * slope[b] < tol
                if done:
                    converged[b] = isfinite(value)
                else:
                    goal.members[going] = b
                    going += 1
            n = going
    return result[0], result[1][: step + 1], result[2].view(bool)
