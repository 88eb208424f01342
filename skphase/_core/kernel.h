// The kernel in C++: what its parts share, and its builds for three instruction sets.
//
// The kernel gives the density, survival and cdf of phase-type laws at some nodes u, and the
// gradient of a weighted sum of their logs. `_numerics/kernel.py` is the reference.
//
// A chain has p phases and s = p + 1 states, of which the last absorbs. With q its largest
// total rate, P = I + Q / q is a transition matrix, and exp(Q u) is the sum over k of
// Poisson(k; q u) P^k. That is "the series". A far node is first cut into whole steps of
// q u = RADIUS and a rest. The rest is taken by the series, and the whole steps by their binary
// digits, with the repeated squares of the transition matrix over one step.
//
// lanes.h runs a chain in each lane of a vector, and wide.h one chain of many phases. clocks.h
// gives the nodes u of a chain that runs under a time change, and pairs.h serves BFGS.
#include <algorithm>
#include <cmath>
#include <cstdint>
#include <memory>
#include <numeric>
#include <vector>

// The length of a whole step, as in the reference.
constexpr double RADIUS = 4.0;
// A smaller value counts as an underflow, and the caller works in logs instead.
constexpr double TINY = 1e-200;
// q u is cut to this, so that it stays finite.
constexpr double FARTHEST = 1e305;
// The series alone reaches no further in q u, since exp(q u) must fit into a float.
constexpr double MAX_DIRECT = 500;
// Enough terms of the series for MAX_DIRECT with 200 phases.
constexpr int MAX_TERMS = 1024;
// Each squaring doubles the error of a row's sum, so every so many restore the sums to one.
constexpr int NORMALISE_EVERY = 6;
// With more phases, a matrix for each lane does not fit the cache, and wide.h takes over.
constexpr int MAX_PHASES_IN_LANES = 15;
// A series of matrices is dear, so it covers a sixteenth of a step, and squares do the rest.
constexpr int HALVINGS = 4;

enum InstructionSet { BASELINE, AVX2, AVX512 };
// The levels of `Task::accuracy`.
enum Accuracy { COARSE, FINE, FINEST };
// What is read off a distribution of states. LATER is the density after one more step of P.
enum Kind { DENSITY, SURVIVAL, CDF, LATER };

// 1 / k, since a multiplication is much quicker than a division.
struct Reciprocals {
    double of[MAX_TERMS] = {};
    constexpr Reciprocals() {
        for (int k = 1; k < MAX_TERMS; k++) of[k] = 1.0 / k;
    }
};
constexpr Reciprocals RECIPROCALS;

// The terms of the series at q u = r. The Poisson tail beyond them is under 1e-6 at the coarse
// accuracy, and otherwise under 1e-15, even of a value that takes p steps to become positive.
static inline int terms_to_reach(double r, int p, int accuracy) {
    const double deviation = std::sqrt(r);
    const double margin = accuracy == COARSE ? 4.5 * deviation + 3 : 8.5 * deviation + 10;
    return int(r + p + margin);
}

// The same errors for the series over a sixteenth of a step, which has that share of a path.
static inline int halved_terms(int p, int accuracy) {
    if (accuracy == COARSE) return 5 + p / 16;
    if (accuracy == FINE) return 10 + p / 8;
    return 13 + p / 3;
}

// The binary digits in the number of whole steps up to q u = r.
static inline int digits_of_steps(double r) {
    int n_digits;
    std::frexp(std::floor(r / RADIUS), &n_digits);
    return n_digits;
}

// Scratch space that grows as needed, aligned to a cache line.
struct Memory {
    static constexpr std::uintptr_t LINE = 64;  // bytes
    std::unique_ptr<double[]> block;
    long capacity = 0;

    double *reserve(long count) {
        if (count > capacity) {
            block.reset(new double[count + LINE / sizeof(double)]);
            capacity = count;
        }
        return (double *)((std::uintptr_t(block.get()) + LINE - 1) & ~(LINE - 1));
    }
};

// One pass, on C-ordered arrays. A stride of 0 shares `u` or `weights` among the chains.
struct Task {
    int size, p, n_nodes, n_terms, accuracy, instruction_set;
    bool series;             // no jumps but to the next phase, and no gradient in others
    const double *alpha;     // (size, p)
    const double *rates;     // (size, p, p + 1)
    const double *u;         // (size or 1, n_nodes)
    const double *weights;   // (size or 1, 3, n_nodes) on the log values; null: no gradient
    long u_stride, weight_stride;
    double *values;          // (size, 3, n_nodes); filled only without weights
    double *total;           // (size,): the weighted sum of logs, with TINY for less; or null
    double *least;           // (size,): the least value that has a weight
    double *d_alpha, *d_generator;  // as alpha and rates
    double *d_log_u;         // (size, n_nodes), or null
    Memory *memory;

    // Whether the generator's entry (i, j) gets a derivative.
    bool stored(int i, int j) const { return !series || j == i || j == i + 1 || j == p; }
};

// The closed forms of a time change, as `_numerics/clocks.py` numbers them.
enum Form { POWER_FORM, LOG_OF_POWER_FORM, POWER_OF_LOG_FORM, EXPONENTIAL_FORM };
// The rows of `ClockTask::out`. The derivatives are in the logs of the two parameters.
enum ClockRow {
    TIME, LOG_TIME, LOG_INTENSITY,
    TIME_BY_SCALE, TIME_BY_SHAPE, INTENSITY_BY_SCALE, INTENSITY_BY_SHAPE, N_CLOCK_ROWS
};
// The lanes of the widest vector.
constexpr int MAX_LANES = 8;

// One time change at some nodes.
struct ClockTask {
    int form, instruction_set;
    double log_scale, log_shape;
    long n_padded;        // the nodes, rounded up to a multiple of MAX_LANES
    const double *log_x;  // (n_padded,)
    double *out;          // (N_CLOCK_ROWS, n_padded)
};

#define INLINE inline __attribute__((always_inline))
#define PRAGMA(text) _Pragma(#text)
#ifdef __clang__
#define TARGET(name) PRAGMA(clang attribute push(__attribute__((target(name))), apply_to = function))
#define END_TARGET PRAGMA(clang attribute pop)
#else
#define TARGET(name) PRAGMA(GCC push_options) PRAGMA(GCC target(name))
#define END_TARGET PRAGMA(GCC pop_options)
#endif

// Up to MAX_UNROLLED phases, the loops are compiled for each size. Each costs time to build.
namespace baseline {
constexpr int LANES = 2;
constexpr int MAX_UNROLLED = 4;
#include "vectors.h"
#include "wide.h"
#include "lanes.h"
#include "clocks.h"
#include "pairs.h"
}

#ifdef __x86_64__
TARGET("avx2,fma")
namespace avx2 {
constexpr int LANES = 4;
constexpr int MAX_UNROLLED = 6;
#include "vectors.h"
#include "wide.h"
#include "lanes.h"
#include "clocks.h"
#include "pairs.h"
}
END_TARGET

TARGET("avx512f,avx512dq,fma")
namespace avx512 {
constexpr int LANES = 8;
constexpr int MAX_UNROLLED = 8;
#include "vectors.h"
#include "wide.h"
#include "lanes.h"
#include "clocks.h"
#include "pairs.h"
}
END_TARGET

static int best_instruction_set() {
    if (!(__builtin_cpu_supports("avx2") && __builtin_cpu_supports("fma"))) return BASELINE;
    if (!(__builtin_cpu_supports("avx512f") && __builtin_cpu_supports("avx512dq"))) return AVX2;
    return AVX512;
}
#else
namespace avx2 = baseline;
namespace avx512 = baseline;
static int best_instruction_set() { return BASELINE; }
#endif

// Runs the chains from `first` on, as many as the lanes hold. Returns how many that was.
static int run_lanes(const Task &task, int first) {
    const int instruction_set = std::min(task.instruction_set, best_instruction_set());
    if (instruction_set == AVX512) return avx512::run(task, first);
    if (instruction_set == AVX2) return avx2::run(task, first);
    return baseline::run(task, first);
}

static void run_clock(const ClockTask &task) {
    const int instruction_set = std::min(task.instruction_set, best_instruction_set());
    if (instruction_set == AVX512) return avx512::run(task);
    if (instruction_set == AVX2) return avx2::run(task);
    return baseline::run(task);
}

static void add_pairs(int wanted, const double *pairs, long n_pairs, long d, const double *x, double *out) {
    const int instruction_set = std::min(wanted, best_instruction_set());
    if (instruction_set == AVX512) return avx512::add_pairs(pairs, n_pairs, d, x, out);
    if (instruction_set == AVX2) return avx2::add_pairs(pairs, n_pairs, d, x, out);
    return baseline::add_pairs(pairs, n_pairs, d, x, out);
}
