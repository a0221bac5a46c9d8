/* The shape of ext/kernel/isa/avx512.c without its instructions, so that any processor can run it. */
#define ROUTINES bcsm_portable
#define TARGET
#define ANY_PROCESSOR
#define VECTOR_BYTES 64
#define ACCUMULATORS 16
#define SHIFT_IN_REGISTERS(shift) ((shift) % 3 == 0)
#define MULADD_SCALAR(a, b, c) ((a) * (b) + (c))
#define MULADD_FLOATS MULADD_SCALAR
#define MULADD_DOUBLES MULADD_SCALAR

#include "kernel/instantiate.h"
