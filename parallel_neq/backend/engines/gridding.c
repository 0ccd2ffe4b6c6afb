/* The first step of a non-uniform Fourier transform: see ../plane_waves.py.
 *
 * Each site adds its amplitudes to the nearest few points of a regular, periodic grid.
 */
#include "plain_loops.h"

enum { WIDEST = 8, MOST_REALS = 16 };

/* sizes holds the grid's three lengths, the window's width, and the window's samples a point. */
#define GRID_PARAMETERS                                                                            \
    (int instruction_set, int64_t rows, int64_t lanes, const double *restrict values,              \
     const double *restrict phases, const double *restrict places,                                 \
     const int64_t *restrict orbitals, const int64_t *restrict sizes,                              \
     const double *restrict window, double *restrict grid)
#define GRID_ARGUMENTS                                                                             \
    (instruction_set, rows, lanes, values, phases, places, orbitals, sizes, window, grid)

/* Along one axis: the grid points near a place in [0, length), and their weights. */
INLINE int nearest_points(double place, int64_t length, const int64_t *sizes, const double *window,
                          int64_t *points, double *weights)
{
    points[0] = 0, weights[0] = 1;
    if (length == 1)
        return 1;
    const int width = sizes[3];
    const double left = place + length - 0.5 * width; /* positive, so that a cast rounds down */
    const int64_t before = left;
    const double sample = (left - before) * sizes[4], share = sample - (int64_t)sample;
    const double *row = window + (int64_t)sample * width;
    for (int k = 0; k < width; k++) {
        int64_t point = before + 1 + k;
        point -= point >= length ? length : 0;
        points[k] = point - (point >= length ? length : 0);
        weights[k] = row[k] + share * (row[width + k] - row[k]);
    }
    return width;
}

/* grid[orbital][x][y][z][lane] += window(x, y, z - place) phase values[row][lane], for each row. */
INLINE void add_rows GRID_PARAMETERS
{
    for (int64_t row = 0; row < rows; row++) {
        double turned[MOST_REALS], weights[3][WIDEST];
        const double *value = values + 2 * lanes * row, re = phases[2 * row], im = phases[2 * row + 1];
        for (int lane = 0; lane < lanes; lane++) {
            turned[2 * lane] = re * value[2 * lane] - im * value[2 * lane + 1];
            turned[2 * lane + 1] = re * value[2 * lane + 1] + im * value[2 * lane];
        }
        int64_t points[3][WIDEST];
        int counts[3];
        for (int axis = 0; axis < 3; axis++)
            counts[axis] = nearest_points(places[3 * row + axis], sizes[axis], sizes, window,
                                          points[axis], weights[axis]);
        for (int x = 0; x < counts[0]; x++)
            for (int y = 0; y < counts[1]; y++) {
                const int64_t line = (orbitals[row] * sizes[0] + points[0][x]) * sizes[1] + points[1][y];
                for (int z = 0; z < counts[2]; z++) {
                    double *sum = grid + 2 * lanes * (line * sizes[2] + points[2][z]);
                    const double weight = weights[0][x] * weights[1][y] * weights[2][z];
                    for (int real = 0; real < 2 * lanes; real++)
                        sum[real] += weight * turned[real];
                }
            }
    }
}

/* With a constant number of lanes, the compiler keeps a row in registers. */
#define WITH_LANES(count)                                                                          \
    if (lanes == count)                                                                            \
    add_rows(instruction_set, rows, count, values, phases, places, orbitals, sizes, window, grid)

INLINE void add_to_grid_loop GRID_PARAMETERS
{
    WITH_LANES(1);
    WITH_LANES(2);
    WITH_LANES(4);
    WITH_LANES(8);
}
FOR_EACH_SET(add_to_grid, GRID_PARAMETERS, GRID_ARGUMENTS)
