"""Keeps a tracker on the path as knowledge of it changes, and says when that knowledge fails."""

import math

import numpy as np

from ... import _scans
from ...config import Config
from ..alignment.clock import Clock
from ..arrays import Array, Floats, rewindowed
from ..history import Audio
from ..knowledge import Alarm, Knowledge
from ..noise.offset import Offset
from .choice import Choice
from .tracker import Tracker

_LOUDNESS_SECONDS = 3.0
# Taps before lag 0 cannot be run. As they slide, some more are left out so as not to move often.
_SLACK = 24
_FADE = np.linspace(1, 0, 48, endpoint=False)
_DISPLACED_SECONDS, _OUTDONE_SECONDS = 0.15, 0.6
_PAUSE_SECONDS = 1.0
# A resting tracker is awake for a few hops of each round.
_AWAKE, _ROUND = 2, 12
_AHEAD, _STIRRING = 0.6, 3.0


class Follower:
    def __init__(self, config: Config, hop: int, ahead: int, known: Knowledge) -> None:
        self._config, self._hop, self.ahead = config, hop, ahead
        self._hop_seconds = hop / config.samplerate
        self.known = known
        self.offsets = [Offset(self._hop_seconds) for _ in range(config.references + 1)]
        """Of each reference, and then of the residual."""
        self.choice = Choice(self._hop_seconds)
        self.reference_power = self.observed_power = self.loudness = 0.0
        self.own_share = self.choice.own
        """The choice as it stood when the tracker made its tail."""
        self.last_tail = 0.0
        self.skipped = 0
        """How many of the known taps lie before the tracker's first."""
        self.has_worked = self.displaced = False
        silence = Audio.of(np.zeros((config.references + 1, 1), np.float32))
        self._rebuild(known, silence, 0, None)

    @property
    def clock(self) -> Clock:
        """Of the tracker's first tap."""
        return self.known.clock.of_tap(self.skipped) if self.skipped else self.known.clock

    def update(self, signals: Floats, audio: Audio, known: Knowledge, after_gap: bool) -> bool:
        """Take the hop that ends `audio`. Its rows are the references, observed and residual.

        False if the weights are as they were.
        """
        *references, observed, residual = _scans.moments(signals)
        for offset, moments in zip(self.offsets, references, strict=False):
            offset.update(*moments)
        self.offsets[-1].update(residual[0] + self.estimate_offset, residual[1])
        self.reference_power = sum(power for _, power in references) / len(references)
        self.observed_power = observed[1]
        fading = 1 - self._hop_seconds / _LOUDNESS_SECONDS
        self.loudness = max(self.observed_power, fading * self.loudness)

        start = audio.end - self._hop
        news = known is not self.known or after_gap
        if news or known.clock.slope:
            self._follow(known, audio, start, after_gap)
        x = self.clock.aligned(audio, start, audio.end)
        if not news and self._may_rest(audio.end, residual[1]):
            self.tracker.listen(x, [offset.value for offset in self.offsets], 0)
            return bool(known.clock.slope)
        powers = sum(mean * mean + power for mean, power in _scans.moments(x)) / len(x), observed[1]
        if not self.tracker.holds(*powers):
            self._rebuild(known, audio, start, self.weights())
        offsets, self.own_share = [offset.value for offset in self.offsets], self.choice.own
        upset = self.choice.misfit if self.displaced and self.has_worked else 0.0
        errors = self.tracker.update(x, signals[-2], offsets, powers, self.own_share, upset)
        if not math.isfinite(sum(errors)):
            self._rebuild(known, audio, audio.end, None)
            return True
        self.choice.update(errors, known.guide is not None)
        self._judge(audio.end)
        return True

    def _may_rest(self, now: int, residual: float) -> bool:
        """While the steady weights are well ahead and nothing stirs, the tracker only looks in."""
        choice = self.choice
        return (
            now // self._hop % _ROUND >= _AWAKE
            and self.own_share == choice.own == 0
            and choice.trust == 1
            and choice.steady_error < _AHEAD * choice.own_error
            and residual < _STIRRING * min(choice.error, self.known.background.usual)
            and self.doubted_until < 0
        )

    def _judge(self, now: int) -> None:
        """Note since when the guide has been in doubt."""
        choice, usual = self.choice, self.known.background.usual
        fits = choice.steady_fits
        works = fits and choice.steady_error < choice.observed / 2
        self.has_worked = self.has_worked or works
        self.displaced = not fits and choice.steady_error > 2 * usual + choice.steady_expected
        if self.known.guide is not None and (self.displaced or self._outdone(2)):
            self.doubted_until = now
        # A pause clears no doubt, unless it is long.
        elif works or now - self.doubted_until > _PAUSE_SECONDS * self._config.samplerate:
            self._clear(now)

    def doubt_afresh(self) -> None:
        """That the guide has worked so far says nothing of what comes next."""
        self.has_worked = False
        self.choice.steady_error = self.choice.own_error = self.choice.observed

    def _clear(self, frame: int) -> None:
        self.sound_until, self.doubted_until = frame, -1 << 32

    def _outdone(self, factor: float) -> bool:
        """What the tracker leaves too, or the guide usually leaves, is no fault of it."""
        choice = self.choice
        other = max(choice.own_error, self.known.background.usual)
        return choice.steady_error > factor * (other + 2 * choice.steady_expected)

    def alarm(self, now: int) -> Alarm | None:
        """What the hops up to this frame say against the guide."""
        guide = self.known.guide
        if self.doubted_until != now or guide is None:
            return None
        if (
            not self.has_worked and guide.frames < self._config.samplerate
        ):  # it is still being found
            return None
        seconds, choice = (now - self.sound_until) / self._config.samplerate, self.choice
        outdone = seconds > _OUTDONE_SECONDS and choice.own_error < choice.observed / 2
        outdone = outdone and self._outdone(4)
        if outdone or (self.displaced and seconds > _DISPLACED_SECONDS):
            return Alarm(self.sound_until, self.displaced, outdone, self.has_worked)
        return None

    def listen(self, audio: Audio, frozen_at: int) -> None:
        """Take a hop without learning from it, at the lag that held when the filter was frozen."""
        if self.tracker.parts.pending:  # cut every partition back, so that `weights` is exact
            self.tracker.restart_from(self.tracker.weights(1))
        clock = Clock(self.clock.lag_at(frozen_at))
        x = clock.aligned(audio, audio.end - self._hop, audio.end)
        self.tracker.listen(x, [offset.value for offset in self.offsets], self.own_share)

    def next_tail(self, smooth: bool) -> Array:
        """With `smooth`, the step that new weights would make in it is faded out."""
        tail = self.choice.trust * self.tracker.tail
        if smooth:
            tail[1 : 1 + len(_FADE)] += (self.last_tail - tail[0]) * _FADE
        self.last_tail = float(tail[-1])
        return tail[1:]

    def weights(self) -> Array:
        return self.choice.trust * self.tracker.weights(self.own_share)

    def restart(self, audio: Audio, frame: int, ahead: int) -> None:
        """Go on from `frame` with the same weights, and a tail this many hops ahead."""
        self.ahead, own = ahead, self.tracker.weights(1)
        self._rebuild(self.known, audio, frame, own)

    @property
    def estimate_offset(self) -> float:
        """DC that is in the observed signal alone is no echo, and stays in the residual."""
        offsets = self.offsets
        return offsets[-1].value if offsets[0].value or offsets[-2].value else 0.0

    def _follow(self, known: Knowledge, audio: Audio, frame: int, after_gap: bool) -> None:
        old, lag = self.known, known.clock.lag_at(frame)
        moved = lag - old.clock.lag_at(frame)
        renewed = known is not old and not _same(known, old)
        if after_gap or known.taps != old.taps or abs(moved) > 0.5 or not self._runs(lag):
            # A guide moves with its taps. Other weights stay at their lags.
            keeps_own = known.guide is None or abs(moved) <= 0.5
            own = rewindowed(self.tracker.weights(1), round(moved), known.taps)
            self._rebuild(known, audio, frame, own if keeps_own else None)
        elif known is not old:
            self.known = known
            if renewed:
                self.tracker.set_steady(self._steady())
                # A guide from the same sums inherits the doubt of the one before it.
                if self.doubted_until < 0 or known.guide is None or known.begin != old.begin:
                    if known.guide is not None and self.choice.own < 0.5:
                        self.tracker.restart_from(self.tracker.steady)
                    self.choice.forget_steady(known.guide is not None)
                    self._clear(frame)
            self._set_doubts()

    def _runs(self, lag: float) -> bool:
        return -0.5 <= lag + self.skipped <= (2 * _SLACK if self.skipped else math.inf)

    def _rebuild(self, known: Knowledge, audio: Audio, frame: int, own: Array | None) -> None:
        """A tracker whose next hop starts at `frame`, from these weights or else the guide's."""
        self.known, before, hop = known, self.skipped, self._hop
        lag = known.clock.lag_at(frame)
        if not self._runs(lag):
            self.skipped = max(round(-lag), 0)
            if (
                self.skipped
                and known.guide is not None
                and known.guide.onset > self.skipped + 4 * _SLACK
            ):
                self.skipped += _SLACK
        past = self.clock.aligned(audio, frame - (-(-known.taps // hop) + 1) * hop, frame + hop)
        past -= np.array([[offset.value] for offset in self.offsets[:-1]], np.float32)
        rate = self._config.samplerate
        self.tracker = Tracker(past, self.observed_power, self._steady(), hop, self.ahead, rate)
        if own is not None:
            self.tracker.restart_from(rewindowed(own, self.skipped - before, known.taps))
        elif known.guide is not None:
            self.choice.rely_on_steady()
        self.choice.forget_steady(known.guide is not None)
        self.own_share = self.choice.own
        self._clear(frame)
        self._set_doubts()

    def _steady(self) -> Array:
        known = self.known
        if known.guide is None:
            return np.zeros((self._config.references, known.taps))
        return rewindowed(known.guide.weights, self.skipped, known.taps)

    def _set_doubts(self) -> None:
        noise, guide = self.known.noise, self.known.guide
        variance = np.zeros_like(noise.density) if guide is None else guide.variance
        self.tracker.set_doubts(noise.density, variance)


def _same(known: Knowledge, old: Knowledge) -> bool:
    if known.guide is None or old.guide is None:
        return known.guide is old.guide
    return known.guide is old.guide or np.array_equal(known.guide.weights, old.guide.weights)
