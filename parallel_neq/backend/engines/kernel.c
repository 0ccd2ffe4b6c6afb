/* The fused engine's kernel: run several terms of a recursion, tile by tile.
 *
 * tiling.py explains why the order of the tiles is safe.
 */
#include "kernel_types.h"

#include "kernel_prefetch.h"

#if defined(__x86_64__)
#include <immintrin.h>
#endif

struct choice {
    void (*run)(const struct pattern *, struct term *, struct task, struct lookahead *);
    int together; /* the rows that it takes at a time */
};

#define JOIN_(a, b) a##_##b
#define JOIN(a, b) JOIN_(a, b)

#define SINGLE 0
#define real double
#include "kernel_variants.h"

#define SINGLE 1
#define real float
#include "kernel_variants.h"

/* 0: portable, 1: AVX2, 2: AVX-512, with registers of 16, 32 and 64 bytes. Asked at run time: login
 * and compute nodes differ.
 */
int best_instruction_set(void)
{
#if defined(__x86_64__)
    if (__builtin_cpu_supports("avx2") && __builtin_cpu_supports("fma"))
        return __builtin_cpu_supports("avx512f") ? 2 : 1;
#endif
    return 0;
}

/* On each of the given tiles in turn, run terms[level] for each of the given levels. */
void sweep(const struct pattern *pattern, struct term *terms, int instruction_set, int single,
           int lanes, int first_tile, int end_tile, int first_level, int end_level)
{
    struct choice loops[3];
    for (enum shape shape = UNIFORM; shape <= ROW_BY_ROW; shape++)
        loops[shape] = (single ? choose_float : choose_double)(instruction_set, lanes, shape);
    const int real_bytes = single ? sizeof(float) : sizeof(double);
    struct lookahead ahead;
    begin_lookahead(&ahead, pattern, terms + first_level, terms + end_level, lanes, real_bytes);
#if defined(__x86_64__)
    /* A vector spreading from one site has a fringe of subnormal numbers, which are slow. */
    const unsigned control = _mm_getcsr();
    _mm_setcsr(control | 0x8040);
#endif
    for (int64_t tile = first_tile; tile < end_tile; tile++) {
        ahead.lines_per_row = 0;
        if (tile + TILES_AHEAD < end_tile)
            look_ahead(&ahead, pattern, cold_rows(pattern, tile + TILES_AHEAD),
                       all_runs(pattern, tile, first_level, end_level));
        for (int level = first_level; level < end_level; level++)
            for (enum shape shape = UNIFORM; shape <= MIXED; shape++) {
                struct task task = runs_of(pattern, tile, level, shape);
                if (task.runs == task.end)
                    continue;
                loops[shape].run(pattern, terms + level, task, &ahead);
                /* The rows that were too few to fill a register. */
                task.last_rows = loops[shape].together - 1;
                if (task.last_rows)
                    loops[ROW_BY_ROW].run(pattern, terms + level, task, &ahead);
            }
    }
#if defined(__x86_64__)
    _mm_setcsr(control);
#endif
}
