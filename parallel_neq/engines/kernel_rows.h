/* One term on some runs of rows. kernel.c includes this once for each register size, with
 * VARIANT, TARGET, DOUBLES (per register) and MOST_LANES_BUILT defined.
 *
 * A product is gathered as p + i q, from the real and the imaginary parts of the hoppings: so the
 * bonds need no shuffles, and the row needs one. Callers pass the `const` integers as constants,
 * and each use compiles to a loop of its own. `at` counts the doubles of a block.
 */
#define vector NAMED(vector)
typedef double vector __attribute__((vector_size(8 * DOUBLES), aligned(8), may_alias));

#if DOUBLES == 2
#define EACH_NUMBER(parts) ((vector){parts(0)})
#elif DOUBLES == 4
#define EACH_NUMBER(parts) ((vector){parts(0), parts(1)})
#else
#define EACH_NUMBER(parts) ((vector){parts(0), parts(1), parts(2), parts(3)})
#endif

#ifndef AT /* the same for every size */
#define AT(array, at) (*(vector *)((array) + (at)))
#define NOTHING (-(vector){0}) /* adding -0.0 changes nothing, so the compiler drops it */
#define REGISTERS_FOR(rows, lanes) ((2 * (rows) * (lanes) + DOUBLES - 1) / DOUBLES)
#define EACH_REGISTER _Pragma("GCC unroll 8") for (int r = 0; r < registers; r++)
#define EACH_SLOT(width) _Pragma("GCC unroll 3") for (int64_t slot = 0; slot < width; slot++)
#define SIGN(n) -1, 1
#define SIGNS EACH_NUMBER(SIGN)
#define SWAPPED(n) v[2 * n + 1], v[2 * n]
#define OWN_ONSITE(n) onsite[n], onsite[n]
#define IN_SECOND_ROW(n) n / 2, n / 2
#endif

/* i v is SIGNS * swapped(v). */
TARGET INLINE vector NAMED(swapped)(vector v)
{
    return EACH_NUMBER(SWAPPED);
}

/* Loads are as scarce as multiplications, and GCC would repeat this one for each use. */
TARGET INLINE vector NAMED(load_once)(const double *array, int64_t at)
{
    vector v = AT(array, at);
#if defined(__x86_64__)
    __asm__("" : "+v"(v));
#endif
    return v;
}

/* weight * onsite - shift, for the rows that one register holds. */
TARGET INLINE vector NAMED(diagonal)(const double *onsite, double weight, double shift,
                                     const int lanes)
{
    if (ROWS_IN_REGISTER(DOUBLES, lanes) == 1)
        return NOTHING + (weight * onsite[0] - shift);
    if (lanes == 1)
        return weight * EACH_NUMBER(OWN_ONSITE) - shift;
    /* Two rows of two lanes, which GCC would shuffle through memory. */
    const vector second = weight * EACH_NUMBER(IN_SECOND_ROW);
    return (weight - second) * onsite[0] - shift + second * onsite[1];
}

/* What the action adds to P, but for the imaginary part of its coefficient. */
TARGET INLINE vector NAMED(addend)(const struct formula *f, int64_t at, vector source,
                                   const int action)
{
    if (action == EXPECT)
        return NOTHING;
    if (!HAS_COEFFICIENT(action))
        return -AT(f->previous, at);
    vector addend = f->re * source - AT(f->previous, at);
    if (action == FINISH)
        addend += f->weight * AT(f->out, at);
    return addend;
}

/* Store the result, and add to the action's sums. */
TARGET INLINE void NAMED(collect)(const struct formula *f, int64_t at, vector own, vector result,
                                  vector *sums, const int action)
{
    if (action == MOMENT || action == BOTH) {
        sums[NORM] += own * own;
        sums[PRODUCT] += own * result;
    }
    if (action == OVERLAP || action == BOTH || action == EXPECT)
        sums[WITH_SOURCE] += AT(f->source, at) * own;
    if (action == EXPECT)
        sums[PRODUCT] += AT(f->source, at) * result;
    else
        AT(f->out, at) = result;
}

/* Rows from `row` toward `end`, `together` at a time. Returns the first row left. */
TARGET INLINE int64_t NAMED(any_bonds)(const struct pattern *pattern, const struct formula *f,
                                       int64_t row, int64_t end, vector sums[][SUMS],
                                       const int together, const int lanes, const int64_t width,
                                       const int kind_bytes, const int action)
{
    const int registers = REGISTERS_FOR(together, lanes);
    for (; row + together <= end; row += together) {
        const int64_t first = 2 * lanes * row;
        vector p[MOST_LANES], q[MOST_LANES], source[MOST_LANES];
        EACH_REGISTER {
            const double *onsite = f->onsite + row + r * DOUBLES / (2 * lanes);
            p[r] = NAMED(diagonal)(onsite, f->onsite_weight, f->shift, lanes) *
                   AT(f->current, first + r * DOUBLES);
            q[r] = source[r] = NOTHING;
            if (HAS_COEFFICIENT(action)) {
                source[r] = NAMED(load_once)(f->source, first + r * DOUBLES);
                q[r] = f->im / f->scale * source[r];
            }
        }
        EACH_SLOT(width) {
            const int64_t bond = row * width + slot, column = pattern->columns[bond];
            const double *hopping = f->hoppings + 2 * kind_of(pattern, bond, kind_bytes);
            EACH_REGISTER {
                const vector value = NAMED(load_once)(f->current + 2 * lanes * column, r * DOUBLES);
                p[r] += hopping[0] * value;
                q[r] += hopping[1] * value;
            }
        }
        EACH_REGISTER {
            const int64_t at = first + r * DOUBLES;
            vector result = NAMED(addend)(f, at, source[r], action) + f->scale * p[r];
            result += f->scale * SIGNS * NAMED(swapped)(q[r]);
            NAMED(collect)(f, at, AT(f->current, at), result, sums[r % REGISTERS_FOR(1, lanes)],
                           action);
        }
    }
    return row;
}

/* A uniform run with three bonds a row, which stay in registers with their scale and signs. */
TARGET INLINE void NAMED(three_bonds)(const struct pattern *pattern, const struct formula *f,
                                      int64_t row, int64_t end, vector sums[][SUMS],
                                      const int lanes, const int action)
{
    const int registers = REGISTERS_FOR(1, lanes), together = ROWS_IN_REGISTER(DOUBLES, lanes);
    vector real[3], imaginary[3];
    int64_t offsets[3];
    EACH_SLOT(3) {
        const int64_t bond = 3 * row + slot;
        const double *hopping = f->hoppings + 2 * kind_of(pattern, bond, pattern->kind_bytes);
        real[slot] = (NOTHING + f->scale) * hopping[0];
        imaginary[slot] = -f->scale * SIGNS * hopping[1];
        offsets[slot] = 2 * lanes * (pattern->columns[bond] - row);
    }
    for (; row + together <= end; row += together) {
        const vector diagonal = NAMED(diagonal)(f->onsite + row, f->scale * f->onsite_weight,
                                                f->scale * f->shift, lanes);
        EACH_REGISTER {
            const int64_t at = 2 * lanes * row + r * DOUBLES;
            const vector own = AT(f->current, at);
            vector source = NOTHING, q = NOTHING;
            if (HAS_COEFFICIENT(action)) {
                source = NAMED(load_once)(f->source, at);
                q = -f->im * SIGNS * source;
            }
            vector p = NAMED(addend)(f, at, source, action) + diagonal * own;
            EACH_SLOT(3) {
                const vector value = NAMED(load_once)(f->current, at + offsets[slot]);
                p += real[slot] * value;
                q += imaginary[slot] * value;
            }
            NAMED(collect)(f, at, own, p + NAMED(swapped)(q), sums[r], action);
        }
    }
}

/* One run, but for last rows that do not fill a register. */
TARGET INLINE void NAMED(run)(const struct pattern *pattern, const struct formula *f, int64_t row,
                              int64_t end, vector sums[][SUMS], const int lanes, const int uniform,
                              const int action)
{
    const int few = ROWS_IN_REGISTER(DOUBLES, lanes), many = ROWS_IN_REGISTER(4 * DOUBLES, lanes);
    const int64_t width = pattern->width;
    if (action == COPY) {
        end -= (end - row) % few;
        for (int64_t at = 2 * lanes * row; at < 2 * lanes * end; at += DOUBLES) {
            const vector source = AT(f->source, at);
            AT(f->out, at) = f->re * source + f->im * SIGNS * NAMED(swapped)(source);
        }
    } else if (uniform && width == 3) {
        NAMED(three_bonds)(pattern, f, row, end, sums, lanes, action);
    } else if (uniform) {
        if (many > few)
            row = NAMED(any_bonds)(pattern, f, row, end, sums, many, lanes, width, 4, action);
        NAMED(any_bonds)(pattern, f, row, end, sums, few, lanes, width, 4, action);
    } else if (pattern->kind_bytes == 1) {
        NAMED(any_bonds)(pattern, f, row, end, sums, 1, lanes, 3, 1, action);
    } else if (width == 3) {
        NAMED(any_bonds)(pattern, f, row, end, sums, 1, lanes, 3, 4, action);
    } else {
        NAMED(any_bonds)(pattern, f, row, end, sums, 1, lanes, width, 4, action);
    }
}

TARGET INLINE void NAMED(task)(const struct pattern *shared, struct term *term, struct task task,
                               struct lookahead *ahead, const int lanes, const int uniform,
                               const int action)
{
    /* Copies, which the compiler can keep in registers across the stores. */
    const struct pattern pattern = *shared;
    const struct formula formula = term->formula;
    const int registers = REGISTERS_FOR(1, lanes);
    vector sums[MOST_LANES][SUMS];
    EACH_REGISTER sums[r][NORM] = sums[r][PRODUCT] = sums[r][WITH_SOURCE] = (vector){0};

    for (const int32_t *run = task.runs; run < task.end; run += 2) {
        const int64_t end = run[1], rows = (end - run[0]) & task.last_rows;
        prefetch(ahead, rows - rows % ROWS_IN_REGISTER(DOUBLES, lanes));
        NAMED(run)(&pattern, &formula, end - rows, end, sums, lanes, uniform, action);
    }

    if (action == COPY || HAS_COEFFICIENT(action))
        return;
    for (int s = 0; s < SUMS; s++)
        EACH_REGISTER {
            vector *total = (vector *)term->sums[s] + r, *lost = (vector *)term->lost[s] + r;
            const vector rounded = *total + sums[r][s];
            *lost += sums[r][s] - (rounded - *total);
            *total = rounded;
        }
}

#define CASE(action, lanes, uniform)                                                               \
    case action:                                                                                   \
        NAMED(task)(pattern, term, task, ahead, lanes, uniform, action);                           \
        break;

#define LOOP(name, lanes, uniform)                                                                 \
    TARGET static void NAMED(name##lanes)(const struct pattern *pattern, struct term *term,        \
                                          struct task task, struct lookahead *ahead)               \
    {                                                                                              \
        switch (term->formula.action) {                                                            \
            CASE(COPY, lanes, uniform)                                                             \
            CASE(CLENSHAW, lanes, uniform)                                                         \
            CASE(FINISH, lanes, uniform)                                                           \
            CASE(MOMENT, lanes, uniform)                                                           \
            CASE(OVERLAP, lanes, uniform)                                                          \
            CASE(BOTH, lanes, uniform)                                                             \
            CASE(EXPECT, lanes, uniform)                                                           \
        }                                                                                          \
    }
#define LOOPS(lanes) LOOP(uniform, lanes, 1) LOOP(mixed, lanes, 0)
LOOPS(1) LOOPS(2) LOOPS(4) LOOPS(8)

/* In a mixed run, rows cannot share a register. Loops that are never chosen are not built. */
#define CHOOSE(count)                                                                              \
    if (lanes == count && count <= MOST_LANES_BUILT && uniform)                                    \
        return NAMED(uniform##count);                                                              \
    if (lanes == count && count <= MOST_LANES_BUILT && ROWS_IN_REGISTER(DOUBLES, count) == 1)      \
        return NAMED(mixed##count);

static loop *NAMED(loop_for)(int lanes, int uniform)
{
    CHOOSE(1) CHOOSE(2) CHOOSE(4) CHOOSE(8)
    return 0;
}

#undef EACH_NUMBER
#undef vector
#undef MOST_LANES_BUILT
#undef DOUBLES
#undef TARGET
#undef VARIANT
