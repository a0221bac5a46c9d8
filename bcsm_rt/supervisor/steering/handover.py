"""`auto`: on each hop the kernel gets the foreground filter, and settings for its own recursion.

It runs the head of a long filter. The taps beyond act only on past samples, so their share of the
estimate, the tail, is computed ahead.
"""

import math

import numpy as np

from ...config import Config
from ..alignment.clock import delayed
from ..arrays import Array, rewindowed
from .follower import Follower
from .settings import Settings, Steerable

# Taps on each side of the head, for when it is shifted by a fraction of a sample.
_MARGIN = 16
_FADE = np.linspace(1, 0, 48, endpoint=False)
# μ, as in the paper. A larger step leaves older weights that are harder to judge.
_STEP = 0.365
# γ, in standard deviations of the noise. That alone then updates about a sixth of the samples.
_BOUND = 1.6
# Until the path holds still, the noise is taken to be 30 dB down at most, as in the paper.
_ASSUMED_NOISE_SHARE = 1e-3
# ε is that of a reference 25 dB under its mean level.
_QUIET_SHARE = 0.003
# The mean log ratio by which the kernel must win: 1.3 dB, or 3 dB where it is only the head of
# the filter. There it can be ahead merely by predicting a room's sustained notes, as a talker's.
_LEAST_LEAD, _LEAST_LEAD_AS_HEAD = 0.3, 0.7
_AHEAD_SECONDS = 0.5
# A leading kernel teaches the Kalman filter this often: seldom, or it could never be told ahead.
_TEACHING_SECONDS = 1.0


class Handover:
    rule, listens, classic = "shadow", True, None

    def __init__(self, config: Config, follower: Follower, hop: int) -> None:
        self._config, self._follower, self._hop = config, follower, hop
        self._head = follower.ahead * hop
        self._has_tail = config.chooses_taps or config.taps > self._head
        self.kernel_taps = self._head + 2 * _MARGIN if self._has_tail else config.taps
        self.last_tail = 0.0
        self.kernel_advantage = 0.0
        """The foreground's recent error, less that of the kernel's older weights."""
        self.led_frames = 0
        self.is_steady = False
        self.noise_var = follower.known.noise.white
        """The kernel's s: the estimate as it stood when the path last held still."""

    def start(self, kernel: Steerable, frame: int) -> None:
        """Set up a kernel whose hop in progress began at `frame`."""
        for hops in range(self._follower.ahead - 1 if self._has_tail else 0):
            kernel.load_tail(frame + hops * self._hop, np.zeros(self._hop))
        delay = self._delay(frame)
        kernel.load_weights(self._head_from(delay, frame), delay)
        kernel.steer(self.settings())
        self.keep_up(kernel, frame)

    def steer(self, kernel: Steerable, frame: int) -> None:
        follower, rate = self._follower, self._config.samplerate
        share, error = kernel.shadow
        advantage = follower.combiner.hop_error - follower.combiner.passed_noise - error
        self.kernel_advantage += (advantage - self.kernel_advantage) * (
            1 - math.exp(-self._hop / rate / _AHEAD_SECONDS)
        )
        # A path that moves passes for drift and for noise, so a kernel that is ahead takes neither.
        is_ahead = self.kernel_advantage > 0
        self.is_steady = follower.combiner.is_steady and not is_ahead and not share
        if self.is_steady:
            self.noise_var = follower.known.noise.white
        delay = kernel.delay if is_ahead and not self._has_tail else self._delay(frame)
        kernel.load_foreground(self._head_from(delay, frame), delay)
        kernel.steer(self.settings())
        self.keep_up(kernel, frame, smooth=True)

        self.led_frames = self.led_frames + self._hop if share == 1 else 0
        if self.led_frames > _TEACHING_SECONDS * rate:
            self.led_frames = 0
            weights = follower.kalman.weights(*follower.combiner.mixture)
            head, lag = weights[:, : self._head], follower.clock.lag_at(frame)
            head[:] = delayed(kernel.read_weights(), delay - lag, 0, head.shape[1])
            follower.kalman.adopt(weights)

    def keep_up(self, kernel: Steerable, frame: int, smooth: bool = False) -> None:
        """Send the tail, which is due on every hop, even while the filter is frozen.

        With `smooth`, the step that new weights would make in it is faded out.
        """
        if self._has_tail:
            tail = self._follower.kalman.tail(*self._follower.combiner.mixture)
            if smooth:
                tail[1 : 1 + len(_FADE)] += (self.last_tail - tail[0]) * _FADE
            self.last_tail = float(tail[-1])
            kernel.load_tail(frame + self._head - self._hop, tail[1:])

    def weights(self, kernel: Steerable, frame: int, delay: int, taps: int) -> Array:
        """The filter in effect at `frame`, from lag `delay` on."""
        follower = self._follower
        weights = rewindowed(kernel.read_weights(), delay - kernel.delay, taps)
        if self._has_tail and follower.known.taps > self._head:
            clock = follower.clock.of_tap(self._head)
            tail = follower.kalman.weights(*follower.combiner.mixture)[:, self._head :]
            weights += delayed(tail, clock.lag_at(frame) - delay, clock.slope, taps)
        return weights

    def settings(self) -> Settings:
        config, follower, combiner = self._config, self._follower, self._follower.combiner
        length, offsets = config.references * self.kernel_taps, follower.offsets
        bound, regularization = config.error_bound, config.regularization
        if bound is None:
            most = math.inf if self.is_steady else _ASSUMED_NOISE_SHARE * combiner.observed_power
            bound = _BOUND * math.sqrt(min(combiner.error_floor, most))
        if regularization is None:
            # 2Ls: in a pause u·u is made of the very noise that is being compensated.
            quiet = _QUIET_SHARE * follower.kalman.reference_power
            regularization = length * (quiet + 2 * self.noise_var) + 1e-60
        return Settings(
            step=config.step_size or _STEP,
            bound=bound,
            deadband=bound,
            regularization=regularization,
            noise_var=self.noise_var,
            noise_share=4 / length,
            reference_offset=offsets[0].value,
            second_reference_offset=offsets[-2].value,
            observed_offset=offsets[-1].value,
            estimate_offset=follower.estimate_offset,
            samplerate=config.samplerate,
            foreground_noise=combiner.passed_noise,
            least_lead=_LEAST_LEAD if follower.known.taps <= self._head else _LEAST_LEAD_AS_HEAD,
        )

    def _delay(self, frame: int) -> int:
        """The lag for the kernel's first tap, in the hop that starts at `frame`."""
        lag = round(self._follower.clock.lag_at(frame + self._hop / 2))
        return min(max(lag - _MARGIN * self._has_tail, 0), self._config.max_delay)

    def _head_from(self, delay: int, frame: int) -> Array:
        """The foreground's head for that hop, from lag `delay` on."""
        follower = self._follower
        lag = follower.clock.lag_at(frame + self._hop / 2)
        head = follower.kalman.head(*follower.combiner.mixture)
        return delayed(head, lag - delay, follower.clock.slope, self.kernel_taps)
