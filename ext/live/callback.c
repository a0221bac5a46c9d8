#include "callback.h"

#include <string.h>

#include "clock.h"

/* From portaudio.h, which the build does not need. */
enum { PA_CONTINUE = 0, PA_UNDERFLOW_OR_OVERFLOW = 0xF };

enum { GATE_OPEN, GATE_IN_USE, GATE_CLOSED };

static size_t fewer(size_t a, size_t b) { return a < b ? a : b; }

static void put(void *samples, size_t sample_size, size_t n, float value) {
    if (sample_size == sizeof(float)) ((float *)samples)[n] = value;
    else ((double *)samples)[n] = value;
}

static double get(const void *samples, size_t sample_size, size_t n) {
    return sample_size == sizeof(float) ? ((const float *)samples)[n] : ((const double *)samples)[n];
}

/* `value` as it leaves at this frame: within full scale, and faded near either end of the run. */
static float outgoing(const bcsm_engine *engine, double value, int64_t frame, int64_t end) {
    const int64_t edge = frame < end - 1 - frame ? frame : end - 1 - frame;
    value = value > 1 ? 1 : value < -1 ? -1 : value;
    if (edge >= engine->fade_frames) return (float)value;
    const double ramp = (double)edge / (double)engine->fade_frames;
    return (float)(value * ramp * ramp * (3 - 2 * ramp));
}

static void emit(const bcsm_engine *engine, float *output, size_t n, float value) {
    for (size_t channel = 0; channel < engine->outputs; channel++)
        output[n * engine->outputs + channel] = value;
}

/* Play one frame, and note its left and right. Mono goes to every output, stereo to two. */
static void play(const bcsm_engine *engine, float *output, size_t n, int64_t frame, int64_t end,
                 float *played) {
    const size_t channels = engine->playback_channels;
    const float *next =
        engine->playback + (size_t)(frame % (int64_t)engine->playback_frames) * channels;
    played[0] = outgoing(engine, next[0], frame, end);
    played[1] = outgoing(engine, next[channels - 1], frame, end);
    if (channels == 1) emit(engine, output, n, played[0]);
    else memcpy(output + n * engine->outputs, played, 2 * sizeof(float));
}

/* Hops are the kernel's, so a stream that was resumed inside one first reports the rest of it. */
static size_t rest_of_hop(const bcsm_kernel *kernel) {
    return kernel->hop - (size_t)(kernel->state.frames % (int64_t)kernel->hop);
}

static bool is_between_hops(const bcsm_engine *engine) {
    return rest_of_hop(engine->filter->kernel) == engine->filter->kernel->hop;
}

/* A new path waits for the start of a hop, over which its cost is spread. */
static void obey_orders(bcsm_engine *engine, bool may_install) {
    bcsm_filter *filter = engine->filter;
    bcsm_kernel *kernel = filter->kernel;
    /* Bounded, however fast orders arrive. */
    for (size_t left = engine->orders.slots; left; left--) {
        const bcsm_order *order = bcsm_ring_oldest(&engine->orders);
        if (!order || (order->path && !order->restarts && !may_install)) return;
        if (order->path && order->restarts) filter->routines->start(filter, order->path);
        else if (order->path) filter->routines->install(filter, order->path);
        if (order->weights) kernel->routines->load_weights(kernel, order->weights, order->delay);
        if (order->steers) kernel->settings = order->settings;
        filter->routines->set_adapting(filter, order->adapting);
        engine->obeyed++;
        bcsm_ring_release(&engine->orders);
    }
}

static void publish_report(bcsm_engine *engine) {
    bcsm_report *report = bcsm_ring_draft(&engine->reports);
    report->status = bcsm_status_of(engine->filter);
    report->frames = engine->filled;
    report->obeyed = engine->obeyed;
    report->adapting = engine->filter->kernel->adapting;
    if (!bcsm_ring_publish(&engine->reports)) engine->dropped_frames += (int64_t)engine->filled;
    engine->filled = 0;
}

static void publish_weights(bcsm_engine *engine) {
    bcsm_snapshots *weights = &engine->weights;
    if (!engine->filter->routines->snap(engine->filter, &weights->snapshots[weights->written]))
        return;
    weights->obeyed[weights->written] = engine->obeyed;
    weights->written =
        atomic_exchange(&weights->spare, weights->written + BCSM_IS_FRESH) % BCSM_IS_FRESH;
}

/* Process `count` frames from frame `first` of the device's block. They lie within one hop. */
static void process(bcsm_engine *engine, const float *input, float *output, size_t first,
                    size_t count, int64_t end) {
    bcsm_filter *filter = engine->filter;
    const bcsm_kernel *kernel = filter->kernel;
    const size_t size = kernel->routines->sample_size, hop = kernel->hop, row = hop * size;
    const size_t references = kernel->references;
    const int64_t start = engine->frames;
    char *reference = engine->unchecked, *observed = reference + references * row;

    for (size_t n = 0; n < count; n++) {
        const float *frame = input + (first + n) * engine->inputs;
        float played[2] = {0, 0};
        if (engine->playback) play(engine, output, first + n, start + (int64_t)n, end, played);
        const float *source =
            engine->reference_channel < 0 ? played : frame + engine->reference_channel;
        for (size_t c = 0; c < references; c++) put(reference, size, n * references + c, source[c]);
        put(observed, size, n, frame[engine->observed_channel]);
    }

    char *rows =
        (char *)((bcsm_report *)bcsm_ring_draft(&engine->reports))->rows + engine->filled * size;
    char *others = rows + references * row, *residual = others + BCSM_RESIDUAL * row;
    const char *buffered = (const char *)filter->hop_buffer + (hop - rest_of_hop(kernel)) * size;
    filter->routines->run(filter, reference, observed, others + BCSM_ESTIMATE * row, residual,
                          count);
    for (size_t c = 0; c <= references; c++) memcpy(rows + c * row, buffered + c * row, count * size);

    if (engine->outputs && !engine->playback)
        for (size_t n = 0; n < count; n++)
            emit(engine, output, first + n,
                 outgoing(engine, get(residual, size, n), start + (int64_t)n, end));

    engine->filled += count;
    if (is_between_hops(engine)) publish_weights(engine), publish_report(engine);
    engine->frames = start + (int64_t)count;
}

int bcsm_callback(const void *input, void *output, unsigned long frames, const void *times,
                  unsigned long status, void *user_data) {
    (void)times;
    bcsm_engine *engine = user_data;
    const double began = bcsm_seconds();
    if (engine->outputs) memset(output, 0, frames * engine->outputs * sizeof(float));

    const int64_t end = engine->end, left = end - engine->frames;
    int open = GATE_OPEN;
    if (!frames || left <= 0 || !atomic_compare_exchange_strong(&engine->gate, &open, GATE_IN_USE))
        return PA_CONTINUE;

    if (status & PA_UNDERFLOW_OR_OVERFLOW) engine->xruns++;
    const size_t wanted = left < (int64_t)frames ? (size_t)left : frames;
    for (size_t done = 0, count; done < wanted; done += count) {
        count = fewer(wanted - done, rest_of_hop(engine->filter->kernel));
        obey_orders(engine, is_between_hops(engine));
        process(engine, input, output, done, count, end);
    }

    const double busy = bcsm_seconds() - began, load = busy * engine->samplerate / (double)frames;
    engine->busy_ns += (int64_t)(1e9 * busy);
    engine->loads[fewer((size_t)(load * BCSM_LOAD_STEPS), BCSM_LOAD_BINS - 1)]++;
    engine->gate = GATE_OPEN;
    return PA_CONTINUE;
}

bool bcsm_close_gate(bcsm_engine *engine) {
    int found = GATE_OPEN;
    return atomic_compare_exchange_strong(&engine->gate, &found, GATE_CLOSED) ||
           found == GATE_CLOSED;
}

void bcsm_flush(bcsm_engine *engine) {
    obey_orders(engine, true);
    if (engine->filled) publish_report(engine);
}
