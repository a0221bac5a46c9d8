"""What a run prints at its end, for people or as strict JSON."""

import json
import math
from dataclasses import asdict
from typing import TYPE_CHECKING

import click

if TYPE_CHECKING:
    from ..metrics import Metrics


def print_summary(
    metrics: "Metrics",
    *,
    samplerate: int,
    taps: int,
    algorithm: str,
    realtime_factor: float,
    as_json: bool,
    quiet: bool,
    to_stderr: bool = False,
    **counts: int | None,
) -> None:
    """`counts` are further figures, such as `xruns`: None for one that cannot be known."""
    if as_json:
        fields = asdict(metrics) | {
            "samplerate": samplerate,
            "taps": taps,
            "algorithm": algorithm,
            "realtime_factor": realtime_factor,
            **counts,
        }
        click.echo(
            json.dumps({name: _strict(value) for name, value in fields.items()}), err=to_stderr
        )
    elif not quiet:
        rows = {
            "Audio": f"{metrics.frames / samplerate:,.1f} s at {samplerate:,} Hz",
            "Filter": f"{algorithm}, {taps:,} taps, {realtime_factor:,.1f} times real time",
            "Delay": f"{metrics.delay:,} samples ({1000 * metrics.delay / samplerate:.1f} ms)",
            "Attenuation": f"{metrics.attenuation_db:.1f} dB",
            "NMSD": None if metrics.nmsd_db is None else f"{metrics.nmsd_db:.1f} dB",
            "Update ratio": f"{metrics.update_ratio:.0%}",
            "Reference noise": f"variance {metrics.reference_noise_var:.3g}",
        }
        for name, count in counts.items():
            rows[name.replace("_", " ").capitalize()] = "unknown" if count is None else f"{count:,}"
        for label, text in rows.items():
            if text:
                click.echo(f"{label:<16} {text}", err=to_stderr)


def _strict(value: object) -> object:
    return None if isinstance(value, float) and not math.isfinite(value) else value
