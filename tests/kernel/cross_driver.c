/* Runs the kernel without Python, so that it can be built for another processor.
 *
 *   cross_driver RULE DTYPE TAPS FRAMES BLOCK...     (the block sizes repeat)
 *
 * Reads bcsm_settings, the reference and the observed signal. Writes the estimate and the
 * residual in DTYPE, then the weights as doubles and the number of updates as an int64_t.
 */
#include <stdio.h>
#include <stdlib.h>
#include <string.h>

#include "kernel.h"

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
    require(!strcmp(name, "unbiased"), "unknown rule");
    return BCSM_UNBIASED;
}

int main(int argc, char **argv) {
    require(argc > 5, "usage: cross_driver RULE DTYPE TAPS FRAMES BLOCK...");
    const bcsm_routines *routines = &bcsm_portable[!strcmp(argv[2], "float64")];
    const size_t size = routines->sample_size, taps = atol(argv[3]), frames = atol(argv[4]);
    const size_t bytes = frames * size;

    bcsm_kernel kernel;
    void *memory = zeroed(bcsm_plan(&kernel, routines, rule_named(argv[1]), taps, 0));
    double *weights = zeroed(taps * sizeof *weights);
    bcsm_attach(&kernel, memory);
    routines->load_weights(&kernel, weights, 0);

    char *given = zeroed(2 * bytes), *clean = zeroed(2 * bytes), *found = zeroed(2 * bytes);
    require(fread(&kernel.settings, sizeof kernel.settings, 1, stdin) == 1 &&
                fread(given, bytes, 2, stdin) == 2 && getchar() == EOF,
            "the input is not one bcsm_settings and two signals");

    for (size_t done = 0, block = 0; done < frames; block++) {
        size_t count = atol(argv[5 + block % (argc - 5)]);
        if (count > frames - done) count = frames - done;
        const size_t first = done * size, second = bytes + first;
        routines->admit(&kernel, given + first, clean + first, count);
        routines->admit(&kernel, given + second, clean + second, count);
        routines->run(&kernel, clean + first, clean + second, found + first, found + second, count);
        done += count;
    }

    routines->read_weights(&kernel, weights);
    fwrite(found, bytes, 2, stdout);
    fwrite(weights, sizeof *weights, taps, stdout);
    fwrite(&kernel.state.updates, sizeof kernel.state.updates, 1, stdout);
    free(memory), free(weights), free(given), free(clean), free(found);
    return 0;
}
