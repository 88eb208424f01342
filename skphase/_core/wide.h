// The kernel for one chain of many phases, whose matrices would not fit the cache once for
// each lane. It follows `_numerics/kernel.py` step by step: the vectors run along the rows
// of the matrices, which are padded to whole tiles, and all the work is one product.
// kernel.h includes this file once for each instruction set.

constexpr int TILE_ROWS = 4, TILE_COLUMNS = 2 * LANES;  // eight sums in registers

// C (m, n) += X (m, k) A (k, n), where X[i][l] is x[i * down + l * across]. It skips the
// tiles that `zeros` marks. All rows of A and C have the length n.
static void multiply(const double *x, long down, long across, const double *A, double *C,
                     int m, int k, int n, int zeros) {
    for (int i = 0; i < m; i += TILE_ROWS) {
        const double *rows[TILE_ROWS];
        for (int r = 0; r < TILE_ROWS; r++) rows[r] = x + std::min(i + r, m - 1) * down;
        const int first = zeros & C_UPPER ? i / TILE_COLUMNS * TILE_COLUMNS : 0;
        for (int j = first; j < n; j += TILE_COLUMNS) {
            const int from = std::max(zeros & X_UPPER ? i : 0, zeros & A_LOWER ? j : 0);
            const int to = std::min({k, zeros & A_UPPER ? j + TILE_COLUMNS : k, zeros & X_LOWER ? i + TILE_ROWS : k});
            V sums[TILE_ROWS][2] = {};
            for (int l = from; l < to; l++) {
                const V *a = (const V *)(A + (long)l * n + j);
                for (int r = 0; r < TILE_ROWS; r++)
                    for (int c = 0; c < 2; c++) sums[r][c] += rows[r][l * across] * a[c];
            }
            for (int r = 0; r < TILE_ROWS; r++)
                for (int c = 0; c < 2 && i + r < m; c++) ((V *)(C + (long)(i + r) * n + j))[c] += sums[r][c];
        }
    }
}

struct WideChain {
    const Task &task;
    const long b;
    const int p = task.p, s = p + 1, M = task.n_nodes, K = task.n_terms + 1;
    const int n = (s + TILE_COLUMNS - 1) / TILE_COLUMNS * TILE_COLUMNS;
    const long size = (long)s * n;  // of a matrix
    const int upper = task.series ? -1 : 0;  // a mask: dense chains have no zeros to skip
    double *free = nullptr, *flipped = nullptr;

    double *zeros(long count) {
        double *start = free;
        free = std::fill_n(free, (count + 7) / 8 * 8, 0.0);
        return start;
    }

    void flip(const double *A) {
        for (int i = 0; i < s; i++)
            for (int j = 0; j < s; j++) flipped[j * n + i] = A[i * n + j];
    }

    // Y += X A, for m rows. A `square` X is triangular if A is.
    void times(const double *X, const double *A, double *Y, int m, bool square) {
        multiply(X, n, 1, A, Y, m, s, n, upper & (A_UPPER | square * (X_UPPER | C_UPPER)));
    }

    // d_A += X' d_Y and d_X += d_Y A', where `flipped` holds A'.
    void times_back(const double *X, const double *d_Y, double *d_X, double *d_A, int m, bool square) {
        multiply(X, 1, n, d_Y, d_A, s, m, n, upper & (C_UPPER | square * X_LOWER));
        multiply(d_Y, n, 1, flipped, d_X, m, s, n, upper & (A_LOWER | square * C_UPPER));
    }

    static void weigh(double r, int count, double *weights) {
        weights[0] = std::exp(-r);
        for (int k = 1; k < count; k++) weights[k] = weights[k - 1] * (r * RECIPROCALS.of[k]);
    }

    void run() {
        const double *rates = task.rates + b * p * s, *u = task.u + b * task.u_stride;
        const auto total_rate = [&](int i) { return std::accumulate(rates + i * s, rates + i * s + s, 0.0); };
        double q = 0, top = 0;
        for (int i = 0; i < p; i++) q = std::max(q, total_rate(i));
        const auto steps = [&](int m) { return q * u[m] > 0 ? std::min(q * u[m], FARTHEST) / RADIUS : 0.0; };
        for (int m = 0; m < M; m++) top = std::max(top, steps(m));
        int n_levels;
        std::frexp(std::floor(top), &n_levels);
        const int n_squares = HALVINGS + n_levels, J = 1 + halved_terms(p, task.accuracy);
        free = task.memory->reserve((J + n_squares + 5) * size + (2L * K + (n_levels + 4L) * M) * n + (K + 2L) * M + J + 32);

        // P, its powers, and the squares of their sum over a fraction of a step.
        double *powers = zeros(J * size), *jump = powers + size, *squares = zeros(n_squares * size), *weights = zeros(J);
        for (int i = 0; i < s; i++) {
            for (int j = 0; j < s && i < p; j++) jump[i * n + j] = rates[i * s + j] / q;
            powers[i * n + i] = 1, jump[i * n + i] = i < p ? (q - total_rate(i)) / q : 1;
        }
        for (int k = 2; k < J; k++) times(powers + (k - 1) * size, jump, powers + k * size, s, true);
        weigh(RADIUS / (1 << HALVINGS), J, weights);
        for (int k = J - 1; k >= 0; k--)
            for (long i = 0; i < size; i++) squares[i] += weights[k] * powers[k * size + i];
        for (int level = 0; level < n_squares; level++) {
            double *square = squares + level * size;
            if (level) times(square - size, square - size, square, s, true);
            for (double *row = square; level % NORMALISE_EVERY == 0 && row < square + size; row += n) {
                const double scale = 1 / std::accumulate(row, row + s, 0.0);
                for (int j = 0; j < s; j++) row[j] *= scale;
            }
        }

        // Each node's rest, and then its digits. `moved` keeps the states that each level took.
        double *reached = zeros(K * n), *poisson = zeros((long)M * K), *state = zeros((long)M * n), *whole = zeros(M);
        std::copy_n(task.alpha + b * p, p, reached);
        for (int k = 1; k < K; k++) times(reached + (k - 1) * n, jump, reached + k * n, 1, false);
        for (int m = 0; m < M; m++) {
            whole[m] = std::floor(steps(m));
            weigh((steps(m) - whole[m]) * RADIUS, K, poisson + (long)m * K);
        }
        multiply(poisson, K, 1, reached, state, M, K, n, 0);
        double *result = zeros((long)M * n), *gathered = zeros((long)M * n), *moved = free;
        free += (long)n_levels * M * n;
        std::vector<int> nodes(M);
        const auto gather = [&](int level, double *from, double *to) {
            const double unit = std::ldexp(1.0, -level);
            int count = 0;
            for (int m = 0; m < M; m++)
                if (std::floor(whole[m] * unit) > 2 * std::floor(whole[m] * unit / 2))
                    std::copy_n(from + (long)m * n, n, to + (long)count * n), nodes[count++] = m;
            std::fill_n(result, (long)count * n, 0.0);
            return count;
        };
        const auto scatter = [&](int count, double *to) {
            for (int i = 0; i < count; i++) std::copy_n(result + (long)i * n, n, to + (long)nodes[i] * n);
        };
        for (int level = 0; level < n_levels; level++) {
            const int count = gather(level, state, moved);
            times(moved, squares + (HALVINGS + level) * size, result, count, false);
            scatter(count, state);
            moved += (long)count * n;
        }

        // Read each state, and put its derivative in its place.
        double *d_exits = zeros(n), *ahead = zeros(n), total = 0, least = 1;
        for (int i = 0; i < p; i++)
            for (int j = 0; j < p; j++) ahead[i] += jump[i * n + j] * rates[j * s + p];
        for (int m = 0; m < M; m++) {
            double *row = state + (long)m * n, values[3] = {0, 0, row[p]}, later = 0, d[3];
            for (int j = 0; j < p; j++)
                values[0] += row[j] * rates[j * s + p], values[1] += row[j], later += row[j] * ahead[j];
            for (int kind = 0; kind < 3; kind++) {
                if (!task.weights) { task.values[(3 * b + kind) * M + m] = values[kind]; continue; }
                const double weight = task.weights[b * task.weight_stride + kind * M + m], value = std::max(values[kind], TINY);
                d[kind] = weight / value;
                if (weight != 0 && task.total) total += weight < 0 && value == TINY ? INFINITY : weight * std::log(value), least = std::min(least, value);
            }
            if (!task.weights) continue;
            if (task.d_log_u) task.d_log_u[b * M + m] = u[m] * (d[0] * (later - values[0]) * q + (d[2] - d[1]) * values[0]);
            for (int j = 0; j < p; j++) d_exits[j] += d[0] * row[j], row[j] = d[0] * rates[j * s + p] + d[1];
            row[p] = d[2];
        }
        if (!task.weights) return;
        if (task.total) task.total[b] = total, task.least[b] = least;

        flipped = zeros(size);
        double *d_square = zeros(size), *d_other = zeros(size), *d_jump = zeros(size), *d_reached = zeros(K * n);
        for (int level = n_squares - 1; level >= 0; level--) {
            flip(squares + level * size);
            if (level < n_squares - 1) {
                std::swap(d_square, d_other), std::fill_n(d_square, size, 0.0);
                times_back(squares + level * size, d_other, d_square, d_square, s, true);
            }
            if (level < HALVINGS) continue;
            const int count = gather(level - HALVINGS, state, gathered);
            moved -= (long)count * n;
            times_back(moved, gathered, result, d_square, count, false);
            scatter(count, state);
        }
        flip(jump);
        multiply(poisson, 1, K, state, d_reached, K, M, n, 0);
        for (int k = K - 1; k > 0; k--)
            multiply(d_reached + k * n, n, 1, flipped, d_reached + (k - 1) * n, 1, s, n, upper & A_LOWER);
        multiply(reached, 1, n, d_reached + n, d_jump, s, K - 1, n, upper & C_UPPER);
        for (long i = 0; i < size; i++) d_other[i] = weights[J - 1] * d_square[i];
        for (int k = J - 1; k > 0; k--) {  // a power's place is free for the derivative before it
            double *d_before = powers + k * size;
            for (long i = 0; i < size; i++) d_before[i] = weights[k - 1] * d_square[i];
            times_back(powers + (k - 1) * size, d_other, d_before, d_jump, s, true);
            d_other = d_before;
        }
        std::copy_n(d_reached, p, task.d_alpha + b * p);
        for (int i = 0; i < p; i++)
            for (int j = 0; j < s; j++)
                task.d_generator[(b * p + i) * s + j] = (task.stored(i, j) ? d_jump[i * n + j] / q : 0) + (j == p) * d_exits[i];
    }
};
