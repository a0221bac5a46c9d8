"""Which devices and channels a live stream uses, checked before anything is opened."""

import math
from dataclasses import dataclass
from numbers import Real

from .. import limits
from ..config import whole
from ..errors import DeviceError, SettingError
from .devices import Device, DeviceName, find_device, find_output

_MAX_BLOCKSIZE = 65_536
_MAX_LATENCY_SECONDS = 2


@dataclass(frozen=True)
class Wiring:
    """Channels count from 1. With no reference channel, the reference is what is played.

    A second reference is the channel after the first, or the right side of what is played.
    """

    input: Device
    output: Device | None
    samplerate: int
    reference_channel: int | None
    observed_channel: int
    blocksize: int = 0
    latency: float | str = "high"
    references: int = 1

    @property
    def inputs(self) -> int:
        """How many channels to open. Asked for just one, ALSA would average a stereo input."""
        last = _last_input(self.reference_channel, self.observed_channel, self.references)
        return max(last, min(self.input.inputs, 2))

    @property
    def outputs(self) -> int:
        """A mono signal goes to both sides of a stereo output."""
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
    references: int = 1,
) -> Wiring:
    """Fill in defaults. Mistakes in the settings are named before any in the devices."""
    if plays and monitor:
        raise SettingError("play and monitor both need the output, so choose one")
    reference, observed = _channels(reference_channel, observed_channel, plays, references)
    blocksize = whole("blocksize", blocksize, 0, _MAX_BLOCKSIZE)
    if latency is None:
        latency = "low" if monitor else "high"
    elif latency not in ("low", "high"):
        latency = seconds("latency", latency, _MAX_LATENCY_SECONDS, '"low", "high" or ')
    samplerate = checked_samplerate(samplerate)

    source = find_device(input_device, "input", _last_input(reference, observed, references))
    sink = find_output(output_device, source) if plays or monitor else None
    if plays and sink and sink.outputs < references:
        raise DeviceError(f"{sink.name!r} has 1 output channel, but stereo needs 2")
    samplerate = samplerate or source.samplerate
    return Wiring(source, sink, samplerate, reference, observed, blocksize, latency, references)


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


def _last_input(reference: int | None, observed: int, references: int) -> int:
    return observed if reference is None else max(reference + references - 1, observed)


def _channels(
    reference: int | None, observed: int | None, plays: bool, references: int
) -> tuple[int | None, int]:
    """What is not given takes the lowest channels that are free."""
    if observed is not None:
        observed = whole("observed_channel", observed, 1, limits.MAX_CHANNELS)
    if reference is not None:
        reference = whole("reference_channel", reference, 1, limits.MAX_CHANNELS + 1 - references)
    elif not plays:
        reference = observed + 1 if observed and observed <= references else 1
    if observed is None:
        observed = references + 1 if reference == 1 else 1
    if reference == observed:
        raise SettingError(f"reference_channel and observed_channel are both {observed}")
    if references == 2 and reference == observed - 1:
        raise SettingError(
            f"the two references are channels {reference} and {observed}, "
            f"so observed_channel cannot be {observed}"
        )
    return reference, observed
