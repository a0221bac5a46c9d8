"""What version 1 knew of the path and of the noise, as today's `Knowledge`."""

from dataclasses import replace

import numpy as np

from ...config import Config
from ...supervisor import fft
from ...supervisor.arrays import TINY, Array, power, smooth
from ...supervisor.framing import centred, framing_for
from ...supervisor.history import Audio
from ...supervisor.knowledge import Knowledge
from ...supervisor.noise.spectrum import LULLS, NoiseEvidence, NoiseSpectrum, estimate_noise
from ...supervisor.response.sums import Sums
from ...supervisor.review import NEVER
from ...supervisor.study import READING, Study
from ..fields import Reader, Value, count, level
from .change_point import stretches_to_keep

CONTROL = "supervisor.control."
_REFINED = f"{CONTROL}refined."
_AGES = 16
_FEWEST_FRAMES = 8


def learned(
    known: Knowledge, reader: Reader, config: Config, audio: Audio, weights: Array
) -> Knowledge:
    """With the old sums, the frames that `audio` had yet to add to them, and their solution."""
    framing = framing_for(config.samplerate)
    pending, barred, begun = (
        reader.value(_REFINED + name, count("")) for name in ("pending", "barred", "begun")
    )
    cursor = max(audio.end - pending + barred, audio.first - framing.stride)
    evidence = _evidence(reader)
    known = replace(known, cursor=cursor, evidence=evidence)
    known = replace(known, evidence_end=min(cursor + begun * framing.stride, audio.end))
    if config.reference_noise_var is None:
        known = replace(known, noise=estimate_noise(evidence, config.observed_noise_var))

    shape = f"{_AGES} {3 * config.taps - 1 + 3 * framing.bins}"
    rows = reader.value(f"{_REFINED}ages.rows", Value("", shape=shape))
    blocks = reader.value(f"{_REFINED}ages.blocks", Value("", np.int64, str(_AGES)))
    residual = _least_residual(evidence, known.noise)
    stretches = [_sums(row, residual, config) for row in rows[: np.count_nonzero(blocks)]]
    study = Study(config, audio)
    if not stretches:
        known = replace(known, begin=max(cursor, study.oldest(known)))
        # The first pass finds the guide by which the second weighs the audio.
        for _ in range(2):
            known = study.revise(known, READING)
        return known

    # Stretches from before a change of path were kept, and left out on reading.
    known = replace(known, begin=None, revision_due=NEVER)
    kept = len(stretches)
    compensated = [_compensated(sums, known.noise, config) for sums in stretches]
    while True:
        known = replace(known, sums=sum(stretches[1:kept], stretches[0]))
        known = study.solve(replace(known, guide=None), READING, to_the_end=False)
        if known.guide is None:
            return known
        before, kept = kept, stretches_to_keep(compensated[:kept], known.guide.weights[0], weights)
        if kept == before:
            break
    # With no pauses, only the solution's own residual shows how little noise there is.
    for _ in range(2):
        variance = np.minimum(known.sums.variance, known.sums.power * _residual(known, study))
        known = replace(known, sums=replace(known.sums, variance=variance))
        known = study.solve(known, READING, to_the_end=False)
    known = study.gather(known, all_of_it=True)
    return study.solve(known, READING, to_the_end=True)


def _evidence(reader: Reader) -> NoiseEvidence:
    key = f"{_REFINED}noise."
    looks, xx, dd = reader.value(f"{key}sums", level("", "2 3 bins")).swapaxes(0, 1)
    cross = reader.value(f"{key}cross", Value("", np.complex128, "2 bins"))
    ring = reader.value(f"{key}minima", level("", "any bins"))
    blocks = reader.value(f"{key}blocks", count(""))
    lulls = np.roll(ring, -blocks, axis=0)[len(ring) - min(blocks, len(ring), LULLS) :]
    xd = (cross * np.exp(-1j * np.angle(cross[0]))).real
    return NoiseEvidence(np.stack([looks, xx, xd, dd], axis=1)[:, :, None], lulls[:, None])


def _least_residual(evidence: NoiseEvidence, noise: NoiseSpectrum) -> Array:
    """By bin, what the true path would leave: the observed signal's noise and the reference's."""
    (looks, xx, _, dd), (quiet_looks, _, _, quiet_dd) = evidence.sums
    signal = np.maximum(xx - noise.density * looks, xx / 10) + TINY
    residual: Array = quiet_dd / (quiet_looks + TINY) + noise.density * dd / signal
    return residual


def _residual(known: Knowledge, study: Study) -> Array:
    """By bin, a generous measure of what the guide leaves of the audio that is still held."""
    assert known.guide is not None
    audio, framing = study.audio, study.framing
    start = max(study.oldest(known), 0)
    frames = (audio.end - start) // framing.stride - 1
    observed = audio.observed(start, max(audio.end, start))
    if frames < _FEWEST_FRAMES or not observed.any():
        return np.full(framing.bins, np.inf)
    reference = known.clock.aligned(audio, start - known.taps + 1, audio.end)[0].astype(np.float64)
    size = fft.quick_size(reference.size)
    echo = fft.irfft(fft.rfft(reference, size) * fft.rfft(known.guide.weights[0], size))
    left = observed - echo[known.taps - 1 : reference.size]
    scaled, peak = centred(left[None].astype(np.float32))
    density = power(framing.analyse(scaled, frames)).mean(axis=1, dtype=np.float64)
    return smooth(density * (2 * peak**2 / framing.stride), 5)


def _sums(row: Array, residual: Array, config: Config) -> Sums:
    taps, frame = config.taps, framing_for(config.samplerate).frame
    r, c, by_bin = np.split(row, [2 * taps - 1, 3 * taps - 1])
    weight, variance, observed = np.maximum(by_bin.reshape(3, 1, -1), 0)
    # The reference's spectrum was not kept, but r holds it.
    lags = ((r[taps - 1 :] + r[taps - 1 :: -1]) / 2)[None, : frame // 2]
    lags = lags * np.cos(np.pi / 2 * np.arange(lags.size) / lags.size) ** 2
    spectrum = 2 * np.fft.rfft(lags, frame).real - lags[0, 0]
    energy = np.maximum(spectrum, 1e-7 * abs(lags[0, 0]) + TINY)
    # The variance came from the kernel's residual, which is mostly echo until it has converged.
    variance = np.minimum(variance, energy * residual)
    frames = int(min(weight.max(), 1e15))
    return Sums(
        r[None, None], c[None], weight, energy, variance, 0 * energy, observed.mean(), frames
    )


def _compensated(sums: Sums, noise: NoiseSpectrum, config: Config) -> Sums:
    lags = framing_for(config.samplerate).lags(sums.weight * noise.density, sums.taps)[0]
    return replace(sums, r=sums.r - np.concatenate([lags[:0:-1], lags]))
