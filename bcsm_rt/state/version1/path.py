"""What version 1 knew of the path and of the noise, as an `EstimatorState`."""

from dataclasses import replace

import numpy as np

from ...config import Config
from ...estimation.batch import FINE, BatchEstimator
from ...estimation.dsp.arrays import TINY, Array, normalised, power, smooth
from ...estimation.dsp.audio import Audio
from ...estimation.dsp.stft import stft_for
from ...estimation.noise.pauses import KEPT_MINIMA, PauseStatistics
from ...estimation.noise.reference import ReferenceNoise, estimate_reference_noise
from ...estimation.response.correlations import Correlations
from ...estimation.state import EstimatorState
from ..fields import Reader, Value, count, level
from .change_point import stretches_to_keep

CONTROL = "supervisor.control."
_REFINED = f"{CONTROL}refined."
_AGES = 16
_FEWEST_SEGMENTS = 8


def learned(
    known: EstimatorState, reader: Reader, config: Config, audio: Audio, weights: Array
) -> EstimatorState:
    """With the old sums, the frames that `audio` had yet to add to them, and their solution."""
    stft = stft_for(config.samplerate)
    pending, barred, begun = (
        reader.value(_REFINED + name, count("")) for name in ("pending", "barred", "begun")
    )
    next_frame = max(audio.end - pending + barred, audio.first - stft.stride)
    pauses = _pauses(reader)
    known = replace(known, next_frame=next_frame, pauses=pauses)
    known = replace(known, pauses_next_frame=min(next_frame + begun * stft.stride, audio.end))
    if config.reference_noise_var is None:
        known = replace(
            known, reference_noise=estimate_reference_noise(pauses, None, config.observed_noise_var)
        )

    shape = f"{_AGES} {3 * config.taps - 1 + 3 * stft.bins}"
    rows = reader.value(f"{_REFINED}ages.rows", Value("", shape=shape))
    blocks = reader.value(f"{_REFINED}ages.blocks", Value("", np.int64, str(_AGES)))
    residual = _least_residual(pauses, known.reference_noise)
    stretches = [_sums(row, residual, config) for row in rows[: np.count_nonzero(blocks)]]
    batch = BatchEstimator(config, audio)
    if not stretches:
        known = replace(known, first_frame=next_frame)
        # The first pass finds the weights by which the second weighs the audio.
        for _ in range(2):
            known = batch.reaccumulate(known, FINE)
        return known

    # Stretches from before a change of path were kept, and left out on reading.
    known = replace(known, first_frame=None, reaccumulate_due=None)
    kept = len(stretches)
    compensated = [_compensated(sums, known.reference_noise, config) for sums in stretches]
    while True:
        known = replace(known, sums=sum(stretches[1:kept], stretches[0]))
        known = batch.solve(replace(known, solved=None), FINE, to_the_end=False)
        if known.solved is None:
            return known
        before, kept = kept, stretches_to_keep(compensated[:kept], known.solved.weights[0], weights)
        if kept == before:
            break
    # With no pauses, only the solution's own residual shows how little noise there is.
    for _ in range(2):
        variance = np.minimum(
            known.sums.variance, known.sums.reference_energy * _residual(known, batch)
        )
        known = replace(known, sums=replace(known.sums, variance=variance))
        known = batch.solve(known, FINE, to_the_end=False)
    known = batch.accumulate(known)
    return batch.solve(known, FINE, to_the_end=True)


def _pauses(reader: Reader) -> PauseStatistics:
    key = f"{_REFINED}noise."
    weight, xx, dd = reader.value(f"{key}sums", level("", "2 3 bins")).swapaxes(0, 1)
    cross = reader.value(f"{key}cross", Value("", np.complex128, "2 bins"))
    ring = reader.value(f"{key}minima", level("", "any bins"))
    blocks = reader.value(f"{key}blocks", count(""))
    minima = np.roll(ring, -blocks, axis=0)[len(ring) - min(blocks, len(ring), KEPT_MINIMA) :]
    xd = (cross * np.exp(-1j * np.angle(cross[0]))).real
    return PauseStatistics(np.stack([weight, xx, xd, dd], axis=1)[:, :, None], minima[:, None])


def _least_residual(pauses: PauseStatistics, noise: ReferenceNoise) -> Array:
    """By bin, what the true path would leave: the observed signal's noise and the reference's."""
    (weight, xx, _, dd), (quiet_weight, _, _, quiet_dd) = pauses.sums
    signal = np.maximum(xx - noise.psd * weight, xx / 10) + TINY
    residual: Array = quiet_dd / (quiet_weight + TINY) + noise.psd * dd / signal
    return residual


def _residual(known: EstimatorState, batch: BatchEstimator) -> Array:
    """By bin, a generous measure of what the solved weights leave of the audio that is held."""
    assert known.solved is not None
    audio, stft = batch.audio, batch.stft
    start = max(batch.oldest(known), 0)
    segments = (audio.end - start) // stft.stride - 1
    observed = audio.observed(start, max(audio.end, start))
    if segments < _FEWEST_SEGMENTS or not observed.any():
        return np.full(stft.bins, np.inf)
    left = observed - known.delay.echo(audio, known.solved.weights, start, audio.end)
    scaled, peak = normalised(left[None].astype(np.float32))
    density = power(stft.analyse(scaled, segments)).mean(axis=1, dtype=np.float64)
    return smooth(density * (2 * peak**2 / stft.stride), 5)


def _sums(row: Array, residual: Array, config: Config) -> Correlations:
    taps, size = config.taps, stft_for(config.samplerate).size
    r, c, by_bin = np.split(row, [2 * taps - 1, 3 * taps - 1])
    weight, variance, observed = np.maximum(by_bin.reshape(3, 1, -1), 0)
    # The reference's spectrum was not kept, but r holds it.
    lags = ((r[taps - 1 :] + r[taps - 1 :: -1]) / 2)[None, : size // 2]
    lags = lags * np.cos(np.pi / 2 * np.arange(lags.size) / lags.size) ** 2
    spectrum = 2 * np.fft.rfft(lags, size).real - lags[0, 0]
    energy = np.maximum(spectrum, 1e-7 * abs(lags[0, 0]) + TINY)
    # The variance came from the kernel's residual, which is mostly echo until it has converged.
    variance = np.minimum(variance, energy * residual)
    frames = int(min(weight.max(), 1e15))
    return Correlations(
        r[None, None], c[None], weight, energy, variance, 0 * energy, observed.mean(), frames
    )


def _compensated(sums: Correlations, noise: ReferenceNoise, config: Config) -> Correlations:
    lags = stft_for(config.samplerate).correlation(sums.weight * noise.psd, sums.taps)[0]
    return replace(sums, auto=sums.auto - np.concatenate([lags[:0:-1], lags]))
