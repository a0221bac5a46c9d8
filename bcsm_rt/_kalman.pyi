from collections.abc import Sequence
from typing import Any, final

import numpy as np
from numpy.typing import NDArray

_Floats = NDArray[np.float32]

@final
class Partitions:
    turn: int
    pending: bool
    def __init__(self, references: int, taps: int, hop: int, ahead: int) -> None: ...
    @property
    def references(self) -> int: ...
    @property
    def count(self) -> int: ...
    @property
    def hop(self) -> int: ...
    @property
    def taps(self) -> int: ...
    @property
    def ahead(self) -> int: ...
    @property
    def arrays(self) -> dict[str, NDArray[Any]]: ...
    @property
    def signals(self) -> _Floats: ...
    @property
    def spectra(self) -> NDArray[np.complex64]: ...
    def take(
        self, x: _Floats, d: _Floats, offsets: Sequence[float], x_factor: float, d_factor: float
    ) -> None: ...
    def step(
        self,
        given: NDArray[np.complex64],
        error_rate: float,
        wander: float,
        growth: float,
        ceiling: float,
        solved_gain: float,
        noisy: bool,
    ) -> tuple[float, float, float, float]: ...
    def listen(self, given: NDArray[np.complex64]) -> None: ...
    def compare(self, given: _Floats) -> list[float]: ...
