/* The fused engine's kernel: run several terms of a recursion, tile by tile.
 *
 * A block of vectors is an array [rows][lanes] of complex doubles. kernel.py mirrors the
 * structures here, and tiling.py explains why the order of the tiles is safe.
 */
#include <stdint.h>

#if defined(__x86_64__)
#include <xmmintrin.h>
#endif

/* With P = scale * (H - shift) current, a term does one of these to each row. */
enum action {
    COPY,     /* out = coefficient * source */
    CLENSHAW, /* out = P - previous + coefficient * source */
    FINISH,   /* out = P - previous + coefficient * source + weight * out */
    MOMENT,   /* out = P + weight * previous; sums <current|current>, <current|out> */
    CROSS,    /* as MOMENT, and also sums <source|current> */
    EXPECT,   /* sums <source|current>, <source|P> */
};

enum { SUMS = 3, MAX_LANES = 8 };

struct term {
    int64_t action;
    const double *hoppings, *onsite;
    const double *current, *previous, *source;
    double *out;
    double scale, shift, onsite_weight, weight, coefficient_re, coefficient_im;
    /* Rounded totals and what the rounding lost: a weak pulse changes the 7th digit. */
    double sums[SUMS][2 * MAX_LANES], lost[SUMS][2 * MAX_LANES];
};

struct pattern {
    int64_t width, kind_bytes, depth, rows_ahead;
    const int32_t *columns; /* [rows][width] */
    const void *kinds;      /* [rows][width], indices into a term's hoppings */
    const int64_t *tasks;   /* [tiles * depth + 1], indices into runs */
    const int32_t *runs;    /* pairs of first row and end row */
};

/* While it works on a row, a task prefetches the cache line at start + row * stride. */
struct lookahead {
    uintptr_t start, stride;
};

typedef void task_function(const struct pattern *, struct term *, const int32_t *, const int32_t *,
                           struct lookahead);

#define INLINE static inline __attribute__((always_inline))
#define JOIN_(a, b) a##_##b
#define JOIN(a, b) JOIN_(a, b)
#define NAMED(name) JOIN(name, VARIANT)

#define VARIANT portable
#define TARGET
#define DOUBLES 2
#define MOST_LANES 8
#include "kernel_rows.h"

#if defined(__x86_64__)
#define VARIANT fma
#define TARGET __attribute__((target("avx2,fma")))
#define DOUBLES 2
#define MOST_LANES 1
#include "kernel_rows.h"

#define VARIANT avx2
#define TARGET __attribute__((target("avx2,fma")))
#define DOUBLES 4
#define MOST_LANES 8
#include "kernel_rows.h"

#define VARIANT avx512
#define TARGET __attribute__((target("avx512f,fma")))
#define DOUBLES 8
#define MOST_LANES 8
#include "kernel_rows.h"
#endif

/* 0: portable, 1: AVX2, 2: AVX-512. Asked at run time: login and compute nodes differ. */
int best_instruction_set(void)
{
#if defined(__x86_64__)
    if (__builtin_cpu_supports("avx2") && __builtin_cpu_supports("fma"))
        return __builtin_cpu_supports("avx512f") ? 2 : 1;
#endif
    return 0;
}

static task_function *choose(int instruction_set, int lanes)
{
#if defined(__x86_64__)
    if (instruction_set >= 2 && lanes >= 4)
        return for_lanes_avx512(lanes);
    if (instruction_set >= 1)
        return lanes >= 2 ? for_lanes_avx2(lanes) : for_lanes_fma(lanes);
#endif
    return for_lanes_portable(lanes);
}

/* Only a tile's first level reads main memory. So that this overlaps with arithmetic, each level
 * fetches one cache line a row of some array for the tiles to come. Prefetches never fault.
 */
static struct lookahead plan_lookahead(const struct pattern *pattern, const struct term *term,
                                       int lanes, int level)
{
    const uintptr_t row = 16 * lanes, second_line = row > 64 ? 64 : 0;
    const uintptr_t source = (uintptr_t)term->source, current = (uintptr_t)term->current;
    /* `current` alternates between the two work arrays from level to level. */
    const struct lookahead streams[] = {
        {(uintptr_t)pattern->columns, 4 * pattern->width},
        {source, row},
        {current, row},
        {current, row},
        {source + second_line, row},
        {current + second_line, row},
        {current + second_line, row},
        {(uintptr_t)term->onsite, 8},
        {(uintptr_t)pattern->kinds, pattern->kind_bytes * pattern->width},
    };
    struct lookahead chosen = streams[level < 9 ? level : 8];
    chosen.start += pattern->rows_ahead * chosen.stride;
    return chosen;
}

/* On each of the given tiles in turn, run terms[level] for each of the given levels. */
void sweep(const struct pattern *pattern, struct term *terms, int instruction_set, int lanes,
           int first_tile, int end_tile, int first_level, int end_level)
{
    task_function *run = choose(instruction_set, lanes);
#if defined(__x86_64__)
    /* A vector spreading from one site has a fringe of subnormal numbers, which are slow. */
    const unsigned control = _mm_getcsr();
    _mm_setcsr(control | 0x8040);
#endif
    for (int64_t tile = first_tile; tile < end_tile; tile++)
        for (int level = first_level; level < end_level; level++) {
            const int64_t *task = pattern->tasks + tile * pattern->depth + level;
            if (task[0] < task[1])
                run(pattern, terms + level, pattern->runs + 2 * task[0],
                    pattern->runs + 2 * task[1],
                    plan_lookahead(pattern, terms + level, lanes, level));
        }
#if defined(__x86_64__)
    _mm_setcsr(control);
#endif
}
