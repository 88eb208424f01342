// The kernel of `_numerics/kernel.py`, with one chain in each lane of a vector.
//
// kernel.h includes this file once for each instruction set.
//
// The tricks:
// - All is built from `times`, a row vector times a matrix, and its reverse `times_back`.
//   The absorbing state's row is never stored: it is (0, ..., 0, 1).
// - For phases in series, P is bidiagonal and its powers are triangular.
// - Small numbers of phases are compile-time constants, so that loops unroll.
// - A node is taken forward and back at once, so no tape leaves the cache.
// - Where q u is small the series alone reaches every node, and no matrix is formed.
// - With fewer chains than lanes, each chain is copied and the copies share its nodes out.
// - Poisson weights are r^k / k! over their own sum, which needs no exp.

template <int PHASES, bool SERIES>
struct Chains {
    static constexpr Shape STEP = SERIES ? BIDIAGONAL : DENSE;  // of P
    static constexpr Shape POWER = SERIES ? TRIANGULAR : DENSE;
    static constexpr int HALVINGS = SERIES ? 0 : ::HALVINGS;  // a bidiagonal series is cheap

    const Task &task;
    const int first, count, copies;  // lane l holds the chain first + l / copies
    int n_terms, n_levels = 0;
    long member[LANES];
    int copy[LANES];
    V q, total = {}, least = splat(1), *jump, *d_jump, *exits, *d_exits, *ahead, *powers, *d_powers, *poisson;
    V *squares, *d_squares, *states, *digits, *scratch, *readouts;

    int p() const { return PHASES ? PHASES : task.p; }
    int s() const { return p() + 1; }
    bool holds(int lane, int node) const {
        return lane < count * copies && node + copy[lane] < task.n_nodes;
    }

    // out = x A, where x is zero before `from`.
    template <Shape SHAPE>
    INLINE void times(const V *__restrict x, const V *__restrict A, V *__restrict out,
                      int from = 0) const {
        for (int j = 0; j < p(); j++) out[j] = V{};
        V absorbed = x[p()];
        for (int i = SHAPE == DENSE || PHASES ? 0 : from; i < p(); i++) {
            const V *row = A + i * s(), weight = x[i];
            const int end = SHAPE == BIDIAGONAL ? std::min(i + 2, p()) : p();
            for (int j = SHAPE == DENSE ? 0 : i; j < end; j++) out[j] += weight * row[j];
            absorbed += weight * row[p()];
        }
        out[p()] = absorbed;
    }

    // The reverse of that: d_A += outer(x, d_out), and d_x = A d_out.
    template <Shape SHAPE>
    INLINE void times_back(const V *__restrict x, const V *__restrict A,
                           const V *__restrict d_out, V *__restrict d_x, V *__restrict d_A,
                           int from = 0) const {
        for (int i = SHAPE == DENSE || PHASES ? 0 : from; i < p(); i++) {
            const V *row = A + i * s(), weight = x[i];
            V *d_row = d_A + i * s(), total = row[p()] * d_out[p()];
            const int end = SHAPE == BIDIAGONAL ? std::min(i + 2, p()) : p();
            for (int j = SHAPE == DENSE ? 0 : i; j < end; j++) {
                total += row[j] * d_out[j];
                d_row[j] += weight * d_out[j];
            }
            d_row[p()] += weight * d_out[p()];
            d_x[i] = total;
        }
        d_x[p()] = d_out[p()];
    }

    // powers[k] = powers[0] P^k, for k up to n.
    void raise(int n, int from) {
        for (int k = 0; k < n; k++)
            times<STEP>(powers + k * s(), jump, powers + (k + 1) * s(), from);
    }

    void raise_back(int n, int from) {
        for (int k = n - 1; k >= 0; k--) {
            V *d = d_powers + k * s();
            times_back<STEP>(powers + k * s(), jump, d + s(), scratch, d_jump, from);
            for (int j = SERIES && !PHASES ? from : 0; j < s(); j++) d[j] += scratch[j];
        }
    }

    void raise_phase(int i, int n) {
        clear(powers, s());
        powers[i] = splat(1);
        raise(n, i);
    }

    // Fills poisson[0..n] with r^k / k!, and returns one over their sum.
    INLINE V weigh(V r, int n) {
        V term = splat(1), total = term;
        poisson[0] = term;
        for (int k = 1; k <= n; k++) total += poisson[k] = term *= r * RECIPROCALS.of[k];
        return 1 / total;
    }

    V *square(int level) const { return squares + (long)(level + HALVINGS) * p() * s(); }
    V *d_square(int level) const { return d_squares + (long)(level + HALVINGS) * p() * s(); }
    int matrix_terms() const { return SERIES ? n_terms : halved_terms(p(), task.accuracy); }

    // Each squaring doubles the error of a row sum, so the sums are restored to one.
    void normalise(V *row) const {
        V total = V{};
        for (int j = 0; j < s(); j++) total += row[j];
        for (int j = 0; j < s(); j++) row[j] *= 1 / total;
    }

    // The transition matrices over 1, 2, 4, ... steps, until all is absorbed.
    void form_squares() {
        const int n = matrix_terms();
        weigh(splat(RADIUS / (1 << HALVINGS)), n);
        for (int i = 0; i < p(); i++) {
            V *row = squares + i * s();
            raise_phase(i, n);
            clear(row, s());
            for (int k = n; k >= 0; k--)
                for (int j = SERIES && !PHASES ? i : 0; j < s(); j++) row[j] += poisson[k] * powers[k * s() + j];
            normalise(row);
        }
        for (int level = 1 - HALVINGS; level < n_levels; level++) {
            V *before = square(level - 1), *after = square(level), alive = V{};
            for (int i = 0; i < p(); i++) {
                times<POWER>(before + i * s(), before, after + i * s(), i);
                if (level % NORMALISE_EVERY) continue;
                normalise(after + i * s());
                for (int j = 0; j < p(); j++) alive += after[i * s() + j];
            }
            if (level > 0 && level % NORMALISE_EVERY == 0 && largest(alive) == 0) n_levels = level + 1;
        }
    }

    void form_squares_back() {
        for (int level = n_levels - 1; level > -HALVINGS; level--) {
            V *before = square(level - 1), *d_before = d_square(level - 1);
            for (int i = 0; i < p(); i++) {
                const V *d_row = d_square(level) + i * s();
                times_back<POWER>(before + i * s(), before, d_row, scratch, d_before, i);
                for (int j = SERIES ? i : 0; j < s(); j++) d_before[i * s() + j] += scratch[j];
            }
        }
        const int n = matrix_terms();
        const V scale = weigh(splat(RADIUS / (1 << HALVINGS)), n);
        for (int i = 0; i < p(); i++) {
            raise_phase(i, n);
            for (int k = 0; k <= n; k++)
                for (int j = 0; j < s(); j++)
                    d_powers[k * s() + j] = scale * poisson[k] * d_squares[i * s() + j];
            raise_back(n, i);
        }
    }

    // Density, survival, cdf, and the density one uniformised step later.
    INLINE void read(const V *state, V *values) const {
        V density = V{}, survival = V{}, later = V{};
        for (int j = 0; j < p(); j++) {
            density += state[j] * exits[j];
            survival += state[j];
            later += state[j] * ahead[j];
        }
        values[0] = density, values[1] = survival, values[2] = state[p()], values[3] = later;
    }

    INLINE void read_back(const V *state, const V *d_values, V *d_state) {
        for (int j = 0; j < p(); j++) {
            d_state[j] = d_values[0] * exits[j] + d_values[1];
            d_exits[j] += d_values[0] * state[j];
        }
        d_state[p()] = d_values[2];
    }

    INLINE V nodes_at(int node) const {
        if (copies == 1 && !task.u_stride) return splat(task.u[node]);
        V u;
        for (int lane = 0; lane < LANES; lane++)
            u[lane] = task.u[member[lane] * task.u_stride + std::min(node + copy[lane], task.n_nodes - 1)];
        return u;
    }

    // q u, with NaN as 0: a chain that has it gives NaN through P.
    INLINE V reach(V u) const { return q * u < FARTHEST ? q * u : (q * u > 0 ? splat(FARTHEST) : V{}); }

    // Without weights, stores a node's values. With them, gives the derivatives in those.
    INLINE void exchange(int node, V u, const V *values, V *d_values) {
        const long M = task.n_nodes;
        for (int kind = 0; kind < 3; kind++) {
            if (!task.weights) {
                store(values[kind], node, task.values + kind * M, 3 * M);
                continue;
            }
            const double *source = task.weights + kind * M + node;
            V weight = splat(*source);
            if (copies > 1 || task.weight_stride)
                for (int lane = 0; lane < LANES; lane++)
                    weight[lane] = holds(lane, node) ? source[member[lane] * task.weight_stride + copy[lane]] : 0;
            else if (*source == 0) { d_values[kind] = V{}; continue; }
            const V value = values[kind] < TINY ? splat(TINY) : values[kind];
            d_values[kind] = weight / value;
            if (!task.total) continue;
            // Dividing by an underflow leaves no bound at all.
            total += (value == TINY ? weight : V{}) < 0 ? splat(INFINITY) : weight * logarithm(value);
            least = (weight != 0 ? value : least) < least ? value : least;
        }
        if (task.weights && task.d_log_u) {
            const V slope = d_values[0] * (values[3] - values[0]) * q + (d_values[2] - d_values[1]) * values[0];
            store(u * slope, node, task.d_log_u, M);
        }
    }

    INLINE void store(V v, int node, double *a, long stride) const {
        for (int lane = 0; lane < count * copies; lane++)
            if (node + copy[lane] < task.n_nodes) a[member[lane] * stride + node + copy[lane]] = v[lane];
    }

    // Every node by the series alone, which then needs only four numbers of each power.
    void pass_directly() {
        V *d_readouts = readouts + 4 * (n_terms + 1);
        for (int k = 0; k <= n_terms; k++) read(powers + k * s(), readouts + 4 * k);
        clear(d_readouts, 3 * (n_terms + 1));
        for (int node = 0; node < task.n_nodes; node += copies) {
            const V u = nodes_at(node), r = reach(u);
            const int n = std::min(n_terms, terms_to_reach(largest(r), p(), task.accuracy));
            const V scale = weigh(r, n);
            V values[4] = {}, d_values[3];
            for (int k = 0; k <= n; k++) {
                const V weight = poisson[k] *= scale;
                for (int kind = 0; kind < 4; kind++) values[kind] += weight * readouts[4 * k + kind];
            }
            exchange(node, u, values, d_values);
            for (int k = 0; task.weights && k <= n; k++)
                for (int kind = 0; kind < 3; kind++) d_readouts[3 * k + kind] += poisson[k] * d_values[kind];
        }
        for (int k = 0; task.weights && k <= n_terms; k++)
            read_back(powers + k * s(), d_readouts + 3 * k, d_powers + k * s());
    }

    // A node's rest by the series, and its whole steps by their binary digits.
    void pass_by_squares() {
        const double most = std::floor(std::nextafter(std::ldexp(1.0, n_levels), 0.0));
        V local[PHASES ? 2 * PHASES + 2 : 1];  // small enough to live in registers
        V *__restrict now = PHASES ? local : scratch, *__restrict next = now + s();
        for (int node = 0; node < task.n_nodes; node += copies) {
            const V u = nodes_at(node), steps = reach(u) / RADIUS;
            V whole = round_down(steps), values[4], d_values[3];
            const V scale = weigh((steps - whole) * RADIUS, n_terms);
            for (int j = 0; j < s(); j++) now[j] = V{};
            for (int k = 0; k <= n_terms; k++)
                for (int j = 0; j < s(); j++) now[j] += poisson[k] * powers[k * s() + j];
            for (int j = 0; j < s(); j++) now[j] *= scale;

            whole = whole < most ? whole : splat(most);
            int level = 0;
            for (double top = largest(whole); top >= 1; top /= 2, level++) {
                const V half = round_down(whole / 2), digit = digits[level] = whole - 2 * half;
                for (int j = 0; j < s(); j++) states[level * s() + j] = now[j];
                times<POWER>(now, square(level), next);
                for (int j = 0; j < s(); j++) now[j] = digit > 0 ? next[j] : now[j];
                whole = half;
            }
            read(now, values);
            exchange(node, u, values, d_values);
            if (!task.weights) continue;

            read_back(now, d_values, next);
            for (int j = 0; j < s(); j++) now[j] = next[j];  // from here on, its derivative
            while (level--) {
                V *before = states + level * s();
                for (int j = 0; j < p(); j++) before[j] *= digits[level];
                times_back<POWER>(before, square(level), now, next, d_square(level));
                for (int j = 0; j < s(); j++) now[j] = digits[level] > 0 ? next[j] : now[j];
            }
            for (int j = 0; j < s(); j++) now[j] *= scale;
            for (int k = 0; k <= n_terms; k++)
                for (int j = 0; j < s(); j++) d_powers[k * s() + j] += poisson[k] * now[j];
        }
    }

    V gather(const double *a, long stride, long place) const {
        V v;
        for (int lane = 0; lane < LANES; lane++) v[lane] = a[member[lane] * stride + place];
        return v;
    }

    // Adds up the copies of each chain.
    void scatter(V v, double *a, long stride, long place) const {
        for (int b = 0; b < count; b++) {
            double sum = 0;
            for (int lane = b * copies; lane < (b + 1) * copies; lane++) sum += v[lane];
            a[(first + b) * stride + place] = sum;
        }
    }

    bool stored(int i, int j) const { return !SERIES || j == i || j == i + 1 || j == p(); }

    // Whether the series alone is cheaper, by a count of multiplications.
    bool direct_is_cheaper(double top) const {
        if (top > MOST_DIRECT) return false;
        const double nodes = std::ceil(double(task.n_nodes) / copies), levels = std::log2(top / RADIUS + 1);
        const double step = SERIES ? 3 * p() : p() * s(), product = p() * s() / (SERIES ? 2.0 : 1.0);
        const double direct = terms_to_reach(top, p(), task.accuracy) * (step + 2 * p() + 2 * nodes);
        const double matrices = p() * (matrix_terms() * step + (levels + HALVINGS) * product / (SERIES ? 3 : 1));
        return direct < matrices + nodes * (n_terms * s() + levels * product / 2);
    }

    void run() {
        const long size = p() * s();
        for (int lane = 0; lane < LANES; lane++)
            member[lane] = first + std::min(lane / copies, count - 1), copy[lane] = lane % copies;
        q = V{};
        for (int i = 0; i < p(); i++) {
            V total = V{};
            for (int j = 0; j < s(); j++)
                if (stored(i, j)) total += gather(task.rates, size, i * s() + j);
            q = larger(total, q);
        }
        V farthest = V{};
        for (int node = 0; node < task.n_nodes; node += copies) farthest = larger(reach(nodes_at(node)), farthest);
        const double top = largest(farthest);
        n_terms = task.n_terms;
        const bool direct = top < RADIUS || direct_is_cheaper(top);
        if (!direct && p() > MOST_IN_LANES) {
            for (int b = first; b < first + count; b++) WideChain{task, b}.run();
            return;
        }
        if (direct) n_terms = terms_to_reach(top, p(), task.accuracy);
        else std::frexp(std::floor(top / RADIUS), &n_levels);

        const long terms = 1 + std::max(n_terms, matrix_terms()), matrices = direct ? 0 : n_levels + HALVINGS;
        const long needed = 2 * size * (1 + matrices) + (2 * terms + n_levels + 5) * s() + 8 * terms + n_levels;
        double *free = task.memory->reserve(needed * LANES);
        jump = carve(free, size), d_jump = carve(free, size), scratch = carve(free, 2 * s());
        exits = carve(free, s()), d_exits = carve(free, s()), ahead = carve(free, s());
        powers = carve(free, terms * s()), d_powers = carve(free, terms * s());
        poisson = carve(free, terms), readouts = carve(free, 7 * terms);
        states = carve(free, n_levels * s()), digits = carve(free, n_levels);
        squares = carve(free, matrices * size), d_squares = carve(free, matrices * size);

        for (int i = 0; i < p(); i++) exits[i] = gather(task.rates, size, i * s() + p());
        for (int i = 0; i < p(); i++) {
            V total = V{}, *row = jump + i * s();
            for (int j = 0; j < s(); j++)
                if (stored(i, j)) total += row[j] = gather(task.rates, size, i * s() + j);
            row[i] = q - total;
            ahead[i] = d_exits[i] = V{};
            for (int j = 0; j < s(); j++) {
                if (!stored(i, j)) continue;
                row[j] /= q, d_jump[i * s() + j] = V{};
                if (j < p()) ahead[i] += row[j] * exits[j];
            }
        }
        if (!direct) form_squares();
        for (int j = 0; j < p(); j++) powers[j] = gather(task.alpha, p(), j);
        powers[p()] = V{};
        raise(n_terms, 0);
        if (task.weights && !direct) {
            clear(d_powers, (n_terms + 1) * s());
            clear(d_squares, (n_levels + HALVINGS) * size);
        }
        direct ? pass_directly() : pass_by_squares();
        if (!task.weights) return;

        if (task.total) scatter(total, task.total, 1, 0);
        for (int lane = 0; task.total && lane < count * copies; lane++)
            task.least[member[lane]] = copy[lane] ? std::min(task.least[member[lane]], least[lane]) : least[lane];
        raise_back(n_terms, 0);
        for (int j = 0; j < p(); j++) scatter(d_powers[j], task.d_alpha, p(), j);
        if (!direct) form_squares_back();
        for (int i = 0; i < p(); i++)
            for (int j = 0; j < s(); j++) {
                const V d = stored(i, j) ? d_jump[i * s() + j] / q : V{};
                scatter(j == p() ? d + d_exits[i] : d, task.d_generator, size, i * s() + j);
            }
    }
};

template <int PHASES>
static void run_sized(const Task &task, int first, int count) {
    if (PHASES && task.p != PHASES) return run_sized<PHASES ? PHASES - 1 : 0>(task, first, count);
    int copies = 1;
    while (2 * copies * count <= LANES) copies *= 2;
    if (task.series) Chains<PHASES, true>{task, first, count, copies}.run();
    else Chains<PHASES, false>{task, first, count, copies}.run();
}

// The chains from `first` on, as many as the lanes hold. Returns how many that was.
static int run(const Task &task, int first) {
    const int count = std::min(LANES, task.size - first);
    run_sized<MOST_UNROLLED>(task, first, count);
    return count;
}
