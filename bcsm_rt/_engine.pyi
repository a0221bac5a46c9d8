from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray

from ._kernel import Kernel

_Weights = NDArray[np.float64]
_Counters = tuple[int, int, int, int, float, float, float, int]
_Report = tuple[NDArray[np.floating], _Weights, _Counters, int, bool, int, tuple[float, float]]

class Engine:
    end: int
    def __init__(
        self,
        kernel: Kernel,
        *,
        samplerate: float,
        outputs: int,
        reference_channel: int | None,
        observed_channel: int,
        playback: NDArray[np.float32] | None,
        fade_frames: int,
        backlog: int,
    ) -> None: ...
    @property
    def addresses(self) -> tuple[int, int]: ...
    @property
    def frames(self) -> int: ...
    @property
    def xruns(self) -> int: ...
    @property
    def dropped_frames(self) -> int: ...
    @property
    def busy_seconds(self) -> float: ...
    def load(self, quantile: float) -> float: ...
    def take(self) -> _Report | None: ...
    def past(self, start: int, stop: int) -> NDArray[np.float32]: ...
    def order(
        self,
        settings: Sequence[float],
        adapting: bool,
        placement: tuple[NDArray[np.floating], int, bool] | None,
        tail: tuple[int, NDArray[np.floating]] | None = None,
    ) -> bool: ...
    def close(self) -> None: ...
    def flush(self) -> None: ...
