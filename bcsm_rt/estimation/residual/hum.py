"""Mains hum: the sinusoids at multiples of 50 or 60 Hz in a residual.

A harmonic is there if its periodogram stands far above the median around it. It is then estimated
by complex demodulation: the residual is shifted down by its frequency, and a polynomial in time is
fitted to what is left, so that the mains may wander. Each costs the response only a few tenths of
a hertz. Tested in tests/estimation/residual/test_hum.py.
"""

import numpy as np

from ..dsp import fft
from ..dsp.arrays import Array, Floats, Mask, power

_MAINS_HZ, _TOLERANCE_HZ = (50, 60), 0.25  # grids keep within this of their frequency
_HARMONICS = 24
_AROUND_HZ = 8  # on each side, in which the noise is judged
_OVER_MEDIAN = 100  # a weaker line adds little to the noise of its band
_STEADY = 0.35  # the most that its amplitude deviates, relatively; a resonance's does more
_LEAST_SECONDS = 1  # in less, a line cannot be told from the path
_STEPS_A_SECOND = 400  # of the demodulated signal: a step's mean keeps the other lines out
_LEAST_DEGREE, _SECONDS_A_DEGREE = 2, 3  # of the polynomial


def estimate_hum(residual: Floats, present: Mask | None, rate: int) -> Floats | None:
    """None if there is none. Where the residual is not `present`, it and the hum are zero."""
    frequencies = _frequencies(residual, rate)
    if not len(frequencies):
        return None
    present = np.ones(len(residual), bool) if present is None else present
    return _fitted(residual, present, frequencies, rate) * present


def _frequencies(residual: Floats, rate: int) -> Array:
    """In Hz. Usually there are none."""
    if len(residual) < _LEAST_SECONDS * rate:
        return np.zeros(0)
    factor = max(rate // (4 * _HARMONICS * max(_MAINS_HZ)), 1)
    low = np.add.reduce([residual[at::factor][: len(residual) // factor] for at in range(factor)])
    size = fft.quick_size(4 * len(low))
    taper = np.sin(np.linspace(0, np.pi, len(low), dtype=np.float32)) ** 2
    spectrum, per_hz = fft.rfft(low * taper, size), size * factor / rate

    def lines(mains: int) -> list[tuple[float, float]]:
        found = []
        for k in range(1, min(_HARMONICS, int((rate / 2 - _AROUND_HZ) / (mains + 1))) + 1):
            centre, width = round(k * mains * per_hz), round(_AROUND_HZ * per_hz)
            around = power(spectrum[centre - width : centre + width + 1])
            slack = min(round(k * _TOLERANCE_HZ * per_hz), width)
            peak = width - slack + int(around[width - slack : width + slack + 1].argmax())
            if around[peak] > _OVER_MEDIAN * np.median(around):
                found.append(((centre - width + peak) / per_hz, float(around[peak])))
        return found

    strongest = max(map(lines, _MAINS_HZ), key=lambda found: sum(size for _, size in found))
    return np.array([hz for hz, _ in strongest])


def _fitted(residual: Floats, present: Mask, frequencies: Array, rate: int) -> Floats:
    """The part of the residual that lies at these frequencies."""
    step = max(rate // _STEPS_A_SECOND, 1)
    count = -(-len(residual) // step)
    steps = np.pad(residual, (0, count * step - len(residual))).reshape(count, step)
    turn = -2j * np.pi * frequencies / rate
    within = np.exp(np.outer(np.arange(step), turn))
    between = np.exp(np.outer(np.arange(count), turn * step))
    demodulated = (steps @ within.astype(np.complex64)) * between * (2 / step)
    degree = _LEAST_DEGREE + round(len(residual) / rate / _SECONDS_A_DEGREE)
    basis = np.polynomial.legendre.legvander(np.linspace(-1, 1, count), degree)
    is_whole = np.pad(present, (0, count * step - len(present))).reshape(count, step).all(axis=1)
    if is_whole.sum() < count / 4:
        return np.zeros_like(residual)
    amplitudes = basis @ np.linalg.lstsq(basis[is_whole], demodulated[is_whole], rcond=None)[0]
    sizes = np.abs(amplitudes[is_whole])
    amplitudes *= between.conj() * (sizes.std(axis=0) < _STEADY * sizes.mean(axis=0))
    hum = amplitudes.astype(np.complex64) @ within.conj().T.astype(np.complex64)
    return np.asarray(hum.real.ravel()[: len(residual)])
