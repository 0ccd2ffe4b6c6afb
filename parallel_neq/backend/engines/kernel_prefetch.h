/* A tile finds its new rows in main memory. So that this traffic overlaps with arithmetic, an
 * earlier tile fetches them, a few cache lines before each of its runs. Prefetches never fault.
 */
enum { TILES_AHEAD = 2, LINE_BYTES = 64, MOST_LINES = 8192, MOST_ARRAYS = 11, FRACTION_BITS = 16 };

struct lookahead {
    int arrays;
    uintptr_t starts[MOST_ARRAYS], row_bytes[MOST_ARRAYS];
    uintptr_t hoppings, hopping_bytes;
    uint64_t position, lines_per_row; /* with FRACTION_BITS */
    uintptr_t lines[MOST_LINES];
};

/* A small block stays in the last cache. A sweep of few levels has little arithmetic to hide the
 * traffic behind, and the processor fetches its rows well enough by itself.
 */
static int pays_to_prefetch(const struct pattern *pattern, int lanes, int levels)
{
    enum { CACHED_VALUES = 1 << 20, FEWEST_LEVELS = 8 };
    return pattern->kinds_differ || (pattern->rows * lanes > CACHED_VALUES && levels >= FEWEST_LEVELS);
}

static void watch(struct lookahead *ahead, const void *array, uintptr_t row_bytes)
{
    for (int a = 0; a < ahead->arrays; a++)
        if (ahead->starts[a] == (uintptr_t)array)
            return;
    if (array && ahead->arrays < MOST_ARRAYS) {
        ahead->starts[ahead->arrays] = (uintptr_t)array;
        ahead->row_bytes[ahead->arrays++] = row_bytes;
    }
}

/* Note the arrays that these terms go through. */
static void begin_lookahead(struct lookahead *ahead, const struct pattern *pattern,
                            const struct term *term, const struct term *end, int lanes,
                            int real_bytes)
{
    ahead->arrays = ahead->position = ahead->lines_per_row = 0;
    ahead->hoppings = 0;
    ahead->hopping_bytes = 2 * real_bytes;
    watch(ahead, pattern->columns, 4 * pattern->width);
    if (pattern->kind_bytes)
        watch(ahead, pattern->kinds, pattern->kind_bytes * pattern->width);
    for (; term < end; term++) {
        const struct formula *f = &term->formula;
        ahead->hoppings = f->hoppings ? (uintptr_t)f->hoppings : ahead->hoppings;
        for (int slot = 0; f->hoppings && !pattern->kind_bytes && slot < pattern->width; slot++)
            watch(ahead, (const char *)f->hoppings + slot * pattern->rows * 2 * real_bytes,
                  2 * real_bytes);
        watch(ahead, f->onsite, real_bytes);
        watch(ahead, f->source, 2 * lanes * (f->action == NARROW ? 8 : real_bytes));
        watch(ahead, f->current, 2 * lanes * real_bytes);
        watch(ahead, f->partner, 2 * lanes * real_bytes);
        watch(ahead, f->out, 2 * lanes * (f->action == WIDEN ? 8 : real_bytes));
    }
}

/* Returns the new count of lines. */
INLINE uint64_t list_lines(struct lookahead *ahead, uint64_t count, uintptr_t array,
                           uintptr_t item_bytes, int64_t first, int64_t end)
{
    uintptr_t line = (array + first * item_bytes) & -LINE_BYTES;
    for (; line < array + end * item_bytes && count < MOST_LINES; line += LINE_BYTES)
        ahead->lines[count++] = line;
    return count;
}

/* Spread the fetching of the rows of `cold` over the rows of `work`. */
static void look_ahead(struct lookahead *ahead, const struct pattern *pattern, struct task cold,
                       struct task work)
{
    uint64_t count = 0, rows = 1;
    for (const int32_t *run = cold.runs; run < cold.end; run += 2) {
        for (int a = 0; a < ahead->arrays; a++)
            count = list_lines(ahead, count, ahead->starts[a], ahead->row_bytes[a], run[0], run[1]);
        if (pattern->kinds_differ && pattern->kind_bytes) {
            /* They are numbered in the order of their use. */
            const int64_t first = kind_of(pattern, run[0], 0, pattern->width, pattern->kind_bytes);
            const int64_t end = first + (run[1] - run[0]) * pattern->width;
            count = list_lines(ahead, count, ahead->hoppings, ahead->hopping_bytes, first, end);
        }
    }
    for (const int32_t *run = work.runs; run < work.end; run += 2)
        rows += run[1] - run[0];
    ahead->position = 0;
    ahead->lines_per_row = (count << FRACTION_BITS) / rows;
}

INLINE void prefetch(struct lookahead *ahead, int64_t rows)
{
    const uint64_t first = ahead->position >> FRACTION_BITS;
    const uint64_t end = (ahead->position += rows * ahead->lines_per_row) >> FRACTION_BITS;
    for (uint64_t line = first; line < end; line++)
        __builtin_prefetch((const void *)ahead->lines[line], 0, 2);
}
