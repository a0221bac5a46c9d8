"""The `auto` algorithm: joins noise tracking, step control and the refined response."""

from collections.abc import Callable

from ..config import Config
from .history import History
from .part import Array, Part
from .steering import Placement, Settings


class AutoControl(Part):
    STATE = ("power",)
    listens = True

    def __init__(self, config: Config, hop: int) -> None:
        self._config, self._hop = config, hop
        self.span = hop
        self.power = 0.0
        self.noise_var = config.reference_noise_var or 0.0
        self.noise_uncertain = False

    def update(self, history: History, weights: Array, delay: int) -> Placement | None:
        power = float(history.reference(self._hop, delay).var())
        self.power = max(power, 0.99 * self.power)
        return None

    def follow(self, placement: Placement, old_delay: int, jumped: bool) -> None:
        pass

    def skip(self) -> None:
        pass

    def settings(self) -> Settings:
        config = self._config
        return Settings(
            step=config.step_size or (0.3 if self.power else 0.0),
            bound=config.error_bound or 0.0,
            deadband=config.error_bound or 0.0,
            regularization=config.regularization or 0.1 * config.taps * self.power + 1e-30,
            noise_var=self.noise_var,
            noise_share=1e30,
        )

    def response(self, weights: Array) -> Callable[[], Array]:
        return lambda: weights
