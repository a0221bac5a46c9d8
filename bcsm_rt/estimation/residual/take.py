"""A take's residual: as it is, with its disturbances turned down, and the noise that it shows.

Hum is subtracted. A talker is turned down by iteratively reweighted least squares: each STFT
coefficient gets the weight min(1, limit / its local power). But a band that sounds only once, as in
a sweep, has nothing to outvote a disturbance. Its leverage is near 1, and it is left as it is.

The noise that matters is that which coincides with the echo. With p the share of a bin's
reference energy that the taps carry into each segment, and ℓ that segment's leverage,

    V = Σ_t p·((1 − ℓ)·|E|² + ℓ·(the mean of |E|² nearby))

with each |E|² scaled up for what the fit has taken out of it. Over a sweep, a model of the talker
stands in for the mean nearby. After one impulse, V comes from the quietest segments.
Tested in tests/estimation/residual/test_take.py.
"""

from functools import cached_property

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from ... import _scans
from ..dsp import fft
from ..dsp.arrays import (
    EPS,
    TINY,
    AnyArray,
    Array,
    Floats,
    Spectra,
    as_floats,
    inner,
    power,
    smooth,
)
from ..dsp.spectrograms import Spectrograms
from ..dsp.take import Take
from .disturbance import find_disturbance
from .exposure import Exposure
from .hum import estimate_hum

_LIMIT = 4.0  # times the expected power; Gaussian noise seldom has such a local power
_FLOOR_QUANTILE, _FLOOR_SEGMENTS = 0.3, 200  # a talker leaves this share quiet; so many are sorted
_OWN_SHARE = 0.25  # of a coefficient's local power is its own, and the rest its neighbours'
_LEAST_KEPT = 0.6  # the rest is scaled up for what was turned down, but further would overshoot
_END_DIVISOR = 8  # the taps' outer eighths show how strong an echo may lie just outside them
_KNOWN_SNR, _ONCE = 30, 0.8  # of the response in a bin; and the mean concentration of one sweep
_CHANCE_LOW = 3  # V rests on few segments if the reference is sparse, and may be this much too low
_DEEPEST = 1e-3  # of the noise where the path is: a band that a codec has emptied is not exact
_NEAR_SEGMENTS, _CLICK_SEGMENTS = 12, 6  # on each side; and the most that a mere click disturbs
_QUIET_DIVISOR = 5  # this fraction of the segments and bins shows the noise after an impulse
_ROUNDING = 1e-14  # of the observed power: the noise of float32 arithmetic


class TakeResidual:
    """Signals are as long as the take's `d`, and like `psd` are in its unit.

    `raw` lacks only its mean and any hum. In `robust` disturbances are turned down, if asked for.
    """

    def __init__(self, exposure: Exposure, weights: Array, *, robust: bool) -> None:
        self.exposure, self.take, self.weights = exposure, (take := exposure.take), weights
        self.path = take.path(weights)
        self.echo = take.filtered(self.path)
        e = take.d - self.echo
        e -= (e if take.present is None else e[take.present]).mean()
        if take.present is not None:
            e *= take.present
        if (hum := estimate_hum(e, exposure)) is not None:
            e -= hum
        self.raw = self.robust = e
        self.coefficients = take.analyse(e[None])
        powers = power(self.coefficients[0])
        self.disturbance = found = find_disturbance(powers, exposure)
        self._kept: Floats | float = 1.0
        if robust:
            self._kept = kept = self._robust_weights(powers)
            self.robust = take.synthesise(self.coefficients * kept)[0, take.heard]
            powers *= np.square(kept)
        steady = powers.sum(axis=0) / (exposure.unfitted.sum(axis=0) + EPS)
        if found:
            steady = found.floor
            absorbed = steady + found.spectrum * np.einsum(
                "t,tf->f", found.activity, exposure.share
            )
        else:
            absorbed = np.minimum(smooth(steady), smooth(_mean(powers, exposure.nearby, exposure)))
        # Where the fit has absorbed the noise, that of the segments around stands in for it.
        visible = exposure.share * (1 - exposure.leverage)
        at_echo = visible.sum(axis=0) * (_mean(powers, visible, exposure) - absorbed) + absorbed
        if exposure.is_one_blow:
            steady = at_echo = _quietest(take)
        self._floor = steady if found or exposure.is_one_blow else absorbed
        self.gain: Array = take.stft.coarse(power(self.path)).astype(np.float64)
        """By reference and bin, |H|² from `x` to `d`."""
        usual = float((at_echo * self.gain).sum() / (self.gain.sum() + EPS))
        least = _DEEPEST * usual / take.stft.stride + _ROUNDING * float(take.d.var()) + EPS
        self._least = least
        self.psd: Array = smooth(at_echo, 3) / take.stft.stride + least
        """V, by bin."""
        self.steady_psd: Array = np.minimum(
            smooth(steady, 3) / take.stft.stride + least, _CHANCE_LOW * self.psd
        )
        """What V would be if the residual did not come and go with the echo."""

    @cached_property
    def spectrum(self) -> Spectra:
        """Of the robust residual."""
        return self.take.spectrum(self.robust)

    @cached_property
    def echo_energy(self) -> Array:
        """By bin."""
        return np.asarray((self.gain * self.take.x_energy).sum(axis=0))

    @cached_property
    def is_played_once(self) -> bool:
        """Whether most of the frequencies that hold the path sounded only once, as in a sweep."""
        snr = self.echo_energy / (self.psd * self.take.taps)
        known = snr / (snr + _KNOWN_SNR)
        return inner(known, self.exposure.concentration) > _ONCE * float(known.sum())

    @cached_property
    def echo_coverage(self) -> Floats:
        """By segment of the reference, the share whose echo was heard, at the path's mean lag."""
        energy = np.square(self.weights).sum(axis=0)
        centre = inner(np.arange(len(energy), dtype=float), energy) / (float(energy.sum()) + TINY)
        return np.roll(self.take.coverage, -round(centre / self.take.stft.stride))

    @cached_property
    def heard_share(self) -> Array:
        """By reference and bin, the share of its energy whose echo was heard."""
        heard = np.einsum("rtf,t->rf", self.take.x_powers, self.echo_coverage)
        return np.asarray(heard / (self.take.x_energy + EPS))

    @property
    def unexplained(self) -> float:
        """The residual's share of the observed signal."""
        at = slice(None) if self.take.present is None else self.take.present
        return float(self.raw[at].var() / (self.take.d[at].var() + EPS))

    def is_disturbed_at(self, frame: int) -> bool:
        """Whether a talker was found near this observed frame. One is sought only over a sweep."""
        if self.disturbance is None:
            return False
        at = (self.take.reach + frame) // self.take.stft.stride
        near = self.disturbance.activity[max(at - _NEAR_SEGMENTS, 0) : at + _NEAR_SEGMENTS + 1]
        return int(np.count_nonzero(near)) > _CLICK_SEGMENTS

    def drawn_disturbance(self, rng: np.random.Generator) -> Floats:
        """Noise that comes and goes as the disturbance does."""
        if self.disturbance is None:
            return np.zeros(self.take.frames, np.float32)
        take, (_, activity, spectrum) = self.take, self.disturbance
        white = take.analyse(rng.standard_normal((1, take.length), np.float32))
        white *= np.sqrt(np.outer(activity, spectrum / take.stft.stride))
        return take.synthesise(white)[0, take.heard]

    def noise_by_cell(self) -> Floats:
        """As (segments, bins), the PSD that V is the mean of."""
        exposure, kept = self.exposure, np.square(self._kept)
        hidden: AnyArray = as_floats(self._floor)
        if self.disturbance:
            hidden = hidden + kept * as_floats(np.outer(*self.disturbance[1:]))
        seen = kept * power(self.coefficients[0]) / (exposure.unfitted + np.float32(EPS))
        unseen = np.maximum(exposure.leverage, exposure.is_one_blow | (exposure.unfitted == 0))
        cells = (seen + unseen * (hidden - seen)) / self.take.stft.stride
        return np.asarray(cells + np.float32(self._least))

    def spectrograms(self) -> Spectrograms:
        """Of the references, and of the residual with each path's phase taken out."""
        take, magnitude = self.take, np.abs(self.path)
        stft, spectrum = take.stft, self.spectrum
        b = fft.irfft((self.path + 1e-20).conj() / (magnitude + 1e-20) * spectrum, take.length)
        gain = self.gain * (take.d_unit / take.x_unit) ** 2
        units = take.x_unit / stft.stride**0.5, take.d_unit / stft.stride**0.5
        by_bin = stft.coarse(magnitude).astype(np.float64)
        return Spectrograms(take.x_coefficients, take.analyse(b), by_bin, gain, *units)

    def _robust_weights(self, powers: Floats) -> Floats:
        """The expected power is a floor, a part that follows the echo, and the echo of any path
        that lies just outside the taps, which is taken to be as strong as their ends."""
        take, e, exposure = self.take, self.coefficients, self.exposure
        stft, p = take.stft, exposure.share
        around = _scans.local_powers(e, e, np.zeros((1, stft.bins), np.float32))[0, 0]
        local = (1 - _OWN_SHARE) * around + _OWN_SHARE * powers + np.float32(EPS)
        heard = np.flatnonzero(take.coverage >= take.coverage.max())
        some = np.sort(local[heard[:: len(heard) // _FLOOR_SEGMENTS + 1]].T)
        expected = as_floats(smooth(some[:, int(_FLOOR_QUANTILE * some.shape[1])]))
        # A harmonic mean of local / p, which loud segments hardly move.
        expected = expected + as_floats(1 / (smooth(np.einsum("tf,tf->f", p, p / local)) + EPS)) * p
        ends, span = self.weights * (take.x_unit / take.d_unit), take.taps // stft.stride + 1
        ends[:, take.taps // _END_DIVISOR : take.taps - take.taps // _END_DIVISOR] = 0
        gain = stft.coarse(power(fft.rfft(ends, stft.fine_size(take.taps)))).sum(axis=0)
        expected += as_floats(_END_DIVISOR * smooth(gain)) * exposure.mean_power(
            span // 2 + 1, span
        )
        limit = _LIMIT * expected
        kept: Floats = np.maximum(limit / np.maximum(local, limit), exposure.mean_leverage**2)
        kept /= as_floats(np.maximum(smooth(np.einsum("tf,tf->f", p, kept)), _LEAST_KEPT))
        return kept


def _quietest(take: Take) -> Array:
    """By bin, the observed power in its quietest segments, between the modes that still ring.

    After one impulse, a tail that the taps lack cannot be told from noise by the residual.
    """
    powers = power(take.analyse(take.d[None] - take.d.mean())[0])[
        take.coverage >= take.coverage.max()
    ]
    order = np.log(powers + np.float32(EPS)).sum(axis=1).argsort()
    quiet = powers[order[: len(order) // _QUIET_DIVISOR + 1]].mean(axis=0, dtype=np.float64)
    near = sliding_window_view(np.pad(quiet, len(quiet) // 8, "reflect"), len(quiet) // 8 * 2 + 1)
    return np.asarray(np.quantile(near, 1 / _QUIET_DIVISOR, axis=1))


def _mean(powers: Floats, weights: Floats, exposure: Exposure) -> Array:
    """By bin, with what the fit has taken out made up for."""
    total, count = (np.einsum("tf,tf->f", weights, each) for each in (powers, exposure.unfitted))
    return np.asarray(total / (count + EPS), np.float64)
