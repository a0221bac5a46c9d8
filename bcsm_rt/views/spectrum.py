"""A path's frequency response, reduced to what a chart can show."""

import numpy as np
from numpy.typing import NDArray

from ..metrics import Signal

LOWEST_HZ = 20.0
_FLOOR_DB = -200.0


def frequency_response(
    response: Signal, samplerate: int, bands: int
) -> tuple[NDArray[np.float64], NDArray[np.float64]]:
    """Centres in Hz of log-spaced bands up to Nyquist, and the mean power gain of each in dB."""
    size = max(2 * len(response), 16_384)
    power = np.abs(np.fft.rfft(response.astype(np.float64), size)) ** 2
    edges = np.geomspace(LOWEST_HZ, samplerate / 2, bands + 1)
    centres = np.sqrt(edges[:-1] * edges[1:])
    bins = np.round(edges * size / samplerate).astype(int)
    widths = np.diff(bins)
    means = np.add.reduceat(power, bins[:-1]) / np.maximum(widths, 1)
    between_bins = np.interp(centres * size / samplerate, np.arange(len(power)), power)
    gain = np.where(widths > 2, means, between_bins)
    return centres, 10 * np.log10(np.maximum(gain, 10 ** (_FLOOR_DB / 10)))
