"""A measurement's gain and phase as every view draws them, with the error band."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from ..analysis.gate import gated, gated_truth, lowest_hz
from ..analysis.impulse import Array, decibels, paths, side_names
from ..analysis.record import MeasurementRecord
from ..analysis.spectrum import Calibration, band_means, checked_smoothing, frequency_response
from ..analysis.verdict import is_judged, known_band_hz
from ..metrics import Signal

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
    """False where a curve is greyed: see `trusted_band_hz`."""

    @property
    def broken_phase_deg(self) -> Array:
        """With a gap at each wrap, which a line would draw as a wall."""
        wraps = np.abs(np.diff(self.phase_deg, prepend=self.phase_deg[0])) > 180
        return np.where(wraps, np.nan, self.phase_deg)


def drawn_smoothing(smoothing: float | None) -> float:
    """What a plot uses, where 0 is none. A room's bare response is too ragged to read."""
    return DEFAULT_SMOOTHING if smoothing is None else checked_smoothing(smoothing) or 0


def trusted_band_hz(measurement: MeasurementRecord, gate_ms: float | None) -> tuple[float, float]:
    """The valid band, above the gate's lowest frequency. If it is empty, it lies past the top."""
    rate = measurement.samplerate
    low, high = (known_band_hz(measurement) or (0, 0)) if is_judged(measurement) else (0, rate)
    low = max(low, lowest_hz(gate_ms))
    return (low, high) if low < high else (rate, rate)


def true_gains(
    truth: Signal | None,
    samplerate: int,
    smoothing: float,
    calibration: Calibration | None,
    gate_ms: float | None,
) -> list[tuple[Array, Array]]:
    """For each true path, Hz and dB, treated as the one that was found."""
    if truth is None:
        return []
    true_paths = paths(gated_truth(truth, samplerate, gate_ms))
    curves = (frequency_response(path, samplerate, smoothing, calibration) for path in true_paths)
    return [(curve.hz, curve.gain_db) for curve in curves]


def bodes(
    measurement: MeasurementRecord,
    smoothing: float,
    calibration: Calibration | None = None,
    gate_ms: float | None = None,
) -> list[Bode]:
    response, judged = gated(measurement, gate_ms), is_judged(measurement)
    low, high = trusted_band_hz(measurement, gate_ms)
    curves = []
    for side, path, errors_db in zip(
        side_names(response), paths(response), paths(measurement.band_error_db), strict=True
    ):
        whole = frequency_response(path, measurement.samplerate, smoothing, calibration)
        hz, gain, phase = (values[whole.hz >= 0.9 * LOWEST_HZ] for values in whole)
        error = 10 ** (np.interp(np.log(hz), np.log(measurement.band_hz), errors_db) / 20)
        band = _error_band_db(hz, gain, error) if judged else None
        trusted = (low <= hz) & (hz <= high)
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


def treatment(smoothing: float, calibration: Calibration | None, gate_ms: float | None) -> str:
    """What was done to the curves, for a panel's title."""
    parts = [f"1/{smoothing:g} octave" if smoothing else "not smoothed"]
    if gate_ms is not None:
        parts.append(f"gated at {gate_ms:g} ms")
    if calibration:
        parts.append(f"calibrated with {calibration.name}")
    return ", ".join(parts)
