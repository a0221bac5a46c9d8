"""Mains hum: the sinusoids at multiples of 50 or 60 Hz in a residual.

A harmonic is there if its periodogram stands far above the median around it. It is then estimated
by complex demodulation: the residual is shifted down by its frequency, and a polynomial in time is
fitted to what is left, so that the mains may wander. Samples are weighted by (1 − leverage)², where
leverage is the share of their noise that the taps absorb (`exposure.py`): most where a sweep
passes. A line is not subtracted if its amplitude is unsteady, as a resonance's is, or if it may be
the echo of the reference's own hum. Tested in tests/estimation/residual/test_hum.py.
"""

from itertools import chain
from typing import NamedTuple

import numpy as np

from ..dsp import fft
from ..dsp.arrays import EPS, AnyArray, Array, Floats, power
from .exposure import Exposure

_MAINS_HZ, _TOLERANCE_HZ = (50, 60), 0.25  # grids keep within this of their frequency
_HARMONICS = 24
_AROUND_HZ = 8  # on each side, in which the noise is judged
_OVER_MEDIAN = 100  # a weaker line adds little to the noise of its band
_MOST_GAIN = 10  # times the path's mean: a line of the reference's can explain no more
_STEADY = 0.35  # the most that its amplitude deviates, relatively; a resonance's does more
_LEAST_SECONDS = 1  # in less, a line cannot be told from the path
_STEPS_A_SECOND = 400  # of the demodulated signal: the rate is lowered for speed
_LEAST_DEGREE, _SECONDS_A_DEGREE = 2, 3  # of the polynomial
_PASSES = 3  # each takes out most of what one line has leaked into the fit of another
_LEAST_WEIGHT = 0.03  # where the leverage is 1; with less, the polynomial extrapolates wildly
_OVERSAMPLING = 4  # of the highest harmonic when lines are sought, and of their spectrum


class _Line(NamedTuple):
    hz: float
    power: float


def estimate_hum(residual: Floats, exposure: Exposure) -> Floats | None:
    """None if no line is found. At frames that the take leaves out, the hum is zero."""
    take, rate = exposure.take, exposure.take.stft.samplerate
    lines = max(_lines(residual, rate), key=lambda found: sum(line.power for line in found))
    if not lines:
        return None
    x = take.x.sum(axis=0)
    gain = _MOST_GAIN * float(take.d.var()) / (float(x.var()) + EPS)
    for own in chain(*_lines(x, rate)):
        lines = [
            line
            for line in lines
            if abs(line.hz - own.hz) > _TOLERANCE_HZ or line.power > gain * own.power
        ]
    return _fitted(residual, np.array([line.hz for line in lines]), exposure) if lines else None


def _lines(residual: Floats, rate: int) -> list[list[_Line]]:
    """The peaks at the harmonics of each mains frequency."""
    if len(residual) < _LEAST_SECONDS * rate:
        return [[]]
    factor = max(rate // (_OVERSAMPLING * _HARMONICS * max(_MAINS_HZ)), 1)
    low = np.add.reduce([residual[at::factor][: len(residual) // factor] for at in range(factor)])
    size = fft.quick_size(_OVERSAMPLING * len(low))
    taper = np.sin(np.linspace(0, np.pi, len(low), dtype=np.float32)) ** 2
    spectrum, per_hz = fft.rfft(low * taper, size), size * factor / rate

    def lines(mains: int) -> list[_Line]:
        found = []
        for k in range(1, min(_HARMONICS, int((rate / 2 - _AROUND_HZ) / (mains + 1))) + 1):
            centre, width = round(k * mains * per_hz), round(_AROUND_HZ * per_hz)
            around = power(spectrum[centre - width : centre + width + 1])
            slack = min(round(k * _TOLERANCE_HZ * per_hz), width)
            peak = width - slack + int(around[width - slack : width + slack + 1].argmax())
            if around[peak] > _OVER_MEDIAN * np.median(around):
                found.append(_Line((centre - width + peak) / per_hz, float(around[peak])))
        return found

    return [lines(mains) for mains in _MAINS_HZ]


def _fitted(residual: Floats, frequencies: Array, exposure: Exposure) -> Floats:
    """The part of the residual that lies at these frequencies."""
    take, stft, rate = exposure.take, exposure.take.stft, exposure.take.stft.samplerate
    present = np.ones(len(residual), bool) if take.present is None else take.present
    step = max(rate // _STEPS_A_SECOND, 1)
    count = -(-len(residual) // step)
    steps, is_present = (
        np.pad(each, (0, count * step - len(each))).reshape(count, step)
        for each in (residual, present)
    )
    is_whole = np.asarray(is_present.all(axis=1))
    if is_whole.sum() < count / 4:  # too little is left to hold the polynomial
        return np.zeros_like(residual)
    turn = -2j * np.pi * frequencies / rate
    within = np.exp(np.outer(np.arange(step), turn)).astype(np.complex64)
    between = np.exp(np.outer(np.arange(count), turn * step))
    degree = _LEAST_DEGREE + round(len(residual) / rate / _SECONDS_A_DEGREE)
    basis = np.polynomial.legendre.legvander(np.linspace(-1, 1, count), degree)
    segments = (take.reach + np.arange(count) * step + stft.stride // 2) // stft.stride
    leverage = exposure.leverage[:, np.round(frequencies * stft.size / rate).astype(int)]
    weights = np.maximum(np.square(1 - leverage), _LEAST_WEIGHT)[segments] * is_whole[:, None]
    inverses = np.linalg.pinv([(basis.T * weight) @ basis for weight in weights.T])

    def waves(amplitudes: AnyArray) -> Floats:
        modulated = (amplitudes * between.conj()).astype(np.complex64)
        return np.asarray((modulated @ within.conj().T).real)

    amplitudes = np.zeros_like(between)
    for _ in range(_PASSES):
        demodulated = ((steps - waves(amplitudes)) @ within) * between * (2 / step)
        amplitudes += basis @ np.einsum("lij,jl->il", inverses, basis.T @ (weights * demodulated))
    sizes = np.abs(amplitudes)
    mean, square = (np.average(each, 0, weights) for each in (sizes, np.square(sizes)))
    hum = waves(amplitudes * (square < (1 + _STEADY**2) * np.square(mean)))
    return np.asarray(hum.ravel()[: len(residual)] * present)
