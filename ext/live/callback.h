/* The PortAudio callback. It runs the filter, and never allocates, locks, waits or enters Python.
 *
 *   device ─▶ callback ─▶ `reports`, one per hop ─▶ supervisor ─▶ `orders` ─▶ callback
 *                 └─────▶ the latest of three snapshots ─▶ whoever reads the weights
 */
#ifndef BCSM_CALLBACK_H
#define BCSM_CALLBACK_H

#include "ring.h"
#include "tracking/filter.h"

/* Time in the callback is counted in steps of 0.1% of its period; the last bin takes the rest. */
enum { BCSM_LOAD_STEPS = 1000, BCSM_LOAD_BINS = 4000 };

/* The rows of a report that follow its one or two references. */
enum { BCSM_OBSERVED, BCSM_RESIDUAL, BCSM_ESTIMATE, BCSM_OTHER_ROWS };

/* One hop of signals, and the filter as it stood after them. */
typedef struct {
    bcsm_status status;
    size_t frames;  /* a whole hop, except perhaps in the first report and the last */
    int64_t obeyed; /* orders so far */
    bool adapting;
    double rows[]; /* of `hop` samples, in the kernel's type */
} bcsm_report;

/* What it points to must stay until a report shows that it has been obeyed. */
typedef struct {
    bool adapting, steers, restarts;
    bcsm_settings settings; /* if it `steers` */
    const bcsm_path *path;  /* NULL, or to start from if it `restarts`, or else to install */
    const double *weights;  /* NULL, or for the kernel to load at `delay` */
    size_t delay;
} bcsm_order;

/* A triple buffer. The callback and the reader each own one snapshot, and swap it for the third. */
typedef struct {
    bcsm_snapshot snapshots[3];
    int64_t obeyed[3];
    int written, read;
    atomic_int spare; /* its number, plus BCSM_IS_FRESH until it has been read */
} bcsm_snapshots;

enum { BCSM_IS_FRESH = 4 };

/* The number of the newest snapshot, which stays the reader's until the next call. */
static inline int bcsm_newest_snapshot(bcsm_snapshots *self) {
    if (self->spare & BCSM_IS_FRESH)
        self->read = atomic_exchange(&self->spare, self->read) - BCSM_IS_FRESH;
    return self->read;
}

typedef struct {
    /* Fixed before the stream starts. Channels count from 0. */
    bcsm_filter *filter;
    size_t inputs, outputs;
    ptrdiff_t reference_channel; /* the first; negative: the references are what is played */
    size_t observed_channel;
    const float *playback; /* played in a loop; NULL sends the residual to any outputs */
    size_t playback_frames, playback_channels; /* one channel, or two interleaved */
    int64_t fade_frames;
    double samplerate;
    void *unchecked; /* room for a hop of the references and the observed signal */

    /* The callback's own. */
    size_t filled; /* frames in the report being drafted */
    int64_t obeyed;

    /* Shared. */
    bcsm_ring reports, orders;
    bcsm_snapshots weights;
    atomic_int gate;
    _Atomic int64_t frames; /* processed so far */
    _Atomic int64_t end;    /* the frame at which the output has faded and processing stops */
    _Atomic int64_t xruns, dropped_frames, busy_ns;
    _Atomic int64_t loads[BCSM_LOAD_BINS];
} bcsm_engine;

/* A PaStreamCallback for interleaved float32, whose user data is a bcsm_engine. */
int bcsm_callback(const void *input, void *output, unsigned long frames, const void *times,
                  unsigned long status, void *engine);

/* Shut the callback out for good, so that the filter is the caller's. False if it is running. */
bool bcsm_close_gate(bcsm_engine *engine);

/* Once the gate is closed: obey the orders that are left, and report the unfinished hop. */
void bcsm_flush(bcsm_engine *engine);

#endif
