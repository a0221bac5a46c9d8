/* Lays a filter's arrays out in one block of memory. */
#include "filter.h"

/* The past is kept for this many hops at least, so that a supervisor need seldom fetch it. */
#define LEAST_PAST_HOPS 32

static void plan_kalman(bcsm_kalman *self, bcsm_arena *arena) {
    const size_t rows = self->references, hop = self->hop, bin = self->bins * sizeof(float);
    const size_t partitions = rows * self->most_partitions, taps = rows * self->most_taps;
    self->solved = bcsm_take(arena, taps * sizeof(double));
    self->noise = bcsm_take(arena, rows * self->bins * sizeof(double));
    self->solved_variance = bcsm_take(arena, rows * self->bins * sizeof(double));
    self->scaled_noise = bcsm_take(arena, rows * bin);
    self->scaled_variance = bcsm_take(arena, rows * bin);
    self->weights = bcsm_take(arena, partitions * 2 * bin);
    self->solved_spectra = bcsm_take(arena, partitions * 2 * bin);
    self->variance = bcsm_take(arena, partitions * bin);
    self->spectra = bcsm_take(arena, partitions * 2 * bin);
    self->head = bcsm_take(arena, rows * hop * sizeof(float));
    self->windows = bcsm_take(arena, rows * 2 * hop * sizeof(float));
    self->error_power = bcsm_take(arena, bin);
    self->estimates = bcsm_take(arena, 4 * bin);
    self->tails = bcsm_take(arena, 4 * bin);
    self->expected = bcsm_take(arena, 2 * bin);
    self->error = bcsm_take(arena, 2 * hop * sizeof(float));
    self->error_spectrum = bcsm_take(arena, 2 * bin);
    self->expected_error = bcsm_take(arena, bin);
    self->gain = bcsm_take(arena, bin);
    self->old_weights = bcsm_take(arena, taps * sizeof(float));
    self->samples = bcsm_take(arena, 4 * hop * sizeof(float));
    self->spectrum = bcsm_take(arena, 2 * bin);
    self->fft_scratch = bcsm_take(arena, bcsm_fft_scratch_bytes(2 * hop, sizeof(float)));
}

size_t bcsm_plan_filter(bcsm_filter *self, bcsm_kernel *kernel, bcsm_options options, bcsm_isa isa,
                        const bcsm_fft *fft, const float *sincs, void *memory) {
    const size_t hop = kernel->hop, references = kernel->references;
    bcsm_arena arena = {memory, 0};
    *self = (bcsm_filter){.routines = &bcsm_filter_table, .kernel = kernel, .options = options};
    self->hop_buffer = bcsm_take(&arena, (references + 2) * hop * kernel->routines->sample_size);
    if (!options.most_taps) return arena.used + 64;

    self->taps = bcsm_take(&arena, 2 * references * kernel->taps * sizeof(double));
    self->hop_scratch = bcsm_take(&arena, (hop + 1) * sizeof(double));
    self->path_weights = bcsm_take(&arena, references * options.most_taps * sizeof(double));
    const size_t reach =
        (size_t)((double)options.most_taps * (1 + BCSM_MOST_SLOPE)) + kernel->max_delay;
    const size_t hops = reach / hop + 5 > LEAST_PAST_HOPS ? reach / hop + 5 : LEAST_PAST_HOPS;
    self->past = (bcsm_past){.passes = bcsm_passes_for(isa), .sincs = sincs, .length = hops * hop};
    self->past.rows = bcsm_take(&arena, (references + 1) * self->past.length * sizeof(float));
    self->past.scratch = bcsm_take(&arena, bcsm_past_scratch(hop) * sizeof(float));
    self->kalman = (bcsm_kalman){
        .passes = self->past.passes, .fft = fft, .past = &self->past, .references = references,
        .hop = hop, .bins = hop + 16, .most_taps = options.most_taps,
        .most_partitions = (options.most_taps + hop - 1) / hop, .samplerate = options.samplerate,
        .state = {.reference_unit = 1, .observed_unit = 1, .taps = 1},
    };
    plan_kalman(&self->kalman, &arena);
    return arena.used + 64;
}
