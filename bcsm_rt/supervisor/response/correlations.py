"""The sums behind the refined response, kept by age so that a changed path can be left out."""

from typing import NamedTuple

import numpy as np
from scipy import fft

from ... import _scans
from ..noise.cells import Floats
from ..part import Array, Part


class Sums(NamedTuple):
    """Correlations with z, a weighted copy of the reference. Whatever the weights are,
    Σ_j h[j]·r[k − j] = c[k] holds exactly for a clean reference."""

    r: Array
    """Σ z(t)·reference(t + k), for k from 1 − taps to taps − 1"""
    c: Array
    """Σ z(t)·observed(t + k), for k from 0 to taps − 1"""
    weight: Array
    """By bin, the weighted number of samples. Times the noise spectrum, it is the noise in r."""
    variance: Array
    """By bin, the variance that the residual gives c."""
    energy: Array
    """By bin, the weighted energy of the observed signal."""


def unpack(row: Array, taps: int) -> Sums:
    split = 3 * taps - 1
    return Sums(row[: 2 * taps - 1], row[2 * taps - 1 : split], *row[split:].reshape(3, -1))


def correlate(instrument: Floats, reference: Floats, observed: Floats, taps: int) -> Array:
    """Two rows that start with r and c. Both signals reach taps − 1 samples past the instrument,
    and the reference starts as many before it."""
    # Many short transforms vectorise four at a time, and leave a short one to invert.
    pieces = max(len(instrument) // max(2 * taps, 768), 1)
    step = -(-len(instrument) // pieces)
    size = fft.next_fast_len(step + 2 * (taps - 1), real=True)
    rows = np.empty((-(-3 * pieces // 4) * 4, size), np.float32)
    rows[3 * pieces :] = 0
    ones = np.ones(size, np.float32)
    for row, (signal, length) in enumerate(
        ((instrument, step), (reference, size), (observed, size))
    ):
        _scans.cut(signal, step, ones[:length], rows[row * pieces : (row + 1) * pieces])
    spectra = fft.rfft(rows)[: 3 * pieces].reshape(3, pieces, -1)
    products = spectra[1:] * spectra[0].conj()
    # Back in float64: rounding by lag would bury the weak bands under the strong ones.
    correlations: Array = fft.irfft(products.sum(axis=1).astype(np.complex128), size)
    return correlations


class Ages(Part):
    """Rows of flattened `Sums`, newest first. Older rows cover longer stretches: two rows of each
    power of two, so that any instant lies near an edge, and the last takes what is left."""

    STATE = ("rows", "blocks")

    _ROWS = 16

    def __init__(self, taps: int, bins: int) -> None:
        self.rows = np.zeros((self._ROWS, 3 * taps - 1 + 3 * bins))
        self.blocks = np.zeros(self._ROWS, np.int64)

    def filled(self) -> Array:
        return self.rows[: np.count_nonzero(self.blocks)]

    def forget(self) -> None:
        self.rows.fill(0)
        self.blocks.fill(0)

    def add(self, row: Array) -> None:
        blocks = self.blocks.tolist()
        # One merger makes room: of the older two among three rows alike, or else of the oldest.
        alike = [i for i in range(self._ROWS - 2) if blocks[i] == blocks[i + 2] > 0]
        free = alike[0] + 1 if alike else min(len(self.filled()), self._ROWS - 2)
        for array, new in ((self.rows, row), (self.blocks, 1)):
            array[free + 1] += array[free]
            array[1 : free + 1] = array[:free]
            array[0] = new
