"""What has the response missed? The score test for under-modelling, by band and by lag.

The residual is correlated with the reference, both whitened. What still correlates is response that
the taps lack. `shells.py` tests each half octave near the taps, and the path reaches as far as
shells that hold it follow one another. A lone arrival further off is sought apart, in all
the bands together.
Tested in tests/estimation/residual/test_lags.py.
"""

from typing import NamedTuple

import numpy as np

from ..dsp import fft
from ..dsp.arrays import EPS, Array, Floats, Mask, Spectra, power, smooth, smooth_octaves
from ..dsp.filter_bank import half_octaves
from .shells import LIVE, BandTest, Envelope, Shells, judge_band
from .take import TakeResidual

_LOWEST_HZ, _LOWEST_SHARE = 18, 0.002  # or this share of a low rate: below lies a wandering offset
_SMOOTHED = 16  # frequencies, over which the reference is whitened
_LOOK_LENGTHS, _LOOK_SECONDS, _LEAST_LOOK = 1.5, 0.15, 256  # on each side: the greatest of these
_DISTORTED = 1e3  # times chance, at most
_NARROWEST = 32  # of the frequencies that all those lags resolve
# A shell that is no part of its band's decay counts only with the first T, or together with this
# share of the frequencies. Over a sweep it then needs the last T too, which a talker seldom gives.
_ALONE, _WIDE, _WIDE_IN_SWEEP = 100.0, 0.6, 20.0
_FAR_SECONDS, _CELL_SECONDS, _LEAST_CELL = 1.5, 0.008, 48  # how far an echo is sought; how sharply
_ECHO_WORTH, _ECHO_SHARE = 4.0, 0.2  # its T, and its least energy over that of the taps' noise


class Missed(NamedTuple):
    """What the residual shows of the path in one range of lags."""

    lags: int  # how many, counted from the end of the taps
    share: Array  # by bin, its energy over that which the taps hold


class LagScan(NamedTuple):
    ahead: Missed
    within: Missed
    beyond: Missed
    # Lone arrivals far from the taps. They are sought only if the path ends within those.
    early_echo: Missed | None = None
    late_echo: Missed | None = None


def scan_lags(
    residual: TakeResidual, z: Spectra, noise_energy: Array, *, is_distorted: bool = False
) -> LagScan:
    """`z` is the instrument's spectra, and `noise_energy` by bin the reference's noise in it."""
    take, stft, psd = residual.take, residual.take.stft, residual.steady_psd
    zz = np.einsum("rfk->rf", power(z)[:, :-1].reshape(len(z), -1, _SMOOTHED)) / _SMOOTHED
    zz = np.pad(np.repeat(zz + np.float32(EPS), _SMOOTHED, axis=1), ((0, 0), (0, 1)), "edge")
    cross = z.conj() * residual.spectrum
    if noise_energy.any():  # that noise is in the residual too, and is no part of the path
        cross += residual.path * stft.fine(noise_energy.astype(np.float32), take.size)
    whitening = 1 / (np.sqrt(zz) * stft.fine(np.sqrt(psd).astype(np.float32), take.size))
    whitening[:, : round(min(_LOWEST_HZ / stft.samplerate, _LOWEST_SHARE) * take.size)] = 0
    by_lag, unsteady = fft.irfft(cross * whitening), np.maximum(residual.psd / psd, 1)
    drawn = None
    if residual.disturbance:
        noise = take.spectrum(residual.drawn_disturbance(np.random.default_rng(0)))
        drawn = fft.irfft(z.conj() * noise * whitening)
    explained = stft.coarse(power(residual.path) * zz).sum(axis=0) / psd
    explained = smooth_octaves(explained, 0.25) + EPS

    # The harmonics of notes fall on other notes, and so correlate at any lag on both sides.
    most_chance = unsteady * (_DISTORTED if is_distorted else 1)
    near = _near(
        by_lag, drawn, _whitened_taps(residual, stft.coarse(zz) / psd), most_chance, residual
    )
    ahead, within, beyond = (Missed(lags, energy / explained) for lags, energy in near)
    is_live = explained / unsteady > LIVE * residual.weights.size
    if ahead.lags or beyond.lags or residual.disturbance or not is_live.any():
        return LagScan(ahead, within, beyond)
    early = None
    if not residual.exposure.is_swept:  # a sweep's harmonics are such arrivals
        early = _far_echo(by_lag[:, ::-1], residual, is_live, explained)
    late = _far_echo(by_lag[:, take.taps :], residual, is_live, explained)
    return LagScan(ahead, within, beyond, early, late)


def _whitened_taps(residual: TakeResidual, information: Array) -> Floats:
    """In the unit of the correlation. A smooth filter keeps their peak from spreading."""
    take, stft = residual.take, residual.take.stft
    size = stft.fine_size(take.taps + stft.size)
    scale = smooth(np.sqrt(stft.fine(smooth(information), size)), size // stft.size * 2 + 1)
    spectra = fft.rfft(residual.weights * (take.x_unit / take.d_unit), size) * scale
    return fft.irfft(spectra, take.taps).astype(np.float32)


def _near(
    by_lag: Floats, drawn: Floats | None, held: Floats, unsteady: Array, residual: TakeResidual
) -> list[tuple[int, Array]]:
    """Ahead, within and beyond: how many lags hold missed response, and its energy by bin.

    `drawn` is what a disturbance might add to `by_lag`. `unsteady` is, by bin, the most that chance
    can be without one.
    """
    taps, rate = held.shape[1], residual.take.stft.samplerate
    look = round(max(_LOOK_LENGTHS * taps, _LOOK_SECONDS * rate, _LEAST_LOOK))
    look = max(min(look, (by_lag.shape[1] - taps) // 4), 1)
    shells = Shells.around(taps, int(np.square(held).sum(axis=0).argmax()), look)
    size = fft.quick_size(taps + 4 * look)
    parts = [np.pad(held, ((0, 0), (2 * look, 0)))]
    for lags in (by_lag, drawn) if drawn is not None else (by_lag,):
        parts.append(np.concatenate([lags[:, -2 * look :], lags[:, : taps + 2 * look]], axis=1))
    spectra = [fft.rfft(each, size) for each in parts]
    is_sweep = residual.is_played_once and not residual.exposure.is_one_blow

    by_bin, tests, centres = np.linspace(0, size // 2, len(unsteady)), [], []
    for bins, window in half_octaves(size // 2, _NARROWEST):
        most = np.interp(np.arange(bins.start, bins.stop), by_bin, unsteady)
        inner, outer, *others = (Envelope(each[:, bins], window, size) for each in spectra)
        most_chance = float(np.average(most, weights=np.square(window)))
        tests.append(judge_band(outer, inner, shells, most_chance, is_sweep, *others))
        centres.append(bins.start + window.argmax())
    is_found = _found(tests, is_sweep)
    ahead, beyond = (shells.edges[1:] * is_found).max(axis=(0, 2)).round().astype(int).tolist()
    before, after = (is_found * [test.excess for test in tests]).sum(axis=-1).T
    sides = (ahead, before), (0, [test.within for test in tests]), (beyond, after)
    return [(lags, np.interp(by_bin, centres, energy)) for lags, energy in sides]


def _found(tests: list[BandTest], is_sweep: bool) -> Mask:
    """By band, side and shell: those that hold the path, up to the first two that are empty."""
    ratios, is_likely, _, is_decay, is_telling, live, _ = map(np.array, zip(*tests, strict=True))
    is_wide = np.einsum("b,bsk->sk", live, is_likely) > _WIDE * live.sum()
    is_alone = ratios > _ALONE
    is_alone[:, 0] &= not is_sweep  # its harmonics lie ahead, and may be of any strength
    is_found = is_likely & (is_decay | is_alone | (is_wide & (ratios > _WIDE_IN_SWEEP * is_sweep)))
    is_empty = ~is_found & is_telling[:, None]
    is_gap = np.pad(is_empty[..., :-1] & is_empty[..., 1:], ((0, 0), (0, 0), (1, 0)))
    return np.asarray(is_found & ~np.logical_or.accumulate(is_gap, axis=-1))


def _far_echo(
    outward: Floats, residual: TakeResidual, is_live: Mask, explained: Array
) -> Missed | None:
    """A sharp peak in each third of the band. `outward` is the correlation, from one end on."""
    take, rate, live = residual.take, residual.take.stft.samplerate, float(is_live.mean())
    cell = round(max(_CELL_SECONDS * rate, _LEAST_CELL / live))
    count = min(int(_FAR_SECONDS * rate), take.frames // 3) // cell
    if count < 8:  # too few for a median
        return None
    size = take.stft.fine_size(count * cell)
    spectra = fft.rfft(outward[:, : count * cell], size)
    thirds = is_live & (np.cumsum(is_live) * 3 // (is_live.sum() + 1) == np.arange(3)[:, None])
    late = fft.irfft(spectra * take.stft.fine(thirds, size)[:, None], count * cell)
    levels = np.square(late).reshape(3, -1, count, cell).mean(axis=(1, 3)) * (3 / live)
    floors = np.maximum(np.median(levels, axis=1, keepdims=True), 1)
    ratios = (levels / floors).min(axis=0)
    is_echo = (ratios > _ECHO_WORTH) & ((ratios - 1) * cell > _ECHO_SHARE * take.taps)
    if not is_echo.any():
        return None
    energy = float((levels - floors).mean(axis=0)[is_echo].sum()) * cell * len(outward)
    return Missed((int(np.flatnonzero(is_echo)[-1]) + 1) * cell, is_live * energy / explained)
