# The trajectory of a Hamiltonian move. The twin is `_mcmc/leapfrog.py`, which explains the
# forces. A chain's position and momentum are tables (p + 1, p + 1), whose last row holds weights.

# A trajectory that has diverged moves no faster than this.
cdef double MAX_SPEED = 10


cdef class Trajectory:
    """The chains' `position` and `momentum`, which it changes in place."""

    cdef Objective objective
    cdef double[:, :, ::1] position, momentum
    cdef const double[:, :, ::1] scale, likelihood_factor, prior_pull, pole_factor
    cdef const double[:, ::1] smoothing
    cdef const double[::1] step
    cdef double[::1] weight_sum  # by chain: what the weights are divided by to give alpha
    cdef long size, p

    def __init__(self, objective, forces, position, momentum):
        self.objective = objective
        self.position = position
        self.momentum = momentum
        self.step = forces.step
        self.scale = forces.scale
        self.likelihood_factor = forces.likelihood_factor
        self.prior_pull = forces.prior_pull
        self.pole_factor = forces.pole_factor
        self.smoothing = forces.smoothing
        self.size = self.position.shape[0]
        self.p = self.position.shape[1] - 1
        self.weight_sum = np.empty(self.size)

    cdef inline double entry(self, long b, long i, long j) noexcept nogil:
        return self.scale[b, i, j] * (self.position[b, i, j] * self.position[b, i, j])

    cdef void place(self, long b) noexcept nogil:
        """Write a chain's parameters into its slot of the objective."""
        cdef long i, j
        self.weight_sum[b] = 0
        for i in range(self.p):
            self.weight_sum[b] += self.entry(b, self.p, i)
            for j in range(self.p + 1):
                self.objective.rates[b, i, j] = self.entry(b, i, j)
        for i in range(self.p):
            self.objective.alpha[b, i] = self.entry(b, self.p, i) / self.weight_sum[b]
        self.objective.to_beat[b] = -INFINITY

    cdef inline void push(self, long b, long i, long j, double gradient, double share) noexcept nogil:
        """Add a `share` of a kick to one entry's momentum."""
        cdef double y = self.position[b, i, j]
        cdef double per_unit = self.likelihood_factor[b, i, j] * gradient - self.prior_pull[b, i, j]
        per_unit += self.pole_factor[b, i, j] / (y * y + self.smoothing[i, j])
        self.momentum[b, i, j] += share * y * per_unit

    cdef int kick(self, double share) except -1 nogil:
        """Add a `share` of the step times the gradient of the rough log posterior."""
        cdef long p = self.p
        cdef double *d_alpha
        cdef double *d_row
        cdef double mean
        cdef long b, i, j
        for b in range(self.size):
            self.place(b)
        self.objective.evaluate(self.size)
        for b in range(self.size):
            d_alpha = &self.objective.d_alpha[b, 0]
            if self.objective.value[b] == -INFINITY:
                clear(d_alpha, p)
                clear(&self.objective.d_generator[b, 0, 0], p * (p + 1))
            mean = dot(&self.objective.alpha[b, 0], d_alpha, p)
            for i in range(p):
                self.push(b, p, i, (d_alpha[i] - mean + 1) / self.weight_sum[b], share)
                d_row = &self.objective.d_generator[b, i, 0]
                for j in range(p + 1):
                    self.push(b, i, j, d_row[j] - d_row[i], share)
        return 0

    cdef void drift(self) noexcept nogil:
        cdef double speed
        cdef long b, i, j
        for b in range(self.size):
            for i in range(self.p + 1):
                for j in range(self.p + 1):
                    speed = fmin(fmax(self.momentum[b, i, j], -MAX_SPEED), MAX_SPEED)
                    self.position[b, i, j] += self.step[b] * speed

    def run(self, long n_steps):
        cdef long step
        with nogil:
            self.kick(0.5)
            for step in range(1, n_steps + 1):
                self.drift()
                self.kick(1.0 if step < n_steps else 0.5)
