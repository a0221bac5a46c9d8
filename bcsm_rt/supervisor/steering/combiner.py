"""The combiner: a gain on the solved weights, and the Kalman filter's share beside them.

With s and k the two estimates of the observed signal d, and f the foreground filter's,

    f = g·s + a·(k − g·s)

The kernel takes its share of the estimate in the same way, but from sample to sample, in
ext/output.c. docs/steering.md has all the equations.
"""

import math

from ..arrays import TINY
from .kalman import Products

# The variance by which the gain is taken to wander in a second: 5% of its amplitude.
_GAIN_WANDER = 0.0025
# Audio gives about one independent look at a gain in this many seconds.
_LOOK_SECONDS = 0.008
_TALKER_SECONDS, _RUN_SECONDS = 0.08, 0.2
# In standard deviations: an innovation that is a step in gain, a gain that is not 1, and not 0.
_STEP, _NOT_ONE, _NOT_ZERO = 4.0, 1.5, 3.0
# The reference's noise is known only roughly, and to within these shares of itself it may not
# move the gain, or favour the Kalman filter's biased weights.
_NOISE_DOUBT_IN_GAIN, _NOISE_DOUBT_IN_SHARE = 2.0, 0.5

_SHARE_SECONDS = 0.5
# The standard error of the share's regression, at a `spread` of 1.
_CHANCE = 0.015
# Least squares on a few hops scatters, so shares beyond these are taken as none or all. With no
# solved weights in use, the Kalman filter must do better than what its fit to a talker gives.
_LEAST_SHARE, _LEAST_SHARE_ALONE, _MOST_SHARE = 0.05, 0.4, 0.95
# No hop counts for more than one in which the better estimate is 13 dB ahead.
_LEAST_ERROR_SHARE = 0.05

_ERROR_SECONDS = 0.1
# The Kalman filter is lost when, over these seconds, its error is more than this many times the
# solved weights', and this share of d besides.
_LOST_SECONDS, _LOST, _LOST_SHARE = 0.05, 2.0, 0.3
# The floor of the error rises by a factor of e in this many seconds.
_FLOOR_SECONDS = 0.2


class Combiner:
    """Judges both sets of weights on each hop, before either has learned from it."""

    def __init__(self, hop_seconds: float) -> None:
        self._hop_seconds = hop_seconds
        self.gain = self.kalman_share = 0.0
        """g and a."""
        self.mean_gain, self.gain_variance = 0.0, 1.0
        """A scalar Kalman filter's estimate of g, before it is rounded to 0 or 1."""
        self.run_score = 0.0
        """The recent innovations together, in standard deviations."""
        self.unexplained = 0.0
        """The recent power of what no gain on s takes out of d."""
        self.covariance = self.spread = 0.0
        """Weighted means of (d − g·s)(k − g·s) and of (k − g·s)², whose ratio is a."""
        self.hop_error = self.error = self.error_floor = self.observed_power = 0.0
        """The power of d − f in the last hop, its mean and its least; and the mean power of d."""
        self.passed_noise = 0.0
        """The power of the reference's noise in f. It is believed only while the path is steady."""
        self.kalman_excess = 0.0
        """The Kalman filter's recent error, less the most that it may have."""

    @property
    def mixture(self) -> tuple[float, float]:
        """The factors on the solved weights and on the Kalman filter's."""
        return (1 - self.kalman_share) * self.gain, self.kalman_share

    @property
    def is_steady(self) -> bool:
        """Whether the solved weights fit as they are, so that the path is not moving."""
        return self.gain == 1 and self.kalman_share < 0.5

    def update(self, hop: Products) -> bool:
        """Take a hop. True if the Kalman filter is so far behind that it should take g·s."""
        self.hop_error = max(hop.error(*self.mixture) + hop.passed_noise(*self.mixture), 0)
        self.error += self._rate(_ERROR_SECONDS) * (self.hop_error - self.error)
        self.observed_power += self._rate(_ERROR_SECONDS) * (hop.dd - self.observed_power)
        risen = self.error_floor * math.exp(self._hop_seconds / _FLOOR_SECONDS)
        if hop.dd:  # digital silence has no floor
            self.error_floor = min(self.hop_error, risen or math.inf)
        self._update_gain(hop)
        self._update_share(hop)
        self.passed_noise = hop.passed_noise(*self.mixture) if self.is_steady else 0.0

        solved = max(hop.error(self.gain, 0), 0) + hop.passed_noise(self.gain, 0) / 2
        excess = max(hop.error(0, 1), 0) - _LOST * solved - _LOST_SHARE * hop.dd
        self.kalman_excess += self._rate(_LOST_SECONDS) * (excess - self.kalman_excess)
        is_lost = self.kalman_excess > 0
        if is_lost:
            self.kalman_excess = -solved - _LOST_SHARE * hop.dd
        return is_lost

    def trust_solved(self) -> None:
        """The solved weights are known to fit: they were given, or have followed a jump."""
        self.gain, self.mean_gain, self.gain_variance = 1.0, 1.0, 0.01
        self.kalman_share = self.covariance = 0.0

    def replace_solved(self, projection: float) -> None:
        """The old solved weights were about `projection` times the new; 0 if either are none."""
        if not projection:
            if self.gain:
                self.kalman_share, self.covariance = 1.0, self.spread
            self.gain = 0.0
        self.mean_gain *= projection
        self.gain_variance += (self.mean_gain - 1) * (self.mean_gain - 1)
        self._round_gain()

    def _update_gain(self, hop: Products) -> None:
        """Each hop measures g as Σds / Σss, the less surely the more of d that leaves."""
        self.gain_variance += _GAIN_WANDER * self._hop_seconds
        signal, differenced = hop.ss - hop.noise_ss, hop.differenced_ss - 2 * hop.noise_ss
        if signal > TINY:
            measured, looks = hop.ds / signal, self._hop_seconds / _LOOK_SECONDS
            # A talker who cancels the echo for one hop has not gone, so the last hops count too.
            left = max(hop.dd - hop.ds * (hop.ds / hop.ss), 0)
            self.unexplained += self._rate(_TALKER_SECONDS) * (left - self.unexplained)
            unexplained = max(left, self.unexplained) + self.error_floor
            doubt = _NOISE_DOUBT_IN_GAIN * hop.noise_ss / signal
            # A true gain is the same in the differenced signals, and a chance fit of a note is not.
            apart = (hop.differenced_ds / differenced - measured) / 2 if differenced > TINY else 0
            variance = (unexplained / looks + hop.solved_misfit * self.gain * self.gain) / signal
            variance += doubt * doubt + apart * apart + 1e-8
            innovation = measured - self.mean_gain
            score = innovation / math.sqrt(self.gain_variance + variance)
            # Beside a talker no one hop shows a step, but a run of them does.
            kept = 1 - self._rate(_RUN_SECONDS)
            self.run_score = kept * self.run_score + math.sqrt(1 - kept * kept) * score
            if not max(abs(self.run_score), abs(score)) <= _STEP:
                self.gain_variance += innovation * innovation
                self.run_score = 0.0
            weight = self.gain_variance / (self.gain_variance + variance)
            if weight > 0:  # not so, if wild signals have made it NaN
                self.mean_gain += weight * innovation
                self.gain_variance *= 1 - weight
        self._round_gain()

    def _round_gain(self) -> None:
        """Exactly 0 leaves a talker untouched, and exactly 1 keeps the weights unbiased."""
        deviation, departure = math.sqrt(self.gain_variance), abs(self.mean_gain - 1)
        stays_on = self.gain and departure <= _NOT_ZERO * deviation
        if self.mean_gain <= _NOT_ZERO * deviation and not stays_on:
            self.gain = 0.0
        else:
            self.gain = 1.0 if departure <= _NOT_ONE * deviation else max(self.mean_gain, 0.0)

    def _update_share(self, hop: Products) -> None:
        """Weighted least squares. Quiet hops count most, since a talker drowns the difference."""
        g = self.gain
        solved, kalman = hop.error(g, 0), hop.error(0, 1)
        noise, cross_noise = hop.passed_noise(-g, 1), g * (hop.noise_sk - g * hop.noise_ss)
        difference = max(hop.kk - 2 * g * hop.sk + g * g * hop.ss - noise, 0)
        covariance = (solved - kalman + difference) / 2 - _NOISE_DOUBT_IN_SHARE * abs(cross_noise)
        spread = difference + _NOISE_DOUBT_IN_SHARE * noise
        error = max(min(solved, kalman), 0) + self.error / 2 + _LEAST_ERROR_SHARE * spread + TINY
        self.covariance += self._rate(_SHARE_SECONDS) * (covariance / error - self.covariance)
        self.spread += self._rate(_SHARE_SECONDS) * (spread / error - self.spread)

        share = (self.covariance - _CHANCE * math.sqrt(self.spread)) / (self.spread + 1e-3)
        least = _LEAST_SHARE if g else _LEAST_SHARE_ALONE
        self.kalman_share = min(max((share - least) / (_MOST_SHARE - least), 0.0), 1.0)

    def _rate(self, seconds: float) -> float:
        return 1 - math.exp(-self._hop_seconds / seconds)
