// The kernel with one chain in each lane of a vector; kernel.h explains the method and its
// terms, and includes this file once for each instruction set.
//
// A name that begins with d_ is the derivative of the weighted sum of logs in that quantity,
// and a function that ends in _back is the reverse pass of the one without.
//
// What makes it quick:
// - All is built from `times`, a row vector times a matrix, and its reverse `times_back`.
//   The absorbing state's row is never stored: it is (0, ..., 0, 1).
// - For phases in series, P is bidiagonal and its powers are triangular.
// - Small numbers of phases are compile-time constants, so that loops unroll.
// - A node is taken forward and back at once, so no tape leaves the cache.
// - Where q u is small the series alone reaches every node, and no matrix is formed.
// - With fewer chains than lanes, each chain is copied and the copies share its nodes out.
// - Poisson weights are r^k / k! over their own sum, which needs no exp.

// PHASES is p, or 0 where that is known only at run time.
template <int PHASES, bool SERIES>
struct Chains {
    static constexpr int HALVINGS = SERIES ? 0 : ::HALVINGS;  // a bidiagonal series is cheap
    // Known leading zeros of a vector are worth skipping only in loops that are not unrolled.
    static constexpr bool SKIP_ZEROS = SERIES && !PHASES;
    // Dense loops that are not unrolled run on tiles of sums, which stay in registers.
    static constexpr bool TILED = !SERIES && !PHASES;

    const Task &task;
    const int first, count, copies;  // lane l holds the chain first + l / copies

    long member[LANES];  // each lane's chain
    int copy[LANES];     // which copy of it the lane is
    int n_terms;
    int n_levels = 0;    // binary digits of the most whole steps
    V q;
    V total = {};
    V least = splat(1);
    V *P, *d_P;                // (p, s)
    V *exits, *d_exits;        // (p,)
    V *ahead;                  // (p,): P times the exit rates
    V *powers, *d_powers;      // (terms, s): one row vector times each power of P
    V *poisson;                // (terms,)
    V *readouts;               // (terms, 4), the values of `powers`; then (terms, 3), derivatives
    V *squares, *d_squares;    // (HALVINGS + n_levels, p, s)
    V *digits;                 // (n_levels,): those of one node's whole steps
    V *states;                 // (n_levels, s): that node's state before each digit
    V *scratch;                // (2, s)

    int p() const { return PHASES ? PHASES : task.p; }
    int s() const { return p() + 1; }
    long matrix_size() const { return p() * s(); }
    int matrix_terms() const { return SERIES ? n_terms : halved_terms(p(), task.accuracy); }
    bool stored(int i, int j) const { return !SERIES || j == i || j == i + 1 || j == p(); }

    // The transition matrix over 2^level steps, for levels from -HALVINGS on.
    V *square(int level) const { return squares + (level + HALVINGS) * matrix_size(); }
    V *d_square(int level) const { return d_squares + (level + HALVINGS) * matrix_size(); }

    // Between the task's arrays and the lanes.

    // Whether a lane has a chain, and a node in the group that starts at `node`.
    bool holds(int lane, int node) const {
        return lane < count * copies && node + copy[lane] < task.n_nodes;
    }

    // One number of each lane's chain.
    V gather(const double *a, long stride, long place) const {
        V v;
        for (int lane = 0; lane < LANES; lane++) v[lane] = a[member[lane] * stride + place];
        return v;
    }

    // Stores one number for each chain: the sum over its copies.
    void scatter(V v, double *a, long stride, long place) const {
        if (copies == 1) {
            for (int b = 0; b < count; b++) a[(first + b) * stride + place] = v[b];
            return;
        }
        for (int b = 0; b < count; b++) {
            double sum = 0;
            for (int lane = b * copies; lane < (b + 1) * copies; lane++) sum += v[lane];
            a[(first + b) * stride + place] = sum;
        }
    }

    // Stores one number for each chain and node of a group.
    INLINE void store(V v, int node, double *a, long stride) const {
        for (int lane = 0; lane < count * copies; lane++)
            if (node + copy[lane] < task.n_nodes) a[member[lane] * stride + node + copy[lane]] = v[lane];
    }

    // Each lane's u, in the group that starts at `node`.
    INLINE V nodes_at(int node) const {
        if (copies == 1 && !task.u_stride) return splat(task.u[node]);
        V u;
        for (int lane = 0; lane < LANES; lane++) {
            const int place = std::min(node + copy[lane], task.n_nodes - 1);
            u[lane] = task.u[member[lane] * task.u_stride + place];
        }
        return u;
    }

    // q u, with NaN as 0: a chain that has it gives NaN through P.
    INLINE V reach(V u) const {
        const V r = q * u;
        const V out_of_range = r > 0 ? splat(FARTHEST) : V{};
        return r < FARTHEST ? r : out_of_range;
    }

    // Products.

    // out = x A, for a triangular or dense A, where x is zero before `from`.
    INLINE void times(const V *__restrict x, const V *__restrict A, V *__restrict out,
                      int from = 0) const {
        if constexpr (TILED) return times_by_tiles(x, A, out);
        for (int j = 0; j < p(); j++) out[j] = V{};
        V absorbed = x[p()];
        for (int i = SKIP_ZEROS ? from : 0; i < p(); i++) {
            const V *row = A + i * s();
            const V weight = x[i];
            for (int j = SERIES ? i : 0; j < p(); j++) out[j] += weight * row[j];
            absorbed += weight * row[p()];
        }
        out[p()] = absorbed;
    }

    // d_A += outer(x, d_out), and d_x = A d_out.
    INLINE void times_back(const V *__restrict x, const V *__restrict A,
                           const V *__restrict d_out, V *__restrict d_x, V *__restrict d_A,
                           int from = 0) const {
        for (int i = SKIP_ZEROS ? from : 0; i < p(); i++) {
            const V *row = A + i * s();
            V *d_row = d_A + i * s();
            const V weight = x[i];
            V sum = row[p()] * d_out[p()];
            for (int j = SERIES ? i : 0; j < p(); j++) {
                sum += row[j] * d_out[j];
                d_row[j] += weight * d_out[j];
            }
            d_row[p()] += weight * d_out[p()];
            d_x[i] = sum;
        }
        d_x[p()] = d_out[p()];
    }

    // `times` for the columns from `column` on, WIDTH at a time. Narrower tiles take the rest.
    template <int WIDTH = 8>
    INLINE void times_by_tiles(const V *__restrict x, const V *__restrict A, V *__restrict out,
                               int column = 0) const {
        for (; column + WIDTH <= s(); column += WIDTH) {
            V sums[WIDTH] = {};
            for (int i = 0; i < p(); i++)
                for (int j = 0; j < WIDTH; j++) sums[j] += x[i] * A[i * s() + column + j];
            for (int j = 0; j < WIDTH; j++) out[column + j] = sums[j];
        }
        if constexpr (WIDTH > 1) times_by_tiles<WIDTH / 2>(x, A, out, column);
        else out[p()] += x[p()];
    }

    // out = x P for phases in series, where x is zero before `from`.
    INLINE void step_in_series(const V *__restrict x, V *__restrict out, int from) const {
        const int begin = SKIP_ZEROS ? from : 0;
        clear(out, begin);
        V arriving = V{};
        V absorbed = V{};
        for (int i = begin; i < p(); i++) {
            const V *row = P + i * s();
            out[i] = arriving + x[i] * row[i];
            arriving = x[i] * row[i + 1];
            absorbed += x[i] * row[p()];
        }
        out[p()] = x[p()] + absorbed;
    }

    // d_P += outer(x, d_out), and d_x += P d_out.
    INLINE void step_in_series_back(const V *__restrict x, const V *__restrict d_out,
                                    V *__restrict d_x, int from) {
        const V d_absorbed = d_out[p()];
        for (int i = SKIP_ZEROS ? from : 0; i < p(); i++) {
            const V *row = P + i * s();
            V *d_row = d_P + i * s();
            V sum = d_x[i] + row[i] * d_out[i] + row[p()] * d_absorbed;
            d_row[i] += x[i] * d_out[i];
            d_row[p()] += x[i] * d_absorbed;
            if (i + 1 < p()) {
                sum += row[i + 1] * d_out[i + 1];
                d_row[i + 1] += x[i] * d_out[i + 1];
            }
            d_x[i] = sum;
        }
        d_x[p()] += d_absorbed;
    }

    // powers[k] = powers[0] P^k, for k up to n.
    void raise(int n, int from) {
        for (int k = 0; k < n; k++) {
            V *power = powers + k * s();
            if constexpr (SERIES) step_in_series(power, power + s(), from);
            else times(power, P, power + s());
        }
    }

    void raise_back(int n, int from) {
        for (int k = n - 1; k >= 0; k--) {
            V *d_power = d_powers + k * s();
            if constexpr (SERIES) {
                step_in_series_back(powers + k * s(), d_power + s(), d_power, from);
            } else if constexpr (TILED) {
                add_P_times(d_power + s(), d_power);
            } else {
                times_back(powers + k * s(), P, d_power + s(), scratch, d_P);
                for (int j = 0; j < s(); j++) d_power[j] += scratch[j];
            }
        }
        if constexpr (TILED) add_outer_products(n);
    }

    // d_x += P d_out. A tile that overhangs repeats the last row.
    INLINE void add_P_times(const V *__restrict d_out, V *__restrict d_x) const {
        constexpr int HEIGHT = 5;
        for (int i = 0; i < p(); i += HEIGHT) {
            const V *rows[HEIGHT];
            for (int r = 0; r < HEIGHT; r++) rows[r] = P + std::min(i + r, p() - 1) * s();
            V sums[HEIGHT] = {};
            for (int j = 0; j < s(); j++)
                for (int r = 0; r < HEIGHT; r++) sums[r] += rows[r][j] * d_out[j];
            for (int r = 0; r < HEIGHT; r++)
                if (i + r < p()) d_x[i + r] += sums[r];
        }
        d_x[p()] += d_out[p()];
    }

    // d_P += outer(powers[k], d_powers[k + 1]), summed over k below n. A tile that would overhang
    // is moved back, and adds only the entries that are new.
    void add_outer_products(int n) {
        constexpr int HEIGHT = 4;
        constexpr int WIDTH = 3;
        static_assert(HEIGHT <= MAX_UNROLLED, "a tile must fit into every matrix that is tiled");
        for (int i = 0; i < p(); i += HEIGHT) {
            for (int j = 0; j < s(); j += WIDTH) {
                const int column = std::min(j, s() - WIDTH);
                const int row = std::min(i, p() - HEIGHT);
                V sums[HEIGHT][WIDTH] = {};
                for (int k = 0; k < n; k++) {
                    const V *x = powers + k * s() + row;
                    const V *d_out = d_powers + (k + 1) * s() + column;
                    for (int r = 0; r < HEIGHT; r++)
                        for (int c = 0; c < WIDTH; c++) sums[r][c] += x[r] * d_out[c];
                }
                for (int r = 0; r < HEIGHT; r++)
                    for (int c = 0; c < WIDTH; c++)
                        if (row + r >= i && column + c >= j) d_P[(row + r) * s() + column + c] += sums[r][c];
            }
        }
    }

    // Row i of each power of P.
    void raise_phase(int i, int n) {
        clear(powers, s());
        powers[i] = splat(1);
        raise(n, i);
    }

    // Fills poisson[0..n] with r^k / k!, and returns one over their sum.
    INLINE V weigh(V r, int n) {
        V term = splat(1);
        V sum = term;
        poisson[0] = term;
        for (int k = 1; k <= n; k++) {
            term *= r * RECIPROCALS.of[k];
            poisson[k] = term;
            sum += term;
        }
        return 1 / sum;
    }

    // The squares.

    void normalise(V *row) const {
        V sum = V{};
        for (int j = 0; j < s(); j++) sum += row[j];
        for (int j = 0; j < s(); j++) row[j] *= 1 / sum;
    }

    // The first one, by the series.
    void form_first_square() {
        const int n = matrix_terms();
        weigh(splat(RADIUS / (1 << HALVINGS)), n);
        for (int i = 0; i < p(); i++) {
            V *row = squares + i * s();
            raise_phase(i, n);
            clear(row, s());
            for (int k = n; k >= 0; k--)
                for (int j = SKIP_ZEROS ? i : 0; j < s(); j++) row[j] += poisson[k] * powers[k * s() + j];
            normalise(row);
        }
    }

    // All of them. Once every chain is absorbed, further levels would change nothing.
    void form_squares() {
        form_first_square();
        for (int level = 1 - HALVINGS; level < n_levels; level++) {
            const V *before = square(level - 1);
            V *after = square(level);
            for (int i = 0; i < p(); i++) times(before + i * s(), before, after + i * s(), i);
            if (level % NORMALISE_EVERY != 0) continue;
            V alive = V{};
            for (int i = 0; i < p(); i++) {
                normalise(after + i * s());
                for (int j = 0; j < p(); j++) alive += after[i * s() + j];
            }
            if (level > 0 && largest(alive) == 0) n_levels = level + 1;
        }
    }

    void form_squares_back() {
        for (int level = n_levels - 1; level > -HALVINGS; level--) {
            const V *before = square(level - 1);
            V *d_before = d_square(level - 1);
            for (int i = 0; i < p(); i++) {
                const V *d_row = d_square(level) + i * s();
                times_back(before + i * s(), before, d_row, scratch, d_before, i);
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

    // The values at the nodes.

    // The four kinds of value of a distribution of states.
    INLINE void read(const V *state, V *values) const {
        V density = V{};
        V survival = V{};
        V later = V{};
        for (int j = 0; j < p(); j++) {
            density += state[j] * exits[j];
            survival += state[j];
            later += state[j] * ahead[j];
        }
        values[DENSITY] = density;
        values[SURVIVAL] = survival;
        values[CDF] = state[p()];
        values[LATER] = later;
    }

    INLINE void read_back(const V *state, const V *d_values, V *d_state) {
        for (int j = 0; j < p(); j++) {
            d_state[j] = d_values[DENSITY] * exits[j] + d_values[SURVIVAL];
            d_exits[j] += d_values[DENSITY] * state[j];
        }
        d_state[p()] = d_values[CDF];
    }

    // Adds `weight` times the log of `value` to the total.
    INLINE void add_log(V weight, V value) {
        // Dividing by an underflow leaves no upper bound at all.
        const V weight_of_underflow = value == TINY ? weight : V{};
        total += weight_of_underflow < 0 ? splat(INFINITY) : weight * logarithm(value);
        const V counted = weight != 0 ? value : least;
        least = counted < least ? counted : least;
    }

    // Without weights, stores a group's values. With them, gives the derivatives in those.
    INLINE void exchange(int node, V u, const V *values, V *d_values) {
        const long M = task.n_nodes;
        if (!task.weights) {
            for (int kind = 0; kind < 3; kind++) store(values[kind], node, task.values + kind * M, 3 * M);
            return;
        }
        const bool lanes_share_weight = copies == 1 && !task.weight_stride;
        for (int kind = 0; kind < 3; kind++) {
            const double *source = task.weights + kind * M + node;
            if (lanes_share_weight && *source == 0) {
                d_values[kind] = V{};
                continue;
            }
            V weight = splat(*source);
            if (!lanes_share_weight) {
                for (int lane = 0; lane < LANES; lane++) {
                    const long place = member[lane] * task.weight_stride + copy[lane];
                    weight[lane] = holds(lane, node) ? source[place] : 0;
                }
            }
            const V value = values[kind] < TINY ? splat(TINY) : values[kind];
            d_values[kind] = weight / value;
            if (task.total) add_log(weight, value);
        }
        if (task.d_log_u) {
            const V slope = d_values[DENSITY] * (values[LATER] - values[DENSITY]) * q
                            + (d_values[CDF] - d_values[SURVIVAL]) * values[DENSITY];
            store(u * slope, node, task.d_log_u, M);
        }
    }

    // Every node by the series alone, which then needs only four numbers of each power.
    void pass_directly() {
        V *d_readouts = readouts + 4 * (n_terms + 1);
        for (int k = 0; k <= n_terms; k++) read(powers + k * s(), readouts + 4 * k);
        clear(d_readouts, 3 * (n_terms + 1));
        for (int node = 0; node < task.n_nodes; node += copies) {
            const V u = nodes_at(node);
            const V r = reach(u);
            const int n = std::min(n_terms, terms_to_reach(largest(r), p(), task.accuracy));
            const V scale = weigh(r, n);
            V values[4] = {};
            for (int k = 0; k <= n; k++) {
                const V weight = poisson[k] * scale;
                poisson[k] = weight;
                for (int kind = 0; kind < 4; kind++) values[kind] += weight * readouts[4 * k + kind];
            }
            V d_values[3];
            exchange(node, u, values, d_values);
            if (!task.weights) continue;
            for (int k = 0; k <= n; k++)
                for (int kind = 0; kind < 3; kind++) d_readouts[3 * k + kind] += poisson[k] * d_values[kind];
        }
        if (!task.weights) return;
        for (int k = 0; k <= n_terms; k++) read_back(powers + k * s(), d_readouts + 3 * k, d_powers + k * s());
    }

    // Moves `state` on by `whole` steps, and returns the number of their binary digits.
    INLINE int take_whole_steps(V whole, V *__restrict state, V *__restrict moved) {
        int level = 0;
        for (double most = largest(whole); most >= 1; most /= 2, level++) {
            const V half = round_down(whole / 2);
            const V digit = whole - 2 * half;
            digits[level] = digit;
            for (int j = 0; j < s(); j++) states[level * s() + j] = state[j];
            times(state, square(level), moved);
            for (int j = 0; j < s(); j++) state[j] = digit > 0 ? moved[j] : state[j];
            whole = half;
        }
        return level;
    }

    INLINE void take_whole_steps_back(int n_digits, V *__restrict d_state, V *__restrict d_before) {
        for (int level = n_digits - 1; level >= 0; level--) {
            // A lane without this digit adds nothing to the square's derivative.
            V *before = states + level * s();
            for (int j = 0; j < p(); j++) before[j] *= digits[level];
            times_back(before, square(level), d_state, d_before, d_square(level));
            for (int j = 0; j < s(); j++) d_state[j] = digits[level] > 0 ? d_before[j] : d_state[j];
        }
    }

    // A node's rest by the series, and its whole steps by their binary digits.
    void pass_by_squares() {
        // Beyond the last level all is absorbed, so more steps than this change nothing.
        const double max_steps = std::floor(std::nextafter(std::ldexp(1.0, n_levels), 0.0));
        V local[PHASES ? 2 * PHASES + 2 : 1];  // small enough to live in registers
        V *__restrict state = PHASES ? local : scratch;
        V *__restrict other = state + s();
        for (int node = 0; node < task.n_nodes; node += copies) {
            const V u = nodes_at(node);
            const V steps = reach(u) / RADIUS;
            const V whole = round_down(steps);
            const V scale = weigh((steps - whole) * RADIUS, n_terms);
            for (int j = 0; j < s(); j++) state[j] = V{};
            for (int k = 0; k <= n_terms; k++)
                for (int j = 0; j < s(); j++) state[j] += poisson[k] * powers[k * s() + j];
            for (int j = 0; j < s(); j++) state[j] *= scale;
            const int n_digits = take_whole_steps(whole < max_steps ? whole : splat(max_steps), state, other);

            V values[4], d_values[3];
            read(state, values);
            exchange(node, u, values, d_values);
            if (!task.weights) continue;

            // The two arrays change roles: the state itself is not needed again.
            V *d_state = other;
            read_back(state, d_values, d_state);
            take_whole_steps_back(n_digits, d_state, state);
            for (int j = 0; j < s(); j++) d_state[j] *= scale;
            for (int k = 0; k <= n_terms; k++)
                for (int j = 0; j < s(); j++) d_powers[k * s() + j] += poisson[k] * d_state[j];
        }
    }

    // One pass.

    void assign_lanes() {
        for (int lane = 0; lane < LANES; lane++) {
            member[lane] = first + std::min(lane / copies, count - 1);  // spare lanes repeat the last
            copy[lane] = lane % copies;
        }
    }

    V rate(int i, int j) const { return gather(task.rates, matrix_size(), i * s() + j); }

    V largest_total_rate() const {
        V most = V{};
        for (int i = 0; i < p(); i++) {
            V sum = V{};
            for (int j = 0; j < s(); j++)
                if (stored(i, j)) sum += rate(i, j);
            most = larger(sum, most);
        }
        return most;
    }

    // The largest q u of any lane and node.
    double farthest_reach() const {
        V farthest = V{};
        for (int node = 0; node < task.n_nodes; node += copies) farthest = larger(reach(nodes_at(node)), farthest);
        return largest(farthest);
    }

    // Whether the series alone is cheaper up to that reach, by a count of multiplications.
    bool direct_is_cheaper(double farthest) const {
        if (farthest < RADIUS) return true;
        if (farthest > MAX_DIRECT) return false;
        const double groups = std::ceil(double(task.n_nodes) / copies);
        const double levels = std::log2(farthest / RADIUS + 1);
        const double times_P = SERIES ? 3 * p() : p() * s();
        const double times_square = p() * s() / (SERIES ? 2.0 : 1.0);
        const double terms = terms_to_reach(farthest, p(), task.accuracy);
        const double direct = terms * (times_P + 2 * p() + 2 * groups);
        const double squarings = (levels + HALVINGS) * times_square / (SERIES ? 3 : 1);
        const double matrices = p() * (matrix_terms() * times_P + squarings);
        const double nodes = groups * (n_terms * s() + levels * times_square / 2);
        return direct < matrices + nodes;
    }

    void allocate(long n_squares) {
        const long terms = 1 + std::max(n_terms, matrix_terms());
        const long matrices = 2 * (1 + n_squares) * matrix_size();
        const long rows = (2 * terms + n_levels + 5) * s();
        const long numbers = 8 * terms + n_levels;
        double *cursor = task.memory->reserve((matrices + rows + numbers) * LANES);
        P = carve(cursor, matrix_size());
        d_P = carve(cursor, matrix_size());
        scratch = carve(cursor, 2 * s());
        exits = carve(cursor, s());
        d_exits = carve(cursor, s());
        ahead = carve(cursor, s());
        powers = carve(cursor, terms * s());
        d_powers = carve(cursor, terms * s());
        poisson = carve(cursor, terms);
        readouts = carve(cursor, 7 * terms);
        states = carve(cursor, n_levels * s());
        digits = carve(cursor, n_levels);
        squares = carve(cursor, n_squares * matrix_size());
        d_squares = carve(cursor, n_squares * matrix_size());
    }

    // Sets P, the exit rates and `ahead`, and clears their derivatives.
    void uniformise() {
        for (int i = 0; i < p(); i++) exits[i] = rate(i, p());
        for (int i = 0; i < p(); i++) {
            V *row = P + i * s();
            V sum = V{};
            for (int j = 0; j < s(); j++) {
                if (!stored(i, j)) continue;
                row[j] = rate(i, j);
                sum += row[j];
            }
            row[i] = q - sum;
            ahead[i] = V{};
            d_exits[i] = V{};
            for (int j = 0; j < s(); j++) {
                if (!stored(i, j)) continue;
                row[j] /= q;
                d_P[i * s() + j] = V{};
                if (j < p()) ahead[i] += row[j] * exits[j];
            }
        }
    }

    void raise_alpha() {
        for (int j = 0; j < p(); j++) powers[j] = gather(task.alpha, p(), j);
        powers[p()] = V{};
        raise(n_terms, 0);
    }

    void store_total() const {
        scatter(total, task.total, 1, 0);
        for (int b = 0; b < count; b++) {
            double least_of_copies = least[b * copies];
            for (int lane = b * copies + 1; lane < (b + 1) * copies; lane++)
                least_of_copies = std::min(least_of_copies, least[lane]);
            task.least[first + b] = least_of_copies;
        }
    }

    void store_generator_gradient() const {
        if (SERIES) std::fill_n(task.d_generator + first * matrix_size(), count * matrix_size(), 0.0);
        const V per_step = 1 / q;
        for (int i = 0; i < p(); i++) {
            for (int j = 0; j < s(); j++) {
                if (!stored(i, j)) continue;
                V derivative = d_P[i * s() + j] * per_step;
                if (j == p()) derivative += d_exits[i];
                scatter(derivative, task.d_generator, matrix_size(), i * s() + j);
            }
        }
    }

    void run() {
        assign_lanes();
        q = largest_total_rate();
        const double farthest = farthest_reach();
        n_terms = task.n_terms;
        const bool direct = direct_is_cheaper(farthest);
        if (direct) {
            n_terms = terms_to_reach(farthest, p(), task.accuracy);
            allocate(0);
            uniformise();
            raise_alpha();
            pass_directly();
        } else if (p() <= MAX_PHASES_IN_LANES) {
            n_levels = digits_of_steps(farthest);
            allocate(HALVINGS + n_levels);
            uniformise();
            form_squares();
            raise_alpha();
            if (task.weights) {
                clear(d_powers, (n_terms + 1) * s());
                clear(d_squares, (HALVINGS + n_levels) * matrix_size());
            }
            pass_by_squares();
        } else {
            for (int b = first; b < first + count; b++) WideChain{task, b}.run();
            return;
        }
        if (!task.weights) return;

        if (task.total) store_total();
        raise_back(n_terms, 0);
        for (int j = 0; j < p(); j++) scatter(d_powers[j], task.d_alpha, p(), j);
        if (!direct) form_squares_back();
        store_generator_gradient();
    }
};

// Counts down from PHASES to the build for the task's size, or else to the general one.
template <int PHASES>
static void run_sized(const Task &task, int first, int count) {
    if constexpr (PHASES > 0) {
        if (task.p != PHASES) return run_sized<PHASES - 1>(task, first, count);
    }
    int copies = 1;
    while (2 * copies * count <= LANES) copies *= 2;
    if (task.series) Chains<PHASES, true>{task, first, count, copies}.run();
    else Chains<PHASES, false>{task, first, count, copies}.run();
}

// Runs the chains from `first` on, as many as the lanes hold. Returns how many that was.
static int run(const Task &task, int first) {
    const int count = std::min(LANES, task.size - first);
    run_sized<MAX_UNROLLED>(task, first, count);
    return count;
}
