"""Array types, and small operations on arrays."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from ... import _scans

AnyArray = NDArray[Any]
Array = NDArray[np.float64]
Floats = NDArray[np.float32]
Mask = NDArray[np.bool_]
Spectra = NDArray[np.complexfloating]

TINY = 1e-150  # keeps a ratio of silences finite; its square is still a normal float64
EPS = 1e-30  # the same for normalised signals, which may be float32


def power_of_two(at_least: float) -> int:
    return 1 << (int(at_least) - 1).bit_length()


def power(spectra: Spectra) -> AnyArray:
    """The squared magnitude."""
    if spectra.dtype == np.complex64 and spectra.flags.c_contiguous:
        return _scans.power(spectra.reshape(-1)).reshape(spectra.shape)
    squares: AnyArray = np.square(spectra.real)
    squares += np.square(spectra.imag)
    return squares


def inner(left: AnyArray, right: AnyArray) -> float:
    """Σ left·right. Unlike `@` it wakes no BLAS threads, which would crowd out the audio's."""
    return float(np.einsum("i,i", left.ravel(), right.ravel()))


def normalised(signals: Floats) -> tuple[Floats, float]:
    """Rows less their means and scaled to a peak of 1, and the factor that restores them."""
    signals, peak = _scans.centre(np.ascontiguousarray(signals, np.float32))
    peak = max(peak, 1e-37)
    signals *= np.float32(1 / peak)
    return signals, peak


def as_floats(values: Array) -> Floats:
    """Powers as float32, limited so that their squares are finite too."""
    return np.minimum(values, 1e18).astype(np.float32)


def window_means(values: AnyArray, starts: AnyArray, stops: AnyArray) -> Array:
    """Along the last axis, the mean from each start to its stop. Windows end with the array."""
    rows = np.ascontiguousarray(values, np.float64).reshape(-1, values.shape[-1])
    means = _scans.window_means(rows, *(np.asarray(each, np.intp) for each in (starts, stops)))
    return means.reshape(*values.shape[:-1], len(starts))


def smooth(values: Array, width: int = 5) -> Array:
    """A moving average over an odd number of neighbours, mirrored at the ends.

    The default is just wider than the main lobe of the STFT's window.
    """
    rows = np.ascontiguousarray(values, np.float64).reshape(-1, values.shape[-1])
    return _scans.smooth(rows, min(width // 2, rows.shape[1] - 1)).reshape(values.shape)


def smooth_octaves(values: AnyArray, octaves: float = 0.5) -> Array:
    """A moving average over this many octaves, of a non-negative spectrum that starts at 0 Hz."""
    bins, ratio = np.arange(values.shape[-1]), 2 ** (octaves / 2)
    starts, stops = (bins / ratio).astype(int) - 1, (bins * ratio).astype(int) + 2
    return np.maximum(window_means(values, starts, stops), 0)


def onset(profile: Array, share: float = 0.02) -> int:
    """The first lag at which a power-delay profile reaches this share of its peak."""
    return int(np.argmax(profile >= share * profile.max()))


def extent(is_set: AnyArray) -> range:
    """From the first element that is set to the last. If none is, all of them."""
    return range(int(is_set.argmax()), len(is_set) - int(is_set[::-1].argmax()))


def rewindowed(weights: Array, start: int, taps: int) -> Array:
    """The same path, seen through `taps` that begin `start` samples later."""
    moved = np.zeros((len(weights), taps))
    first, last = max(start, 0), min(start + taps, weights.shape[1])
    if first < last:
        moved[:, first - start : last - start] = weights[:, first:last]
    return moved


def faded_ends(length: int, first: int, last: int) -> Array:
    """A Tukey window: 1, but for a raised cosine over so many elements at each end."""
    at = np.arange(length) + 0.5
    inside = np.minimum(at / max(first, 0.5), (length - at) / max(last, 0.5))
    return np.asarray(np.sin(np.pi / 2 * np.minimum(inside, 1)) ** 2)
