"""Which devices and channels a live stream uses, checked before anything is opened."""

import math
from dataclasses import dataclass
from numbers import Real

from .. import limits
from ..config import whole
from ..errors import SettingError
from .devices import Device, DeviceName, find_device, find_output

_MAX_BLOCKSIZE = 65_536
_MAX_LATENCY_SECONDS = 2


@dataclass(frozen=True)
class Wiring:
    """Channels count from 1. With no reference channel, the reference is what is played."""

    input: Device
    output: Device | None
    samplerate: int
    reference_channel: int | None
    observed_channel: int
    blocksize: int = 0
    latency: float | str = "high"

    @property
    def inputs(self) -> int:
        return max(self.reference_channel or 1, self.observed_channel)

    @property
    def outputs(self) -> int:
        """The same signal goes to both sides of a stereo output."""
        return min(self.output.outputs, 2) if self.output else 0


def make_wiring(
    *,
    input_device: DeviceName,
    output_device: DeviceName,
    samplerate: int | None,
    plays: bool,
    monitor: bool,
    reference_channel: int | None,
    observed_channel: int | None,
    blocksize: int,
    latency: float | str | None,
) -> Wiring:
    """Fill in defaults. Mistakes in the settings are named before any in the devices."""
    if plays and monitor:
        raise SettingError("play and monitor both need the output, so choose one")
    reference, observed = _channels(reference_channel, observed_channel, plays)
    blocksize = whole("blocksize", blocksize, 0, _MAX_BLOCKSIZE)
    if latency is None:
        latency = "low" if monitor else "high"
    elif latency not in ("low", "high"):
        latency = seconds("latency", latency, _MAX_LATENCY_SECONDS, '"low", "high" or ')
    samplerate = checked_samplerate(samplerate)

    source = find_device(input_device, "input", max(reference or 1, observed))
    sink = find_output(output_device, source) if plays or monitor else None
    samplerate = samplerate or source.samplerate
    return Wiring(source, sink, samplerate, reference, observed, blocksize, latency)


def checked_samplerate(samplerate: int | None) -> int | None:
    if samplerate is None:
        return None
    return whole("samplerate", samplerate, limits.MIN_SAMPLERATE, limits.MAX_SAMPLERATE)


def seconds(name: str, value: object, most: float = math.inf, alternative: str = "") -> float:
    """`value` as a float, if it is a time above zero."""
    time = float(value) if isinstance(value, Real) and not isinstance(value, bool) else math.nan
    if not (0 < time <= most and math.isfinite(time)):
        limit = f" and at most {most:g}" if math.isfinite(most) else ""
        raise SettingError(f"{name} must be {alternative}seconds above 0{limit}, not {value!r}")
    return time


def _channels(reference: int | None, observed: int | None, plays: bool) -> tuple[int | None, int]:
    if observed is not None:
        observed = whole("observed_channel", observed, 1, limits.MAX_CHANNELS)
    if reference is not None:
        reference = whole("reference_channel", reference, 1, limits.MAX_CHANNELS)
    elif not plays:
        reference = 2 if observed == 1 else 1
    if observed is None:
        observed = 2 if reference == 1 else 1
    if reference == observed:
        raise SettingError(f"reference_channel and observed_channel are both {observed}")
    return reference, observed
