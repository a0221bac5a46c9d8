/* A signal's DC offset, from its mean hop by hop. */
#ifndef BCSM_OFFSET_H
#define BCSM_OFFSET_H

#include <stdint.h>

#include "numbers.h"

#define OFFSET_SECONDS 1.0
#define OFFSET_LEAST_HOPS 6
/* The mean is steady when its square is this share of the mean square of the hops' means... */
#define OFFSET_STEADY 0.6
/* ...and it matters from this share of the signal's power. */
#define OFFSET_NEGLIGIBLE 1e-3

typedef struct {
    double mean, square, power;
    int64_t hops;
    double value; /* zero until the mean proves steady */
} bcsm_offset;

/* Take a hop's mean, and its power about that. */
static inline void bcsm_update_offset(bcsm_offset *offset, double mean, double power,
                                      double hop_seconds) {
    offset->value = 0;
    if (mean == 0 && power == 0) return; /* digital silence has no offset, and says nothing of one */
    const double memory = larger(rint(OFFSET_SECONDS / hop_seconds), OFFSET_LEAST_HOPS + 1);
    const double hops = clamped((double)offset->hops + 1, 1, memory);
    offset->hops = (int64_t)hops;
    offset->mean += (mean - offset->mean) / hops;
    offset->square += (mean * mean - offset->square) / hops;
    offset->power += (power - offset->power) / hops;
    const double least = larger(OFFSET_STEADY * offset->square, OFFSET_NEGLIGIBLE * offset->power);
    if (offset->mean * offset->mean > least && hops >= OFFSET_LEAST_HOPS)
        offset->value = offset->mean;
}

#endif
