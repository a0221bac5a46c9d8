/* A real FFT that neither allocates nor locks, in float and double.
 *
 * Sizes are multiples of BCSM_FFT_STEP with no prime factor above 5. As in NumPy, the forward
 * transform is unscaled and the inverse divides by the size. tests/estimation/dsp/test_fft.py checks that.
 */
#ifndef BCSM_FFT_H
#define BCSM_FFT_H

#include <stddef.h>

#include "cpu.h"

/* Twice the square of the most lanes that a vector has. */
enum { BCSM_FFT_STEP = 512 };

typedef struct bcsm_fft bcsm_fft;

/* A plan is only read, so threads may share it. Each needs its own `scratch`, aligned to 64 bytes.
 *
 * A spectrum has size / 2 + 1 bins. With `im` NULL, `re` holds real and imaginary parts in turn.
 * `count` is how many samples are given, the rest being zero, or how many are wanted. */
struct bcsm_fft {
    size_t size;
    void (*forward)(const bcsm_fft *, const void *samples, size_t count, void *re, void *im,
                    void *scratch);
    void (*inverse)(const bcsm_fft *, const void *re, const void *im, void *samples, size_t count,
                    void *scratch);
    void *lane_roots, *roots, *twiddles;
    uint32_t *order;
};

static inline size_t bcsm_fft_scratch_bytes(size_t size, size_t sample_size) {
    return 2 * (size * sample_size + 128);
}

static inline int bcsm_fft_can_transform(size_t size) {
    if (!size || size % BCSM_FFT_STEP) return 0;
    for (size_t factor = 2; factor <= 5; factor++)
        while (size % factor == 0) size /= factor;
    return size == 1;
}

/* The bytes that bcsm_fft_plan needs for its tables, at any alignment. */
size_t bcsm_fft_table_bytes(size_t size, size_t sample_size, bcsm_isa);

void bcsm_fft_plan(bcsm_fft *, size_t size, size_t sample_size, bcsm_isa, void *tables);

#endif
