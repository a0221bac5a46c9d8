"""What passes between the supervisor and the native filter."""

from collections.abc import Sequence
from typing import Any, NamedTuple, Protocol

import numpy as np

from .._filter import MARGIN, Filter, Path
from .._kernel import Kernel
from ..config import Config
from ..estimation.changes import Absence, Alarm
from ..estimation.delay.model import DelayModel
from ..estimation.dsp.arrays import Array, Floats, power_of_two, rewindowed
from ..estimation.dsp.fractional_delay import delayed, sincs
from ..estimation.state import EstimatorState
from ..limits import MAX_TAPS
from ..metrics import Counters, Signal

_LEAST_HOP = 256  # samples: half of the smallest native FFT
_HOP_SECONDS = 0.016  # a shorter hop makes the kernel cheaper, and the Kalman filter dearer
_PUBLISHED_HOP_SECONDS = 0.04  # their noise floors are followed hop by hop, so it must not change


class Settings(NamedTuple):
    """The first fields of bcsm_settings in ext/kernel/kernel.h. The rest are a shadow's."""

    step: float = 0.0
    bound: float = 0.0
    deadband: float = 0.0
    regularization: float = 0.0
    noise_var: float = 0.0
    noise_regularization: float = 0.0
    shrink_threshold: float = 0.0
    smoothing: float = 0.0
    noise_share: float = 0.0


class Status(NamedTuple):
    """bcsm_status of ext/tracking/filter.h."""

    counters: Counters
    adapted_until: int  # the end of the last hop that was learned from
    gain_in_doubt: bool  # the gain may just have stepped, so the last audio should not be used yet
    is_cancelling: bool  # proven solved weights are in use
    restarts: int  # of the Kalman filter, after it has overflowed
    alarm: Alarm | None
    absence: Absence | None

    @classmethod
    def of(cls, fields: tuple[Any, ...]) -> "Status":
        counters, *plain, alarm, absence = fields
        alarm, absence = alarm and Alarm(*alarm), absence and Absence(*absence)
        return cls._make([Counters(*counters), *plain, alarm, absence])


class Weights(NamedTuple):
    """The filter in effect. Arrays have a row for each reference, shortest lag first."""

    kernel: Array
    kernel_delay: int
    kernel_share: float
    foreground: Array | None  # all its taps, placed by the next fields; None if there is no shadow
    lag: float
    slope: float
    since: int

    def mixed(self, hop: int, frame: int, delay: int, taps: int) -> Array:
        """As they stand at `frame`, from lag `delay` on."""
        kernel = rewindowed(self.kernel, delay - self.kernel_delay, taps)
        if self.foreground is None:
            return kernel
        foreground = self.foreground.copy()
        foreground[:, :hop] *= 1 - self.kernel_share
        by = DelayModel(self.lag, self.slope, self.since).lag_at(frame) - delay
        return self.kernel_share * kernel + delayed(foreground, by, self.slope, taps)


class Supervised(Protocol):
    """A `Filter`, or a stand-in for one that runs on another thread."""

    adapting: bool
    wake: int

    @property
    def frames(self) -> int: ...
    @property
    def hop_buffer(self) -> Signal: ...
    def status(self) -> tuple[Any, ...]: ...
    def weights(self) -> tuple[Any, ...]: ...
    def heard_since(self, frame: int) -> tuple[int, Floats]: ...
    def start(self, path: Path) -> None: ...
    def install(self, path: Path) -> None: ...
    def steer(self, settings: Sequence[float]) -> None: ...
    def load_weights(self, weights: Array, delay: int) -> None: ...


def hop_for(config: Config) -> int:
    """Hops are counted from the stream's first sample, so that no block size can matter."""
    seconds = _HOP_SECONDS if config.steered else _PUBLISHED_HOP_SECONDS
    return power_of_two(max(seconds * config.samplerate, _LEAST_HOP))


def new_filter(config: Config, rule: str) -> Filter:
    """One that is still to be started. A shadow kernel runs only the head of a long filter."""
    hop, most_taps = hop_for(config), MAX_TAPS if config.chooses_taps else config.taps
    taps = hop + 2 * MARGIN if config.steered and most_taps > hop else config.taps
    kernel = Kernel(taps, config.max_delay, rule, config.dtype, hop, config.references)
    if not config.is_tracked:
        return Filter(kernel)
    return Filter(
        kernel,
        config.samplerate,
        most_taps,
        sincs(),
        follows_delay=config.delay == "auto",
        step=config.step_size,
        bound=config.error_bound,
        regularization=config.regularization,
    )


def path_for(state: EstimatorState, hop: int, *, stands_in: bool = False) -> Path:
    """The record that the filter works from. See bcsm_path_facts for `stands_in`."""
    solved, noise = state.solved, state.reference_noise.psd

    def by_bin(rows: Array) -> Array:
        given, wanted = np.linspace(0, 1, rows.shape[1]), np.linspace(0, 1, hop + 1)
        return np.array([np.interp(wanted, given, row) for row in rows])

    return Path(
        np.zeros((len(noise), state.taps)) if solved is None else solved.weights,
        by_bin(noise),
        by_bin(np.zeros_like(noise) if solved is None else solved.variance),
        model=vars(state.delay),
        has_solved=solved is not None,
        solved_frames=0 if solved is None else solved.frames,
        first_frame=state.first_frame,
        onset=0 if solved is None else solved.onset,
        has_jumped=state.last_jump is not None,
        stands_in=stands_in,
        usual_error=state.observed_noise.power,
        white_noise=state.reference_noise.white,
    )
