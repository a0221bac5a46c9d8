# fft/fft.h for the Cython modules.
from kernel_api cimport bcsm_isa

cdef extern from "fft/fft.h" nogil:
    ctypedef struct bcsm_fft:
        size_t size
        void (*forward)(const bcsm_fft *, const void *, size_t, void *, void *, void *) noexcept nogil
        void (*inverse)(const bcsm_fft *, const void *, const void *, void *, size_t, void *) noexcept nogil

    size_t bcsm_fft_scratch_bytes(size_t, size_t)
    bint bcsm_fft_can_transform(size_t)
    size_t bcsm_fft_table_bytes(size_t, size_t, bcsm_isa)
    void bcsm_fft_plan(bcsm_fft *, size_t, size_t, bcsm_isa, void *)
