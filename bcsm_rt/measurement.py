"""The result of a measurement: the path, how well it is known, and what went wrong."""

import math
import os
from dataclasses import dataclass, fields
from typing import TYPE_CHECKING, Any, Self

import numpy as np
from numpy.typing import NDArray

from .analysis.spectrum import Calibration, FrequencyResponse, frequency_response
from .metrics import Signal

if TYPE_CHECKING:
    from matplotlib.figure import Figure

VALID_ERROR_DB = -10.0
"""A band is usefully known when its estimated NMSD is under this."""


@dataclass(frozen=True)
class Finding:
    """A fault in the audio. The message is one line that says what happened and what to do."""

    code: str
    message: str


@dataclass(frozen=True, eq=False)
class Measurement:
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

    def frequency_response(
        self, smoothing: float | None = None, calibration: str | os.PathLike[str] | None = None
    ) -> FrequencyResponse:
        """Frequencies in Hz, gain in dB, and phase in degrees with the peak's delay taken out.

        Args:
            smoothing: N for 1/N octave. With none, the frequencies are the bins of an FFT.
            calibration: a file of the microphone's own response, which is subtracted.
        """
        microphone = _microphone(calibration)
        return frequency_response(self.impulse_response, self.samplerate, smoothing, microphone)

    def plot(
        self, smoothing: float | None = None, calibration: str | os.PathLike[str] | None = None
    ) -> "Figure":
        """A matplotlib figure of the verdict, gain, phase, impulse response and decay.

        The arguments are those of `frequency_response`, but it is smoothed to 1/24 octave
        unless `smoothing` is given. 0 turns that off.
        """
        from .views.report import report_page

        return report_page(self, smoothing=smoothing, calibration=_microphone(calibration))

    def __reduce__(self) -> tuple[type[Self], tuple[Any, ...]]:
        # Through the constructor, since an unpickled array is writable.
        return type(self), tuple(getattr(self, field.name) for field in fields(self))


def _microphone(path: str | os.PathLike[str] | None) -> Calibration | None:
    if path is None:
        return None
    from .formats.calibration import read_calibration

    return read_calibration(path)


def third_octave_centres(samplerate: int) -> NDArray[np.float64]:
    """The base-ten centres of IEC 61260, from 20 Hz to the last one under half the rate."""
    return np.asarray(10 ** (np.arange(13, math.ceil(10 * math.log10(samplerate / 2))) / 10))


def unjudged(response: Signal, delay: int, samplerate: int) -> Measurement:
    """A response whose error nobody has estimated."""
    centres = third_octave_centres(samplerate)
    unknown = np.zeros((len(centres), *response.shape[1:]))
    return Measurement(response, delay, samplerate, None, None, None, centres, unknown)
