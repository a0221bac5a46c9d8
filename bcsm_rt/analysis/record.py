"""What a measurement holds. It is apart from `Measurement`, whose methods call its readers."""

import math
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from ..metrics import Signal

VALID_ERROR_DB = -10.0
"""A band is usefully known when its estimated NMSD is under this."""
THIRD_EDGE = 10**0.05
"""The ratio of a base-ten third's edge to its centre."""


@dataclass(frozen=True)
class Finding:
    """A fault in the audio. The message is one line that says what happened and what to do."""

    code: str
    message: str


@dataclass(frozen=True, eq=False)
class MeasurementRecord:
    """A path as it was found. The arrays are read-only, with a column each for two references."""

    impulse_response: Signal
    """Element 0 is lag `delay`, on the observed signal's clock."""
    delay: int
    samplerate: int
    drift_ppm: float | None
    """Positive when the observed signal has more samples a second, so that the delay grows."""
    estimated_nmsd_db: float | None
    """The error within the valid band, estimated with no truth."""
    valid_band_hz: tuple[float, float] | None
    """The widest range in which the path is usefully known; None if there is none."""
    band_hz: NDArray[np.float64]
    """The centre of each third of an octave."""
    band_error_db: NDArray[np.float64]
    """The estimated NMSD of each. It is at most 0 dB, which means unknown."""
    findings: tuple[Finding, ...] = ()

    def __post_init__(self) -> None:
        arrays = {
            "impulse_response": np.array(self.impulse_response),
            "band_hz": np.array(self.band_hz, dtype=np.float64),
            "band_error_db": np.fmin(np.asarray(self.band_error_db, dtype=np.float64), 0.0),
        }
        for name, array in arrays.items():
            array.flags.writeable = False
            object.__setattr__(self, name, array)
        object.__setattr__(self, "findings", tuple(self.findings))


def third_octave_centres(samplerate: int) -> NDArray[np.float64]:
    """The base-ten centres of IEC 61260, from 20 Hz to the last one under half the rate."""
    return np.asarray(10 ** (np.arange(13, math.ceil(10 * math.log10(samplerate / 2))) / 10))
