/* The first step of a non-uniform Fourier transform: see ../plane_waves.py.
 *
 * Each site adds its amplitudes to the nearest few points of a regular, periodic grid.
 */
#include "plain_loops.h"

enum { USUAL_WIDTH = 3, WIDEST = 8, MOST_LANES = 8 };

/* One complex number, and two: explicit, since compilers leave these short loops scalar. */
typedef double one_lane __attribute__((vector_size(16), aligned(8), may_alias));
typedef double two_lanes __attribute__((vector_size(32), aligned(8), may_alias));

/* sizes holds the grid's three lengths, the window's width, and the window's samples a point. */
#define ARRAY_PARAMETERS                                                                           \
    const one_lane *restrict values, const one_lane *restrict phases,                              \
        const double *restrict places, const uint16_t *restrict orbitals,                          \
        const int64_t *restrict sizes, const double *restrict window, one_lane *restrict grid
#define ARRAYS values, phases, places, orbitals, sizes, window, grid

/* Along one axis: the grid points near a place, which is in periods, and their weights. */
INLINE void nearest_points(double place, int64_t length, const int width, int64_t samples,
                           const double *window, int64_t *points, double *weights)
{
    place -= (int64_t)place;
    const double left = (place + 1 + (place < 0)) * length - 0.5 * width;
    const int64_t before = left; /* a cast rounds down, since `left` is positive */
    const double sample = (left - before) * samples, share = sample - (int64_t)sample;
    const double *row = window + (int64_t)sample * width;
#pragma GCC unroll 4
    for (int k = 0; k < width; k++) {
        int64_t point = before + 1 + k;
        point -= point >= length ? length : 0;
        points[k] = point - (point >= length ? length : 0);
        weights[k] = row[k] + share * (row[width + k] - row[k]);
    }
}

INLINE void add_lanes(one_lane *sum, double weight, const one_lane *values, const int lanes)
{
    if (lanes == 1)
        sum[0] += weight * values[0];
#pragma GCC unroll 4
    for (int pair = 0; pair < lanes / 2; pair++)
        ((two_lanes *)sum)[pair] += weight * ((const two_lanes *)values)[pair];
}

/* grid[orbital][x][y][z][lane] += window(x, y, z - place) phase values[row][lane], for each row. */
INLINE void add_rows(int64_t rows, const int lanes, const int is_usual, ARRAY_PARAMETERS)
{
    const int width = is_usual ? USUAL_WIDTH : sizes[3];
    const int64_t lengths[3] = {sizes[0], sizes[1], is_usual ? 1 : sizes[2]}, samples = sizes[4];
    int64_t points[3][WIDEST] = {{0}};
    double weights[3][WIDEST] = {{1}, {1}, {1}};
    int counts[3];
#pragma GCC unroll 3
    for (int axis = 0; axis < 3; axis++)
        counts[axis] = (is_usual && axis < 2) || lengths[axis] > 1 ? width : 1;
    for (int64_t row = 0; row < rows; row++) {
#pragma GCC unroll 3
        for (int axis = 0; axis < 3; axis++)
            if (counts[axis] > 1)
                nearest_points(places[3 * row + axis], lengths[axis], width, samples, window,
                               points[axis], weights[axis]);
        one_lane turned[MOST_LANES];
        const one_lane phase = phases[row], times_i = {-phase[1], phase[0]};
#pragma GCC unroll 8
        for (int lane = 0; lane < lanes; lane++) {
            const one_lane value = values[lanes * row + lane];
            turned[lane] = value[0] * phase + value[1] * times_i;
        }
        for (int z = 0; z < counts[2]; z++)
            for (int x = 0; x < counts[0]; x++) {
                const int64_t line = (orbitals[row] * lengths[0] + points[0][x]) * lengths[1];
                one_lane *first = grid + lanes * (line * lengths[2] + points[2][z]);
                const double weight = weights[0][x] * weights[2][z];
#pragma GCC unroll 4
                for (int y = 0; y < counts[1]; y++)
                    add_lanes(first + lanes * lengths[2] * points[1][y], weight * weights[1][y],
                              turned, lanes);
            }
    }
}

/* With constant counts the compiler unrolls the loops: for the usual sheet, and for all lanes. */
#define WITH_LANES(count)                                                                          \
    if (lanes == count)                                                                            \
    is_usual ? add_rows(rows, count, 1, ARRAYS) : add_rows(rows, count, 0, ARRAYS)
#define PARAMETERS (int instruction_set, int64_t rows, int64_t lanes, ARRAY_PARAMETERS)

INLINE void add_to_grid_loop PARAMETERS
{
    const int is_usual = sizes[0] > 1 && sizes[1] > 1 && sizes[2] == 1 && sizes[3] == USUAL_WIDTH;
    WITH_LANES(1);
    WITH_LANES(2);
    WITH_LANES(4);
    WITH_LANES(8);
}
FOR_EACH_SET(add_to_grid, PARAMETERS, (instruction_set, rows, lanes, ARRAYS))
