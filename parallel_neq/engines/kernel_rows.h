/* One term on some runs of rows. kernel.c includes this once for each register size, with
 * VARIANT, TARGET, DOUBLES (per register) and MOST_LANES defined.
 */
#define vector NAMED(vector)
typedef double vector __attribute__((vector_size(8 * DOUBLES), aligned(8), may_alias));

#if DOUBLES == 2
#define SWAP_PARTS(v) ((vector){v[1], v[0]})
#define SIGNS ((vector){-1, 1})
#elif DOUBLES == 4
#define SWAP_PARTS(v) ((vector){v[1], v[0], v[3], v[2]})
#define SIGNS ((vector){-1, 1, -1, 1})
#else
#define SWAP_PARTS(v) ((vector){v[1], v[0], v[3], v[2], v[5], v[4], v[7], v[6]})
#define SIGNS ((vector){-1, 1, -1, 1, -1, 1, -1, 1})
#endif
#define EACH_REGISTER _Pragma("GCC unroll 8") for (int r = 0; r < registers; r++)

/* Callers pass the last four arguments as constants, so each use compiles to a loop of its own. */
TARGET INLINE void NAMED(rows)(const struct pattern *pattern, struct term *term,
                               const int32_t *run, const int32_t *end, struct lookahead ahead,
                               const int registers, const int64_t width, const int kind_bytes,
                               const int action)
{
    const vector *current = (const vector *)term->current;
    const vector *previous = (const vector *)term->previous;
    const vector *source = (const vector *)term->source;
    vector *out = (vector *)term->out;
    const double *hoppings = term->hoppings, *onsite = term->onsite;
    const int32_t *columns = pattern->columns;
    const uint8_t *narrow_kinds = pattern->kinds;
    const uint32_t *wide_kinds = pattern->kinds;
    const double scale = term->scale, shift = term->shift, weight = term->weight;
    const double onsite_weight = term->onsite_weight;
    const double re = term->coefficient_re, im = term->coefficient_im / scale;
    const vector signed_scale = scale * SIGNS;
    vector sums[SUMS][2 * MAX_LANES / DOUBLES];
    for (int s = 0; s < SUMS; s++)
        EACH_REGISTER sums[s][r] = (vector){0};

    for (; run < end; run += 2)
        for (int64_t row = run[0], stop = run[1]; row < stop; row++) {
            const int64_t at = row * registers;
            __builtin_prefetch((const void *)(ahead.start + row * ahead.stride), 0, 2);
            if (action == COPY) {
                EACH_REGISTER {
                    const vector x = source[at + r];
                    out[at + r] = re * x + im * signed_scale * SWAP_PARTS(x);
                }
                continue;
            }
            /* The product is p + i q: the bonds need no shuffles, and the row needs one. */
            vector own[2 * MAX_LANES / DOUBLES], p[2 * MAX_LANES / DOUBLES],
                q[2 * MAX_LANES / DOUBLES];
            const double diagonal = onsite_weight * onsite[row] - shift;
            EACH_REGISTER {
                own[r] = current[at + r];
                p[r] = diagonal * own[r];
                /* Adding to -0.0 changes nothing, so the compiler drops it. */
                q[r] = -(vector){0};
                if (action == CLENSHAW || action == FINISH)
                    q[r] = im * source[at + r];
            }
            _Pragma("GCC unroll 3") for (int64_t slot = 0; slot < width; slot++) {
                const int64_t bond = row * width + slot;
                const int64_t kind = kind_bytes == 1 ? narrow_kinds[bond] : wide_kinds[bond];
                const vector *neighbour = current + (int64_t)columns[bond] * registers;
                EACH_REGISTER {
                    p[r] += hoppings[2 * kind] * neighbour[r];
                    q[r] += hoppings[2 * kind + 1] * neighbour[r];
                }
            }
            EACH_REGISTER {
                vector result = -(vector){0};
                if (action == CLENSHAW || action == FINISH)
                    result = re * source[at + r] - previous[at + r];
                if (action == FINISH)
                    result += weight * out[at + r];
                if (action == MOMENT || action == CROSS)
                    result = weight * previous[at + r];
                result += scale * p[r];
                result += signed_scale * SWAP_PARTS(q[r]);
                if (action == EXPECT) {
                    sums[0][r] += source[at + r] * own[r];
                    sums[1][r] += source[at + r] * result;
                    continue;
                }
                if (action == MOMENT || action == CROSS) {
                    sums[0][r] += own[r] * own[r];
                    sums[1][r] += own[r] * result;
                }
                if (action == CROSS)
                    sums[2][r] += source[at + r] * own[r];
                out[at + r] = result;
            }
        }

    const int used_sums = action == CROSS ? 3 : action >= MOMENT ? 2 : 0;
    for (int s = 0; s < used_sums; s++)
        EACH_REGISTER {
            vector *total = (vector *)term->sums[s] + r, *lost = (vector *)term->lost[s] + r;
            const vector rounded = *total + sums[s][r];
            *lost += sums[s][r] - (rounded - *total);
            *total = rounded;
        }
}

#define FOR_ACTION(action, registers)                                                              \
    case action:                                                                                   \
        if (pattern->kind_bytes == 1)                                                              \
            NAMED(rows)(pattern, term, run, end, ahead, registers, 3, 1, action);                  \
        else if (pattern->width == 3)                                                              \
            NAMED(rows)(pattern, term, run, end, ahead, registers, 3, 4, action);                  \
        else                                                                                       \
            NAMED(rows)(pattern, term, run, end, ahead, registers, pattern->width, 4, action);     \
        break;

#define TASK(lanes)                                                                                \
    TARGET static void NAMED(task##lanes)(const struct pattern *pattern, struct term *term,        \
                                          const int32_t *run, const int32_t *end,                  \
                                          struct lookahead ahead)                                  \
    {                                                                                              \
        switch (term->action) {                                                                    \
            FOR_ACTION(COPY, 2 * lanes / DOUBLES)                                                  \
            FOR_ACTION(CLENSHAW, 2 * lanes / DOUBLES)                                              \
            FOR_ACTION(FINISH, 2 * lanes / DOUBLES)                                                \
            FOR_ACTION(MOMENT, 2 * lanes / DOUBLES)                                                \
            FOR_ACTION(CROSS, 2 * lanes / DOUBLES)                                                 \
            FOR_ACTION(EXPECT, 2 * lanes / DOUBLES)                                                \
        }                                                                                          \
    }
#define IF_BUILT(count)                                                                            \
    if (lanes == count && 2 * count >= DOUBLES && count <= MOST_LANES)                             \
        return NAMED(task##count);

TASK(1) TASK(2) TASK(4) TASK(8)

static task_function *NAMED(for_lanes)(int lanes)
{
    IF_BUILT(1) IF_BUILT(2) IF_BUILT(4) IF_BUILT(8)
    return 0;
}

#undef IF_BUILT
#undef TASK
#undef FOR_ACTION
#undef EACH_REGISTER
#undef SIGNS
#undef SWAP_PARTS
#undef vector
#undef MOST_LANES
#undef DOUBLES
#undef TARGET
#undef VARIANT
