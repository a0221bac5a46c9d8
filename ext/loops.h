/* For plain loops that the compiler is to vectorise. */
#ifndef BCSM_LOOPS_H
#define BCSM_LOOPS_H

#include <stdint.h>

#define PRAGMA(text) _Pragma(#text)
#define SIMD(...) PRAGMA(omp simd __VA_ARGS__)

/* Where the loader can choose between copies of a function, one of them uses AVX2. */
#if defined(__x86_64__) && defined(__GLIBC__) && !defined(__clang__)
#define LOOP static __attribute__((target_clones("avx2", "default")))
#else
#define LOOP static
#endif

#endif
