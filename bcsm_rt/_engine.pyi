from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ._filter import Filter, Path

_Report = tuple[NDArray[np.floating], tuple[Any, ...], bool, int]

class Engine:
    end: int
    def __init__(
        self,
        filter: Filter,
        *,
        samplerate: float,
        outputs: int,
        reference_channel: int | None,
        observed_channel: int,
        playback: NDArray[np.float32] | None,
        fade_frames: int,
        backlog: int,
        inputs: int = ...,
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
    def weights(self) -> tuple[tuple[Any, ...], int]: ...
    def order(
        self,
        adapting: bool,
        settings: Sequence[float] | None = None,
        path: Path | None = None,
        restarts: bool = False,
        placement: tuple[NDArray[np.float64], int] | None = None,
    ) -> bool: ...
    def close(self) -> None: ...
    def flush(self) -> None: ...
