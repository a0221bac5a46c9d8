"""`measure`: the path between two signals in memory."""

from typing import Unpack

from numpy.typing import ArrayLike

from .. import limits
from ..config import Options, whole
from ..errors import SettingError
from ..formats.audio.recording import array_recording
from ..formats.pair import Pair
from ..measurement import Measurement
from .recorded.run import Notes, run_pair
from .recorded.start import check_keywords
from .request import OutputRequest


def measure(
    reference: ArrayLike,
    observed: ArrayLike,
    samplerate: int = limits.DEFAULT_SAMPLERATE,
    *,
    reference_channel: int | None = None,
    observed_channel: int | None = None,
    **options: Unpack[Options],
) -> Measurement:
    """Find the path from a reference to an observed signal, with its offset, drift and length.

    It does for arrays what `process_files` does for files, with the same warnings.

    Args:
        reference, observed: floats or integer PCM, as (frames,), (frames, 1) or (frames, 2).
            Their lengths may differ. A stereo reference gives two paths.
        samplerate: of both, in Hz.
        reference_channel, observed_channel: the column to use, counted from 1.
        options: the keywords of `StreamProcessor`. Here `delay` may be negative, and `taps` is
            "auto" unless it is given, or set by `initial_weights`.

    Raises:
        SettingError: a signal is not such an array or is all silence, or a setting is wrong.
    """
    check_keywords("measure", options)
    samplerate = whole("samplerate", samplerate, limits.MIN_SAMPLERATE, limits.MAX_SAMPLERATE)
    if options.get("initial_weights") is None:
        options.setdefault("taps", "auto")
    warn = Notes().warn
    first = array_recording("reference", reference, samplerate)
    second = array_recording("observed", observed, samplerate)
    pair = Pair(first, second, reference_channel, observed_channel, warn)
    run = run_pair(
        pair, options, warn, OutputRequest(), silence_error=SettingError, only_measures=True
    )
    if run.was_interrupted:
        raise KeyboardInterrupt
    return run.measurement
