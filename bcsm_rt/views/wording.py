"""Numbers as the terminal shows them."""

from ..metrics import Interval


def clock(seconds: float) -> str:
    minutes, rest = divmod(int(seconds), 60)
    hours, minutes = divmod(minutes, 60)
    return f"{hours}:{minutes:02}:{rest:02}" if hours else f"{minutes}:{rest:02}"


def figures(interval: Interval) -> str:
    """NMSD where there is a truth, update ratio and attenuation, at a steady width."""
    nmsd = "" if interval.nmsd_db is None else f"NMSD {interval.nmsd_db:5.1f} dB  "
    updates = f"updates {interval.update_ratio:4.0%}"
    return f"{nmsd}{updates}  attenuation {interval.attenuation_db:4.1f} dB"
