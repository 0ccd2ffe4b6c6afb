/* The loops for each size of register. kernel.c includes this once for each type of `real`. */
#define NAMED(name) JOIN(JOIN(name, VARIANT), real)
#define TRY(variant) chosen = chosen.run ? chosen : JOIN(loop_for_##variant, real)(lanes, shape)

#if SINGLE
#define VARIANT half
#define TARGET
#define BYTES 8
#define ONLY_FOR_NARROW_ROWS 1
#include "kernel_rows.h"
#endif

#define VARIANT portable
#define TARGET
#define BYTES 16
#define ONLY_FOR_NARROW_ROWS 0
#include "kernel_rows.h"

#if defined(__x86_64__)
#define VARIANT fma
#define TARGET __attribute__((target("avx2,fma")))
#define BYTES 16
#define ONLY_FOR_NARROW_ROWS 1
#include "kernel_rows.h"

#define VARIANT avx2
#define TARGET __attribute__((target("avx2,fma")))
#define BYTES 32
#define ONLY_FOR_NARROW_ROWS 0
#include "kernel_rows.h"

#define VARIANT avx512
#define TARGET __attribute__((target("avx512f,fma")))
#define BYTES 64
#define ONLY_FOR_NARROW_ROWS 0
#include "kernel_rows.h"
#endif

/* With the widest register that the rows can fill. */
static struct choice JOIN(choose, real)(int instruction_set, int lanes, enum shape shape)
{
    struct choice chosen = {0};
#if defined(__x86_64__)
    if (instruction_set >= 2)
        TRY(avx512);
    if (instruction_set >= 1)
        TRY(avx2), TRY(fma);
#endif
    TRY(portable);
#if SINGLE
    TRY(half);
#endif
    return chosen;
}

#undef real
#undef SINGLE
