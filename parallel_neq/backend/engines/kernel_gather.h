/* Registers of AVX that hold several narrow rows with nothing in common. kernel_rows.h includes
 * this for each size.
 */
#if BYTES == 32 || BYTES == 64

/* The `bytes` at an address, over and over. */
TARGET INLINE vector NAMED(repeated)(const real *at, const int bytes)
{
#if BYTES == 32
    return bytes == 8 ? (vector)_mm256_broadcast_sd((const double *)at)
                      : (vector)_mm256_broadcast_pd((const __m128d *)at);
#else
    return bytes == 8    ? (vector)_mm512_broadcastsd_pd(_mm_load_sd((const double *)at))
           : bytes == 16 ? (vector)_mm512_broadcast_f32x4(_mm_loadu_ps((const float *)at))
                         : (vector)_mm512_broadcast_f64x4(_mm256_loadu_pd((const double *)at));
#endif
}

/* Each of `together` parts of a register is filled with the `bytes` at its own address. */
TARGET INLINE vector NAMED(gathered)(const real *const *at, const int together, const int bytes)
{
    vector v = NAMED(repeated)(at[0], bytes);
#if BYTES == 32
    v = (vector)_mm256_blend_pd((__m256d)v, (__m256d)NAMED(repeated)(at[1], bytes), 12);
#else
#pragma GCC unroll 3
    for (int part = 1; part < together; part++)
        v = (vector)_mm512_mask_blend_pd((__mmask8)(255 << part * 8 / together), (__m512d)v,
                                         (__m512d)NAMED(repeated)(at[part], bytes));
#endif
    return v;
}

/* Add one slot of the rows from `row` on. */
TARGET INLINE void NAMED(add_gathered)(const struct pattern *pattern, const struct formula *f,
                                       int64_t row, int64_t slot, vector *p, vector *q,
                                       const int lanes, const int64_t width, const int kind_bytes)
{
    const int together = ROWS_IN_REGISTER(REALS, lanes);
    const real *values[MOST_LANES], *hoppings[MOST_LANES];
#pragma GCC unroll 4
    for (int part = 0; part < together; part++) {
        const int64_t column = pattern->columns[(row + part) * width + slot];
        values[part] = REAL_AT(f->current, 2 * lanes * column);
        hoppings[part] = HOPPING_OF(row + part, slot, width, kind_bytes);
    }
    const vector value = NAMED(gathered)(values, together, BYTES / together);
    /* With no kinds, the rows' hoppings lie side by side in a padded table. */
    if (kind_bytes) {
        const vector v = NAMED(gathered)(hoppings, together, 2 * sizeof(real));
        *p += EACH_NUMBER(REAL_PART) * value;
        *q += EACH_NUMBER(IMAGINARY_PART) * value;
    } else {
        const vector v = NAMED(load_once)(hoppings[0], 0);
        *p += EACH_NUMBER(REAL_OF_ITS_ROW) * value;
        *q += EACH_NUMBER(IMAGINARY_OF_ITS_ROW) * value;
    }
}

#endif
