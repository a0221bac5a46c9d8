"""Which weights the kernel gets, judged on each hop before they have been fitted to it."""

import math

from ..arrays import TINY
from .tracker import Errors

_CHOICE_SECONDS = 1.0
_TRUST_SECONDS = 0.15
_DOUBT_SECONDS = 0.25
_MATCH_SECONDS = 0.1
# Least squares on a few hops scatters, so shares this near to none or all are taken as such.
_SNAP = 0.1
_CHANCE = 0.015
_CLEAR_SHORTFALL = 0.1
_HARMFUL, _BENEFIT = 2.0, 4.0
_TRUSTED = (0.05, 0.95)


class Choice:
    """Two running regressions. One mixes the tracker's weights with the steady ones, and the other
    scales the mixture down if it does not fit the observed signal."""

    def __init__(self, hop_seconds: float) -> None:
        self._choice, self._trust, self._doubt, self._match = (
            1 - math.exp(-hop_seconds / seconds)
            for seconds in (_CHOICE_SECONDS, _TRUST_SECONDS, _DOUBT_SECONDS, _MATCH_SECONDS)
        )
        self.advantage = self.difference = 0.0
        self.fit = self.full_fit = 0.0
        self.own, self.trust = 1.0, 0.0
        """The share of the tracker's own weights in the mixture, and the mixture's scale."""
        self.observed = self.own_error = self.steady_error = self.steady_expected = 0.0
        self.match = self.full_match = 0.0
        self.error = self.expected = 0.0
        """The mixture's error in the last hops, and the part of it that is foreseen as misfit."""

    @property
    def misfit(self) -> float:
        """The share of the mixture's estimate that the observed signal shows to be wrong."""
        return min(max(1 - self.fit / (self.full_fit + TINY), 0), 1) ** 2

    @property
    def steady_fits(self) -> bool:
        """False once the observed signal clearly lacks most of the steady weights' estimate."""
        return self.full_match - self.match < max(self.full_match / 2, _CLEAR_SHORTFALL)

    def update(self, errors: Errors, has_steady: bool) -> None:
        dd, de, df, ee, fe, ff = errors[:6]
        # Each hop counts by how quiet it is, since a talker drowns the difference.
        weight = 1 / (max(min(ee, ff), 0) + self.error + 1e-9 * dd + TINY)
        self.advantage += self._choice * (weight * (ff - fe) - self.advantage)
        self.difference += self._choice * (weight * (ff - 2 * fe + ee) - self.difference)
        # The steady weights keep their place until they are beaten by more than chance.
        difference = max(self.difference, 0)
        own = (self.advantage - _CHANCE * math.sqrt(difference)) / (difference + 1e-3)
        own = self.own = _ramp(own, _SNAP, 1 - _SNAP) if has_steady else 1.0

        error = max(ff + own * (2 * (fe - ff) + own * (ff - 2 * fe + ee)), 0)
        missed = df + own * (de - df)
        # Where the estimate is mostly the reference's noise, the hop says nothing against it.
        benefit = _BENEFIT * errors.passed_noise
        fit, full_fit = dd - missed + benefit, max(dd - 2 * missed + error, 0) + benefit
        weight = (dd + full_fit + TINY) ** -0.7
        self.fit += self._trust * (weight * fit - self.fit)
        self.full_fit += self._trust * (weight * full_fit - self.full_fit)
        # One hop that came out much the louder is enough to withdraw the estimate.
        if error > _HARMFUL * (dd + benefit) + self.observed / 4:
            self.fit = min(self.fit, self.full_fit * max(fit, 0) / (full_fit + TINY))
        if self.full_fit > 0:
            self.trust = _ramp(self.fit / self.full_fit, *_TRUSTED)

        self.error += self._match * (error + errors.passed_noise - self.error)
        self.observed += self._doubt * (dd - self.observed)
        self.own_error += self._doubt * (ee - self.own_error)
        self.steady_error += self._doubt * (ff - self.steady_error)
        fading = (1 - self._choice) * self.steady_expected
        self.steady_expected = max(errors.steady_expected, fading)
        steady = min(self.steady_expected, errors.expected)
        self.expected = steady + own * (errors.expected - steady)
        self.match += self._match * (errors.match - self.match)
        self.full_match += self._match * (errors.full_match - self.full_match)

    def rely_on_steady(self) -> None:
        self.own, self.trust = 0.0, 1.0
        self.advantage, self.fit = 0.0, self.full_fit

    def forget_steady(self, has_steady: bool) -> None:
        """What was held against the steady weights does not count against their successors."""
        self.steady_error = min(self.steady_error, self.own_error)
        self.match = self.full_match = self.steady_expected = 0.0
        self.own = self.own if has_steady else 1.0


def _ramp(value: float, low: float, high: float) -> float:
    return min(max((value - low) / (high - low), 0.0), 1.0)
