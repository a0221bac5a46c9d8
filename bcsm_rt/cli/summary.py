"""What a run prints at its end, for people or as strict JSON."""

import json
import math
from dataclasses import asdict, dataclass, field
from typing import TYPE_CHECKING

import click

from . import messages

if TYPE_CHECKING:
    from ..measurement import Measurement
    from ..metrics import Metrics

_ROOM_FIGURES = {"EDT, s": ".2f", "T20, s": ".2f", "T30, s": ".2f", "C50, dB": "z.1f"}


@dataclass(frozen=True)
class Summary:
    metrics: "Metrics"
    measurement: "Measurement"
    taps: int
    algorithm: str
    realtime_factor: float
    counts: dict[str, int | None] = field(default_factory=dict)
    """Further figures, such as `xruns`: None for one that cannot be known."""

    def show(
        self, to_stderr: bool, as_json: bool = False, quiet: bool = False, strict: bool = False
    ) -> int:
        """Print the findings and then the summary, and return the exit code."""
        from ..analysis.verdict import is_judged

        for finding in self.measurement.findings:
            messages.warn(finding.message, kind=finding.code)
        if strict and not is_judged(self.measurement):
            messages.warn("--strict had nothing to check, since the error was not estimated")
        if as_json or not quiet:
            click.echo(self._json() if as_json else self._text(), err=to_stderr)
        return int(strict and bool(self.measurement.findings))

    def _json(self) -> str:
        found = self.measurement
        fields = asdict(self.metrics) | {
            # Those in the metrics are from the supervisor's last solve, which is older.
            "drift_ppm": found.drift_ppm,
            "estimated_nmsd_db": found.estimated_nmsd_db,
            "valid_band_hz": found.valid_band_hz,
            "latency": found.latency,
            "reverberation": _reverberation_rows(found),
            "findings": [finding.code for finding in found.findings],
            "samplerate": found.samplerate,
            "taps": self.taps,
            "algorithm": self.algorithm,
            "realtime_factor": self.realtime_factor,
            **self.counts,
        }
        return json.dumps({name: _strict(value) for name, value in fields.items()})

    def _text(self) -> str:
        from ..analysis.verdict import clock_caveat, verdict
        from ..views.wording import delay_text, latency_text

        metrics, found, rate = self.metrics, self.measurement, self.measurement.samplerate
        both = " for each of two paths" if found.impulse_response.ndim == 2 else ""
        speed = f"{self.realtime_factor:,.1f} times real time"
        unknown = f"unknown, so {caveat}" if (caveat := clock_caveat(found)) else ""
        rows = {
            "Audio": f"{metrics.frames / rate:,.1f} s at {rate:,} Hz",
            "Filter": f"{self.algorithm}, {self.taps:,} taps{both}, {speed}",
            "Latency": latency_text(found),
            "Delay": f"{delay_text(metrics.delay, rate)} to the first tap",
            "Drift": _figure("{:+z.1f} ppm", found.drift_ppm) or unknown,
            "Attenuation": _figure("{:z.1f} dB", metrics.attenuation_db),
            "Estimated NMSD": _figure("{:z.1f} dB", found.estimated_nmsd_db),
            "NMSD": _figure("{:z.1f} dB", metrics.nmsd_db),
            "Update ratio": f"{metrics.update_ratio:.0%}",
            "Reference noise": f"variance {metrics.reference_noise_var:.3g}",
        }
        for name, count in self.counts.items():
            rows[name.replace("_", " ").capitalize()] = _figure("{:,}", count) or "unknown"
        rows |= _room_rows(found)
        # Redirected output may be in a code page that has no such sign.
        opening = verdict(found) if messages.can_print("±") else verdict(found).replace("±", "+/-")
        return "\n".join([opening, *(f"{name:<16} {text}" for name, text in rows.items() if text)])


def _reverberation_rows(found: "Measurement") -> list[dict[str, object]]:
    """One for each octave in which anything is known. Two references give pairs of figures."""
    from ..analysis.reverberation import known_octaves

    octaves = found.reverberation()
    return [
        {name: _strict(values[at].tolist()) for name, values in octaves._asdict().items()}
        for at in known_octaves(octaves)
    ]


def _room_rows(found: "Measurement") -> dict[str, str]:
    """A table of the reverberation by octave, if the path is a room."""
    from ..analysis.impulse import paths, side_names
    from ..analysis.reverberation import is_room, known_octaves
    from ..views.wording import octave_name

    if not is_room(octaves := found.reverberation()):
        return {}
    shown = known_octaves(octaves)
    rows = {"Octave, Hz": [octave_name(hz) for hz in octaves.band_hz[shown]]}
    for (name, layout), figures in zip(_ROOM_FIGURES.items(), octaves[1:], strict=True):
        for side, values in zip(side_names(figures), paths(figures), strict=True):
            cells = ["-" if math.isnan(x) else format(x, layout) for x in values[shown]]
            rows[f"{name}, {side}" if side else name] = cells
    return {name: " ".join(f"{cell:>5}" for cell in cells) for name, cells in rows.items()}


def _figure(layout: str, value: float | None) -> str:
    return "" if value is None else layout.format(value)


def _strict(value: object) -> object:
    if isinstance(value, list):
        return list(map(_strict, value))
    return None if isinstance(value, float) and not math.isfinite(value) else value
