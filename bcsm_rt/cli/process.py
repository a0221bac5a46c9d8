"""`bcsm-rt process`."""

import sys
from typing import Any

import click

from . import messages
from .help import GroupedCommand
from .options import (
    load_state_option,
    output_options,
    processor_options,
    summary_options,
    with_default_taps,
)
from .summary import Summary

_EXAMPLES = """\b
Examples:
  bcsm-rt process song.flac phone.m4a --plot room.png --frd room.frd --ir room.wav --trim-ir
  bcsm-rt process reference.wav observed.wav -o residual.wav --plot report.png
  bcsm-rt process stereo.wav --taps 4096 --ir response.wav --json
  bcsm-rt process array.wav --reference-channel 4 --observed-channel 3 --log metrics.csv
  arecord -f dat | bcsm-rt process - -o - > residual.wav
"""


@click.command("process", cls=GroupedCommand, epilog=_EXAMPLES)
@click.argument("reference")
@click.argument("observed", required=False)
@output_options
@click.option("--reference-channel", type=int, metavar="N", help="Its channel, counted from 1.")
@click.option("--observed-channel", type=int, metavar="N", help="Its channel, counted from 1.")
@load_state_option
@summary_options
@processor_options
def command(
    outputs: dict[str, Any], options: dict[str, Any], reporting: dict[str, bool], **inputs: Any
) -> int:
    """Find the path from the REFERENCE file to the OBSERVED file.

    They may be WAV, FLAC, Ogg, MP3 or AIFF; with ffmpeg, M4A, MP4, MOV or WebM; or - for a pipe.
    One file alone holds the reference in channel 1 and the observed signal in channel 2. A
    stereo REFERENCE beside an OBSERVED file measures both loudspeakers, as does a take that
    `live --stereo` recorded.
    """
    from ..runs.files import FileResult, Interrupted, process_files
    from ..runs.request import OutputRequest

    to_stderr = OutputRequest(**outputs).takes_stdout
    if not outputs.keys() & {"frd", "plot"}:
        for name in sorted(outputs.keys() & {"calibration", "gate_ms", "smoothing"}):
            flag = name.removesuffix("_ms")
            messages.warn(f"--{flag} changes only --frd and --plot, and neither was asked for")

    def report(result: FileResult) -> int:
        figures = result.taps, result.algorithm, result.realtime_factor
        return Summary(result.metrics, result.measurement, *figures).show(to_stderr, **reporting)

    options = with_default_taps(options, inputs["load_state"])
    progress = not reporting["quiet"] and sys.stderr.isatty()
    try:
        return report(process_files(**inputs, **outputs, **options, progress=progress))
    except Interrupted as interrupted:
        report(interrupted.result)
        raise
