/* Builds the tracker's passes for each instruction set. */
#include "passes.h"

#include "interpolate.h"

#define TARGET
#define FOR_SET(name) name##_portable
#include "pass_loops.h"

#if defined(__x86_64__)
#define TARGET BCSM_FOR_AVX2
#define FOR_SET(name) name##_avx2
#include "pass_loops.h"

#define TARGET BCSM_FOR_AVX512
#define FOR_SET(name) name##_avx512
#include "pass_loops.h"
#endif

const bcsm_passes *bcsm_passes_for(bcsm_isa isa) {
#if defined(__x86_64__)
    if (isa != BCSM_PORTABLE) return isa == BCSM_AVX2 ? &passes_avx2 : &passes_avx512;
#endif
    (void)isa;
    return &passes_portable;
}
