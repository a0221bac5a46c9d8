"""`process_files`: a recorded pair streamed from disk through a processor, into the outputs."""

from dataclasses import dataclass, field
from pathlib import Path
from typing import Unpack, cast

from ..config import Options
from ..formats.audio.reader import display_name
from ..formats.pair import open_pair
from ..formats.responses import RESPONSE_OPTIONS
from ..measurement import Measurement
from ..metrics import Metrics, Signal
from ..system.printable import printable
from ..system.staging import StrPath
from .outputs import DEFAULT_LOG_INTERVAL, OutputRequest
from .recorded.run import Notes, run_pair
from .recorded.start import check_keywords


@dataclass(frozen=True, eq=False)
class FileResult:
    """What `process_files` found. It is plain data, and pickles."""

    metrics: Metrics
    impulse_response: Signal = field(repr=False)
    """Element 0 is lag `metrics.delay`."""
    samplerate: int
    taps: int
    algorithm: str
    realtime_factor: float
    """Seconds of audio per second of filtering."""
    warnings: tuple[str, ...]
    measurement: Measurement = field(default=cast(Measurement, None), repr=False)
    """The response with its error and findings. Only a result from release 0.1.0 has none."""


class Interrupted(KeyboardInterrupt):
    """Ctrl-C, with the result of the audio that came before it."""

    def __init__(self, result: FileResult) -> None:
        super().__init__(result)
        self.result = result


def process_files(
    reference: StrPath,
    observed: StrPath | None = None,
    *,
    reference_channel: int | None = None,
    observed_channel: int | None = None,
    residual: StrPath | None = None,
    estimate: StrPath | None = None,
    ir: StrPath | None = None,
    trim_ir: bool = False,
    frd: StrPath | None = None,
    smoothing: float | None = None,
    calibration: StrPath | None = None,
    gate_ms: float | None = None,
    plot: StrPath | None = None,
    log: StrPath | None = None,
    log_interval: float = DEFAULT_LOG_INTERVAL,
    subtype: str | None = None,
    save_state: StrPath | None = None,
    load_state: StrPath | None = None,
    progress: bool = False,
    **options: Unpack[Options],
) -> FileResult:
    """Find the path from a recorded reference to a recorded observed signal.

    The audio is streamed, so memory does not grow with its length. A failed run leaves older
    files as they were. On Ctrl-C the outputs hold the audio so far, and KeyboardInterrupt is
    raised. Anything mended on the way is a `UserWarning`, and is listed in the result.

    Args:
        reference, observed: audio files, or "-" for standard input. The observed one sets the
            rate and the length. One file alone holds the two in channels 1 and 2, or is a
            take of `live --stereo`: left, right and observed.
        reference_channel, observed_channel: counted from 1. Without them, both channels of a
            stereo reference are used, and the first of an observed file that is not dead.
        residual, estimate: audio files to write. Any one output may be "-", for standard output.
        ir: the impulse response from lag 0, as audio, .npy, .txt or .csv.
        trim_ir: start it just ahead of its onset instead.
        frd: the frequency response, as text. That of a second path goes to NAME-right.
        smoothing, calibration, gate_ms: for `frd` and `plot`, as in
            `Measurement.frequency_response`.
        plot: a one-page report, as .png, .svg or .pdf.
        log, log_interval: a .csv or .jsonl file of metrics, and the seconds that a row covers.
        subtype: samples of written audio, such as "PCM_16"; float by default.
        save_state, load_state: a processor's state, to go on from one recording to the next.
        progress: show a bar, if stderr is a terminal.
        options: the keywords of `StreamProcessor`, but for `samplerate`. Here `delay` may be
            negative, and `true_response` and `initial_weights` may name files.

    Raises:
        FileError: a file cannot be read or written, or a signal is all silence.
        SettingError: a setting is out of range, or does not fit the channels.
    """
    check_keywords("process_files", options)
    request = OutputRequest(
        residual=residual,
        estimate=estimate,
        ir=ir,
        plot=plot,
        log=log,
        save_state=save_state,
        log_interval=log_interval,
        subtype=subtype,
        frd=frd,
        smoothing=smoothing,
        calibration=calibration,
        trim_ir=trim_ir,
        gate_ms=gate_ms,
    )
    request.check([reference, observed, *map(options.get, RESPONSE_OPTIONS)], load_state)
    notes = Notes()
    with open_pair(reference, observed, reference_channel, observed_channel, notes.warn) as pair:
        title = _title(reference, observed)
        run = run_pair(pair, options, notes.warn, request, load_state, title, progress)
    result = FileResult(
        metrics=run.metrics,
        impulse_response=run.measurement.impulse_response.copy(),
        samplerate=run.processor.samplerate,
        taps=run.processor.taps,
        algorithm=run.processor.algorithm,
        realtime_factor=run.realtime_factor,
        warnings=tuple(notes.given),
        measurement=run.measurement,
    )
    if run.was_interrupted:
        raise Interrupted(result)
    return result


def _title(reference: StrPath, observed: StrPath | None) -> str:
    names = (Path(display_name(path)).name for path in (reference, observed) if path is not None)
    return printable(" → ".join(names))
