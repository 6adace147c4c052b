"""The sums in which growing a tree spends its time, in vectors where the compiler allows.

The order of a sum decides its last bits, and is the same for vectors of any width and for plain
numbers. `sum_halves` keeps eight partial sums, each over every eighth row. `add_products` works on
several columns at once, and adds the rows in their order.
"""


cdef extern from *:
    """
    #include <string.h>

    #if defined(__GNUC__)
    typedef float skbt_lanes __attribute__((vector_size(16)));
    typedef double skbt_doubles __attribute__((vector_size(16)));
    typedef float skbt_pair __attribute__((vector_size(8), aligned(4), may_alias));
    #define skbt_add_pair(to, from) (*(skbt_pair*) (to) += *(const skbt_pair*) (from))
    #define SKBT_WHERE(test, w) ((floats) ((__typeof__(test)) (w) & (test)))
    #else
    typedef float skbt_lanes;
    typedef double skbt_doubles;
    #define skbt_add_pair(to, from) ((to)[0] += (from)[0], (to)[1] += (from)[1])
    #define SKBT_WHERE(test, w) ((test) ? (w) : 0)
    #endif

    #if defined(__GNUC__) && defined(__x86_64__) && defined(__linux__)
    typedef float skbt_wide_lanes __attribute__((vector_size(32)));
    typedef double skbt_wide_doubles __attribute__((vector_size(32)));
    #define SKBT_WIDE __attribute__((target("avx2")))
    #define skbt_has_wide_vectors() (__builtin_cpu_supports("avx2") != 0)
    #else
    typedef skbt_lanes skbt_wide_lanes;
    typedef skbt_doubles skbt_wide_doubles;
    #define SKBT_WIDE
    #define skbt_has_wide_vectors() 0
    #endif

    /* Defines name_narrow and name_wide, which differ in the types `floats` and `doubles`. */
    #define SKBT_IN_BOTH_WIDTHS(name, parameters, ...) \\
        static CYTHON_UNUSED void name##_narrow parameters { \\
            typedef CYTHON_UNUSED skbt_lanes floats; \\
            typedef CYTHON_UNUSED skbt_doubles doubles; \\
            __VA_ARGS__ \\
        } \\
        static CYTHON_UNUSED SKBT_WIDE void name##_wide parameters { \\
            typedef CYTHON_UNUSED skbt_wide_lanes floats; \\
            typedef CYTHON_UNUSED skbt_wide_doubles doubles; \\
            __VA_ARGS__ \\
        }

    enum { SKBT_PARTS = 8 };
    #define SKBT_TOTAL(s) (((s[0] + s[4]) + (s[2] + s[6])) + ((s[1] + s[5]) + (s[3] + s[7])))
    #define SKBT_LOAD(to, from) memcpy(&to, from, sizeof to)
    #define SKBT_STORE(to, from) memcpy(to, &from, sizeof from)
    #define SKBT_MOMENTS(type) struct { type count, x, y, xx, xy, yy; }
    #define SKBT_ADD(to, w) wx = w * x, wy = w * y, to.count += w, to.x += wx, to.y += wy, \\
        to.xx += wx * x, to.xy += wx * y, to.yy += wy * y
    #define SKBT_KEEP(to, from) SKBT_STORE(to[0] + part, from.count), \\
        SKBT_STORE(to[1] + part, from.x), SKBT_STORE(to[2] + part, from.y), \\
        SKBT_STORE(to[3] + part, from.xx), SKBT_STORE(to[4] + part, from.xy), \\
        SKBT_STORE(to[5] + part, from.yy)
    typedef SKBT_MOMENTS(float) skbt_side;

    SKBT_IN_BOTH_WIDTHS(
        skbt_sum_halves,
        (
            const float* values, const float* targets, const float* weights, Py_ssize_t size,
            float threshold, skbt_side* sides
        ),
        float parts[2][6][SKBT_PARTS];
        for (size_t part = 0; part < SKBT_PARTS; part += sizeof(floats) / sizeof(float)) {
            SKBT_MOMENTS(floats) lower = {0}, upper = {0};
            for (Py_ssize_t row = 0; row < size; row += SKBT_PARTS) {
                floats x, y, weight, share, wx, wy;
                SKBT_LOAD(x, values + row + part);
                SKBT_LOAD(y, targets + row + part);
                SKBT_LOAD(weight, weights + row + part);
                x -= threshold;
                share = SKBT_WHERE(x > 0, weight);
                SKBT_ADD(upper, share);
                share = weight - share;
                SKBT_ADD(lower, share);
            }
            SKBT_KEEP(parts[0], lower);
            SKBT_KEEP(parts[1], upper);
        }
        for (int half = 0; half < 2; half++) {
            sides[half].count = SKBT_TOTAL(parts[half][0]);
            sides[half].x = SKBT_TOTAL(parts[half][1]);
            sides[half].y = SKBT_TOTAL(parts[half][2]);
            sides[half].xx = SKBT_TOTAL(parts[half][3]);
            sides[half].xy = SKBT_TOTAL(parts[half][4]);
            sides[half].yy = SKBT_TOTAL(parts[half][5]);
        }
    )

    SKBT_IN_BOTH_WIDTHS(
        skbt_add_products,
        (const double* left, const double* right, int n_rows, int size, int width, double* sums),
        for (Py_ssize_t a = 0; a < size; a += 2) {
            for (Py_ssize_t b = 0; b <= a + 1; b += sizeof(doubles) / sizeof(double)) {
                doubles x, first, second;
                SKBT_LOAD(first, sums + a * width + b);
                SKBT_LOAD(second, sums + (a + 1) * width + b);
                for (Py_ssize_t row = 0; row < (Py_ssize_t) n_rows * width; row += width) {
                    SKBT_LOAD(x, right + row + b);
                    first += left[row + a] * x;
                    second += left[row + a + 1] * x;
                }
                SKBT_STORE(sums + a * width + b, first);
                SKBT_STORE(sums + (a + 1) * width + b, second);
            }
        }
    )

    #define skbt_sum_halves(is_wide, a, b, c, d, e, f) \\
        ((is_wide) ? skbt_sum_halves_wide : skbt_sum_halves_narrow)(a, b, c, d, e, f)
    #define skbt_add_products(is_wide, a, b, c, d, e, f) \\
        ((is_wide) ? skbt_add_products_wide : skbt_add_products_narrow)(a, b, c, d, e, f)
    """
    enum:
        N_PARTS "SKBT_PARTS"

    ctypedef struct HalfMoments "skbt_side":
        # Weighted sums. x is the distance from the threshold.
        float count
        float x
        float y
        float xx
        float xy
        float yy

    bint has_wide_vectors "skbt_has_wide_vectors" () noexcept nogil

    # Adds two adjacent numbers to two others.
    void add_pair "skbt_add_pair" (float* sums, const float* added) noexcept nogil

    # The arrays must be padded to a multiple of N_PARTS, with finite values of no weight.
    void sum_halves "skbt_sum_halves" (
        bint is_wide, const float* values, const float* targets, const float* weights,
        Py_ssize_t size, float threshold, HalfMoments* sides,
    ) noexcept nogil

    # Adds left' right to the lower triangle of the first `size` rows of `sums`. The rows of all
    # three matrices are padded to `width`, which is a multiple of four.
    void add_products "skbt_add_products" (
        bint is_wide, const double* left, const double* right, int n_rows, int size, int width,
        double* sums,
    ) noexcept nogil
