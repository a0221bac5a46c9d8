"""Plans of the native real FFT, and their transforms of arrays."""

import numpy as np

cimport numpy as cnp

from fft_api cimport *
from kernel_api cimport bcsm_aligned, bcsm_can_run, isa_named

cnp.import_array()


def can_transform(size_t size):
    """Whether there is a plan for this many samples."""
    return bcsm_fft_can_transform(size)


cdef contiguous(array, cnp.dtype dtype):
    """As `np.require(array, dtype, "CA")`, which takes longer than a short transform."""
    return cnp.PyArray_FROM_OTF(array, dtype.num, cnp.NPY_ARRAY_IN_ARRAY | cnp.NPY_ARRAY_FORCECAST)


cdef class Plan:
    """It never changes, so threads may share it."""

    cdef bcsm_fft core
    cdef cnp.ndarray tables
    cdef object sample_type, bin_type
    cdef readonly size_t size

    def __cinit__(self, size_t size, bint is_double, str instruction_set):
        if not (bcsm_fft_can_transform(size) and bcsm_can_run(isa_named(instruction_set))):
            raise ValueError(f"there is no transform of {size} samples for {instruction_set}")
        self.size = size
        self.sample_type, self.bin_type = map(np.dtype, ("f8", "c16") if is_double else ("f4", "c8"))
        cdef size_t each = self.sample_type.itemsize
        self.tables = np.empty(bcsm_fft_table_bytes(size, each, isa_named(instruction_set)), np.uint8)
        bcsm_fft_plan(&self.core, size, each, isa_named(instruction_set), cnp.PyArray_DATA(self.tables))

    @property
    def address(self):
        """Where the bcsm_fft lives, for native code that keeps this object alive."""
        return <size_t>&self.core

    def forward(self, samples):
        """The spectra along the last axis, which is cut or padded with zeros to the plan's size."""
        given = contiguous(samples, self.sample_type)
        spectra = np.empty((*given.shape[: given.ndim - 1], self.size // 2 + 1), self.bin_type)
        self.run(given, spectra, min(given.shape[given.ndim - 1], self.size), True)
        return spectra

    def inverse(self, spectra, size_t count):
        """The first `count` samples of the signals that have these spectra."""
        given = contiguous(spectra, self.bin_type)
        if given.shape[given.ndim - 1] != self.size // 2 + 1 or count > self.size:
            raise ValueError(f"{given.shape} is not the spectra of {self.size} samples")
        samples = np.empty((*given.shape[: given.ndim - 1], count), self.sample_type)
        self.run(samples, given, count, False)
        return samples

    cdef run(self, cnp.ndarray samples, cnp.ndarray spectra, size_t count, bint is_forward):
        cdef size_t each = self.sample_type.itemsize, bins = self.size // 2 + 1, row
        cdef size_t rows = cnp.PyArray_SIZE(spectra) // bins
        cdef size_t length = cnp.PyArray_DIM(samples, cnp.PyArray_NDIM(samples) - 1)
        memory = np.empty(bcsm_fft_scratch_bytes(self.size, each) + 64, np.uint8)
        cdef void *scratch = bcsm_aligned(cnp.PyArray_DATA(memory))
        cdef char *x = <char *>cnp.PyArray_DATA(samples)
        cdef char *z = <char *>cnp.PyArray_DATA(spectra)
        with nogil:
            for row in range(rows):
                if is_forward:
                    self.core.forward(&self.core, x, count, z, NULL, scratch)
                else:
                    self.core.inverse(&self.core, z, NULL, x, count, scratch)
                x += length * each
                z += 2 * bins * each
