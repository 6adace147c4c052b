"""The sums by which a cut is judged, four rows at a time where the compiler allows."""


cdef extern from *:
    """
    #include <string.h>
    #if defined(__GNUC__)
    typedef float skbt_lanes __attribute__((vector_size(16)));
    typedef int skbt_masks __attribute__((vector_size(16)));
    #define SKBT_IF_POSITIVE(x, w) ((skbt_lanes) ((skbt_masks) (w) & ((x) > 0)))
    #else
    typedef float skbt_lanes;
    #define SKBT_IF_POSITIVE(x, w) ((x) > 0 ? (w) : 0)
    #endif
    typedef struct { float count, x, y, xx, xy, yy; } skbt_side;

    /* Every compiler keeps four partial sums, since the order of a sum decides its last bits. */
    enum { SKBT_LANES = sizeof(skbt_lanes) / sizeof(float), SKBT_PARTS = 4 / SKBT_LANES };

    static inline float skbt_total(const skbt_lanes* parts) {
        float sums[4];
        memcpy(sums, parts, sizeof sums);
        return (sums[0] + sums[1]) + (sums[2] + sums[3]);
    }

    static inline void skbt_sum_halves(
        const float* values, const float* targets, const float* weights, int size,
        float threshold, skbt_side* sides
    ) {
        skbt_lanes x, y, w, upper, wx, wy, sums[2][6][SKBT_PARTS];
        int row, half, part;
        memset(sums, 0, sizeof sums);
        for (row = 0; row < size; row += SKBT_LANES) {
            part = row % SKBT_PARTS;
            memcpy(&x, values + row, sizeof x);
            memcpy(&y, targets + row, sizeof y);
            memcpy(&w, weights + row, sizeof w);
            x -= threshold;
            upper = SKBT_IF_POSITIVE(x, w);
    #define SKBT_ADD(to, w) wx = (w) * x, wy = (w) * y, \\
                to[0][part] += (w), to[1][part] += wx, to[2][part] += wy, \\
                to[3][part] += wx * x, to[4][part] += wx * y, to[5][part] += wy * y
            SKBT_ADD(sums[0], w - upper);
            SKBT_ADD(sums[1], upper);
        }
        for (half = 0; half < 2; half++) {
            sides[half].count = skbt_total(sums[half][0]);
            sides[half].x = skbt_total(sums[half][1]);
            sides[half].y = skbt_total(sums[half][2]);
            sides[half].xx = skbt_total(sums[half][3]);
            sides[half].xy = skbt_total(sums[half][4]);
            sides[half].yy = skbt_total(sums[half][5]);
        }
    }
    """
    ctypedef struct HalfMoments "skbt_side":
        # Weighted sums. x is the distance from the threshold.
        float count
        float x
        float y
        float xx
        float xy
        float yy

    # The arrays must be padded to a multiple of four, with finite values of no weight.
    void sum_halves "skbt_sum_halves" (
        const float* values, const float* targets, const float* weights, int size, float threshold,
        HalfMoments* sides,
    ) noexcept nogil
