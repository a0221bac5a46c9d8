"""`auto`: on each hop the kernel gets the best weights there are, and a step and bound to match.

It runs the head of a long filter. The taps beyond act only on past samples, so their share of the
estimate, the tail, is computed ahead.
"""

import math

import numpy as np

from ...config import Config
from ..alignment.clock import delayed
from ..arrays import TINY, Array, rewindowed
from .follower import Follower
from .settings import Settings, Steerable

# Taps on each side of the head, for when it is shifted by a fraction of a sample.
_GUARD = 16
# Neighbouring samples of a talker are far from independent, so the step that would be best for
# white noise would chase him.
_CAUTION = 0.02
_ERROR_SAMPLES = 64


class Handover:
    rule, listens, classic = "unbiased", True, None

    def __init__(self, config: Config, follower: Follower, hop: int) -> None:
        self._config, self._follower, self._hop = config, follower, hop
        self._head = follower.ahead * hop
        self._has_tail = config.chooses_taps or config.taps > self._head
        self.kernel_taps = self._head + 2 * _GUARD if self._has_tail else config.taps

    def start(self, kernel: Steerable, frame: int) -> None:
        """Set up a kernel whose hop in progress began at `frame`."""
        for hops in range(self._follower.ahead - 1 if self._has_tail else 0):
            kernel.load_tail(frame + hops * self._hop, np.zeros(self._hop))
        self.steer(kernel, frame, smooth=False)

    def steer(self, kernel: Steerable, frame: int, smooth: bool = True) -> None:
        follower = self._follower
        lag = follower.clock.lag_at(frame + self._hop / 2)
        delay = min(max(round(lag) - _GUARD * self._has_tail, 0), self._config.max_delay)
        head = follower.choice.trust * follower.tracker.head(follower.own_share)
        head = delayed(head, lag - delay, follower.clock.slope, self.kernel_taps)
        kernel.load_weights(head, delay, smooth)
        kernel.steer(self.settings())
        self.keep_up(kernel, frame, smooth)

    def keep_up(self, kernel: Steerable, frame: int, smooth: bool = False) -> None:
        """The tail is due on every hop, even while the filter is frozen."""
        if self._has_tail:
            tail = self._follower.next_tail(smooth)
            kernel.load_tail(frame + self._head - self._hop, tail)

    def weights(self, kernel: Steerable, frame: int, delay: int, taps: int) -> Array:
        """The filter in effect at `frame`, from lag `delay` on."""
        weights = rewindowed(kernel.read_weights(), delay - kernel.delay, taps)
        if self._has_tail and self._follower.known.taps > self._head:
            clock, tail = self._follower.clock.of_tap(self._head), self._follower.weights()
            weights += delayed(
                tail[:, self._head :], clock.lag_at(frame) - delay, clock.slope, taps
            )
        return weights

    def settings(self) -> Settings:
        """μ and γ follow from the share of the residual that is foreseen to be misfit."""
        config, follower, choice = self._config, self._follower, self._follower.choice
        length, noise = config.references * self.kernel_taps, follower.known.noise.white
        misfit = min(choice.expected / (choice.error + TINY), 1.0)
        # One standard deviation of the residual while that is all misfit, and two once none is.
        bound = math.sqrt(choice.error) * (2 - misfit) if choice.error else math.inf
        bound = bound if config.error_bound is None else config.error_bound
        regularization, error_regularization = config.regularization, 0.0
        if regularization is None:
            level = max(follower.tracker.reference_power, follower.reference_power)
            regularization = length * (0.03 * level + 10 * noise) + 1e-60
            # A burst well above the recent error collapses the step on its first samples.
            error_regularization = length * level / (4 * choice.error + TINY)
        offsets = follower.offsets
        # By position: keywords would double the cost of a call that is made on every hop.
        return Settings(
            config.step_size or _CAUTION * misfit + 1e-9, bound, bound, regularization, noise,
            0.0, 0.0, 1 / _ERROR_SAMPLES, error_regularization, 4 / length,
            offsets[0].value, offsets[-1].value, follower.estimate_offset,
            4 * math.sqrt(follower.loudness + choice.error) + TINY, offsets[-2].value,
        )  # fmt: skip
