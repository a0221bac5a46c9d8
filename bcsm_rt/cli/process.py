"""`bcsm-rt process`."""

import sys
from typing import TYPE_CHECKING, Any

import click

from .options import load_state_option, output_options, processor_options, summary_options
from .summary import print_summary

if TYPE_CHECKING:
    from ..runs.files import FileResult

_EXAMPLES = """\b
Examples:
  bcsm-rt process reference.wav observed.wav -o residual.wav --plot report.png
  bcsm-rt process stereo.wav --taps 4096 --ir response.wav --json
  bcsm-rt process array.wav --reference-channel 4 --observed-channel 3 --log metrics.csv
  bcsm-rt process song.flac phone.m4a --ir room.wav
  arecord -f dat | bcsm-rt process - -o - > residual.wav
"""


@click.command("process", epilog=_EXAMPLES)
@click.argument("reference")
@click.argument("observed", required=False)
@output_options
@click.option("--reference-channel", type=int, metavar="N", help="Its channel, counted from 1.")
@click.option("--observed-channel", type=int, metavar="N", help="Its channel, counted from 1.")
@load_state_option
@summary_options
@processor_options
def command(
    outputs: dict[str, Any], options: dict[str, Any], as_json: bool, quiet: bool, **inputs: Any
) -> None:
    """Find the path from the REFERENCE file to the OBSERVED file.

    They may be WAV, FLAC, Ogg, MP3 or AIFF; with ffmpeg, M4A, MP4, MOV or WebM; or - for a pipe.
    One file alone holds the reference in channel 1 and the observed signal in channel 2.
    """
    from ..runs.files import Interrupted, process_files
    from ..runs.request import OutputRequest

    to_stderr = OutputRequest(**outputs).takes_stdout
    progress = not quiet and sys.stderr.isatty()
    try:
        result = process_files(**inputs, **outputs, **options, progress=progress)
    except Interrupted as interrupted:
        _report(interrupted.result, as_json, quiet, to_stderr)
        raise
    _report(result, as_json, quiet, to_stderr)


def _report(result: "FileResult", as_json: bool, quiet: bool, to_stderr: bool) -> None:
    print_summary(
        result.metrics,
        samplerate=result.samplerate,
        taps=result.taps,
        algorithm=result.algorithm,
        realtime_factor=result.realtime_factor,
        as_json=as_json,
        quiet=quiet,
        to_stderr=to_stderr,
    )
