/* The PortAudio callback. It runs the kernel, and never allocates, locks, waits or enters Python.
 *
 *   device ─▶ callback ─▶ `reports`, one per hop ─▶ supervisor ─▶ `orders` ─▶ callback
 */
#ifndef BCSM_CALLBACK_H
#define BCSM_CALLBACK_H

#include "kernel.h"
#include "ring.h"

/* Time in the callback is counted in steps of 0.1% of its period; the last bin takes the rest. */
enum { BCSM_LOAD_STEPS = 1000, BCSM_LOAD_BINS = 4000 };

/* The references are kept for this long, so that lost reports leave no hole in the tail. */
enum { BCSM_PAST_FRAMES = 1 << 19 };

/* The rows of a report that follow its one or two references. */
enum { BCSM_OBSERVED, BCSM_RESIDUAL, BCSM_ESTIMATE, BCSM_OTHER_ROWS };

/* One hop of signals, and the kernel as it stood after them. */
typedef struct {
    bcsm_kernel kernel; /* a copy, for its numbers only */
    size_t frames;      /* a whole hop, except perhaps in the first report and the last */
    int64_t placements; /* orders with weights that have been obeyed so far */
    double weights[];   /* `taps` for each reference, and then rows of `hop` samples */
} bcsm_report;

typedef struct {
    bcsm_settings settings;
    bool adapting;
    bool places; /* whether `delay` and `weights` are to be loaded */
    bool foreground; /* whether they are the foreground's alone */
    size_t delay;
    int64_t tail_frame; /* negative: there is no tail */
    double weights[];   /* `taps` for each reference, and then a tail of `hop` samples */
} bcsm_order;

typedef struct {
    /* Fixed before the stream starts. Channels count from 0. */
    bcsm_kernel *kernel;
    size_t inputs, outputs;
    ptrdiff_t reference_channel; /* the first; negative: the references are what is played */
    size_t observed_channel;
    const float *playback; /* played in a loop; NULL sends the residual to any outputs */
    size_t playback_frames, playback_channels; /* one channel, or two interleaved */
    int64_t fade_frames;
    double samplerate;
    void *unchecked; /* room for a hop of the references and the observed signal, for `admit` */
    float *past;     /* BCSM_PAST_FRAMES of each reference, by the kernel's frame modulo that */

    /* The callback's own. */
    size_t filled; /* frames in the report being drafted */
    int64_t placements;

    /* Shared. */
    bcsm_ring reports, orders;
    atomic_int gate;
    _Atomic int64_t frames; /* processed so far */
    _Atomic int64_t end;    /* the frame at which the output has faded and processing stops */
    _Atomic int64_t xruns, dropped_frames, busy_ns;
    _Atomic int64_t loads[BCSM_LOAD_BINS];
} bcsm_engine;

static inline char *bcsm_report_rows(const bcsm_kernel *kernel, bcsm_report *report) {
    return (char *)(report->weights + kernel->references * kernel->taps);
}

static inline double *bcsm_order_tail(const bcsm_kernel *kernel, bcsm_order *order) {
    return order->weights + kernel->references * kernel->taps;
}

/* A PaStreamCallback for interleaved float32, whose user data is a bcsm_engine. */
int bcsm_callback(const void *input, void *output, unsigned long frames, const void *times,
                  unsigned long status, void *engine);

/* Shut the callback out for good, so that the kernel is the caller's. False if it is running. */
bool bcsm_close_gate(bcsm_engine *engine);

/* Once the gate is closed: obey the orders that are left, and report the unfinished hop. */
void bcsm_flush(bcsm_engine *engine);

#endif
