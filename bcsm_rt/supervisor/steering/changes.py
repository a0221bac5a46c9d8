"""Says when the solved weights have stopped describing the path, and in what way."""

import math

from ..arrays import TINY
from ..knowledge import Absence, Alarm, Knowledge
from .kalman import Products

_ERROR_SECONDS, _MATCH_SECONDS = 0.25, 0.1
# How long a misfit must last. A jump is sought at once if the weights had been working.
_DISPLACED_SECONDS, _OUTDONE_SECONDS = 0.15, 0.6
# A pause clears no doubt unless it is longer than this.
_PAUSE_SECONDS = 1.0
# Ratios of the solved weights' error to another's: for doubt, 3 dB, and for an alarm, 6 dB.
_DOUBTED, _OUTDONE = 2.0, 4.0
# A smaller shortfall in `match` may be chance.
_CLEAR_SHORTFALL = 0.1
# The gain takes up to this many hops to fall to zero.
_GAIN_HOPS = 3


class ChangeDetector:
    """Compares running powers of errors. A talker raises them all alike, and so is no change."""

    def __init__(self, hop: int, samplerate: int) -> None:
        self._hop, self._samplerate = hop, samplerate
        self.observed_power = self.solved_error = self.scaled_error = self.kalman_error = 0.0
        """Of the observed signal; and what is left of it by the solved weights, by those times
        the combiner's gain, and by the Kalman filter."""
        self.foreseen_error = 0.0
        """The recent peak of what the solved weights' variance accounts for."""
        self.match = self.full_match = 0.0
        """Mean Σds and Σss of the differenced signals, each over Σdd + Σss."""
        self.fitted_until = 0
        self.doubted_until: int | None = None
        self.has_worked = self.is_proven = False
        """Whether any solved weights have fitted this stream; and whether the present ones have,
        or were given."""
        self.absence: Absence | None = None
        """Set while the echo of proven weights is missing."""
        self.gain_in_doubt = False
        """Whether the gain may just have stepped, so that the last audio should not be used yet."""

    def update(
        self, hop: Products, gain: float, kernel_leads: bool, known: Knowledge, now: int
    ) -> Alarm | None:
        """Take the hop that ends at frame `now`."""
        # The noise is known only roughly, which must not favour weights that have fitted it.
        kalman_error = hop.error(0, 1) + hop.passed_noise(-1, 1) / 2
        self._follow(hop, gain, kalman_error)
        if gain and self.absence is not None:
            self.restart(now, is_proven=True)
        elif not gain and self.is_proven and self.absence is None:
            self.absence = Absence(min(self.fitted_until, now - _GAIN_HOPS * self._hop), now)
        usual, rate = known.background.usual, self._samplerate
        fits = self.full_match - self.match < max(self.full_match / 2, _CLEAR_SHORTFALL)
        works = fits and self.solved_error < self.observed_power / 2
        displaced = not fits and self.solved_error > 2 * usual + self.foreseen_error
        self.has_worked = self.has_worked or works
        self.is_proven = self.is_proven or (works and gain > 0)

        # What the solved weights usually leave, or are expected to, is no sign of a change.
        behind_scaled, behind_kalman = (
            self.solved_error / (max(error, usual) + 2 * self.foreseen_error + TINY)
            for error in (self.scaled_error, self.kalman_error)
        )
        seconds = (now - self.fitted_until) / rate
        stepped = self.has_worked and gain > 0 and behind_scaled > _DOUBTED
        self.gain_in_doubt = stepped and seconds < _PAUSE_SECONDS
        if known.guide is None or not (displaced or max(behind_scaled, behind_kalman) > _DOUBTED):
            if works or now - (self.doubted_until or -math.inf) > _PAUSE_SECONDS * rate:
                self.fitted_until, self.doubted_until = now, None
            return None
        self.doubted_until = now
        if not self.has_worked and known.guide.frames < rate:  # the path is still being found
            return None

        lasts, half = seconds > _OUTDONE_SECONDS, self.observed_power / 2
        outdone = lasts and behind_kalman > _OUTDONE and self.kalman_error < half
        outdone = outdone and kalman_error < hop.dd / 2  # and not only before the echo stopped
        # A Kalman filter that is being taught by the kernel has found no path that holds still.
        outdone = outdone and not kernel_leads
        scaled = lasts and gain not in (0, 1) and behind_scaled > _OUTDONE
        scaled = scaled and self.scaled_error < min(half, _DOUBTED * self.kalman_error)
        if not (
            outdone or scaled or (displaced and (self.has_worked or seconds > _DISPLACED_SECONDS))
        ):
            return None
        return Alarm(
            self.fitted_until, displaced, outdone, self.has_worked, gain if scaled else None
        )

    def replace_solved(self, frame: int) -> None:
        """What was held against the solved weights does not count against their successors."""
        least = min(self.solved_error, self.scaled_error, self.kalman_error)
        self.solved_error = self.scaled_error = least
        self.match = self.full_match = self.foreseen_error = 0.0
        self.fitted_until, self.doubted_until = frame, None

    def restart(self, frame: int, is_proven: bool) -> None:
        """The weights now describe another path, or the same one after a jump or a mute."""
        self.replace_solved(frame)
        self.is_proven, self.absence = is_proven, None

    def doubt_afresh(self) -> None:
        """That the solved weights have worked so far says nothing of what comes next."""
        self.has_worked = False
        self.solved_error = self.scaled_error = self.kalman_error = self.observed_power

    def _follow(self, hop: Products, gain: float, kalman_error: float) -> None:
        seconds = self._hop / self._samplerate
        rate = 1 - math.exp(-seconds / _ERROR_SECONDS)
        self.observed_power += rate * (hop.dd - self.observed_power)
        self.solved_error += rate * (hop.error(1, 0) - self.solved_error)
        self.scaled_error += rate * (hop.error(gain, 0) - self.scaled_error)
        self.kalman_error += rate * (kalman_error - self.kalman_error)
        faded = self.foreseen_error * math.exp(-seconds / _PAUSE_SECONDS)
        self.foreseen_error = max(hop.solved_misfit, faded)

        # The differences of white noise have twice its power, and of most other noise less.
        signal = max(hop.differenced_ss - 2 * hop.noise_ss, 0)
        total = hop.differenced_dd + hop.differenced_ss + TINY
        rate = 1 - math.exp(-seconds / _MATCH_SECONDS)
        self.match += rate * (hop.differenced_ds / total - self.match)
        self.full_match += rate * (signal / total - self.full_match)
