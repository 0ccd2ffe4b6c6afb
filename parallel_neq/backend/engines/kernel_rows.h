/* One term on some runs of rows, for one type of `real` and registers of BYTES.
 *
 * A product is gathered as p + i q, from the real and the imaginary parts of the hoppings: so the
 * bonds need no shuffles, and the row needs one. Callers pass the `const` integers as constants,
 * and each use compiles to a loop of its own. `at` counts the reals of a block.
 */
#define vector NAMED(vector)
typedef real vector __attribute__((vector_size(BYTES), aligned(sizeof(real)), may_alias));

#ifndef AT /* the same for every size */
#define REALS (BYTES / (SINGLE ? 4 : 8))
#define REAL_AT(array, at) ((const real *)(array) + (at))
#define AT(array, at) (*(vector *)REAL_AT(array, at))
#define NOTHING (-(vector){0}) /* adding -0.0 changes nothing, so the compiler drops it */
#define SCALE ((real)(SINGLE && action != FINISH && action != FACTOR ? 1 : f->scale))
#define REGISTERS_FOR(rows, lanes) ((2 * (rows) * (lanes) + REALS - 1) / REALS)
#define EACH_REGISTER _Pragma("GCC unroll 8") for (int r = 0; r < registers; r++)
#define EACH_SLOT(width) _Pragma("GCC unroll 3") for (int64_t slot = 0; slot < width; slot++)
#define SIGN(n) -1, 1
#define SIGNS EACH_NUMBER(SIGN)
#define SWAPPED(n) v[2 * n + 1], v[2 * n]
#define OF_ITS_ROW(n) v[n / lanes], v[n / lanes]
#define REAL_PART(n) v[2 * n], v[2 * n]
#define IMAGINARY_PART(n) v[2 * n + 1], v[2 * n + 1]
#define REAL_OF_ITS_ROW(n) REAL_PART((n / lanes))
#define IMAGINARY_OF_ITS_ROW(n) IMAGINARY_PART((n / lanes))
#define HOPPING_OF(...) REAL_AT(f->hoppings, 2 * kind_of(pattern, __VA_ARGS__))
#define OWN_ONSITE(n) onsite[n], onsite[n]
#define IN_SECOND_ROW(n) n / 2, n / 2
#define FOUR(parts, n) parts(n), parts((n + 1)), parts((n + 2)), parts((n + 3))
#define LONGEST_SUM 64 /* of floats: its rounding grows in proportion */
#endif

#if REALS == 2
#define EACH_NUMBER(parts) ((vector){parts(0)})
#elif REALS == 4
#define EACH_NUMBER(parts) ((vector){parts(0), parts(1)})
#elif REALS == 8
#define EACH_NUMBER(parts) ((vector){FOUR(parts, 0)})
#else
#define EACH_NUMBER(parts) ((vector){FOUR(parts, 0), FOUR(parts, 4)})
#endif

/* i v is SIGNS * swapped(v). */
TARGET INLINE vector NAMED(swapped)(vector v)
{
    return EACH_NUMBER(SWAPPED);
}

/* Loads are as scarce as multiplications, and GCC would repeat this one for each use. */
TARGET INLINE vector NAMED(load_once)(const void *array, int64_t at)
{
    vector v = AT(array, at);
#if defined(__x86_64__) && BYTES >= 16
    __asm__("" : "+v"(v));
#endif
    return v;
}

/* scale * (H - shift) on the diagonal, for the rows that one register holds. */
TARGET INLINE vector NAMED(diagonal)(const struct formula *f, int64_t row, real scale,
                                     const int lanes)
{
    const real *onsite = REAL_AT(f->onsite, row);
    const real weight = SINGLE ? scale : scale * f->onsite_weight;
    const real shift = SINGLE ? 0 : scale * f->shift;
    if (ROWS_IN_REGISTER(REALS, lanes) == 1)
        return NOTHING + (weight * onsite[0] - shift);
    if (SINGLE) {
        const vector v = NAMED(load_once)(onsite, 0); /* this table is padded */
        return weight * EACH_NUMBER(OF_ITS_ROW);
    }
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
    if (action == FACTOR)
        return (real)f->re * AT(f->source, at);
    if (action == PAIR)
        return (real)f->re * AT(f->source, at) - AT(f->previous, at) +
               (real)f->im * AT(f->partner, at);
    if (!HAS_COEFFICIENT(action))
        return -AT(f->previous, at);
    vector addend = (real)f->re * source - AT(f->previous, at);
    if (action == FINISH && !SINGLE)
        addend += (real)f->weight * AT(f->out, at);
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

#include "kernel_gather.h"

/* Rows from `row` toward `end`, `together` at a time. Returns the first row left. */
TARGET INLINE int64_t NAMED(any_bonds)(const struct pattern *pattern, const struct formula *f,
                                       int64_t row, int64_t end, vector sums[][SUMS],
                                       const int together, const int lanes, const int uniform,
                                       const int64_t width, const int kind_bytes, const int action)
{
    const int registers = REGISTERS_FOR(together, lanes);
    for (; row + together <= end; row += together) {
        const int64_t first = 2 * lanes * row;
        vector p[MOST_LANES], q[MOST_LANES], source[MOST_LANES];
        EACH_REGISTER {
            p[r] = NAMED(diagonal)(f, row + r * REALS / (2 * lanes), 1, lanes) *
                   AT(f->current, first + r * REALS);
            q[r] = source[r] = NOTHING;
            if (HAS_COEFFICIENT(action)) {
                source[r] = NAMED(load_once)(f->source, first + r * REALS);
                q[r] = (real)(f->im / SCALE) * source[r];
            }
        }
        EACH_SLOT(width) {
#if BYTES >= 32
            if (together > 1 && !uniform) {
                NAMED(add_gathered)(pattern, f, row, slot, p, q, lanes, width, kind_bytes);
                continue;
            }
#endif
            const int64_t column = pattern->columns[row * width + slot];
            const real *hopping = HOPPING_OF(row, slot, width, kind_bytes);
            EACH_REGISTER {
                const vector value = NAMED(load_once)(f->current, 2 * lanes * column + r * REALS);
                p[r] += hopping[0] * value;
                q[r] += hopping[1] * value;
            }
        }
        EACH_REGISTER {
            const int64_t at = first + r * REALS;
            vector result = NAMED(addend)(f, at, source[r], action);
            if (action == FACTOR) { /* -i (p + i q) = q - i p */
                result += SCALE * (q[r] - SIGNS * NAMED(swapped)(p[r]));
            } else {
                result += SCALE * p[r];
                result += SCALE * SIGNS * NAMED(swapped)(q[r]);
            }
            NAMED(collect)(f, at, AT(f->current, at), result, sums[r % REGISTERS_FOR(1, lanes)],
                           action);
        }
    }
    return row;
}

/* A uniform run with three bonds a row, which stay in registers with their scale and signs. Those
 * of a FACTOR also take its -i.
 */
TARGET INLINE void NAMED(three_bonds)(const struct pattern *pattern, const struct formula *f,
                                      int64_t row, int64_t end, vector sums[][SUMS],
                                      const int lanes, const int action)
{
    const int registers = REGISTERS_FOR(1, lanes), together = ROWS_IN_REGISTER(REALS, lanes);
    vector re[3], im[3];
    int64_t offsets[3];
    EACH_SLOT(3) {
        const real *hopping = HOPPING_OF(row, slot, 3, pattern->kind_bytes);
        re[slot] = (NOTHING + SCALE) * (action == FACTOR ? hopping[1] : hopping[0]);
        im[slot] = -SCALE * SIGNS * (action == FACTOR ? -hopping[0] : hopping[1]);
        offsets[slot] = 2 * lanes * (pattern->columns[3 * row + slot] - row);
    }
    for (; row + together <= end; row += together) {
        const vector diagonal = NAMED(diagonal)(f, row, SCALE, lanes);
        EACH_REGISTER {
            const int64_t at = 2 * lanes * row + r * REALS;
            const vector own = AT(f->current, at);
            vector source = NOTHING, q = NOTHING;
            if (HAS_COEFFICIENT(action)) {
                source = NAMED(load_once)(f->source, at);
                q = -(real)f->im * SIGNS * source;
            }
            vector p = NOTHING;
            if (action == FACTOR)
                q = SIGNS * diagonal * own;
            else
                p = NAMED(addend)(f, at, source, action) + diagonal * own;
            EACH_SLOT(3) {
                const vector value = NAMED(load_once)(f->current, at + offsets[slot]);
                p += re[slot] * value;
                q += im[slot] * value;
            }
            if (action == FACTOR) /* the largest part comes last, which rounds least */
                p += NAMED(addend)(f, at, source, action);
            NAMED(collect)(f, at, own, p + NAMED(swapped)(q), sums[r], action);
        }
    }
}

#include "kernel_expect.h"

/* The actions that take no product. */
TARGET INLINE void NAMED(transfer)(const struct formula *f, int64_t first, int64_t end,
                                   const int action)
{
    typedef double wide __attribute__((vector_size(8 * REALS), aligned(8), may_alias));
    for (int64_t at = first; at < end; at += REALS)
        if (action == NARROW) {
            AT(f->out, at) = __builtin_convertvector(*(wide *)((double *)f->source + at), vector);
        } else if (action == WIDEN) {
            for (int n = 0; n < REALS; n++) {
                double *out = (double *)f->out + at + n;
                *out = f->weight * *out + f->re * *REAL_AT(f->source, at + n);
            }
        } else {
            const vector source = AT(f->source, at);
            AT(f->out, at) = (real)f->re * source + (real)f->im * SIGNS * NAMED(swapped)(source);
        }
}

/* One run, but for last rows that do not fill a register. */
TARGET INLINE void NAMED(run)(const struct pattern *pattern, const struct formula *f, int64_t row,
                              int64_t end, vector sums[][SUMS], const int lanes, const int uniform,
                              const int action)
{
    const int few = ROWS_IN_REGISTER(REALS, lanes), many = ROWS_IN_REGISTER(4 * REALS, lanes);
    const int64_t width = pattern->width;
    if (action == COPY || action == NARROW || action == WIDEN) {
        NAMED(transfer)(f, 2 * lanes * row, 2 * lanes * (end - (end - row) % few), action);
    } else if (uniform && action == EXPECT) {
        NAMED(expect_by_slot)(pattern, f, row, end - (end - row) % few, sums, lanes);
    } else if (uniform && width == 3) {
        NAMED(three_bonds)(pattern, f, row, end, sums, lanes, action);
    } else if (uniform) {
        if (many > few)
            row = NAMED(any_bonds)(pattern, f, row, end, sums, many, lanes, 1, width, 4, action);
        NAMED(any_bonds)(pattern, f, row, end, sums, few, lanes, 1, width, 4, action);
    } else if (SINGLE && pattern->kind_bytes == 0) {
        NAMED(any_bonds)(pattern, f, row, end, sums, few, lanes, 0, 3, 0, action);
    } else if (pattern->kind_bytes == 1) {
        NAMED(any_bonds)(pattern, f, row, end, sums, few, lanes, 0, 3, 1, action);
    } else if (width == 3) {
        NAMED(any_bonds)(pattern, f, row, end, sums, few, lanes, 0, 3, 4, action);
    } else {
        NAMED(any_bonds)(pattern, f, row, end, sums, few, lanes, 0, width, 4, action);
    }
}

/* Move the sums from the registers to the term's totals. */
TARGET INLINE void NAMED(add_up)(struct term *term, vector sums[][SUMS], const int registers,
                                 const int count)
{
    for (int s = 0; s < count; s++)
        EACH_REGISTER {
#if SINGLE
            typedef double wide __attribute__((vector_size(8 * REALS), aligned(8), may_alias));
            ((wide *)term->sums[s])[r] += __builtin_convertvector(sums[r][s], wide);
#else
            vector *total = (vector *)term->sums[s] + r, *lost = (vector *)term->lost[s] + r;
            const vector rounded = *total + sums[r][s];
            *lost += sums[r][s] - (rounded - *total);
            *total = rounded;
#endif
            sums[r][s] = (vector){0};
        }
}

TARGET INLINE void NAMED(task)(const struct pattern *shared, struct term *term, struct task task,
                               struct lookahead *ahead, const int lanes, const int uniform,
                               const int action)
{
    /* Copies, which the compiler can keep in registers across the stores. */
    const struct pattern pattern = *shared;
    const struct formula formula = term->formula;
    const int registers = REGISTERS_FOR(1, lanes), in_pieces = SINGLE && HAS_SUMS(action);
    vector sums[MOST_LANES][SUMS];
    const int count = action == EXPECT ? SUMS : WITH_SOURCE + 1;
    for (int s = 0; s < count; s++)
        EACH_REGISTER sums[r][s] = (vector){0};

    const int64_t piece = LONGEST_SUM * ROWS_IN_REGISTER(REALS, lanes);
    int64_t summed = 0;
    for (const int32_t *run = task.runs; run < task.end; run += 2) {
        const int64_t end = run[1], rows = (end - run[0]) & task.last_rows;
        prefetch(ahead, rows - rows % ROWS_IN_REGISTER(REALS, lanes));
        for (int64_t row = end - rows, next; row < end; row = next) {
            next = in_pieces && row + piece < end ? row + piece : end;
            NAMED(run)(&pattern, &formula, row, next, sums, lanes, uniform, action);
            if (in_pieces && (summed += next - row) >= piece / 2) {
                NAMED(add_up)(term, sums, registers, count);
                summed = 0;
            }
        }
    }
    if (HAS_SUMS(action))
        NAMED(add_up)(term, sums, registers, count);
}

#define CASE(action, lanes, uniform)                                                               \
    case action:                                                                                   \
        if (SINGLE ? action != EXPECT : action <= EXPECT)                                          \
            NAMED(task)(pattern, term, task, ahead, lanes, uniform, action);                       \
        break;

#define LOOP(name, lanes, uniform)                                                                 \
    TARGET static void NAMED(name##lanes)(const struct pattern *pattern, struct term *term,        \
                                          struct task task, struct lookahead *ahead)               \
    {                                                                                              \
        switch (term->formula.action) {                                                            \
            CASE(COPY, lanes, uniform)                                                             \
            CASE(CLENSHAW, lanes, uniform)                                                         \
            CASE(FINISH, lanes, uniform)                                                           \
            CASE(FACTOR, lanes, uniform)                                                           \
            CASE(MOMENT, lanes, uniform)                                                           \
            CASE(OVERLAP, lanes, uniform)                                                          \
            CASE(BOTH, lanes, uniform)                                                             \
            CASE(EXPECT, lanes, uniform)                                                           \
            CASE(PAIR, lanes, uniform)                                                             \
            CASE(NARROW, lanes, uniform)                                                           \
            CASE(WIDEN, lanes, uniform)                                                            \
        }                                                                                          \
    }
#define LOOPS(lanes) LOOP(uniform, lanes, 1) LOOP(mixed, lanes, 0)
LOOPS(1) LOOPS(2) LOOPS(4) LOOPS(8)

/* Loops that are never chosen are not built. Only rows of 16 bytes or more are gathered. */
#define CHOOSE(count)                                                                              \
    if (lanes == count) {                                                                          \
        const int rows = ROWS_IN_REGISTER(REALS, count);                                           \
        const int gathers = shape == MIXED && rows > 1 && BYTES / rows >= 16;                      \
        if (shape == UNIFORM && !ONLY_FOR_NARROW_ROWS)                                             \
            return (struct choice){NAMED(uniform##count), rows};                                   \
        if (gathers || (ONLY_FOR_NARROW_ROWS ? 2 * count == REALS : rows == 1))                    \
            return (struct choice){NAMED(mixed##count), rows};                                     \
    }

static struct choice NAMED(loop_for)(int lanes, enum shape shape)
{
    CHOOSE(1) CHOOSE(2) CHOOSE(4) CHOOSE(8)
    return (struct choice){0};
}

#undef EACH_NUMBER
#undef vector
#undef ONLY_FOR_NARROW_ROWS
#undef BYTES
#undef TARGET
#undef VARIANT
