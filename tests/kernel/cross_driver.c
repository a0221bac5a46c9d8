/* Runs the native code without Python, so that it can be built for another processor.
 *
 *   cross_driver RULE DTYPE TAPS REFERENCES FRAMES BLOCK...     (the block sizes repeat)
 *
 * Reads bcsm_settings, each reference and the observed signal. Writes the estimate and the
 * residual in DTYPE, then the weights as doubles and the number of updates as an int64_t.
 *
 *   cross_driver fft DTYPE SIZE
 *
 * Reads the samples. Writes their spectrum, and its inverse.
 *
 *   cross_driver filter TAPS REFERENCES FRAMES BLOCK...
 *
 * Reads the table of sincs, and as doubles the solved weights, the interleaved references and the
 * observed signal. Writes the residual. The rest is as in tests/tracking/test_tracker.py.
 */
#include <stdio.h>
#include <stdlib.h>
#include <string.h>

#include "tracking/filter.h"

#if defined(_WIN32)
#include <fcntl.h>
#include <io.h>
#endif

/* With -DEVERY_SET, all of ext/kernel/isa is linked, and BCSM_RT_ISA may name one. */
static bcsm_isa instruction_set(void) {
#if defined(EVERY_SET)
    const char *name = getenv("BCSM_RT_ISA");
    if (name && !strcmp(name, "avx512")) return BCSM_AVX512;
    if (name && !strcmp(name, "avx2")) return BCSM_AVX2;
#endif
    return BCSM_PORTABLE;
}

static const bcsm_routines *routines_for(const char *dtype) {
    const bcsm_routines *both = bcsm_portable;
#if defined(EVERY_SET) && defined(__x86_64__)
    if (instruction_set() == BCSM_AVX2) both = bcsm_avx2;
    if (instruction_set() == BCSM_AVX512) both = bcsm_avx512;
#endif
    return both + !strcmp(dtype, "float64");
}

static void require(int holds, const char *otherwise) {
    if (holds) return;
    fprintf(stderr, "%s\n", otherwise);
    exit(1);
}

static void *zeroed(size_t bytes) {
    void *memory = calloc(bytes, 1);
    require(memory != NULL, "out of memory");
    return memory;
}

static bcsm_rule rule_named(const char *name) {
    if (!strcmp(name, "fixed")) return BCSM_FIXED;
    if (!strcmp(name, "shrinkage")) return BCSM_SHRINKAGE;
    if (!strcmp(name, "shadow")) return BCSM_SHADOW;
    require(!strcmp(name, "unbiased"), "unknown rule");
    return BCSM_UNBIASED;
}

static void *read_all(size_t bytes) {
    void *memory = zeroed(bytes);
    require(fread(memory, 1, bytes, stdin) == bytes, "the input is too short");
    return memory;
}

static bcsm_fft planned(size_t size, size_t sample_size) {
    bcsm_fft plan;
    void *tables = zeroed(bcsm_fft_table_bytes(size, sample_size, instruction_set()));
    bcsm_fft_plan(&plan, size, sample_size, instruction_set(), tables);
    return plan;
}

static void run_fft(char **argv) {
    const size_t each = routines_for(argv[2])->sample_size, size = atol(argv[3]);
    const bcsm_fft plan = planned(size, each);
    void *samples = read_all(size * each), *spectrum = zeroed((size + 2) * each);
    void *scratch = bcsm_aligned(zeroed(bcsm_fft_scratch_bytes(size, each) + 64));
    plan.forward(&plan, samples, size, spectrum, NULL, scratch);
    memset(samples, 0, size * each);
    plan.inverse(&plan, spectrum, NULL, samples, size, scratch);
    fwrite(spectrum, each, size + 2, stdout);
    fwrite(samples, each, size, stdout);
}

static void run_filter(int argc, char **argv) {
    enum { HOP = 256, RATE = 8000, HEAD = HOP + 2 * BCSM_MARGIN };
    const size_t taps = atol(argv[2]), references = atol(argv[3]), frames = atol(argv[4]);
    const float *sincs = read_all((BCSM_PHASES + 1) * 2 * BCSM_REACH * sizeof(float));
    double by_bin[2 * (HOP + 1)];
    for (size_t k = 0; k < 2 * (HOP + 1); k++) by_bin[k] = 1e-4;
    const bcsm_path path = {
        .facts = {.model = {40.3, 2e-4, 0}, .taps = (int64_t)taps, .has_solved = 1,
                  .solved_frames = 4 * RATE, .usual_error = 1e-6},
        .weights = read_all(references * taps * sizeof(double)), .noise = by_bin, .solved_variance = by_bin};
    const size_t bytes = frames * sizeof(double);
    const double *x = read_all(references * bytes), *d = read_all(bytes);
    double *y = zeroed(bytes), *e = zeroed(bytes);

    bcsm_kernel kernel;
    bcsm_filter filter;
    const bcsm_fft plan = planned(2 * HOP, sizeof(float));
    const bcsm_options options = {RATE, taps, 0, -1, INFINITY, -1};
    const bcsm_isa isa = instruction_set();
    size_t size = bcsm_plan(&kernel, routines_for("float64"), BCSM_SHADOW, HEAD, 2000, HOP, references);
    bcsm_attach(&kernel, zeroed(size));
    size = bcsm_plan_filter(&filter, &kernel, options, isa, &plan, sincs, NULL);
    bcsm_plan_filter(&filter, &kernel, options, isa, &plan, sincs, zeroed(size));
    filter.routines->start(&filter, &path);
    for (size_t done = 0, block = 0; done < frames; block++) {
        const size_t wanted = atol(argv[5 + block % (argc - 5)]);
        done += filter.routines->run(&filter, x + done * references, d + done, y + done, e + done,
                                     wanted < frames - done ? wanted : frames - done);
    }
    fwrite(e, sizeof *e, frames, stdout);
}

static void run_kernel(int argc, char **argv) {
    const bcsm_routines *routines = routines_for(argv[2]);
    const size_t size = routines->sample_size, taps = atol(argv[3]), references = atol(argv[4]);
    const size_t frames = atol(argv[5]), bytes = frames * size, rows = references + 1;

    bcsm_kernel kernel;
    const bcsm_rule rule = rule_named(argv[1]);
    /* A second reference lies a hop after the first, and a hop is a power of two. */
    size_t hop = BCSM_GROUP;
    while (hop < frames) hop *= 2;
    void *memory = zeroed(bcsm_plan(&kernel, routines, rule, taps, 0, hop, references));
    double *weights = zeroed(references * taps * sizeof *weights);
    bcsm_attach(&kernel, memory);
    routines->load_weights(&kernel, weights, 0);

    char *given = zeroed(rows * bytes), *clean = zeroed(rows * hop * size), *found = zeroed(2 * bytes);
    require(fread(&kernel.settings, sizeof kernel.settings, 1, stdin) == 1 &&
                fread(given, bytes, rows, stdin) == rows && getchar() == EOF,
            "the input is not one bcsm_settings and the signals");

    for (size_t done = 0, block = 0; done < frames; block++) {
        size_t count = atol(argv[6 + block % (argc - 6)]);
        if (count > frames - done) count = frames - done;
        const size_t first = done * size;
        for (size_t row = 0; row < rows; row++)
            routines->admit(&kernel, given + row * bytes + first, 1, clean + row * hop * size + first, count);
        routines->run(&kernel, clean + first, clean + references * hop * size + first, found + first,
                      found + bytes + first, count);
        done += count;
    }

    routines->read_weights(&kernel, weights);
    fwrite(found, bytes, 2, stdout);
    fwrite(weights, sizeof *weights, references * taps, stdout);
    fwrite(&kernel.state.updates, sizeof kernel.state.updates, 1, stdout);
}

int main(int argc, char **argv) {
    require(argc > 3, "see the top of cross_driver.c for its usage");
#if defined(_WIN32)
    _setmode(_fileno(stdin), _O_BINARY), _setmode(_fileno(stdout), _O_BINARY);
#endif
    require(bcsm_can_run(instruction_set()), "this processor lacks that instruction set");
    if (!strcmp(argv[1], "fft")) run_fft(argv);
    else if (!strcmp(argv[1], "filter")) run_filter(argc, argv);
    else run_kernel(argc, argv);
    return 0;
}
