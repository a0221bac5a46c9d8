/* What differs between processors: which instructions they have, and how to flush denormals. */
#ifndef BCSM_CPU_H
#define BCSM_CPU_H

#include <stdint.h>

typedef enum { BCSM_PORTABLE, BCSM_AVX2, BCSM_AVX512 } bcsm_isa;

/* Each set is enabled function by function, so the build needs no -march. */
#define BCSM_FOR_AVX2 __attribute__((target("avx2,fma")))
#define BCSM_FOR_AVX512 __attribute__((target("avx512f,fma")))

/* The first cache line that starts within `memory`. */
static inline void *bcsm_aligned(void *memory) { return (char *)memory + (-(uintptr_t)memory & 63); }

#if defined(__x86_64__)
#include <cpuid.h>
#include <xmmintrin.h>

/* Bits of XCR0: the registers that the operating system saves. */
enum { BCSM_SAVES_YMM = 0x06, BCSM_SAVES_ZMM = 0xE6 };

/* Whether AVX, FMA and a feature of CPUID leaf 7 can be used. __builtin_cpu_supports would need a
 * run-time library that not every linker for macOS or Windows supplies. */
static inline int bcsm_cpu_has(unsigned feature, unsigned registers) {
    const unsigned basics = bit_OSXSAVE | bit_AVX | bit_FMA;
    unsigned a, b, c, d;
    if (!__get_cpuid(1, &a, &b, &c, &d) || (c & basics) != basics) return 0;
    __asm__ volatile("xgetbv" : "=a"(a), "=d"(d) : "c"(0));
    if ((a & registers) != registers) return 0;
    return __get_cpuid_count(7, 0, &a, &b, &c, &d) && (b & feature);
}

static inline int bcsm_can_run(bcsm_isa isa) {
    if (isa == BCSM_AVX512) return bcsm_cpu_has(bit_AVX512F, BCSM_SAVES_ZMM);
    return isa == BCSM_PORTABLE || bcsm_cpu_has(bit_AVX2, BCSM_SAVES_YMM);
}
#else
static inline int bcsm_can_run(bcsm_isa isa) { return isa == BCSM_PORTABLE; }
#endif

#if defined(__x86_64__)
#define BCSM_FLUSH_DENORMALS 0x8040 /* FTZ and DAZ in MXCSR */
static inline uint64_t bcsm_fpu_mode(void) { return _mm_getcsr(); }
static inline void bcsm_set_fpu_mode(uint64_t mode) { _mm_setcsr((unsigned)mode); }
#elif defined(__aarch64__)
#define BCSM_FLUSH_DENORMALS (1u << 24) /* FZ in FPCR */
static inline uint64_t bcsm_fpu_mode(void) {
    uint64_t mode;
    __asm__ volatile("mrs %0, fpcr" : "=r"(mode));
    return mode;
}
static inline void bcsm_set_fpu_mode(uint64_t mode) {
    __asm__ volatile("msr fpcr, %0" : : "r"(mode) : "memory");
}
#else
#define BCSM_FLUSH_DENORMALS 0
static inline uint64_t bcsm_fpu_mode(void) { return 0; }
static inline void bcsm_set_fpu_mode(uint64_t mode) { (void)mode; }
#endif

#endif
