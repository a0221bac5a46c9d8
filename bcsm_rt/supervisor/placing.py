"""Puts the taps on the path: where a search saw it, and for as long as its decay lasts."""

from dataclasses import replace

import numpy as np

from ..config import Config
from ..limits import MAX_TAPS
from .alignment.clock import Clock
from .alignment.drift import DriftFit
from .alignment.search import Sighting
from .alignment.window import onset_of, starts_from, window_start
from .knowledge import Knowledge
from .response.steadiness import gain_swing_db
from .study import Study

# A first window is generous, so that the response itself can show where the path begins and ends.
_AHEAD_SECONDS = 0.06
_MARGIN_SECONDS = 0.006
_LEAST_SECONDS = 0.008
# More audio lowers the noise, and so uncovers more of the decay.
_SPARE = 1.3
# A filter needs several times its length of audio.
_LOOKS = 3
_KNOWN_BANDS, _KNOWN_ERROR = 6, 0.005
_SAME_SLOPE = 5e-6
# The search's own idea of its variance is hopeful by about this.
_SEARCH_DOUBT = 25


def placed(
    known: Knowledge, seen: Sighting, study: Study, start: int, seconds: float, *, causal: bool
) -> Knowledge:
    """With the taps on what was seen from frame `start` on: `seconds` of them, if that is open."""
    config, now, rate = study.config, study.end(known), study.config.samplerate
    peak = seen.clock.lag_at(now) + seen.profile.argmax() - known.clock.lag_at(now)
    same_slope = abs(seen.clock.slope - known.clock.slope) < _SAME_SLOPE * (known.drift is not None)
    if _holds_peak(known, config, peak) and (same_slope or not seen.clock.slope):
        return replace(known, sighted=True, drift=known.drift or _drift(seen, known.clock, now))

    taps = known.taps
    if config.chooses_taps:
        taps = max(min(round(seconds * rate), _longest(now - start)), _least(config))
    if config.delay != "auto":
        clock = Clock(config.delay, seen.clock.slope, max(start, 0))
    else:
        # Where it can be, the window stays at lag 0, as it was when the stream began.
        zero = -round(seen.clock.lag)
        first = window_start(seen.profile, taps, rate, zero)
        if config.chooses_taps:
            first = onset_of(seen.profile) - min(round(_AHEAD_SECONDS * rate), taps // 4)
            first = max(first, zero) if starts_from(seen.profile, zero) else first
        clock = seen.clock.moved(max(first, zero) if causal else first)
    is_first, is_moved = not known.sighted, not clock.is_same(known.clock)
    known = replace(known, sighted=True, backwards=False, drift=_drift(seen, clock, start))
    if not is_moved and taps == known.taps:
        return known
    if is_first and is_moved:
        # The noise was told from the signal by weights that were not on the path.
        fresh = Knowledge.initial(config, max(start, 0))
        known = replace(known, evidence=fresh.evidence, evidence_end=fresh.evidence_end)
        known = replace(known, noise=fresh.noise)
    known = replace(known, clock=clock, guide=None, solution=None, gains=known.gains[:0])
    return known.gathering_from(max(start, study.oldest(known, taps)), taps)


def _holds_peak(known: Knowledge, config: Config, peak: float) -> bool:
    """Whether the taps are already on a path with its peak at this tap."""
    if not 0 <= peak < known.taps:
        return False
    if known.sighted or config.initial_weights is None or not config.steered or not known.guide:
        return known.sighted
    # A warm start that the search confirms stays where it was put.
    power = np.square(known.guide.weights).sum(axis=0)
    return bool(power[max(round(peak) - 2, 0) : round(peak) + 3].max() > power.max() / 4)


def _drift(seen: Sighting, clock: Clock, frame: int) -> DriftFit | None:
    if seen.slope is None:
        return None
    line = Clock(clock.lag_at(frame), seen.slope.value, frame)
    return DriftFit.starting(line, frame, _SEARCH_DOUBT * seen.slope.variance)


def resized(known: Knowledge, study: Study, *, more_to_come: bool) -> Knowledge:
    """With taps that cover the solution's decay. If they had to grow, the sums are empty."""
    config, solution = study.config, known.solution
    if not (config.chooses_taps and known.sighted) or solution is None:
        return known
    length = max(solution.end - solution.onset, 0)
    margin = max(round(_MARGIN_SECONDS * config.samplerate), length // 16)
    taps = max(round(solution.onset + _SPARE * length) + margin, _least(config))
    error = solution.share(solution.band_error)
    if solution.end > known.taps and solution.share(solution.band_cut_off) > error / 5:
        if gain_swing_db(known.gains) is not None:  # that looks like a tail at any length
            return known
        return _grown(known, study, 0, min(max(taps, 3 * known.taps // 2), 4 * known.taps))
    # Where little is known of the path, its tail may be hidden and not absent.
    bands = solution.valid.stop - solution.valid.start if solution.valid else 0
    if bands < _KNOWN_BANDS * (1 + more_to_come) or (more_to_come and error > _KNOWN_ERROR):
        return known
    if config.delay != "auto":
        return _cropped(known, 0, taps, margin)
    squares = np.square(solution.response)
    if squares[:, : margin // 4].sum() > error * squares.sum() and abs(known.clock.lag_at(0)) > 1:
        ahead = round(_AHEAD_SECONDS * config.samplerate)
        return _grown(known, study, -ahead, known.taps + ahead)
    return _cropped(known, max(solution.onset - margin, 0), taps, margin)


def _grown(known: Knowledge, study: Study, first: int, taps: int) -> Knowledge:
    assert known.guide is not None
    begin = max(study.oldest(known), known.begin or 0, known.last_step)
    taps = min(taps, _longest(study.end(known) - begin))
    if taps <= known.taps or (not first and taps < min(_SPARE * known.taps, MAX_TAPS)):
        return known
    known = replace(known.from_tap(first), guide=known.guide.rewindowed(first, taps), solution=None)
    known = replace(known, gains=known.gains[:0])
    return known.gathering_from(max(begin + first, study.oldest(known, taps)), taps)


def _cropped(known: Knowledge, first: int, stop: int, margin: int) -> Knowledge:
    assert known.guide is not None
    assert known.solution is not None
    taps, solution = min(stop, known.taps) - first, known.solution
    if taps > known.taps / _SPARE and first < 2 * margin:
        return known
    solution = replace(
        solution,
        response=solution.response[:, first : first + taps].copy(),
        onset=solution.onset - first,
        end=solution.end - first,
    )
    # The sums pair each sample of the reference with the same lags as before.
    return replace(
        known.from_tap(first),
        sums=known.sums.cropped(first, taps),
        cursor=known.cursor + first,
        guide=known.guide.rewindowed(first, taps),
        solution=solution,
    )


def _least(config: Config) -> int:
    return max(round(_LEAST_SECONDS * config.samplerate), 16)


def _longest(frames: int) -> int:
    return min(int(frames / _LOOKS), MAX_TAPS)
