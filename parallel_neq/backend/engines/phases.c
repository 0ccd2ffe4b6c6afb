/* Tables with a complex number for each kind of bond, which is each bond where all differ.
 *
 * The loops are plain enough for the compiler to vectorize, which a call of sincos would prevent.
 */
#include <string.h>

#include "plain_loops.h"

/* Taylor's series of cos(x), or with `odd` of sin(x) / x. Exact to rounding for |x| <= pi / 4. */
INLINE double taylor(double square, const int odd)
{
    double factorials[9] = {1}, sum = 0;
#pragma GCC unroll 9
    for (int k = 1; k < 9; k++)
        factorials[k] = -factorials[k - 1] * (2 * k - 1 + odd) * (2 * k + odd);
#pragma GCC unroll 9
    for (int k = 8; k >= 0; k--)
        sum = sum * square + 1 / factorials[k];
    return sum;
}

/* out = (re + i im) exp(i angle), with an error like that of rounding the angle. */
INLINE void turned(double re, double im, double angle, double *out)
{
    /* Adding this rounds to whole quarter turns, and leaves their count in the lowest bits. */
    const double shifted = angle * 0.63661977236758134308 + 0x1.8p52, quarters = shifted - 0x1.8p52;
    uint64_t bits;
    memcpy(&bits, &shifted, sizeof bits);
    /* pi / 2 in two parts, of which the first is short enough to multiply exactly. */
    const double x = angle - quarters * 0x1.921fb544p0 - quarters * 0x1.0b4611a626331p-34;
    const double c = taylor(x * x, 0), s = x * taylor(x * x, 1);
    /* i to the power of the count is (1 - odd) sign + i odd sign. */
    const uint64_t one = 0x3ff0000000000000;
    const uint64_t odd_bits = -(bits & 1) & one, sign_bits = (bits & 2) << 62 | one;
    double odd, sign;
    memcpy(&odd, &odd_bits, sizeof odd);
    memcpy(&sign, &sign_bits, sizeof sign);
    const double cosine = sign * ((1 - odd) * c - odd * s), sine = sign * ((1 - odd) * s + odd * c);
    out[0] = re * cosine - im * sine;
    out[1] = re * sine + im * cosine;
}

INLINE double along(const double *vectors, int64_t count, int64_t n, const double *direction)
{
    return vectors[n] * direction[0] + vectors[count + n] * direction[1] +
           vectors[2 * count + n] * direction[2];
}

#define BOND_PARAMETERS                                                                            \
    (int instruction_set, int64_t count, const double *restrict values,                            \
     const double *restrict vectors, const double *restrict direction, double *restrict out)
#define BOND_ARGUMENTS (instruction_set, count, values, vectors, direction, out)

/* out = values exp(i vectors . direction), for vectors as [axis][count]. */
INLINE void turn_loop BOND_PARAMETERS
{
    for (int64_t n = 0; n < count; n++)
        turned(values[2 * n], values[2 * n + 1], along(vectors, count, n, direction), out + 2 * n);
}
FOR_EACH_SET(turn, BOND_PARAMETERS, BOND_ARGUMENTS)

/* out = values i vectors . direction */
INLINE void slope_loop BOND_PARAMETERS
{
    for (int64_t n = 0; n < count; n++) {
        const double angle = along(vectors, count, n, direction);
        out[2 * n] = -angle * values[2 * n + 1];
        out[2 * n + 1] = angle * values[2 * n];
    }
}
FOR_EACH_SET(slope, BOND_PARAMETERS, BOND_ARGUMENTS)

#define CIRCLE_PARAMETERS                                                                          \
    (int instruction_set, int64_t count, const double *restrict angles, double *restrict out)

/* out = exp(i angles) */
INLINE void circle_loop CIRCLE_PARAMETERS
{
    for (int64_t n = 0; n < count; n++)
        turned(1, 0, angles[n], out + 2 * n);
}
FOR_EACH_SET(circle, CIRCLE_PARAMETERS, (instruction_set, count, angles, out))

#define SPREAD_PARAMETERS                                                                          \
    (int instruction_set, int64_t rows, int64_t width, double scale,                               \
     const double *restrict values, const uint32_t *restrict kinds, float *restrict out)

/* out[slot][row] = scale values[kinds[row][slot]] */
INLINE void spread_loop SPREAD_PARAMETERS
{
    typedef double wide __attribute__((vector_size(16), aligned(8), may_alias));
    typedef float narrow __attribute__((vector_size(8), aligned(4), may_alias));
    for (int64_t row = 0; row < rows; row++)
        for (int64_t slot = 0; slot < width; slot++) {
            const wide value = scale * ((const wide *)values)[kinds[row * width + slot]];
            ((narrow *)out)[slot * rows + row] = __builtin_convertvector(value, narrow);
        }
}
FOR_EACH_SET(spread, SPREAD_PARAMETERS, (instruction_set, rows, width, scale, values, kinds, out))
