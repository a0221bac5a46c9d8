"""Accumulation: one block of audio into its `Correlations`, by overlap-save.

The instrument z is the reference with each STFT coefficient weighted by

    g = (its segment's robust weight) × S / (S + N·|H|² + 5·V)

S is the observed power around it, N the reference's noise and V the observed noise. So noise in a
pause counts for little. With a clean reference the second factor is 1. The observed signal is the
solved weights' echo plus the clipped residual of `robust.py`.
Tested against direct sums in tests/estimation/response/test_correlations.py.
"""

from typing import NamedTuple

import numpy as np

from ... import _scans
from ..dsp.arrays import EPS, Array, Floats, Mask, as_floats, inner, window_means
from ..dsp.audio import Excerpt
from ..dsp.spectrograms import GroupSpectra, Spectrograms
from ..dsp.stft import Stft
from ..noise.observed import ObservedNoise
from .correlations import Correlations, Edge
from .residual import BlockResidual
from .robust import huber_clipped, segment_powers, segment_weights
from .solved import SolvedWeights

_CLEAR_OF_NOISE = 5.0  # times V: under it, S is mostly the observed noise and shows no signal
_KNOWN_VARIANCE = 0.3  # relative; in a band known worse, the residual is echo and not noise


class Block(NamedTuple):
    correlations: Correlations
    edges: list[Edge]  # its end, if that is the stream's
    observed_noise: ObservedNoise  # with this block added
    spectrograms: Spectrograms
    groups: GroupSpectra
    is_whole: Mask  # by segment: it has sound, and all its echo was observed


def accumulate(
    excerpt: Excerpt,
    segments: int,
    solved: SolvedWeights | None,
    reference_psd: Array,
    noise: ObservedNoise,
    stft: Stft,
) -> Block:
    """The excerpt runs taps − 1 frames past the last segment, or else ends with the stream.

    `reference_psd` is that of the reference's noise.
    """
    coverage, is_audible = _coverage(excerpt, segments, stft)
    residual = BlockResidual(excerpt, coverage, solved, stft)
    spectrograms = residual.spectrograms()
    weights = is_audible * coverage
    groups = spectrograms.summed(weights)
    noise = noise.with_groups(groups)
    noise_share: Array = np.zeros(1)  # by bin, how much of the residual's power shows the noise
    if solved is not None:
        noise_share = (solved.relative_variance < _KNOWN_VARIANCE).astype(float)
        unit = spectrograms.b_unit
        if clipped := huber_clipped(residual.e, unit, groups, solved, noise.psd, stft):
            quieter, left = clipped
            residual.replace(quieter)
            noise_share = noise_share * left
        powers = segment_powers(residual.e, spectrograms, excerpt.taps, stft)
        noise = noise.with_powers(powers[is_audible])
        weights *= segment_weights(powers, noise.undisturbed_power, spectrograms, solved, stft)

    gain = solved.prior_power if solved else spectrograms.gain
    share = None
    if reference_psd.any():
        share = signal_share(spectrograms, reference_psd * gain, noise.psd)
    z, sums = _instrument(residual, spectrograms, weights, share, stft)
    weight, reference_energy, variance, instrument_energy = sums * stft.stride
    auto, cross, edges = _correlated(z, residual)
    d = residual.d[: segments * stft.stride]
    energy = inner(d, d) * residual.d_unit**2 * float(weights.mean())
    if excerpt.present is not None:
        energy /= max(float(excerpt.present[: len(d)].mean()), 1 / len(d))
    by_bin = weight, reference_energy, variance * noise_share, instrument_energy
    frames = round(inner(is_audible, coverage)) * stft.stride
    correlations = Correlations(auto, cross, *by_bin, energy, frames)
    return Block(correlations, edges, noise, spectrograms, groups, is_audible & (coverage == 1))


def signal_share(block: Spectrograms, passed_noise: Array, observed_noise: Array) -> Floats:
    """For each coefficient, S / (S + N·|H|² + 5·V), given N·|H|² and V by bin."""
    knee, (_, observed) = passed_noise + _CLEAR_OF_NOISE * observed_noise, block.local_powers
    return np.asarray(observed / (observed + as_floats(knee / block.b_unit**2)[:, None]))


def _coverage(excerpt: Excerpt, segments: int, stft: Stft) -> tuple[Array, Mask]:
    """By segment: the share of its echo that lies in no gap, and whether it has any to hear."""
    starts, reach = np.arange(segments + 1) * stft.stride, excerpt.taps - 1
    played = (excerpt.references[:, reach : reach + starts[-1] + stft.stride] != 0).any(axis=0)
    strides = np.pad(played, (0, len(starts) * stft.stride - len(played))).reshape(len(starts), -1)
    is_sounding, coverage = np.asarray(strides.any(axis=1)), np.ones(segments)
    if excerpt.present is not None:
        coverage = window_means(excerpt.present, starts[:-1], starts[:-1] + stft.size + reach)
    return coverage, (is_sounding[:-1] | is_sounding[1:]) & (coverage > 0)


def _instrument(
    residual: BlockResidual, block: Spectrograms, weights: Array, share: Floats | None, stft: Stft
) -> tuple[Floats, Array]:
    """z, and its four sums by bin in the order of `Correlations`."""
    x, by_segment = (
        residual.x[:, residual.reach :][:, : residual.length],
        weights.astype(np.float32),
    )
    envelope = stft.overlap_add(by_segment[None, :, None] * np.square(stft.window))
    envelope[:, x.shape[1] :] = 0
    if share is None:
        z = envelope.repeat(len(x), axis=0)
        z[:, : x.shape[1]] *= x
    else:
        z = stft.synthesise(block.x * (share * by_segment[:, None]))
        z[:, x.shape[1] :] = 0
    # An instrument that sums to zero is blind to DC offsets.
    z -= envelope * (z.sum(axis=1, keepdims=True) / (envelope.sum() + np.float32(EPS)))
    xx, bb = block.x_unit**2, block.b_unit**2
    sums = _scans.instrument_sums(block.x, block.b, weights, share)
    return z, sums * np.reshape([1, xx, xx * bb, xx], (4, 1, 1))


def _correlated(z: Floats, residual: BlockResidual) -> tuple[Array, Array, list[Edge]]:
    """z with the references and with the observed signal, in true units."""
    reach, sections, heard = residual.reach, residual.sections, len(residual.e)
    padded = np.pad(z, ((0, 0), (reach, reach)))
    # Past the stream's end this holds the solved weights' echo, which the end correction undoes.
    observed = residual.echo_spectra + residual.e_spectra
    auto, cross = np.empty((len(z), len(z), 2 * reach + 1)), np.empty((len(z), reach + 1))
    for i, row in enumerate(sections.forward(padded, overlapping=False)):
        cross[i] = sections.correlation(row, observed)[: reach + 1]
        for j, reference in enumerate(residual.x_spectra):
            lags = sections.correlation(row, reference)
            auto[i, j, :reach], auto[i, j, reach:] = lags[len(lags) - reach :], lags[: reach + 1]
    auto *= residual.x_unit * residual.x_unit
    cross *= residual.x_unit * residual.e_unit
    if not reach or heard >= residual.length + reach:
        return auto, cross, []
    last, unit = slice(heard, heard + reach), np.float64(residual.x_unit)
    return auto, cross, [Edge(padded[:, last] * unit, residual.x[:, last] * unit)]
