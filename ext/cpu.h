/* What differs between processor families: which routines can run, and how to flush denormals. */
#ifndef BCSM_CPU_H
#define BCSM_CPU_H

#include "kernel.h"

#if defined(__x86_64__)
#include <xmmintrin.h>

static inline const bcsm_routines *bcsm_usable_avx2(void) {
    return __builtin_cpu_supports("avx2") && __builtin_cpu_supports("fma") ? bcsm_avx2 : NULL;
}
static inline const bcsm_routines *bcsm_usable_avx512(void) {
    return __builtin_cpu_supports("avx512f") ? bcsm_avx512 : NULL;
}
#else
static inline const bcsm_routines *bcsm_usable_avx2(void) { return NULL; }
static inline const bcsm_routines *bcsm_usable_avx512(void) { return NULL; }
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
