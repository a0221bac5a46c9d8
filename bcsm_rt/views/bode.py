"""A measurement's gain and phase as every view draws them, with the error band."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from ..analysis.impulse import Array, decibels, paths, side_names
from ..analysis.record import MeasurementRecord
from ..analysis.spectrum import Calibration, band_means, checked_smoothing, frequency_response
from ..analysis.verdict import is_judged, known_band_hz

LOWEST_HZ = 20.0
DEFAULT_SMOOTHING = 24
_WIDEST_RANGE_DB, _NARROWEST_RANGE_DB = 60.0, 12.0


@dataclass(frozen=True, eq=False)
class Bode:
    """The curves of one path."""

    side: str
    hz: Array
    gain_db: Array
    phase_deg: Array
    error_band_db: tuple[Array, Array] | None
    """The gain less and plus the estimated error; None if there is no estimate."""
    trusted: NDArray[np.bool_]
    """False outside the valid band, where a curve is greyed."""

    @property
    def broken_phase_deg(self) -> Array:
        """With a gap at each wrap, which a line would draw as a wall."""
        wraps = np.abs(np.diff(self.phase_deg, prepend=self.phase_deg[0])) > 180
        return np.where(wraps, np.nan, self.phase_deg)


def drawn_smoothing(smoothing: float | None) -> float:
    """What a plot uses, where 0 is none. A room's bare response is too ragged to read."""
    return DEFAULT_SMOOTHING if smoothing is None else checked_smoothing(smoothing) or 0


def bodes(
    measurement: MeasurementRecord, smoothing: float, calibration: Calibration | None = None
) -> list[Bode]:
    response, judged = measurement.impulse_response, is_judged(measurement)
    low, high = known_band_hz(measurement) or (np.inf, np.inf)
    curves = []
    for side, path, errors_db in zip(
        side_names(response), paths(response), paths(measurement.band_error_db), strict=True
    ):
        whole = frequency_response(path, measurement.samplerate, smoothing, calibration)
        hz, gain, phase = (values[whole.hz >= 0.9 * LOWEST_HZ] for values in whole)
        error = 10 ** (np.interp(np.log(hz), np.log(measurement.band_hz), errors_db) / 20)
        band = _error_band_db(hz, gain, error) if judged else None
        trusted = ((low <= hz) & (hz <= high)) | (not judged)
        curves.append(Bode(side, hz, gain, phase, band, trusted))
    return curves


def _error_band_db(hz: Array, gain_db: Array, error: Array) -> tuple[Array, Array]:
    """The error is a share of its third of an octave's gain, so it counts for more in a notch."""
    gain = 10 ** (gain_db / 20)
    spread = error * np.sqrt(np.maximum(band_means(hz, gain**2, hz, 1 / 3), 0))
    return decibels(gain - spread), decibels(gain + spread)


def gain_range_db(curves: Sequence[Bode], others: Sequence[Array] = ()) -> tuple[float, float]:
    """An axis for what is trusted, since the gain elsewhere may be anything."""
    shown = [curve.gain_db[curve.trusted] for curve in curves if curve.trusted.any()]
    gains = np.concatenate([*(shown or [curve.gain_db for curve in curves]), *others])
    high = float(gains.max())
    low = max(float(gains.min()), high - _WIDEST_RANGE_DB)
    spare = max((_NARROWEST_RANGE_DB - (high - low)) / 2, 3)
    return low - spare, high + spare


def treatment(smoothing: float, calibration: Calibration | None) -> str:
    """What was done to the curves, for a panel's title."""
    smoothed = f"1/{smoothing:g} octave" if smoothing else "not smoothed"
    return f"{smoothed}, calibrated with {calibration.name}" if calibration else smoothed
