"""The result of a measurement: the path, how well it is known, and what went wrong."""

import os
from dataclasses import dataclass, fields
from typing import TYPE_CHECKING, Any, Self

import numpy as np

from .analysis.gate import gated
from .analysis.latency import latency
from .analysis.record import Finding, MeasurementRecord, third_octave_centres
from .analysis.reverberation import Reverberation, reverberation
from .analysis.spectrum import Calibration, FrequencyResponse, frequency_response
from .metrics import Signal

if TYPE_CHECKING:
    from matplotlib.figure import Figure

__all__ = ["Finding", "Measurement", "unjudged"]


@dataclass(frozen=True, eq=False)
class Measurement(MeasurementRecord):
    """A path as it was found. The arrays are read-only, with a column each for two references."""

    @property
    def latency(self) -> float | tuple[float | None, ...] | None:
        """The lag of the direct sound in samples, with a fraction; None if there is no path.

        It is a pair for two references.
        """
        return latency(self)

    def reverberation(self) -> Reverberation:
        """EDT, T20, T30 and C50 by octave. They are NaN where the decay is lost in the noise."""
        return reverberation(self)

    def frequency_response(
        self,
        smoothing: float | None = None,
        calibration: str | os.PathLike[str] | None = None,
        gate_ms: float | None = None,
    ) -> FrequencyResponse:
        """Frequencies in Hz, gain in dB, and phase in degrees with the peak's delay taken out.

        Args:
            smoothing: N for 1/N octave. With none, the frequencies are the bins of an FFT.
            calibration: a file of the microphone's own response, which is subtracted.
            gate_ms: leave out all that comes later than this after the direct sound. The curve
                then means nothing under 1000 / gate_ms Hz.
        """
        response, microphone = gated(self, gate_ms), _microphone(calibration)
        return frequency_response(response, self.samplerate, smoothing, microphone)

    def plot(
        self,
        smoothing: float | None = None,
        calibration: str | os.PathLike[str] | None = None,
        gate_ms: float | None = None,
    ) -> "Figure":
        """A matplotlib figure of the verdict, gain, phase, impulse response and decay.

        The arguments are those of `frequency_response`, but it is smoothed to 1/24 octave
        unless `smoothing` is given. 0 turns that off.
        """
        from .views.report import report_page

        microphone = _microphone(calibration)
        return report_page(self, smoothing=smoothing, calibration=microphone, gate_ms=gate_ms)

    def __reduce__(self) -> tuple[type[Self], tuple[Any, ...]]:
        # Through the constructor, since an unpickled array is writable.
        return type(self), tuple(getattr(self, field.name) for field in fields(self))


def _microphone(path: str | os.PathLike[str] | None) -> Calibration | None:
    if path is None:
        return None
    from .formats.calibration import read_calibration

    return read_calibration(path)


def unjudged(response: Signal, delay: int, samplerate: int) -> Measurement:
    """A response whose error nobody has estimated."""
    centres = third_octave_centres(samplerate)
    unknown = np.zeros((len(centres), *response.shape[1:]))
    return Measurement(response, delay, samplerate, None, None, None, centres, unknown)
