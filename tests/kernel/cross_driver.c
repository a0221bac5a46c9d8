/* Runs the kernel without Python, so that it can be built for another processor.
 *
 *   cross_driver RULE DTYPE TAPS REFERENCES FRAMES BLOCK...     (the block sizes repeat)
 *
 * Reads bcsm_settings, each reference and the observed signal. Writes the estimate and the
 * residual in DTYPE, then the weights as doubles and the number of updates as an int64_t.
 */
#include <stdio.h>
#include <stdlib.h>
#include <string.h>

#include "cpu.h"

#if defined(_WIN32)
#include <fcntl.h>
#include <io.h>
#endif

/* With -DEVERY_SET, all three ext/isa_*.c are linked, and BCSM_RT_ISA may name one. */
static const bcsm_routines *instruction_set(void) {
#if defined(EVERY_SET)
    const char *name = getenv("BCSM_RT_ISA");
    if (name && !strcmp(name, "avx512")) return bcsm_usable_avx512();
    if (name && !strcmp(name, "avx2")) return bcsm_usable_avx2();
#endif
    return bcsm_portable;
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

int main(int argc, char **argv) {
    require(argc > 6, "usage: cross_driver RULE DTYPE TAPS REFERENCES FRAMES BLOCK...");
#if defined(_WIN32)
    _setmode(_fileno(stdin), _O_BINARY), _setmode(_fileno(stdout), _O_BINARY);
#endif
    require(instruction_set() != NULL, "this processor lacks that instruction set");
    const bcsm_routines *routines = &instruction_set()[!strcmp(argv[2], "float64")];
    const size_t size = routines->sample_size, taps = atol(argv[3]), references = atol(argv[4]);
    const size_t frames = atol(argv[5]), bytes = frames * size, rows = references + 1;

    bcsm_kernel kernel;
    const bcsm_rule rule = rule_named(argv[1]);
    void *memory = zeroed(bcsm_plan(&kernel, routines, rule, taps, 0, frames, references));
    double *weights = zeroed(references * taps * sizeof *weights);
    bcsm_attach(&kernel, memory);
    routines->load_weights(&kernel, weights, 0);

    char *given = zeroed(rows * bytes), *clean = zeroed(rows * bytes), *found = zeroed(2 * bytes);
    require(fread(&kernel.settings, sizeof kernel.settings, 1, stdin) == 1 &&
                fread(given, bytes, rows, stdin) == rows && getchar() == EOF,
            "the input is not one bcsm_settings and the signals");

    for (size_t done = 0, block = 0; done < frames; block++) {
        size_t count = atol(argv[6 + block % (argc - 6)]);
        if (count > frames - done) count = frames - done;
        const size_t first = done * size;
        for (size_t at = first; at < rows * bytes; at += bytes)
            routines->admit(&kernel, given + at, 1, clean + at, count);
        routines->run(&kernel, clean + first, clean + references * bytes + first, found + first,
                      found + bytes + first, count);
        done += count;
    }

    routines->read_weights(&kernel, weights);
    fwrite(found, bytes, 2, stdout);
    fwrite(weights, sizeof *weights, references * taps, stdout);
    fwrite(&kernel.state.updates, sizeof kernel.state.updates, 1, stdout);
    free(memory), free(weights), free(given), free(clean), free(found);
    return 0;
}
