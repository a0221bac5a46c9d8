"""Plain twins of combiner.c and changes.c in ext/tracking/combining, which explain each step."""

import math
from typing import NamedTuple

from bcsm_rt.estimation.changes import Absence, Alarm

TINY = 1e-150

_GAIN_WANDER = 0.0025
_AVERAGE_SECONDS = 0.008
_TALKER_SECONDS, _RUN_SECONDS = 0.08, 0.2
_STEP, _NOT_ONE, _NOT_ZERO = 4.0, 1.5, 3.0
_NOISE_ERROR_IN_GAIN, _NOISE_DOUBT_IN_SHARE = 2.0, 1.0

_SHARE_SECONDS = 0.5
_CHANCE = 0.015
_LEAST_SHARE, _LEAST_SHARE_ALONE, _MOST_SHARE = 0.05, 0.4, 0.95
_LEAST_ERROR_SHARE = 0.05

_ERROR_SECONDS = 0.1
_LOST_SECONDS, _LOST, _LOST_SHARE = 0.05, 2.0, 0.3
_FLOOR_SECONDS = 0.2


_CHANGE_SECONDS, _MATCH_SECONDS = 0.25, 0.1
_DISPLACED_SECONDS, _OUTDONE_SECONDS = 0.15, 0.6
_PAUSE_SECONDS = 1.0
_DOUBTED, _OUTDONE = 2.0, 4.0
_CLEAR_SHORTFALL = 0.1
_GAIN_HOPS = 3


class Products(NamedTuple):
    """Mean products over a hop of the observed signal d, the solved weights' estimate s, and the
    Kalman filter's estimate k. Neither set of weights has yet learned from that hop."""

    dd: float
    ds: float
    ss: float
    dk: float
    sk: float
    kk: float
    differenced_dd: float
    differenced_ds: float
    differenced_ss: float
    """The same of the first differences, which show an error of timing better."""
    noise_ss: float
    noise_sk: float
    noise_kk: float
    """What the reference's noise is expected to have put into ss, sk and kk."""
    misalignment: float
    """The power of the error in s that the solved weights' variance foresees."""

    def error(self, solved: float, kalman: float) -> float:
        return (
            self.dd
            + solved * (solved * (self.ss - self.noise_ss) - 2 * self.ds)
            + kalman * (kalman * (self.kk - self.noise_kk) - 2 * self.dk)
            + 2 * solved * kalman * (self.sk - self.noise_sk)
        )

    def passed_noise(self, solved: float, kalman: float) -> float:
        cross = 2 * solved * kalman * self.noise_sk
        return max(solved * solved * self.noise_ss + cross + kalman * kalman * self.noise_kk, 0.0)


class Combiner:
    """Judges both sets of weights on each hop, before either has learned from it."""

    def __init__(self, hop_seconds: float) -> None:
        self._hop_seconds = hop_seconds
        self.gain = self.kalman_share = 0.0
        self.mean_gain, self.gain_variance = 0.0, 1.0
        self.run_score = 0.0
        self.unexplained = 0.0
        self.covariance = self.spread = 0.0
        self.hop_error = self.error = self.error_floor = self.observed_power = 0.0
        self.passed_noise = 0.0
        self.kalman_excess = 0.0

    @property
    def mixture(self) -> tuple[float, float]:
        return (1 - self.kalman_share) * self.gain, self.kalman_share

    @property
    def is_steady(self) -> bool:
        return self.gain == 1 and self.kalman_share < 0.5

    def update(self, hop: Products) -> bool:
        self.hop_error = max(hop.error(*self.mixture) + hop.passed_noise(*self.mixture), 0)
        self.error += self._rate(_ERROR_SECONDS) * (self.hop_error - self.error)
        self.observed_power += self._rate(_ERROR_SECONDS) * (hop.dd - self.observed_power)
        risen = self.error_floor * math.exp(self._hop_seconds / _FLOOR_SECONDS)
        if hop.dd:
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
        self.gain, self.mean_gain, self.gain_variance = 1.0, 1.0, 0.01
        self.kalman_share = self.covariance = 0.0

    def replace_solved(self, projection: float) -> None:
        if not projection:
            if self.gain:
                self.kalman_share, self.covariance = 1.0, self.spread
            self.gain = 0.0
        self.mean_gain *= projection
        self.gain_variance += (self.mean_gain - 1) * (self.mean_gain - 1)
        self._round_gain()

    def _update_gain(self, hop: Products) -> None:
        self.gain_variance += _GAIN_WANDER * self._hop_seconds
        signal, differenced = hop.ss - hop.noise_ss, hop.differenced_ss - 2 * hop.noise_ss
        if signal > TINY:
            measured, averages = hop.ds / signal, self._hop_seconds / _AVERAGE_SECONDS
            left = max(hop.dd - hop.ds * (hop.ds / hop.ss), 0)
            self.unexplained += self._rate(_TALKER_SECONDS) * (left - self.unexplained)
            unexplained = max(left, self.unexplained) + self.error_floor
            noise_error = _NOISE_ERROR_IN_GAIN * hop.noise_ss / signal
            apart = (hop.differenced_ds / differenced - measured) / 2 if differenced > TINY else 0
            variance = (unexplained / averages + hop.misalignment * self.gain * self.gain) / signal
            variance += noise_error * noise_error + apart * apart + 1e-8
            innovation = measured - self.mean_gain
            score = innovation / math.sqrt(self.gain_variance + variance)
            kept = 1 - self._rate(_RUN_SECONDS)
            self.run_score = kept * self.run_score + math.sqrt(1 - kept * kept) * score
            if not max(abs(self.run_score), abs(score)) <= _STEP:
                self.gain_variance += innovation * innovation
                self.run_score = 0.0
            weight = self.gain_variance / (self.gain_variance + variance)
            if weight > 0:
                self.mean_gain += weight * innovation
                self.gain_variance *= 1 - weight
        self._round_gain()

    def _round_gain(self) -> None:
        deviation, departure = math.sqrt(self.gain_variance), abs(self.mean_gain - 1)
        stays_on = self.gain and departure <= _NOT_ZERO * deviation
        if self.mean_gain <= _NOT_ZERO * deviation and not stays_on:
            self.gain = 0.0
        else:
            self.gain = 1.0 if departure <= _NOT_ONE * deviation else max(self.mean_gain, 0.0)

    def _update_share(self, hop: Products) -> None:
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


class ChangeDetector:
    """Compares running powers of errors. A talker raises them all alike, and so is no change."""

    def __init__(self, hop: int, samplerate: int) -> None:
        self._hop, self._samplerate = hop, samplerate
        self.observed_power = self.solved_error = self.scaled_error = self.kalman_error = 0.0
        self.foreseen_error = 0.0
        self.match = self.full_match = 0.0
        self.fitted_until = 0
        self.doubted_until: int | None = None
        self.has_worked = self.is_proven = False
        self.absence: Absence | None = None
        self.gain_in_doubt = False

    def update(
        self, hop: Products, gain: float, kernel_leads: bool, solved_frames, usual, now: int
    ) -> Alarm | None:
        kalman_error = hop.error(0, 1) + hop.passed_noise(-1, 1) / 2
        self._follow(hop, gain, kalman_error)
        if gain and self.absence is not None:
            self.restart(now, is_proven=True)
        elif not gain and self.is_proven and self.absence is None:
            self.absence = Absence(
                max(min(self._fitted_before, now - _GAIN_HOPS * self._hop), 0), now
            )
        rate = self._samplerate
        fits = self.full_match - self.match < max(self.full_match / 2, _CLEAR_SHORTFALL)
        works = fits and self.solved_error < self.observed_power / 2
        lacks_echo = not fits and self.solved_error > 2 * usual + self.foreseen_error
        self.has_worked = self.has_worked or works
        self.is_proven = self.is_proven or (works and gain > 0)

        behind_scaled, behind_kalman = (
            self.solved_error / (max(error, usual) + 2 * self.foreseen_error + TINY)
            for error in (self.scaled_error, self.kalman_error)
        )
        seconds = (now - self.fitted_until) / rate
        stepped = self.has_worked and gain > 0 and behind_scaled > _DOUBTED
        self.gain_in_doubt = stepped and seconds < _PAUSE_SECONDS
        if not solved_frames or not (lacks_echo or max(behind_scaled, behind_kalman) > _DOUBTED):
            if works or now - (self.doubted_until or -math.inf) > _PAUSE_SECONDS * rate:
                self.fitted_until, self.doubted_until = now, None
            return None
        self.doubted_until = now
        if not self.has_worked and solved_frames < rate:
            return None

        lasts, half = seconds > _OUTDONE_SECONDS, self.observed_power / 2
        path_changed = lasts and behind_kalman > _OUTDONE and self.kalman_error < half
        path_changed = path_changed and kalman_error < hop.dd / 2
        path_changed = path_changed and not kernel_leads
        scaled = lasts and gain not in (0, 1) and behind_scaled > _OUTDONE
        scaled = scaled and self.scaled_error < min(half, _DOUBTED * self.kalman_error)
        if not (
            path_changed
            or scaled
            or (lacks_echo and (self.has_worked or seconds > _DISPLACED_SECONDS))
        ):
            return None
        return Alarm(
            self.fitted_until, lacks_echo, path_changed, self.has_worked, gain if scaled else None
        )

    @property
    def _fitted_before(self):
        return self.fitted_until - round(_DISPLACED_SECONDS * self._samplerate)

    def replace_solved(self, frame: int) -> None:
        least = min(self.solved_error, self.scaled_error, self.kalman_error)
        self.solved_error = self.scaled_error = least
        self.match = self.full_match = self.foreseen_error = 0.0
        self.fitted_until, self.doubted_until = frame, None

    def restart(self, frame: int, is_proven: bool) -> None:
        self.replace_solved(frame)
        self.is_proven, self.absence = is_proven, None

    def _follow(self, hop: Products, gain: float, kalman_error: float) -> None:
        seconds = self._hop / self._samplerate
        rate = 1 - math.exp(-seconds / _CHANGE_SECONDS)
        self.observed_power += rate * (hop.dd - self.observed_power)
        self.solved_error += rate * (hop.error(1, 0) - self.solved_error)
        self.scaled_error += rate * (hop.error(gain, 0) - self.scaled_error)
        self.kalman_error += rate * (kalman_error - self.kalman_error)
        faded = self.foreseen_error * math.exp(-seconds / _PAUSE_SECONDS)
        self.foreseen_error = max(hop.misalignment, faded)

        signal = max(hop.differenced_ss - 2 * hop.noise_ss, 0)
        total = hop.differenced_dd + hop.differenced_ss + TINY
        rate = 1 - math.exp(-seconds / _MATCH_SECONDS)
        self.match += rate * (hop.differenced_ds / total - self.match)
        self.full_match += rate * (signal / total - self.full_match)
