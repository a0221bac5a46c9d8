/* The signals' recent past, and the fractional delay that puts a reference on the observed clock. */
#ifndef BCSM_PAST_H
#define BCSM_PAST_H

#include <stdint.h>
#include <string.h>

#include "interpolate.h"
#include "numbers.h"
#include "passes.h"

/* No delay model may be steeper than this. The scratch memory is sized for it. */
#define BCSM_MOST_SLOPE 0.01

/* The delay model: at frame n, the first tap meets the reference's sample n − lag(n). */
typedef struct {
    double lag, slope;
    int64_t since;
} bcsm_delay_model;

static inline double bcsm_lag_at(bcsm_delay_model model, double frame) {
    return model.lag + model.slope * (frame - (double)model.since);
}

typedef struct {
    const bcsm_passes *passes;
    const float *sincs; /* the table of interpolate.h */
    float *rows;        /* the references and the observed signal, by frame modulo `length` */
    size_t length;      /* a whole number of hops */
    int64_t end;        /* the frame after the last whole hop */
    float *scratch;     /* bcsm_past_scratch(hop) samples */
} bcsm_past;

static inline size_t bcsm_past_scratch(size_t hop) { return 3 * hop + 4 * BCSM_REACH; }

/* Where a row holds this frame, which must not be negative. */
static inline float *bcsm_past_at(const bcsm_past *past, size_t row, int64_t frame) {
    return past->rows + row * past->length + (size_t)frame % past->length;
}

/* Copy `count` frames of a row, with silence for those that are not held. */
static inline void bcsm_read_past(const bcsm_past *past, size_t row, int64_t start, size_t count,
                                  float *out) {
    const int64_t length = (int64_t)past->length,
                  oldest = past->end > length ? past->end - length : 0;
    const int64_t stop = start + (int64_t)count < past->end ? start + (int64_t)count : past->end;
    memset(out, 0, count * sizeof *out);
    for (int64_t at = start > oldest ? start : oldest, run; at < stop; at += run) {
        run = length - at % length < stop - at ? length - at % length : stop - at;
        memcpy(out + (at - start), bcsm_past_at(past, row, at), (size_t)run * sizeof *out);
    }
}

/* Up to two hops of a reference, as the clock's tap meets it from frame `start` on. */
static inline void bcsm_read_aligned(const bcsm_past *past, size_t row, bcsm_delay_model model,
                                     int64_t start, size_t count, float *out) {
    const double position = (double)start - bcsm_lag_at(model, (double)start),
                 step = 1 - model.slope;
    if (!model.slope && position == floor(position)) {
        bcsm_read_past(past, row, (int64_t)position, count, out);
        return;
    }
    const double first = floor(position) - BCSM_REACH;
    const size_t needed = (size_t)((double)count * step) + 2 * BCSM_REACH + 3;
    bcsm_read_past(past, row, (int64_t)first, needed, past->scratch);
    past->passes->interpolate(past->scratch, position - first, step, past->sincs, out, count);
}

/* out[k] = weights[start + k], with zero beyond either end. */
static inline void bcsm_rewindow(const double *weights, size_t taps, int64_t start, double *out,
                                 size_t count) {
    const int64_t first = start > 0 ? start : 0, last = start + (int64_t)count;
    const int64_t kept = (last < (int64_t)taps ? last : (int64_t)taps) - first;
    memset(out, 0, count * sizeof *out);
    if (kept > 0) memcpy(out + (first - start), weights + first, (size_t)kept * sizeof *out);
}

/* `count` taps of a path on the reference's clock, `by` samples later, which may be a fraction.
 * `count` is at most a hop and 2·BCSM_REACH. */
static inline void bcsm_delay_weights(const bcsm_past *past, const double *weights, size_t taps,
                                      double by, double slope, double *out, size_t count) {
    if (!slope && by == floor(by)) {
        bcsm_rewindow(weights, taps, -(int64_t)by, out, count);
        return;
    }
    double peak = 1e-300;
    for (size_t k = 0; k < taps; k++) peak = larger(fabs(weights[k]), peak);
    const double step = 1 / (1 - slope), first = floor(-by * step) - BCSM_REACH, scale = 1 / peak;
    const size_t needed = (size_t)((double)count * step) + 2 * BCSM_REACH + 3;
    float *scaled = past->scratch, *moved = scaled + needed;
    for (size_t k = 0; k < needed; k++) {
        const size_t tap = (size_t)((int64_t)first + (int64_t)k);
        scaled[k] = tap < taps ? (float)(weights[tap] * scale) : 0;
    }
    past->passes->interpolate(scaled, -by * step - first, step, past->sincs, moved, count);
    for (size_t k = 0; k < count; k++) out[k] = moved[k] * (peak * step);
}

#endif
