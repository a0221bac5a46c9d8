"""Numbers as the views show them."""

from ..metrics import Interval

LISTENING = "Listening…"


def clock(seconds: float) -> str:
    minutes, rest = divmod(int(seconds), 60)
    hours, minutes = divmod(minutes, 60)
    return f"{hours}:{minutes:02}:{rest:02}" if hours else f"{minutes}:{rest:02}"


def delay_text(delay: int, samplerate: int) -> str:
    return f"{delay:,} samples ({1000 * delay / samplerate:,.1f} ms)"


def figures(interval: Interval) -> str:
    """NMSD, true or else estimated, update ratio and attenuation, at a steady width."""
    nmsd = ""
    if interval.nmsd_db is not None:
        nmsd = f"NMSD {interval.nmsd_db:5.1f} dB  "
    elif interval.estimated_nmsd_db is not None:
        nmsd = f"est. NMSD {interval.estimated_nmsd_db:5.1f} dB  "
    updates = f"updates {interval.update_ratio:4.0%}"
    return f"{nmsd}{updates}  attenuation {interval.attenuation_db:4.1f} dB"
