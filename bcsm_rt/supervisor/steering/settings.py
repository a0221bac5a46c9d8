"""What the supervisor hands to a kernel."""

from collections.abc import Sequence
from typing import NamedTuple, Protocol

from ...metrics import Signal
from ..arrays import Array


class Settings(NamedTuple):
    """The fields of bcsm_settings in ext/kernel.h, in order."""

    step: float = 0.0
    bound: float = 0.0
    deadband: float = 0.0
    regularization: float = 0.0
    noise_var: float = 0.0
    noise_regularization: float = 0.0
    shrink_threshold: float = 0.0
    smoothing: float = 0.0
    noise_share: float = 0.0
    reference_offset: float = 0.0
    second_reference_offset: float = 0.0
    observed_offset: float = 0.0
    estimate_offset: float = 0.0
    samplerate: float = 0.0
    foreground_noise: float = 0.0
    least_lead: float = 0.0


class Steerable(Protocol):
    """A kernel, or a stand-in for one that runs on another thread."""

    @property
    def tape(self) -> Signal: ...
    @property
    def delay(self) -> int: ...
    @property
    def adapting(self) -> bool: ...
    @property
    def counters(self) -> tuple[int, int, int, int, float, float, float, int]: ...
    @property
    def shadow(self) -> tuple[float, float]: ...
    def read_weights(self) -> Array: ...
    def load_weights(self, weights: Array, delay: int) -> None: ...
    def load_foreground(self, weights: Array, delay: int) -> None: ...
    def load_tail(self, frame: int, samples: Signal) -> None: ...
    def steer(self, settings: Sequence[float]) -> None: ...
