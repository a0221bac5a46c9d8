"""The foreground filter: the solved weights and the Kalman filter, kept on the path and mixed."""

import math

import numpy as np

from ... import _scans
from ...config import Config
from ..alignment.clock import Clock
from ..arrays import TINY, Array, Floats, inner, rewindowed
from ..history import Audio
from ..knowledge import Alarm, Knowledge
from ..noise.offset import Offset
from .changes import ChangeDetector
from .combiner import Combiner
from .kalman import KalmanFilter

# Taps before lag 0 cannot be run. As they slide, some more are left out so as not to move often.
_SLACK = 24


class Follower:
    def __init__(self, config: Config, hop: int, ahead: int, known: Knowledge) -> None:
        self._config, self._hop, self.ahead = config, hop, ahead
        self.known = known
        hop_seconds = hop / config.samplerate
        self.offsets = [Offset(hop_seconds) for _ in range(config.references + 1)]
        """Of each reference, and then of the residual."""
        self.combiner = Combiner(hop_seconds)
        self.changes = ChangeDetector(hop, config.samplerate)
        self.reference_power = self.observed_power = 0.0
        self.kalman_is_lost = False
        self.skipped = 0
        """How many of the known taps lie before the filter's first."""
        silence = Audio.of(np.zeros((config.references + 1, 1), np.float32))
        self._rebuild(known, silence, 0, None)
        if known.guide is not None:
            self.combiner.trust_solved()
            self.changes.is_proven = True

    @property
    def clock(self) -> Clock:
        """Of the filter's first tap."""
        return self.known.clock.of_tap(self.skipped) if self.skipped else self.known.clock

    @property
    def estimate_offset(self) -> float:
        """DC that is in the observed signal alone is no echo, and stays in the residual."""
        offsets = self.offsets
        return offsets[-1].value if offsets[0].value or offsets[-2].value else 0.0

    def update(
        self, signals: Floats, audio: Audio, known: Knowledge, after_gap: bool, kernel_leads: bool
    ) -> Alarm | None:
        """Take the hop that ends `audio`. Its rows are the references, observed and residual."""
        *references, observed, residual = _scans.moments(signals)
        for offset, moments in zip(self.offsets, references, strict=False):
            offset.update(*moments)
        self.offsets[-1].update(residual[0] + self.estimate_offset, residual[1])
        self.reference_power = sum(power for _, power in references) / len(references)
        self.observed_power = observed[1]

        start = audio.end - self._hop
        if known is not self.known or after_gap or known.clock.slope:
            self._follow(known, audio, start, after_gap)
        x = self.clock.aligned(audio, start, audio.end)
        powers = sum(mean * mean + power for mean, power in _scans.moments(x)) / len(x), observed[1]
        if not self.kalman.holds(*powers):
            self._rebuild(known, audio, start, self.kalman.weights(0, 1))
        combiner, offsets = self.combiner, [offset.value for offset in self.offsets]
        if self.kalman_is_lost:
            self.kalman.adopt(self.kalman.weights(combiner.gain, 0))
        products = self.kalman.update(x, signals[-2], offsets, powers, combiner.gain)
        if not math.isfinite(sum(products)):
            self._rebuild(known, audio, audio.end, None)
            return None
        self.kalman_is_lost = combiner.update(products)
        return self.changes.update(products, combiner.gain, kernel_leads, known, audio.end)

    def listen(self, audio: Audio, frozen_at: int) -> None:
        """Take a hop without learning from it, at the lag that held when the filter was frozen."""
        if self.kalman.parts.pending:  # cut every partition back, so that `weights` is exact
            self.kalman.restart_from(self.kalman.weights(0, 1))
        clock = Clock(self.clock.lag_at(frozen_at))
        x = clock.aligned(audio, audio.end - self._hop, audio.end)
        self.kalman.listen(x, [offset.value for offset in self.offsets])

    def restart(self, audio: Audio, frame: int, ahead: int) -> None:
        """Go on from `frame` with the same weights, and a tail this many hops ahead."""
        self.ahead = ahead
        self._rebuild(self.known, audio, frame, self.kalman.weights(0, 1))

    def _follow(self, known: Knowledge, audio: Audio, frame: int, after_gap: bool) -> None:
        old, lag = self.known, known.clock.lag_at(frame)
        moved = lag - old.clock.lag_at(frame)
        if known.taps != old.taps or abs(moved) > 0.5 or not self._runs(lag):
            # The Kalman filter's weights stay at their lags, unless the path has jumped.
            own = rewindowed(self.kalman.weights(0, 1), round(moved), known.taps)
            self._rebuild(known, audio, frame, None if known.last_jump else own)
        elif known is not old:
            self.known, before, solved = known, self.kalman.solved, self._solved(known)
            self._set_variances()
            if known.guide and old.guide and not np.array_equal(before, solved):
                self.combiner.replace_solved(inner(before, solved) / (inner(solved, solved) + TINY))
                # Weights from the same sums inherit the doubt of those before them.
                same_sums = known.begin == old.begin and known.guide.frames != old.guide.frames
                if known.guide.frames < old.guide.frames:  # the sums have started again
                    self.changes.restart(frame, is_proven=False)
                elif self.changes.doubted_until is None or not same_sums:
                    self.changes.replace_solved(frame)
            self.kalman.set_solved(solved)
        if after_gap and old.clock.slope:  # the lag stood still while the filter was frozen
            self._rebuild(known, audio, frame, self.kalman.weights(0, 1))

        if known.last_jump and known.last_jump != old.last_jump:
            self.combiner.trust_solved()
            self.changes.restart(frame, is_proven=True)
        elif (known.guide is None) != (old.guide is None):
            self.combiner.replace_solved(0)
            self.changes.restart(frame, is_proven=False)

    def _runs(self, lag: float) -> bool:
        return -0.5 <= lag + self.skipped <= (2 * _SLACK if self.skipped else math.inf)

    def _rebuild(self, known: Knowledge, audio: Audio, frame: int, own: Array | None) -> None:
        """A Kalman filter whose next hop starts at `frame`, from these weights or the solved."""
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
        solved, rate = self._solved(known), self._config.samplerate
        self.kalman = KalmanFilter(past, self.observed_power, solved, hop, self.ahead, rate)
        if own is not None:
            self.kalman.restart_from(rewindowed(own, self.skipped - before, known.taps))
        self._set_variances()

    def _solved(self, known: Knowledge) -> Array:
        if known.guide is None:
            return np.zeros((self._config.references, known.taps))
        return rewindowed(known.guide.weights, self.skipped, known.taps)

    def _set_variances(self) -> None:
        noise, guide = self.known.noise, self.known.guide
        variance = np.zeros_like(noise.density) if guide is None else guide.variance
        self.kalman.set_variances(noise.density, variance)
