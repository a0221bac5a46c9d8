"""`bcsm-rt live`: its flags. The run itself is in `runs.live`."""

from pathlib import Path
from typing import Any

import click

from .help import GroupedCommand
from .options import (
    file_option,
    load_state_option,
    output_options,
    processor_options,
    summary_options,
    window_option,
    with_default_taps,
)

_LONGEST_PLAY_SECONDS = 1800

_EXAMPLES = """\b
Examples:
  bcsm-rt live --play noise --duration 10 --ir room.wav --plot room.png
  bcsm-rt live --play sweep --stereo --window --calibration mic.txt
  bcsm-rt live -d scarlett --play music.flac --record both.wav
  bcsm-rt live -d scarlett --reference-channel 1 --observed-channel 2 --monitor
"""


def _latency(_: click.Context, __: click.Parameter, value: str | None) -> float | str | None:
    try:
        return None if value is None else float(value)
    except ValueError:
        return value


@click.command("live", cls=GroupedCommand, epilog=_EXAMPLES)
@click.option("-d", "--device", metavar="NAME", help="A number or name from `bcsm-rt devices`.")
@click.option("--input-device", metavar="NAME", help="In place of --device, for the input.")
@click.option("--output-device", metavar="NAME", help="In place of --device, for the output.")
@click.option("--play", metavar="noise|sweep|FILE", help="Play the reference, at a safe level.")
@click.option("--stereo", is_flag=True, help="Measure two loudspeakers, from two references.")
@window_option
@click.option("--monitor", is_flag=True, help="Play the residual. Wear headphones.")
@click.option(
    "--duration", type=float, metavar="S", help="Seconds to run.  [default: the FILE's; no end]"
)
@click.option(
    "--reference-channel",
    type=int,
    metavar="N",
    help="Its input, counted from 1.  [default: 1; with --play, what is played]",
)
@click.option(
    "--observed-channel", type=int, metavar="N", help="Its input.  [default: 2; with --play, 1]"
)
@click.option("-r", "--samplerate", type=int, metavar="HZ", help="[default: the device's own]")
@click.option(
    "-b", "--blocksize", type=int, default=0, metavar="N", help="Frames per callback, or 0 for any."
)
@click.option(
    "--latency",
    callback=_latency,
    metavar="low|high|S",
    help="How much the device buffers.  [default: high; low with --monitor]",
)
@output_options
@file_option("--record", help="Write the reference, and the observed signal as the last channel.")
@load_state_option
@summary_options
@processor_options
def command(
    play: str | None,
    stereo: bool,
    window: bool,
    duration: float | None,
    samplerate: int | None,
    record: Path | None,
    outputs: dict[str, Any],
    options: dict[str, Any],
    reporting: dict[str, bool],
    **wiring: Any,
) -> int:
    """Measure a path on an audio device, in real time.

    With --play, the reference goes to the output and the response is recorded. Otherwise the
    reference and the observed signal are two inputs. Keys: f freezes, r resets, q quits.
    """
    from ..formats.clips import read_clip
    from ..formats.responses import RESPONSE_OPTIONS, with_responses_read
    from ..live.devices import find_device
    from ..live.stream import LiveStream
    from ..live.wiring import checked_samplerate
    from ..runs.live import run_live
    from ..runs.request import OutputRequest
    from .messages import warn
    from .summary import Summary

    file = None if play in ("noise", "sweep") else play
    options = with_default_taps(options, wiring["load_state"])
    if stereo:
        options["references"] = 2
    request = OutputRequest(record=record, **outputs)
    request.check([file, *map(options.get, RESPONSE_OPTIONS)], wiring["load_state"])

    # Files are read at the stream's rate, so with any of them it must be known beforehand.
    source = wiring["input_device"] or wiring["device"]
    samples: Any = play
    if file is not None or options.keys() & RESPONSE_OPTIONS:
        samplerate = checked_samplerate(samplerate) or find_device(source, "input").samplerate
        options = with_responses_read(options, samplerate, warn)
        if file is not None:
            samples, _ = read_clip(file, _LONGEST_PLAY_SECONDS, warn, samplerate, stereo)
            duration = len(samples) / samplerate if duration is None else duration

    stream = LiveStream(samplerate=samplerate, play=samples, duration=duration, **wiring, **options)
    request.check(load_state=wiring["load_state"], references=stream.weights.ndim)
    name = find_device(source, "input").name
    to_stderr = request.takes_stdout
    measurement, failure = run_live(
        stream,
        request,
        title=f"Playing {Path(play).name}, listening to {name}" if play else f"Listening to {name}",
        duration=duration,
        hears_reference=play is None or wiring["reference_channel"] is not None,
        quiet=reporting["quiet"],
        window=window,
        warn=warn,
    )
    status = stream.status
    counts = {
        "xruns": status.xruns if status.xruns_known else None,
        "dropped_frames": status.dropped_frames,
        "stalls": status.stalls,
    }
    try:
        figures = stream.taps, stream.algorithm, status.realtime_factor
        code = Summary(stream.metrics, measurement(), *figures, counts).show(to_stderr, **reporting)
    finally:  # it says where the take is, which a closed stdout must not hide
        if failure:
            raise failure
    return code
