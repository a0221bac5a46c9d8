/* What one hop shows of the solved weights and of the Kalman filter. */
#ifndef BCSM_PRODUCTS_H
#define BCSM_PRODUCTS_H

#include "numbers.h"

/* Keeps ratios of silent signals finite. Its square is still a normal number. */
#define BCSM_TINY 1e-150

/* Mean products over a hop of the observed signal d, the solved weights' estimate s, and the Kalman
 * filter's estimate k. Neither set of weights has yet learned from that hop. */
typedef struct {
    double dd, ds, ss, dk, sk, kk;
    /* The same of the first differences, which show an error of timing better. */
    double differenced_dd, differenced_ds, differenced_ss;
    /* What the reference's noise is expected to have put into ss, sk and kk. */
    double noise_ss, noise_sk, noise_kk;
    /* The power of the error in s that the solved weights' variance foresees. */
    double misalignment;
} bcsm_products;

/* The power of d − s·solved − k·kalman, less what the reference's noise puts into it. That noise is
 * known only roughly, so this can be negative. */
static inline double bcsm_error(const bcsm_products *hop, double solved, double kalman) {
    return hop->dd + solved * (solved * (hop->ss - hop->noise_ss) - 2 * hop->ds) +
           kalman * (kalman * (hop->kk - hop->noise_kk) - 2 * hop->dk) +
           2 * solved * kalman * (hop->sk - hop->noise_sk);
}

/* The power of the reference's noise in s·solved + k·kalman. */
static inline double bcsm_passed_noise(const bcsm_products *hop, double solved, double kalman) {
    const double cross = 2 * solved * kalman * hop->noise_sk;
    return larger(solved * solved * hop->noise_ss + cross + kalman * kalman * hop->noise_kk, 0);
}

#endif
