/* The core's peak rate of float multiply-adds: independent chains that never leave registers. */
#if defined(__AVX512F__)
#define BYTES 64
#elif defined(__AVX__)
#define BYTES 32
#else
#define BYTES 16
#endif
#define CHAINS 12
typedef float vector __attribute__((vector_size(BYTES)));

/* Returns how many it did. */
long multiply_adds(long rounds, float factor, float *result) {
    vector chains[CHAINS];
    for (int c = 0; c < CHAINS; c++) chains[c] = (vector){0} + factor * (float)c;
    for (long n = 0; n < rounds; n++) {
#pragma GCC unroll 12
        for (int c = 0; c < CHAINS; c++) chains[c] = chains[c] * factor + factor;
    }
    for (int c = 0; c < CHAINS; c++)
        for (int lane = 0; lane < BYTES / 4; lane++) *result += chains[c][lane];
    return rounds * CHAINS * (BYTES / 4);
}
