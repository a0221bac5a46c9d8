"""How good a measurement is, in one line."""

import math

import numpy as np

from .record import MeasurementRecord

_NO_ANSWER = {
    "swapped": "No answer: the two signals seem to be swapped",
    "no_path": "No answer: no path was found",
}
# The figure for the whole band stands alone unless some part is this much worse.
_NOTABLE_RATIO, _NOTABLE_DB = 2.0, 0.5


def is_judged(measurement: MeasurementRecord) -> bool:
    """False if its error was not estimated, as under the paper's algorithms."""
    return measurement.estimated_nmsd_db is not None or bool(measurement.findings)


def is_refuted(measurement: MeasurementRecord) -> bool:
    """Whether a finding says that there is no answer at all."""
    return any(finding.code in _NO_ANSWER for finding in measurement.findings)


def known_band_hz(measurement: MeasurementRecord) -> tuple[float, float] | None:
    """The valid band, unless the measurement is refuted."""
    return None if is_refuted(measurement) else measurement.valid_band_hz


def is_sound(measurement: MeasurementRecord) -> bool:
    return measurement.valid_band_hz is not None and not measurement.findings


def verdict(measurement: MeasurementRecord) -> str:
    """Such as "Good to ±0.3 dB from 45 Hz to 14 kHz"."""
    codes = list(dict.fromkeys(finding.code for finding in measurement.findings))
    band, nmsd_db = measurement.valid_band_hz, measurement.estimated_nmsd_db
    if not is_judged(measurement):
        return "The error was not estimated"
    if refusal := next((text for code, text in _NO_ANSWER.items() if code in codes), None):
        return refusal
    if band is None or nmsd_db is None:
        return "No answer: no band is known well enough" + (
            f" ({', '.join(codes)})" if codes else ""
        )
    claim = f"{_plus_minus(nmsd_db)} from {hertz(band[0])} to {hertz(band[1])}"
    if codes:
        return f"In doubt ({', '.join(codes)}): at best {claim}"
    return f"Good to {claim}{_weakest_part(measurement, band, nmsd_db)}"


def clock_caveat(measurement: MeasurementRecord) -> str | None:
    """For an answer whose drift is unknown, as after one sweep. Its gain is right all the same."""
    if measurement.drift_ppm is not None or known_band_hz(measurement) is None:
        return None
    return "phase and timing assume one clock"


def tolerance_db(nmsd_db: float) -> float:
    """How far an error of that size, in phase with the response, moves its gain."""
    return 20 * math.log10(1 + 10 ** (nmsd_db / 20))


def hertz(frequency: float) -> str:
    """To two figures, which is as fine as the edge of a third of an octave is known."""
    rounded = float(f"{frequency:.2g}")
    return f"{rounded / 1000:g} kHz" if rounded >= 1000 else f"{rounded:g} Hz"


def _weakest_part(measurement: MeasurementRecord, band: tuple[float, float], nmsd_db: float) -> str:
    """NMSD is ruled by the strongest bands, so alone it could hide a poor one."""
    centres = measurement.band_hz
    errors = measurement.band_error_db.reshape(len(centres), -1).max(axis=1)
    errors = np.where((band[0] <= centres) & (centres <= band[1]), errors, -np.inf)
    worst = int(errors.argmax())
    if tolerance_db(errors[worst]) < max(_NOTABLE_RATIO * tolerance_db(nmsd_db), _NOTABLE_DB):
        return ""
    return f" ({_plus_minus(errors[worst])} near {hertz(centres[worst])})"


def _plus_minus(nmsd_db: float) -> str:
    tolerance = max(tolerance_db(nmsd_db), 0.01)
    return f"±{tolerance:.{1 if tolerance >= 0.095 else 2}f} dB"
