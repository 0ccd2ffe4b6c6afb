/* For loops that the compiler vectorizes by itself. compiled.py calls them with `call`. */
#include <stdint.h>

#define INLINE static inline __attribute__((always_inline))

/* One function for each instruction set of kernel.c, from an inline one. AVX-512 gains no more. */
#if defined(__x86_64__)
#define FOR_EACH_SET(name, parameters, arguments)                                                  \
    __attribute__((target("avx2,fma"))) static void name##_avx2 parameters                        \
    {                                                                                              \
        name##_loop arguments;                                                                     \
    }                                                                                              \
    void name parameters                                                                           \
    {                                                                                              \
        instruction_set ? name##_avx2 arguments : name##_loop arguments;                           \
    }
#else
#define FOR_EACH_SET(name, parameters, arguments)                                                  \
    void name parameters                                                                           \
    {                                                                                              \
        name##_loop arguments;                                                                     \
    }
#endif
