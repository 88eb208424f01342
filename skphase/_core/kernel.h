// What the lanes share, and their three builds. The caller picks one at run time.
#include <algorithm>
#include <cmath>
#include <cstdint>
#include <memory>
#include <numeric>
#include <vector>

constexpr double RADIUS = 4.0;  // uniformised steps in one whole step, as in the reference
constexpr double TINY = 1e-200;
constexpr double FARTHEST = 1e305;
constexpr double MOST_DIRECT = 500;  // of q u, since exp(q u) must fit into a float
constexpr int NORMALISE_EVERY = 6;
constexpr int MOST_IN_LANES = 15;  // phases; beyond, wide.h takes over
// A series of matrices is dear, so it covers a sixteenth of a step, and squares do the rest.
constexpr int HALVINGS = 4;
constexpr int MOST_TERMS = 1024;  // enough for MOST_DIRECT with 200 phases

enum Shape { DENSE, TRIANGULAR, BIDIAGONAL };
// Triangles of zeros in a product C = X A, or of entries of C that nobody reads.
enum Zeros { X_UPPER = 1, X_LOWER = 2, A_UPPER = 4, A_LOWER = 8, C_UPPER = 16 };
enum InstructionSet { BASELINE, AVX2, AVX512 };

struct Reciprocals {
    double of[MOST_TERMS] = {};
    constexpr Reciprocals() { for (int k = 1; k < MOST_TERMS; k++) of[k] = 1.0 / k; }
};
constexpr Reciprocals RECIPROCALS;

// The Poisson tail beyond this is under 1e-6 at the coarse accuracy, 0, and otherwise under 1e-15 even
// of a value that takes p steps to become positive.
static inline int terms_to_reach(double r, int p, int accuracy) {
    return int(r + p + (accuracy ? 8.5 * std::sqrt(r) + 10 : 4.5 * std::sqrt(r) + 3));
}

// The same errors for the series over a sixteenth of a step, which has that share of a path.
static inline int halved_terms(int p, int accuracy) {
    return accuracy > 1 ? 13 + p / 3 : accuracy ? 10 + p / 8 : 5 + p / 16;
}

// Scratch space that grows as needed, aligned to a cache line.
struct Memory {
    std::unique_ptr<double[]> block;
    long capacity = 0;
    double *reserve(long count) {
        if (count > capacity) block.reset(new double[count + 8]), capacity = count;
        return (double *)((std::uintptr_t(block.get()) + 63) & ~std::uintptr_t(63));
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

    bool stored(int i, int j) const { return !series || j == i || j == i + 1 || j == p; }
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

namespace baseline {
constexpr int LANES = 2, MOST_UNROLLED = 4;  // each unrolled size costs time to build
#include "vectors.h"
#include "wide.h"
#include "lanes.h"
}

#ifdef __x86_64__
TARGET("avx2,fma")
namespace avx2 {
constexpr int LANES = 4, MOST_UNROLLED = 6;
#include "vectors.h"
#include "wide.h"
#include "lanes.h"
}
END_TARGET

TARGET("avx512f,avx512dq,fma")
namespace avx512 {
constexpr int LANES = 8, MOST_UNROLLED = 8;
#include "vectors.h"
#include "wide.h"
#include "lanes.h"
}
END_TARGET

static int best_instruction_set() {
    if (!(__builtin_cpu_supports("avx2") && __builtin_cpu_supports("fma"))) return BASELINE;
    return __builtin_cpu_supports("avx512f") && __builtin_cpu_supports("avx512dq") ? AVX512 : AVX2;
}
#else
namespace avx2 = baseline;
namespace avx512 = baseline;
static int best_instruction_set() { return BASELINE; }
#endif

static int run_lanes(const Task &task, int first) {
    const int instruction_set = std::min(task.instruction_set, best_instruction_set());
    if (instruction_set == AVX512) return avx512::run(task, first);
    return instruction_set == AVX2 ? avx2::run(task, first) : baseline::run(task, first);
}
