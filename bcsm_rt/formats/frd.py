"""FRD, the text in which loudspeaker and room programs exchange a frequency response."""

import unicodedata
from pathlib import Path

from .. import __version__
from ..analysis.gate import gated, lowest_hz
from ..analysis.impulse import paths, peak, side_names
from ..analysis.spectrum import Calibration, frequency_response
from ..analysis.verdict import verdict
from ..measurement import Measurement
from ..system.staging import StrPath


def right_path(path: StrPath) -> Path:
    """An FRD file holds one curve, so the second of two goes beside it."""
    named = Path(path)
    return named.with_name(f"{named.stem}-right{named.suffix}")


def frd_text(
    measurement: Measurement,
    side: int,
    title: str,
    smoothing: float | None = None,
    calibration: Calibration | None = None,
    gate_ms: float | None = None,
) -> str:
    """The file of one path, counted from 0: `*` comments, then Hz, dB and degrees, in ASCII."""
    response, rate = gated(measurement, gate_ms), measurement.samplerate
    path, name = paths(response)[side], side_names(response)[side]
    lag = measurement.delay + peak(path)
    comments = [
        f"Measured by bcsm-rt {__version__}: {title}",
        *([f"Channel: {name}"] if name else []),
        f"Verdict: {verdict(measurement)}",
        *(f"Finding, {finding.code}: {finding.message}" for finding in measurement.findings),
        f"Sample rate: {rate} Hz",
        f"Delay taken out of the phase: {lag} samples ({1000 * lag / rate:.3f} ms)",
        f"Smoothing: {f'1/{smoothing:g} octave' if smoothing else 'none'}",
        f"Calibration: {calibration.name if calibration else 'none'}",
        *([_gate_comment(gate_ms)] if gate_ms else []),
        "Freq(Hz) Gain(dB) Phase(degrees)",
    ]
    rows = zip(*frequency_response(path, rate, smoothing, calibration), strict=True)
    heading = "".join(f"* {_ascii_line(comment)}\n" for comment in comments)
    return heading + "".join(f"{hz:.4f} {gain:z.3f} {phase:z.2f}\n" for hz, gain, phase in rows)


def _gate_comment(gate_ms: float) -> str:
    return f"Gate: {gate_ms:g} ms, so the curve means nothing under {lowest_hz(gate_ms):.0f} Hz"


def _ascii_line(text: str) -> str:
    spelled = text.replace("±", "+/-").replace("→", "->").replace("−", "-")
    letters = (c for c in unicodedata.normalize("NFKD", spelled) if not unicodedata.combining(c))
    return "".join(c if " " <= c <= "~" else "?" for c in letters)
