"""`bcsm-rt devices`: the audio devices that `live` can use."""

import json
from dataclasses import asdict

import click

from ..errors import DeviceError
from ..live.devices import Device, list_devices
from ..system.printable import printable


@click.command("devices")
@click.option("--json", "as_json", is_flag=True, help="Print the list as JSON.")
def command(as_json: bool) -> None:
    """List the audio devices. Give a number, or part of a name, to `live --device`."""
    devices = list_devices()
    if as_json:
        click.echo(json.dumps({"devices": [asdict(device) for device in devices]}))
        return
    if not devices:
        raise DeviceError("this machine has no audio device; `demo` and `process` need none")
    rows = [("#", "Name", "Host API", "In", "Out", "Rate", ""), *map(_row, devices)]
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    for row in rows:
        cells = zip(row, "><<>>><", widths, strict=True)
        click.echo("  ".join(f"{text:{side}{width}}" for text, side, width in cells).rstrip())


def _row(device: Device) -> tuple[str, ...]:
    roles = ["input"] * device.default_input + ["output"] * device.default_output
    default = f"default {' and '.join(roles)}" if roles else ""
    numbers = device.inputs, device.outputs, device.samplerate
    return str(device.number), printable(device.name), device.host_api, *map(str, numbers), default
