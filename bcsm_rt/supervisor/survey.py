"""A first look at a recording, for the lag, drift, length and path that its stream starts with."""

from dataclasses import replace

import numpy as np

from ..config import Config
from ..limits import FILE_SEARCH_SECONDS
from .alignment.search import LOW_BAND_HZ, WIDE_BAND_HZ, search
from .alignment.splices import find_splices
from .history import Audio
from .job import finished
from .knowledge import Knowledge
from .placing import placed, resized
from .response.findings import is_path
from .study import GUIDING, Study

_STUDIED_SECONDS = 60
LOOK_AHEAD_SECONDS = FILE_SEARCH_SECONDS + _STUDIED_SECONDS
_FIRST_SECONDS = 1.4
_MOST_ROUNDS = 7


def surveyed_lags(config: Config, frames: int) -> range:
    rate = config.samplerate
    if config.delay != "auto":
        return range(config.delay, config.delay + (rate if config.chooses_taps else config.taps))
    reach = min(round(1.01 * FILE_SEARCH_SECONDS * rate), frames)
    return range(-reach, reach)


def survey(config: Config, audio: Audio, observed_frames: int) -> Knowledge | None:
    """What a stream of this audio could start from; None if no path is found in it."""
    rate, known = config.samplerate, Knowledge.initial(config)
    lags = surveyed_lags(config, audio.end)
    frames = range(audio.first, observed_frames)
    seen = finished(search(audio, frames, lags, rate, LOW_BAND_HZ))
    if seen is None and rate >= 4 * LOW_BAND_HZ:
        seen = finished(search(audio, frames, lags, rate, WIDE_BAND_HZ))
    if seen is None:
        return None

    # Some of what came before is worth having too, as the first octaves of a slow sweep are.
    start = audio.first + max(round(seen.clock.lag), 0) - rate // 10
    start = max(start, seen.start - _STUDIED_SECONDS * rate // 4)
    study = Study(config, audio, min(observed_frames, start + _STUDIED_SECONDS * rate))
    known = replace(placed(known, seen, study, start, _FIRST_SECONDS), backwards=seen.backwards)
    for _ in range(_MOST_ROUNDS):
        before = known
        known = finished(study.revise(known, GUIDING))
        if known.guide is None:
            break
        if before.guide is not None:
            if not is_path(known.solution, sighted=True):
                return None
            known = resized(known, study)
            moved = abs(known.clock.slope - before.clock.slope)
            settled = known.drift is None or moved**2 <= 9 * known.drift.slope_variance
            if settled and known.sums.frames:
                break
    studied = study.end(known)
    if seen.swept and known.guide is not None:
        heard = range(max(start, audio.first), studied)
        splices = find_splices(audio, heard, known.clock, known.guide.weights, rate)
        known = replace(known, jumps=np.array(splices, np.int64).reshape(-1, 2))
    known = replace(known, solution=None, search_due=studied, revision_due=studied)
    return known.gathering_from(-study.framing.stride)
