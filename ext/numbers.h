/* Small scalar functions that the filter's parts share. */
#ifndef BCSM_NUMBERS_H
#define BCSM_NUMBERS_H

#include <math.h>

/* Each gives its second argument if either is NaN. */
static inline double smaller(double a, double b) { return a < b ? a : b; }
static inline double larger(double a, double b) { return a > b ? a : b; }

static inline double clamped(double x, double low, double high) {
    return smaller(larger(x, low), high);
}

/* Move a running mean with this time constant on by `elapsed` seconds. */
static inline void follow_mean(double *mean, double value, double elapsed, double seconds) {
    *mean += (1 - exp(-elapsed / seconds)) * (value - *mean);
}

#endif
