"""Numbers as the views show them."""

import math

from ..analysis.latency import latency
from ..analysis.record import MeasurementRecord
from ..metrics import Interval

LISTENING = "Listening…"


def clock(seconds: float) -> str:
    minutes, rest = divmod(int(seconds), 60)
    hours, minutes = divmod(minutes, 60)
    return f"{hours}:{minutes:02}:{rest:02}" if hours else f"{minutes}:{rest:02}"


def delay_text(delay: int, samplerate: int) -> str:
    return f"{delay:,} samples ({1000 * delay / samplerate:,.1f} ms)"


def latency_text(measurement: MeasurementRecord, *, in_samples: bool = True) -> str:
    """Of each path. It is empty if there is none."""
    found, rate = latency(measurement), measurement.samplerate
    lags = found if isinstance(found, tuple) else (found,)
    if found is None:
        return ""

    def listed(form: str, unit: float) -> str:
        return " and ".join("none" if lag is None else format(lag / unit, form) for lag in lags)

    in_ms = f"{listed('z,.2f', rate / 1000)} ms"
    return f"{listed('z,.1f', 1)} samples ({in_ms})" if in_samples else in_ms


def octave_name(centre_hz: float) -> str:
    """The nominal frequency of IEC 61260, such as 125 or 4k."""
    nominal = 1000 * 2 ** round(math.log2(centre_hz / 1000))
    return f"{nominal / 1000:g}k" if nominal >= 1000 else str(math.ceil(nominal))


def figures(interval: Interval) -> str:
    """NMSD, true or else estimated, update ratio and attenuation, at a steady width."""
    nmsd = ""
    if interval.nmsd_db is not None:
        nmsd = f"NMSD {interval.nmsd_db:5.1f} dB  "
    elif interval.estimated_nmsd_db is not None:
        nmsd = f"est. NMSD {interval.estimated_nmsd_db:5.1f} dB  "
    updates = f"updates {interval.update_ratio:4.0%}"
    return f"{nmsd}{updates}  attenuation {interval.attenuation_db:4.1f} dB"
