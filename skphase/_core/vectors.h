// A `V` is LANES doubles, and its arithmetic is that of a NumPy array: read it as `double`.
// kernel.h includes this file once for each instruction set.

typedef double V __attribute__((vector_size(8 * LANES), aligned(8)));
typedef std::int64_t Bits __attribute__((vector_size(8 * LANES)));

static inline V *carve(double *&free, long count) {
    V *start = (V *)free;
    free += count * LANES;
    return start;
}

static inline V splat(double x) { return V{} + x; }
static inline V larger(V a, V b) { return a > b ? a : b; }
static inline void clear(V *a, long n) { for (long i = 0; i < n; i++) a[i] = V{}; }

static inline double largest(V a) {
    double top = 0;
    for (int lane = 0; lane < LANES; lane++) top = a[lane] > top ? a[lane] : top;
    return top;
}

// For x >= 0. Adding 2^52 rounds to a whole number, and from there on all floats are whole.
static inline V round_down(V x) {
    V near = (x + 0x1p52) - 0x1p52;
    return x < 0x1p52 ? (near > x ? near - 1 : near) : x;
}

// For normal, positive x. With x = m 2^e and m near 1, log m is 2 atanh((m - 1) / (m + 1)).
static inline V logarithm(V x) {
    const Bits exponent = ((Bits)x - 0x3FE6A09E667F3BCD) >> 52;  // those are the bits of 1 / sqrt(2)
    const V m = (V)((Bits)x - exponent * (1LL << 52)), z = (m - 1) / (m + 1);
    V series = V{};
    for (int k = 19; k > 0; k -= 2) series = series * (z * z) + 1.0 / k;
    return __builtin_convertvector(exponent, V) * 0.6931471805599453 + 2 * z * series + 0 * x;  // keeps a NaN
}
