/* The loops of tiling.py, which explains them. */
#include "plain_loops.h"

INLINE int32_t larger(int32_t a, int32_t b)
{
    return a > b ? a : b;
}

INLINE int32_t smaller(int32_t a, int32_t b)
{
    return a < b ? a : b;
}

#define PARAMETERS                                                                                 \
    (int instruction_set, int64_t rows, int64_t width, int64_t rim,                                \
     const int32_t *restrict columns, const int32_t *restrict tiles, int32_t *restrict latest,     \
     int32_t *restrict out)

INLINE void of_neighbours(int64_t rows, const int64_t width, int32_t rim, const int32_t *columns,
                          const int32_t *tiles, int32_t *restrict latest)
{
    for (int64_t row = 0; row < rows; row++) {
        int32_t tile = 0;
        /* Taking a ghost for the last row is harmless: its neighbour is in the edge already. */
        for (int64_t slot = 0; slot < width; slot++)
            tile = larger(tile, tiles[smaller(columns[row * width + slot], rows - 1)]);
        latest[row] = larger(tiles[row], smaller(tile, rim));
    }
}

/* Each row goes to the latest tile of its neighbours, up to the rim. `latest` is scratch. */
INLINE void later_tiles_loop PARAMETERS
{
    if (width == 3)
        of_neighbours(rows, 3, rim, columns, tiles, latest);
    else
        of_neighbours(rows, width, rim, columns, tiles, latest);
    /* Postponing a row is always safe. Up to three between later ones join them, in one run. */
    for (int64_t row = 3; row < rows - 3; row++) {
        const int32_t *t = latest + row, within_two = larger(t[1], t[2]);
        int32_t closed = smaller(t[-1], larger(within_two, t[3]));
        closed = larger(closed, larger(smaller(t[-2], within_two), smaller(t[-3], t[1])));
        out[row] = larger(t[0], smaller(closed, rim));
    }
    for (int64_t row = 0; row < 3 && row < rows; row++) {
        out[row] = latest[row];
        out[rows - 1 - row] = latest[rows - 1 - row];
    }
}
FOR_EACH_SET(later_tiles, PARAMETERS, (instruction_set, rows, width, rim, columns, tiles, latest, out))

enum { MIXED = 1, SEAM = 2, TILES_IN_CACHE = 8 };

INLINE int32_t *listed(int32_t *entry, int64_t task, int64_t first, int64_t end)
{
    entry[0] = task, entry[1] = first, entry[2] = end;
    return entry + 3;
}

/* List a level's runs as (task, first row, end row), and return how many. There is room for two a
 * row. A row is fetched if it is new, or if its `earlier` tile has left the cache.
 */
int64_t list_runs(int instruction_set, int64_t rows, int64_t level, int64_t depth, int64_t rim,
                  const uint8_t *marks, const int32_t *earlier, const int32_t *tiles, int32_t *out)
{
    int32_t *entry = out;
    int64_t work = 0, fetch = 0;
    for (int64_t row = 1; row <= rows; row++) {
        const int32_t tile = tiles[row - 1];
        const int new_tile = row == rows || tiles[row] != tile;
        const int64_t tasks = tile * (2 * depth + 1);
        if (new_tile || marks[row] & SEAM) {
            entry = listed(entry, tasks + 2 * level + (marks[work] & MIXED), work, row);
            work = row;
        }
        if (new_tile || earlier[row] != earlier[row - 1]) {
            if (tile < rim && (level == 0 || tile > earlier[fetch] + TILES_IN_CACHE))
                entry = listed(entry, tasks + 2 * depth, fetch, row);
            fetch = row;
        }
    }
    return (entry - out) / 3;
}

/* Move listed runs to the next free place of their task. */
void place_runs(int instruction_set, int64_t count, const int32_t *entries, int64_t *places,
                int32_t *runs)
{
    for (const int32_t *entry = entries; entry < entries + 3 * count; entry += 3) {
        int32_t *run = runs + 2 * places[entry[0]]++;
        run[0] = entry[1], run[1] = entry[2];
    }
}
