"""A first look at a recording, for the lag, drift, length and path that its stream starts with."""

from dataclasses import replace

import numpy as np

from ..config import Config
from ..limits import FILE_SEARCH_SECONDS
from .alignment.search import LOW_BAND_HZ, WIDE_BAND_HZ, Sighting, search
from .alignment.splices import find_splices
from .framing import framing_for
from .history import Audio
from .knowledge import Knowledge
from .placing import placed, resized
from .response.findings import is_path
from .study import GUIDING, Study

_STUDIED_SECONDS = 60
LOOK_AHEAD_SECONDS = FILE_SEARCH_SECONDS + _STUDIED_SECONDS
_FIRST_SECONDS = 1.4
_MOST_ROUNDS = 6
# A clock that moves by less than this many samples over all the audio calls for no more rounds.
_SLIGHT_SLIDE = 0.02
_SETTLED_CORRECTION = 0.5
# Where the whole leaves this much unexplained, it may hold a jump or a change of path.
_POOR_FIT = 0.1


def surveyed_lags(config: Config, frames: int) -> range:
    rate = config.samplerate
    if config.delay != "auto":
        return range(config.delay, config.delay + (rate if config.chooses_taps else config.taps))
    reach = min(round(1.01 * FILE_SEARCH_SECONDS * rate), frames)
    return range(-reach, reach)


@np.errstate(all="ignore")
def survey(config: Config, audio: Audio, observed_frames: int) -> Knowledge | None:
    """What a stream of this audio could start from; None if no path is found in it."""
    rate = config.samplerate
    lags = surveyed_lags(config, audio.end)
    frames = range(audio.first, observed_frames)
    seen = search(audio, frames, lags, rate, LOW_BAND_HZ)
    if seen is None and rate >= 4 * LOW_BAND_HZ:
        seen = search(audio, frames, lags, rate, WIDE_BAND_HZ)
    seen = seen or search(audio, frames, lags, rate, LOW_BAND_HZ, takes_faint=True)
    if seen is None:
        return None

    # Some of what came before is worth having too, as the first octaves of a slow sweep are.
    start = audio.first + max(round(seen.clock.lag), 0) - rate // 10
    start = max(start, seen.start - (_STUDIED_SECONDS // 4 if seen.swept else 2) * rate)
    stop = min(observed_frames, start + _STUDIED_SECONDS * rate)
    known = _studied(config, audio, seen, range(start, stop))
    if not seen.swept and _unexplained(known) > _POOR_FIT:
        third = (stop - start) // 3
        for part in (range(start, start + third), range(stop - third, stop)):
            rival = _studied(config, audio, seen, part)
            if _unexplained(rival) < _unexplained(known) / 3:
                known = rival
                break
    if not is_path(known.solution, sighted=True):
        return None
    if seen.swept and known.guide is not None:
        heard = range(max(start, audio.first), min(stop, Study(config, audio).end(known)))
        splices = find_splices(audio, heard, known.clock, known.guide.weights, rate)
        known = replace(known, jumps=np.array(splices, np.int64).reshape(-1, 2))
    known = replace(known, solution=None, gains=known.gains[:0], search_due=stop, revision_due=stop)
    return known.gathering_from(-framing_for(rate).stride)


def _studied(config: Config, audio: Audio, seen: Sighting, frames: range) -> Knowledge:
    """Each round has a better guide, clock and length than the last, until they settle."""
    study = Study(config, audio, frames.stop)
    known = placed(
        Knowledge.initial(config), seen, study, frames.start, _FIRST_SECONDS, causal=False
    )
    known = replace(known, backwards=seen.backwards)
    known = study.revise(known.gathering_from(max(frames.start, study.oldest(known))), GUIDING)
    for left in reversed(range(_MOST_ROUNDS)):
        before, known = known, study.revise(known, GUIDING)
        if known.solution is None or not is_path(known.solution, sighted=True):
            break
        moved = abs(known.clock.slope - before.clock.slope)
        settled = known.drift is None or moved**2 <= 9 * known.drift.slope_variance
        settled = settled or moved * len(frames) < _SLIGHT_SLIDE
        # While most of the residual is the guide's own error, the noise is not yet known.
        if (settled and known.solution.correction < _SETTLED_CORRECTION) or left < 3:
            taps, known = known.taps, resized(known, study, more_to_come=False)
            # Far fewer taps resolve time more finely, and may show that fewer still will do.
            if known.sums.frames and known.taps > taps / 4:
                break
    return known


def _unexplained(known: Knowledge) -> float:
    """The share of the observed signal that the guide would leave of audio it has not seen."""
    if known.solution is None or not known.solution.significance:
        return 1.0
    solution = known.solution
    return max(1 - solution.explained, 0) + 2 * solution.explained / solution.significance
