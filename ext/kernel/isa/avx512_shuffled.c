/* AVX-512F with no unaligned loads in its passes, for processors on which those are slow. It gives
 * the same bits as avx512.c, so _kernel.pyx times the two and takes the quicker. */
#define ROUTINES bcsm_avx512_shuffled
#define SHIFT_IN_REGISTERS(shift) 1

#include "avx512.c"
