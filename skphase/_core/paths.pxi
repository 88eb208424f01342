# Exact draws of hidden paths (twin: `_numerics/reference_paths.py`), one path at a time.
#
# A path is its whole steps, by their binary digits, and then a rest. A segment of whole
# steps either stays in one phase throughout, or is halved at a drawn middle state. So a far
# value costs its jumps times its logarithm. One step or less is filled in by uniformisation.

cdef double PATH_RADIUS = 12.0  # uniformised steps in a whole step: most values need none
cdef long EXTRA_TERMS = 48  # beyond the longest path, for an error under 1e-15
cdef long MOST_LEVELS = 60

cdef enum:
    DRAWN = 0
    UNDERFLOW = 1
    TOO_LONG = 2


cdef class Paths:
    """The tables of one chain, and the totals of the paths drawn from it.

    A target is how a path ends: in one of the s states, by an exit (s), or alive (s + 1).
    """

    cdef long p, s, n_terms, n_levels, budget
    cdef double q, work
    cdef uint64_t seed
    cdef double[:, ::1] jump  # P
    cdef double[:, :, ::1] reach  # [target, k, i]: from i to the target in k steps
    cdef double[:, ::1] from_start  # [target, k]: the same from alpha
    cdef double[:, :, ::1] staying  # [target, k, i]: the chance that the first step is no jump
    cdef double[:, ::1] returns  # [i, k]: the same from i to i, by way of another phase
    cdef double[:, :, ::1] squares  # [level, from, to]
    cdef double[:, ::1] quiet, busy  # [level, i]: the square's diagonal, without and with a jump
    cdef double[:, ::1] states
    cdef double[::1] totals, weights, poisson, gaps
    cdef double *jumps
    cdef double *time

    def __init__(self, p, seed, budget):
        self.p, self.s, self.n_terms = p, p + 1, p + EXTRA_TERMS
        self.seed, self.budget, s, terms = seed, budget, p + 1, self.n_terms + 1
        self.jump, self.reach = np.zeros((s, s)), np.zeros((s + 2, terms, s))
        self.from_start, self.staying = np.zeros((s + 2, terms)), np.zeros((s + 2, terms, s))
        self.returns, self.squares = np.zeros((s, terms)), np.empty((MOST_LEVELS, s, s))
        self.quiet, self.busy, self.states = np.empty((3, MOST_LEVELS + 1, s))
        self.totals, self.weights, self.poisson, self.gaps = np.zeros((4, terms))

    cdef inline double uniform(self) noexcept nogil:
        """In (0, 1), by SplitMix64 (Steele, Lea and Flood, 2014)."""
        self.seed += 0x9E3779B97F4A7C15ULL
        cdef uint64_t z = (self.seed ^ (self.seed >> 30)) * 0xBF58476D1CE4E5B9ULL
        z = (z ^ (z >> 27)) * 0x94D049BB133111EBULL
        return (<long long>((z ^ (z >> 31)) >> 12) + 0.5) / 4503599627370496.0

    cdef inline long pick(self, long n) noexcept nogil:
        """One of n places, from the running sums of their weights."""
        cdef double level = self.uniform() * self.weights[n - 1]
        cdef long i, place = 0
        for i in range(n - 1):
            place += self.weights[i] <= level
        return place

    cdef inline long pick_product(self, const double *a, const double *b, long stride) noexcept nogil:
        cdef double total = 0
        cdef long i
        for i in range(self.s):
            total += a[i] * b[i * stride]
            self.weights[i] = total
        return self.pick(self.s)

    cdef void tabulate(self, const double[::1] alpha, const double[:, ::1] rates) noexcept nogil:
        cdef long p = self.p, s = self.s, i, j, k, target
        cdef double stay, term = exp(-PATH_RADIUS)
        self.q, self.n_levels, self.jump[p, p] = 0, 0, 1
        for i in range(p):
            self.totals[i] = 0
            for j in range(s):
                self.totals[i] += rates[i, j]
            self.q = fmax(self.q, self.totals[i])
        for i in range(s):
            for j in range(s if i < p else 0):
                self.jump[i, j] = (self.q - self.totals[i] if i == j else rates[i, j]) / self.q
            self.reach[i, 0, i], self.reach[s + 1, 0, i] = 1, i < p
            self.reach[s, 0, i] = rates[i, p] if i < p else 0
        for k in range(self.n_terms + 1):
            self.poisson[k], term = term, term * PATH_RADIUS / (k + 1)
            for target in range(s + 2 if k else 0):
                for i in range(s):
                    self.reach[target, k, i] = dot(&self.jump[i, 0], &self.reach[target, k - 1, 0], s)
                    stay = self.jump[i, i] * self.reach[target, k - 1, i]
                    self.staying[target, k - 1, i] = stay / self.reach[target, k, i]
            for target in range(s + 2):
                self.from_start[target, k] = dot(&alpha[0], &self.reach[target, k, 0], p)
            for i in range(p if k else 0):
                stay = self.jump[i, i] * self.returns[i, k - 1]
                for j in range(p):
                    stay += (j != i) * self.jump[i, j] * self.reach[i, k - 1, j]
                self.returns[i, k] = stay

    cdef void add_level(self) noexcept nogil:
        cdef long level = self.n_levels, s = self.s, i, j, k
        cdef double total, busy
        cdef double *row
        for i in range(s):
            row, total, busy = &self.squares[level, i, 0], 0, 0
            memset(row, 0, s * sizeof(double))
            if level == 0:
                for k in range(self.n_terms + 1):
                    busy += self.poisson[k] * self.returns[i, k]
                    for j in range(s):
                        row[j] += self.poisson[k] * self.reach[j, k, i]
            else:
                busy = self.busy[level - 1, i] * (self.squares[level - 1, i, i] + self.quiet[level - 1, i])
                for j in range(s):
                    add_multiple(row, self.squares[level - 1, i, j], &self.squares[level - 1, j, 0], s)
                    busy += (j != i) * self.squares[level - 1, i, j] * self.squares[level - 1, j, i]
            for j in range(s):
                total += row[j]
            for j in range(s):
                row[j] /= total
            self.busy[level, i] = busy
            self.quiet[level, i] = exp(-self.totals[i] * PATH_RADIUS * (1LL << level) / self.q)
        self.n_levels += 1

    cdef long walk(self, long state, long target, long n, double length, bint must_leave) noexcept nogil:
        """Take n uniformised steps towards `target`, and return the last state."""
        cdef long s = self.s, i, k = n, following
        cdef const double *reach = &self.reach[target, 0, 0]
        cdef const double *staying = &self.staying[target, 0, 0]
        cdef double total, level, stayed, gap
        for i in range(s):
            self.gaps[i] = 1
        while True:  # one visit: a single draw says how many steps it lasts
            level, stayed, gap = self.uniform(), 1, self.uniform()
            while k:
                if must_leave:
                    stayed *= self.jump[state, state] * self.returns[state, k - 1] / self.returns[state, k]
                else:
                    stayed *= staying[(k - 1) * s + state]
                if not stayed > level:
                    break
                gap *= self.uniform()
                k -= 1
            self.gaps[state] *= gap
            if not k:
                break
            k, total, must_leave = k - 1, 0, False
            for i in range(s):
                total += (i != state) * self.jump[state, i] * reach[k * s + i]
                self.weights[i] = total
            following = self.pick(s)
            self.jumps[state * s + following] += 1
            state = following
        # Given their number, the steps fall uniformly: the gaps are scaled exponentials.
        total = 0
        for i in range(self.s):
            self.gaps[i] = log(self.gaps[i]) if self.gaps[i] < 1 else 0
            total += self.gaps[i]
        add_multiple(self.time, length / total, &self.gaps[0], self.s)
        return state

    cdef int bridge(self, long level, long a, long b, bint must_leave) except -1 nogil:
        """Fill in 2^level whole steps from a to b."""
        cdef long i, middle, half = level - 1
        cdef double total = 0, busy = self.busy[level, a], length = PATH_RADIUS * (1LL << level) / self.q
        if a == b and not must_leave:
            must_leave = self.uniform() * (busy + self.quiet[level, a]) < busy
            if not must_leave:
                self.time[a] += length
                return 0
        self.budget -= 1
        heed_signals(&self.work, 100 * self.s)
        if self.budget < 0:
            return 0
        if level == 0:
            for i in range(self.n_terms + 1):
                total += self.poisson[i] * (self.returns[a, i] if must_leave else self.reach[b, i, a])
                self.weights[i] = total
            self.walk(a, b, self.pick(self.n_terms + 1), length, must_leave)
            return 0
        for i in range(self.s):  # where the middle is a itself, the first half has the jump
            busy = self.busy[half, a] if must_leave and i == a else self.squares[half, a, i]
            total += busy * self.squares[half, i, b]
            self.weights[i] = total
        self.weights[self.s] = total + must_leave * self.quiet[half, a] * self.busy[half, a]
        middle = self.pick(self.s + 1)
        if middle == self.s:  # or else only the second
            self.time[a] += length / 2
            return self.bridge(half, a, a, True)
        self.bridge(half, a, middle, must_leave and middle == a)
        return self.bridge(half, middle, b, False)

    cdef int draw(self, const double *alpha, double x, long target, double *starts) except -1 nogil:
        cdef long s = self.s, p = self.p, level = 0, n = 0, i, state, last
        cdef double steps = x * self.q / PATH_RADIUS, rest
        cdef double term = 1, total = 0
        if not steps < 1LL << MOST_LEVELS:
            return TOO_LONG
        cdef long long whole = <long long>steps
        rest = (steps - whole) * PATH_RADIUS
        memcpy(&self.states[0, 0], alpha, p * sizeof(double))
        self.states[0, p] = 0
        while whole >> level:
            if level == self.n_levels:
                self.add_level()
            for i in range(s):
                self.states[level + 1, i] = 0 if whole >> level & 1 else self.states[level, i]
            for i in range(s if whole >> level & 1 else 0):
                add_multiple(&self.states[level + 1, 0], self.states[level, i], &self.squares[level, i, 0], s)
            level += 1

        # No later term can matter once the Poisson weight itself is negligible.
        cdef double negligible = 1e-11 / fmax(self.q, 1)
        while n <= self.n_terms and not (n > rest and term < negligible * total):
            if whole:
                total += term * dot(&self.states[level, 0], &self.reach[target, n, 0], s)
            else:
                total += term * self.from_start[target, n]
            self.weights[n] = total
            n += 1
            term *= rest * RECIPROCALS[n]
        if not total > TINY:
            return UNDERFLOW
        n = self.pick(n)
        state = self.pick_product(&self.states[level, 0], &self.reach[target, n, 0], 1)
        last = self.walk(state, target, n, rest / self.q, False)
        self.jumps[last * s + p] += target == s
        for level in range(level - 1, -1, -1):
            if whole >> level & 1:
                last = state
                state = self.pick_product(&self.states[level, 0], &self.squares[level, 0, last], s)
                self.bridge(level, state, last, False)
        starts[state] += 1
        heed_signals(&self.work, 100 * s)
        return TOO_LONG if self.budget < 0 else DRAWN


def draw_paths(
    const double[:, ::1] alpha,
    const double[:, :, ::1] rates,
    const Py_ssize_t[::1] member,
    const double[::1] x,
    const Py_ssize_t[::1] target,
    uint64_t seed,
    long budget,
):
    """An outcome, and starts (B, s), jumps (B, s, s) and times (B, s) of the given paths.

    The outcome is 0 if all were drawn, 1 for an underflow, and 2 if they are too long.
    Paths of one member should be neighbours.
    """
    cdef long size = rates.shape[0], s = rates.shape[2], i, b = -1
    cdef int outcome = DRAWN
    cdef Paths paths = Paths(s - 1, seed, budget)
    result = np.zeros((size, s)), np.zeros((size, s, s)), np.zeros((size, s))
    cdef double[:, ::1] starts = result[0], time = result[2]
    cdef double[:, :, ::1] jumps = result[1]
    with nogil:
        for i in range(x.shape[0]):
            if member[i] != b:
                b = member[i]
                paths.tabulate(alpha[b], rates[b])
                paths.jumps, paths.time = &jumps[b, 0, 0], &time[b, 0]
                heed_signals(&paths.work, paths.n_terms * s * s * s)
            outcome = paths.draw(&alpha[b, 0], x[i], target[i], &starts[b, 0])
            if outcome != DRAWN:
                break
    return outcome, *result
