/* What the kernel works on. kernel.py mirrors `term` and `pattern`.
 *
 * A block of vectors is an array [rows][lanes] of complex doubles or, in single precision, floats.
 */
#include <stdint.h>

#define INLINE static inline __attribute__((always_inline))

/* With P = scale * (H - shift) current and c = re + i im, a term does one of these to each row.
 *
 * In single precision the tables hold 2 T_1 in place of H. There is then no shift. Only FINISH and
 * FACTOR have a scale, which is a power of two: any other would be rounded alike in all rows, and
 * so err alike in all of them.
 */
enum action {
    COPY,     /* out = c * source */
    CLENSHAW, /* out = P - previous + c * source */
    FINISH,   /* out = P - previous + c * source; and in double precision + weight * out */
    FACTOR,   /* out = -i P + re * source */
    MOMENT,   /* out = P - previous; sums <current|current> and <current|out> */
    OVERLAP,  /* out = P - previous; sums <source|current> */
    BOTH,     /* out = P - previous; sums all three */
    EXPECT,   /* sums <source|current>, <source|P> and that of the `others`; with no scale or shift */
    /* EXPECT is for double precision only, and the rest for single. */
    PAIR,     /* out = P - previous + re * source + im * partner */
    NARROW,   /* out = source, which is double */
    WIDEN,    /* out = re * source + weight * out, which is double */
};
#define HAS_COEFFICIENT(action) (action == CLENSHAW || action == FINISH)
#define HAS_SUMS(action) (MOMENT <= action && action <= EXPECT)

enum sum { NORM, PRODUCT, WITH_SOURCE, LAST, SUMS };
#define OF_OTHER(n) ((n) ? LAST : NORM) /* where EXPECT keeps the sums of its other operators */
enum { MOST_LANES = 8, OTHERS = 2 };

struct term {
    struct formula {
        int64_t action;
        const void *hoppings, *onsite;
        const void *others[OTHERS]; /* the hoppings of more operators with no diagonal, or none */
        const void *current, *previous, *source, *partner;
        void *out;
        double scale, shift, onsite_weight, weight, re, im;
    } formula;
    /* Rounded totals and what the rounding lost: a weak pulse changes the 7th digit. */
    double sums[SUMS][2 * MOST_LANES], lost[SUMS][2 * MOST_LANES];
};

struct pattern {
    int64_t rows, width, kind_bytes, depth;
    int64_t kinds_differ;   /* whether the hoppings are too many to stay in the cache */
    const int32_t *columns; /* [rows][width] */
    const void *kinds;      /* [rows][width], indices into a term's hoppings */
    const int64_t *tasks;   /* [tiles][2 * depth + 1], indices into runs: see tiling.py */
    const int32_t *runs;    /* pairs of first row and end row */
};

/* What a loop may take for granted. For the last, no rows are left over. */
enum shape { UNIFORM, MIXED, ROW_BY_ROW };

struct task {
    const int32_t *runs, *end;
    int32_t last_rows; /* a mask on a run's length, for how many of its last rows to do */
};
enum { ALL_ROWS = -1 };

/* In a uniform run, a register can hold several rows of a narrow block. */
#define ROWS_IN_REGISTER(reals, lanes) (2 * (lanes) < (reals) ? (reals) / (2 * (lanes)) : 1)

/* With kinds of no bytes, a term's hoppings are a table [width][rows]. */
INLINE int64_t kind_of(const struct pattern *pattern, int64_t row, int64_t slot, int64_t width,
                       int kind_bytes)
{
    if (kind_bytes == 0)
        return slot * pattern->rows + row;
    return kind_bytes == 1 ? ((const uint8_t *)pattern->kinds)[row * width + slot]
                           : ((const uint32_t *)pattern->kinds)[row * width + slot];
}

INLINE struct task joined_tasks(const struct pattern *pattern, int64_t tile, int first, int end)
{
    const int64_t *tasks = pattern->tasks + tile * (2 * pattern->depth + 1);
    const int32_t *runs = pattern->runs;
    return (struct task){runs + 2 * tasks[first], runs + 2 * tasks[end], ALL_ROWS};
}

INLINE struct task runs_of(const struct pattern *pattern, int64_t tile, int level, enum shape shape)
{
    return joined_tasks(pattern, tile, 2 * level + shape, 2 * level + shape + 1);
}

INLINE struct task all_runs(const struct pattern *pattern, int64_t tile, int level, int end_level)
{
    return joined_tasks(pattern, tile, 2 * level, 2 * end_level);
}

INLINE struct task cold_rows(const struct pattern *pattern, int64_t tile)
{
    return joined_tasks(pattern, tile, 2 * pattern->depth, 2 * pattern->depth + 1);
}
