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

/* Run a term on some rows. Only the loop for uniform runs knows of an EXPECT's other operators. */
static void run_term(const struct choice *loops, enum shape shape, const struct pattern *pattern,
                     struct term *term, struct task task, struct lookahead *ahead)
{
    loops[shape].run(pattern, term, task, ahead);
    for (int n = 0; shape != UNIFORM && n < OTHERS && term->formula.others[n]; n++) {
        struct term other = {term->formula};
        const uint64_t lines_per_row = ahead->lines_per_row;
        other.formula.hoppings = term->formula.others[n];
        other.formula.onsite_weight = ahead->lines_per_row = 0; /* these rows have been fetched */
        loops[shape].run(pattern, &other, task, ahead);
        ahead->lines_per_row = lines_per_row;
        for (int lane = 0; lane < 2 * MOST_LANES; lane++)
            term->sums[OF_OTHER(n)][lane] += other.sums[PRODUCT][lane];
    }
}

/* On each of the given tiles in turn, run terms[level] for each of the given levels. */
void sweep(const struct pattern *pattern, struct term *terms, int instruction_set, int single,
           int lanes, int first_tile, int end_tile, int first_level, int end_level)
{
    struct choice loops[3];
    for (enum shape shape = UNIFORM; shape <= ROW_BY_ROW; shape++)
        loops[shape] = (single ? choose_float : choose_double)(instruction_set, lanes, shape);
    const int real_bytes = single ? sizeof(float) : sizeof(double);
    const int fetches = pays_to_prefetch(pattern, lanes, end_level - first_level);
    struct lookahead ahead;
    begin_lookahead(&ahead, pattern, terms + first_level, terms + end_level, lanes, real_bytes);
#if defined(__x86_64__)
    /* A vector spreading from one site has a fringe of subnormal numbers, which are slow. */
    const unsigned control = _mm_getcsr();
    _mm_setcsr(control | 0x8040);
#endif
    for (int64_t tile = first_tile; tile < end_tile; tile++) {
        ahead.lines_per_row = 0;
        if (fetches && tile + TILES_AHEAD < end_tile)
            look_ahead(&ahead, pattern, cold_rows(pattern, tile + TILES_AHEAD),
                       all_runs(pattern, tile, first_level, end_level));
        for (int level = first_level; level < end_level; level++)
            for (enum shape shape = UNIFORM; shape <= MIXED; shape++) {
                struct task task = runs_of(pattern, tile, level, shape);
                if (task.runs == task.end)
                    continue;
                run_term(loops, shape, pattern, terms + level, task, &ahead);
                /* The rows that were too few to fill a register. */
                task.last_rows = loops[shape].together - 1;
                if (task.last_rows)
                    run_term(loops, ROW_BY_ROW, pattern, terms + level, task, &ahead);
            }
    }
#if defined(__x86_64__)
    _mm_setcsr(control);
#endif
}
