/* Band-limited interpolation through a table of windowed sincs, for the filter and the estimators. */
#ifndef BCSM_INTERPOLATE_H
#define BCSM_INTERPOLATE_H

#include <stddef.h>

#include "loops.h"

/* The samples that are read on each side, and the steps of a sample that the table has. */
enum { BCSM_REACH = 32, BCSM_PHASES = 256 };

/* out[n] = signal(position + n·step). `table` has BCSM_PHASES + 1 rows of 2·BCSM_REACH taps. */
static inline __attribute__((always_inline)) void
bcsm_interpolate(const float *signal, double position, double step, const float *table, float *out,
                 ptrdiff_t count) {
    for (ptrdiff_t n = 0; n < count; n++) {
        const double at = position + (double)n * step;
        const ptrdiff_t whole = (ptrdiff_t)at;
        const double phase = (at - (double)whole) * BCSM_PHASES;
        const int row = (int)phase;
        const float *x = signal + whole + 1 - BCSM_REACH, *taps = table + row * 2 * BCSM_REACH;
        const float later = (float)(phase - row);
        float sum = 0;
        SIMD(reduction(+ : sum)) for (int k = 0; k < 2 * BCSM_REACH; k++)
            sum += x[k] * (taps[k] + later * (taps[k + 2 * BCSM_REACH] - taps[k]));
        out[n] = sum;
    }
}

#endif
