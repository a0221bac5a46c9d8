"""The published algorithms and `auto`'s bare equation, whose kernel keeps its own weights."""

import math

from ...config import Config
from ..arrays import Array, rewindowed
from .classic import ClassicControl
from .follower import Follower
from .settings import Settings, Steerable

# In standard deviations of the residual's noise, which alone then updates a quarter of the samples.
_BOUND = 1.15


class OwnWeights:
    """With `delay="auto"` it moves the kernel's taps to where the path is known to be."""

    def __init__(self, config: Config, follower: Follower | None, hop: int) -> None:
        self._config, self._follower = config, follower
        self.kernel_taps, self.classic, self.rule = config.taps, None, "unbiased"
        if config.algorithm != "auto":
            self.classic = ClassicControl(config, hop / config.samplerate)
            self.rule = "shrinkage" if self.classic.estimates_noise else "fixed"

    @property
    def listens(self) -> bool:
        return self.classic is not None and self.classic.listens

    def start(self, kernel: Steerable, frame: int) -> None:
        config = self._config
        weights = 0 * kernel.read_weights()
        if config.initial_weights is not None:
            weights = config.initial_weights.reshape(config.taps, -1).T.copy()
        kernel.load_weights(weights, self._delay(frame))
        kernel.steer(self.settings())

    def steer(self, kernel: Steerable, frame: int) -> None:
        if self.classic is not None:
            self.classic.update(kernel.tape)
        delay, follower = self._delay(frame), self._follower
        if follower is not None and delay != kernel.delay:
            weights = rewindowed(kernel.read_weights(), delay - kernel.delay, self.kernel_taps)
            # Since a jump the kernel has been unlearning the path, which the guide still holds.
            if follower.known.guide is not None and abs(delay - kernel.delay) > 1:
                weights = follower.kalman.solved
            kernel.load_weights(weights, delay)
        kernel.steer(self.settings())

    def keep_up(self, kernel: Steerable, frame: int) -> None:
        """A frozen kernel needs nothing."""

    def weights(self, kernel: Steerable, frame: int, delay: int, taps: int) -> Array:
        return rewindowed(kernel.read_weights(), delay - kernel.delay, taps)

    def settings(self) -> Settings:
        config, follower = self._config, self._follower
        if self.classic is not None:
            return self.classic.settings()
        assert follower is not None
        assert config.step_size is not None
        assert config.regularization is not None
        bound = config.error_bound
        if bound is None:
            bound = _BOUND * math.sqrt(follower.known.background.usual)
        noise = follower.known.noise.white
        return Settings(
            config.step_size, bound, bound, config.regularization, noise, noise_share=1e30
        )

    def _delay(self, frame: int) -> int:
        config = self._config
        if config.delay != "auto":
            return config.delay
        assert self._follower is not None
        return min(max(round(self._follower.known.clock.lag_at(frame)), 0), config.max_delay)
