/* Expectation values of several operators on a uniform run. kernel_rows.h includes this for each size.
 *
 * In such a run each slot has one hopping. So the sum of conj(source) * current over a slot's bonds
 * is taken once, and serves every operator.
 */
TARGET INLINE void NAMED(expect_by_slot)(const struct pattern *pattern, const struct formula *f,
                                         int64_t first, int64_t end, vector sums[][SUMS],
                                         const int lanes)
{
    const int registers = REGISTERS_FOR(1, lanes), together = ROWS_IN_REGISTER(REALS, lanes);
    const int64_t width = pattern->width;
    if (first == end)
        return;
    for (int64_t row = first; row < end; row += together) {
        const vector diagonal = NAMED(diagonal)(f, row, 1, lanes);
        EACH_REGISTER {
            const int64_t at = 2 * lanes * row + r * REALS;
            const vector overlap = AT(f->source, at) * AT(f->current, at);
            sums[r][WITH_SOURCE] += overlap;
            sums[r][PRODUCT] += diagonal * overlap;
        }
    }
    for (int64_t slot = 0; slot < width; slot++) {
        const int64_t offset = 2 * lanes * (pattern->columns[width * first + slot] - first);
        const int64_t kind = kind_of(pattern, first, slot, width, pattern->kind_bytes);
        vector re[MOST_LANES], im[MOST_LANES];
        EACH_REGISTER re[r] = im[r] = NOTHING;
        for (int64_t row = first; row < end; row += together)
            EACH_REGISTER {
                const int64_t at = 2 * lanes * row + r * REALS;
                const vector source = NAMED(load_once)(f->source, at);
                const vector value = NAMED(load_once)(f->current, at + offset);
                re[r] += source * value;
                im[r] += source * NAMED(swapped)(value);
            }
        const void *const tables[] = {f->hoppings, f->others[0], f->others[1]};
        const enum sum places[] = {PRODUCT, OF_OTHER(0), OF_OTHER(1)};
#pragma GCC unroll 3
        for (int n = 0; n <= OTHERS; n++)
            if (tables[n]) {
                const real *hopping = REAL_AT(tables[n], 2 * kind);
                EACH_REGISTER sums[r][places[n]] += hopping[0] * re[r] + hopping[1] * SIGNS * im[r];
            }
    }
}
