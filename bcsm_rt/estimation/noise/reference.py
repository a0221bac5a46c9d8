"""The PSD N of the reference's noise, with its standard error.

Pauses (`pauses.py`) hold N and a share ρ of the signal. A cross-spectrum holds no noise, so

    ρ = Sxd_pauses / Sxd        N = (Sxx_pauses − ρ·Sxx) / (1 − ρ)

with variances by the delta method. Where the signal never pauses ρ nears 1, and the estimate from
the path's ripple (`ripple.py`) counts instead. A given variance v of the observed noise then gives
a white N = Sxx − Sxd² / (Sdd − v), by the Frisch scheme. Too much compensation is far worse than
too little, so the estimate from pauses errs on the low side.
Tested in tests/estimation/noise/test_reference.py.
"""

import math
from dataclasses import dataclass, replace

import numpy as np

from ..dsp.arrays import EPS, TINY, Array, smooth
from .pauses import MINIMUM_BIAS, RECENT_MINIMA, Moments, PauseStatistics

_BINS = 9  # over which N is smoothed: about 200 Hz
_BAND_BINS = 17  # over which a level is steady enough to bound white noise
_WIDE_BINS, _WIDE_SHARE = 65, 0.2  # over so wide a band, real noise is this much of the pauses
_TRUSTED_RHO = 0.5, 0.75  # trust falls from 1 to 0 between these
_LEAST_CONTRAST = 0.05  # 1 − ρ is held above this, to keep the variances finite
_QUIETER = 0.8  # of its mean power: the most that the reference has in a true pause
_ECHO_COHERENCE = 8  # times chance; with less, ρ is a ratio of two noises
_MOST_OVER_MINIMA = 2  # N is at most this many times the floor that the deepest minima give
_FADED_GROUPS = 2  # of the very deepest minima are passed over, since they may be a fade
_WHITE_SHARE = 0.9  # of the white part is given to the NLMS filter, which diverges on too much
_PROVEN_ONE_IN, _LOWEST_ONE_IN = 4, 10  # it needs 1 bin in 4 proven, and is their lowest decile
_WHITE_OVER_FLOOR = 1.5  # and it is at most this many times the recent floor
_FRISCH_ERROR = 0.01  # the relative standard error that is taken for the Frisch scheme
_COLOURED_SIGMAS = 3  # from that white noise, in most bins: the ripple is believed instead
_FRISCH_SNR = 4  # Sdd / v, under which a bin is left out of it


@dataclass(frozen=True, eq=False)
class ReferenceNoise:
    """Arrays are (references, bins)."""

    psd: Array
    standard_error: Array  # at most `psd`, so where that is 0 only `trust` shows ignorance
    trust: Array  # from 0 to 1: how far the audio could tell noise from signal
    white: float  # the variance of the white part that is surely there
    suspected: Array  # by how much `psd` may be wrong, in a way that no band averages out

    @classmethod
    def given(cls, variance: float | None, shape: tuple[int, ...]) -> "ReferenceNoise":
        """White noise of this variance. With None, none is assumed and nothing is trusted."""
        trust = np.full(shape, float(variance is not None))
        return cls(
            np.full(shape, variance or 0.0),
            np.zeros(shape),
            trust,
            variance or 0.0,
            np.zeros(shape),
        )

    def averaged(self, later: "ReferenceNoise", share: float) -> "ReferenceNoise":
        """With an independent estimate, from this share of all their audio.

        Both are from the ripple. The white part is left at 0 until the pauses are combined with it.
        """
        psd, trust, suspected = (
            (1 - share) * getattr(self, name) + share * getattr(later, name)
            for name in ("psd", "trust", "suspected")
        )
        error = np.hypot((1 - share) * self.standard_error, share * later.standard_error)
        return ReferenceNoise(psd, error, trust, 0.0, suspected)


def estimate_reference_noise(
    statistics: PauseStatistics, steady: ReferenceNoise | None, observed_noise_var: float | None
) -> ReferenceNoise:
    """`steady` is what the ripple has shown."""
    energy, (pauses, error) = statistics.overall.xx, _from_pauses(statistics)
    found = pauses if steady is None else _combined(pauses, error, steady)
    if observed_noise_var is None or (energy * pauses.trust).sum() >= energy.sum() / 2:
        return found
    white = _frisch(statistics.overall, observed_noise_var)
    is_coloured = np.abs(found.psd - white) > _COLOURED_SIGMAS * found.standard_error
    if steady is not None and (steady.trust * is_coloured).mean() > 1 / 2:
        return found
    found = ReferenceNoise.given(white, energy.shape)
    return replace(found, standard_error=_FRISCH_ERROR * found.psd, white=_WHITE_SHARE * white)


def _combined(pauses: ReferenceNoise, error: Array, steady: ReferenceNoise) -> ReferenceNoise:
    """Their mean, weighted by trust over variance. `error` is that of the pauses' estimate.

    The ripple's share is at most its trust, so that it fades out even where it has no rival. Both
    come from the same audio, so their standard errors add linearly, as if fully correlated.
    """
    rival = pauses.trust / np.square(error / (steady.standard_error + TINY) + 1e-9)
    share = steady.trust / (steady.trust + rival + TINY) * steady.trust
    psd, error = (
        (1 - share) * getattr(pauses, name) + share * getattr(steady, name)
        for name in ("psd", "standard_error")
    )
    white = max(pauses.white, _WHITE_SHARE * float(psd.min()))
    trust = np.maximum(pauses.trust, steady.trust)
    unproven = (1 - trust) * np.maximum(steady.suspected - psd, 0)
    return ReferenceNoise(psd, error, trust, white, unproven + share * steady.standard_error)


def _frisch(sums: Moments, observed_noise_var: float) -> float:
    """The mean of each bin's N, weighted by the inverse of its variance."""
    xx, xd, dd = (each / (sums.weight + TINY) for each in (sums.xx, sums.xd, sums.dd))
    echo = np.maximum(dd - observed_noise_var, dd / 10) + TINY  # bins at this floor are left out
    noise = xx - xd * (xd / echo)
    # A bin's standard error goes as the residual, referred to the reference.
    error = smooth(np.maximum(noise, 0) + observed_noise_var * (xx / echo), _BINS)
    unit = float(xx.mean()) + TINY
    weight = np.square((dd > _FRISCH_SNR * observed_noise_var) / (error / unit + 1e-12))
    return min(max(float((weight * noise).sum() / (weight.sum() + TINY)), 0.0), _weakest_band(xx))


def _from_pauses(statistics: PauseStatistics) -> tuple[ReferenceNoise, Array]:
    """And its standard error, which is given where it is 0 too."""
    if not len(statistics.minima):
        nothing = ReferenceNoise.given(None, statistics.overall.xx.shape)
        return nothing, nothing.standard_error
    # Each unpacks as (overall, pauses), scaled by its mean level to keep squares finite.
    count, xx, xd, dd = statistics.sums.swapaxes(0, 1)
    count = count + TINY
    x_unit, d_unit = (float((each[0] / count[0]).mean()) + TINY for each in (xx, dd))
    xx, xx_pauses = xx / count / x_unit + EPS
    dd, dd_pauses = dd / count / d_unit + EPS
    xd, xd_pauses = xd / count / math.sqrt(x_unit * d_unit)
    count, count_pauses = np.maximum(count, 1e-3)

    coherent = np.square(xd) + EPS**2
    rho = xd_pauses * xd / coherent
    # Sxd is a real part, with half the variance. Overall, its coherent part adds as much again.
    rho_variance = xx_pauses * dd_pauses / (2 * count_pauses) + rho * rho * xx * dd / count
    rho_variance /= coherent
    contrast = np.maximum(1 - rho, _LEAST_CONTRAST)
    signal = np.maximum(xx - xx_pauses, 0) / contrast
    variance = xx_pauses * xx_pauses / count_pauses + rho_variance * signal * signal
    variance /= contrast * contrast

    weight = xx_pauses * xx_pauses / variance
    total = smooth(weight, _BINS)
    noise = smooth(weight * (xx_pauses - rho * xx) / contrast, _BINS) / total
    # Neighbouring bins overlap, so a window holds half as many independent ones.
    error = np.sqrt(smooth(weight * weight * variance, _BINS) * 2 / _BINS) / total
    # A path that changes upsets ρ. But noise is always there, so the deepest minima bound it.
    minima = np.sort(statistics.minima, axis=0)[min(len(statistics.minima) // 4, _FADED_GROUPS)]
    noise = np.minimum(noise, smooth(minima, _BINS) * (_MOST_OVER_MINIMA * MINIMUM_BIAS / x_unit))

    likely_rho = smooth(np.clip(rho + np.sqrt(rho_variance), 0, 1), _BINS)
    has_echo = smooth(coherent * count / (xx * dd), _BINS) > _ECHO_COHERENCE
    trust = has_echo * np.interp(likely_rho, _TRUSTED_RHO, (1, 0))
    # If the reference is as loud in them in every band, only the path has paused, as a codec's may.
    trust *= (trust * smooth(xx_pauses, _BINS) < trust * _QUIETER * smooth(xx, _BINS)).any()
    # A band that the path blocks looks like noise too, but is narrow.
    is_wide = smooth(trust * noise / smooth(xx_pauses, _BINS), _WIDE_BINS) > _WIDE_SHARE
    psd = x_unit * is_wide * np.clip(noise - error / 2, 0, xx)  # erring on the low side
    error *= x_unit
    return _with_white_part(psd, error, trust, x_unit * xx, statistics.minima), error


def _with_white_part(
    psd: Array, error: Array, trust: Array, reference: Array, minima: Array
) -> ReferenceNoise:
    """White noise that the trusted bins show is taken to be in the others too."""
    white, proven = 0.0, np.sort(psd[trust == 1])
    if len(proven) >= trust.size / _PROVEN_ONE_IN:
        floor = MINIMUM_BIAS * minima[-RECENT_MINIMA:].min(axis=0)  # it falls as soon as N does
        ceiling = _weakest_band(np.minimum(reference, _WHITE_OVER_FLOOR * floor))
        white = _WHITE_SHARE * min(float(proven[len(proven) // _LOWEST_ONE_IN]), ceiling)
    psd = np.maximum(trust * psd, np.minimum(white, reference))
    # Where N is not smooth, a long filter resolves detail that these bins do not.
    roughness = np.abs(psd - smooth(psd, 2 * _BINS + 1))
    error = np.minimum(np.maximum(error, 2 * roughness), psd)
    maturity = min(len(minima) / RECENT_MINIMA, 1) ** 2  # a few groups may have missed any pause
    return ReferenceNoise(psd, error, trust * maturity, white, 0 * psd)


def _weakest_band(psd: Array) -> float:
    """The level that no white noise in a signal can exceed."""
    return float(smooth(psd, _BAND_BINS)[:, _BAND_BINS // 2 : -(_BAND_BINS // 2)].min())
