"""The machine's audio devices, as PortAudio sees them."""

from dataclasses import dataclass
from typing import Any, Literal

from ..errors import DeviceError

DeviceName = int | str | None
"""A device's number, part of its name, or None for the default."""

Direction = Literal["input", "output"]

# PortAudio passes no overflow or underflow flags to the callback on these.
_SILENT_ON_XRUNS = ("Windows WASAPI", "PulseAudio")


@dataclass(frozen=True)
class Device:
    number: int
    name: str
    host_api: str
    inputs: int
    outputs: int
    samplerate: int
    default_input: bool
    default_output: bool

    def channels(self, direction: Direction) -> int:
        return self.inputs if direction == "input" else self.outputs

    @property
    def flags_xruns(self) -> bool:
        return self.host_api not in _SILENT_ON_XRUNS


def portaudio() -> Any:
    """The sounddevice module. Importing it starts PortAudio, so only live audio does."""
    try:
        import sounddevice
    except OSError as error:
        raise DeviceError(
            "live audio needs the PortAudio library: install it with "
            "`apt install libportaudio2`, `dnf install portaudio` or `brew install portaudio`"
        ) from error
    except Exception as error:  # sounddevice's own class cannot be named before it is imported
        raise DeviceError(f"PortAudio cannot start: {error}") from error
    return sounddevice


def list_devices() -> list[Device]:
    sounddevice = portaudio()
    return [
        Device(
            number=found["index"],
            name=found["name"],
            host_api=sounddevice.query_hostapis(found["hostapi"])["name"],
            inputs=found["max_input_channels"],
            outputs=found["max_output_channels"],
            samplerate=round(found["default_samplerate"]),
            default_input=found["index"] == sounddevice.default.device["input"],
            default_output=found["index"] == sounddevice.default.device["output"],
        )
        for found in sounddevice.query_devices()
    ]


def find_device(wanted: DeviceName, direction: Direction, channels: int = 1) -> Device:
    """The one device that is meant, if it has that many channels."""
    usable = [device for device in list_devices() if device.channels(direction)]
    if not usable:
        raise DeviceError(f"this machine has no audio {direction} device")
    matches = _matching(wanted, direction, usable)
    if not matches:
        which = (
            f"default {direction} device" if wanted is None else f"{direction} device {wanted!r}"
        )
        raise DeviceError(f"there is no {which}; choose from {_listed(usable)}")
    if len(matches) > 1:
        raise DeviceError(f"{wanted!r} matches several {direction} devices: {_listed(matches)}")

    (device,) = matches
    if (has := device.channels(direction)) < channels:
        raise DeviceError(
            f"{device.name!r} has {has} {direction} channel{'s' * (has > 1)}, "
            f"but channel {channels} is needed"
        )
    return device


def find_output(wanted: DeviceName, source: Device) -> Device:
    """The output that is meant, on the host API of `source`, since a stream cannot span two."""
    usable = [device for device in list_devices() if device.outputs]
    fitting = [device for device in usable if device.host_api == source.host_api]
    matches = _matching(wanted, "output", fitting)
    if wanted is None and not matches:
        defaults = [api["default_output_device"] for api in portaudio().query_hostapis()]
        matches = [device for device in fitting if device.number in defaults]
    if len(matches) == 1:
        return matches[0]
    sink = find_device(wanted, "output")
    choice = f"choose the output from {_listed(fitting)}" if fitting else "choose another input"
    raise DeviceError(
        f"input {_listed([source])} and output {_listed([sink])} are on different host APIs, "
        f"which one stream cannot span; {choice}"
    )


def _matching(wanted: DeviceName, direction: Direction, devices: list[Device]) -> list[Device]:
    if wanted is None:
        return [device for device in devices if getattr(device, f"default_{direction}")]
    text = str(wanted).strip().casefold()
    if text.isdecimal():
        return [device for device in devices if device.number == int(text)]
    exact = [device for device in devices if device.name.casefold() == text]
    return exact or [device for device in devices if text in device.name.casefold()]


def _listed(devices: list[Device]) -> str:
    return ", ".join(f"{device.number} ({device.name}) on {device.host_api}" for device in devices)
