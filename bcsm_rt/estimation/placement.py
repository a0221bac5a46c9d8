"""A stream's choice of bulk delay and model order: where the taps start, and how many there are.

A first window is generous, so that the response itself can show where the path begins and ends.
It then grows while a cut tail is a notable part of the error, and is cropped to the decay once the
path is well known. A window of fixed length moves later instead, if a first search on little audio
has placed it too early. Tested in tests/estimation/response/test_length.py, and that move in
tests/estimation/delay/test_two_clocks.py.
"""

from dataclasses import replace

import numpy as np

from ..config import Config
from ..limits import MAX_TAPS
from ..system.log import logger
from .batch import LEAST_LENGTHS, BatchEstimator
from .delay.drift import DriftFit
from .delay.model import DelayModel
from .delay.search import DelayEstimate
from .delay.window import window_lead, window_start
from .dsp.arrays import TINY, onset
from .response.response import Response
from .state import EstimatorState

_FIRST_SECONDS = 0.5  # of a first window
_AHEAD_SECONDS = 0.06  # of the onset, in a first window, but at most a quarter of it
_MARGIN_SECONDS, _MARGIN_DIVISOR = 0.006, 16  # kept on each side: this, or 1/16 of the decay
_LEAST_SECONDS, _LEAST_TAPS = 0.008, 16  # a shorter filter would save nothing
_SPARE = 1.3  # times the decay, since more audio uncovers more; a smaller change is not made
_GROWTH = 1.5, 4  # the least and the most, since a far end is only extrapolated
_NOTABLE_SHARES = 0.2, 0.5  # of the error: a cut tail is worth more taps, and also older audio
_LARGE_TAIL = 0.02  # of the path in all bands, since such a tail itself keeps them from being valid
_KNOWN_BANDS, _KNOWN_NMSD = 6, 0.005  # where less is known, a tail may be hidden and not absent
_SAME_SLOPE = 5e-6  # a search that differs by less from the drift that is followed confirms it
_WARM_SAMPLES, _WARM_SHARE = 2, 1 / 4  # given weights this strong so near the peak are on the path


def placed(
    state: EstimatorState, found: DelayEstimate, batch: BatchEstimator, start: int
) -> EstimatorState:
    """With the taps on the path that was found from frame `start` on."""
    config, now = batch.config, batch.end(state)
    peak = found.model.lag_at(now) + found.profile.argmax() - state.delay.lag_at(now)
    is_same_slope = state.drift and abs(found.model.slope - state.delay.slope) < _SAME_SLOPE
    if _holds_peak(state, config, peak) and (is_same_slope or not found.model.slope):
        if not state.is_locked:
            logger.debug("locked at frame %d: the given weights are on the path", now)
        return replace(state, is_locked=True, drift=state.drift or _drift(found, state.delay, now))

    taps, was_locked = state.taps, state.is_locked
    if config.chooses_taps:
        taps = max(
            min(round(_FIRST_SECONDS * config.samplerate), _most(now - start)), _least(config)
        )
    if config.delay == "auto":
        delay = found.model.moved(_first_tap(found, config, taps))
    else:
        delay = DelayModel(config.delay, found.model.slope, max(start, 0))
    logger.debug("locked at frame %d: %d taps from lag %.0f", now, taps, delay.lag_at(now))
    state = replace(state, is_locked=True, is_swapped=False, drift=_drift(found, delay, start))
    if delay.is_same(state.delay) and taps == state.taps:
        return state
    if not (was_locked or delay.is_same(state.delay)):
        # The noise was told from the signal by weights that were not on the path.
        fresh = EstimatorState.initial(config, max(start, 0))
        state = replace(state, pauses=fresh.pauses, pauses_next_frame=fresh.pauses_next_frame)
        state = replace(state, reference_noise=fresh.reference_noise, steady_noise=None)
    state = replace(state, delay=delay, solved=None, response=None)
    return state.emptied(max(start, batch.oldest(state, taps)), taps)


def _first_tap(found: DelayEstimate, config: Config, taps: int) -> int:
    """As an element of the profile. It is never before lag 0, where a stream begins."""
    zero = -round(found.model.lag)
    if config.chooses_taps:
        first = onset(found.profile) - min(round(_AHEAD_SECONDS * config.samplerate), taps // 4)
    else:
        first = window_start(found.profile, taps, config.samplerate, zero)
    return max(first, zero)


def _holds_peak(state: EstimatorState, config: Config, peak: float) -> bool:
    """Whether the taps are already on a path with its peak at this tap."""
    if not 0 <= peak < state.taps:
        return False
    if state.is_locked or config.initial_weights is None or not config.steered or not state.solved:
        return state.is_locked
    power, at = np.square(state.solved.weights).sum(axis=0), round(peak)
    near = power[max(at - _WARM_SAMPLES, 0) : at + _WARM_SAMPLES + 1]
    return bool(near.max() > _WARM_SHARE * power.max())


def _drift(found: DelayEstimate, delay: DelayModel, frame: int) -> DriftFit | None:
    """A fit that starts from the search's slope, and from a lag that is good to a sample."""
    if found.slope is None:
        return None
    line = DelayModel(delay.lag_at(frame), found.slope.value, frame)
    return DriftFit(line, 1.0, 0.0, found.slope.variance)


def resized(state: EstimatorState, batch: BatchEstimator) -> EstimatorState:
    """With taps that cover the response's decay. If they grew or moved, the sums are empty."""
    config, response = batch.config, state.response
    if not state.is_locked or response is None:
        return state
    loses_audio = state.first_frame is None or state.first_frame < batch.oldest(state)
    is_notable = response.cut_off_share > _NOTABLE_SHARES[loses_audio]
    is_notable |= response.band_cut_off.sum() > _LARGE_TAIL * response.band_power.sum()
    is_cut = response.end > state.taps and is_notable
    if not config.chooses_taps:
        if is_cut and config.delay == "auto" and config.steered:
            return _moved_later(state, batch, response, _NOTABLE_SHARES[1] if loses_audio else 0)
        return state
    length, error = max(response.end - response.start, 0), response.share(response.band_error)
    margin = max(round(_MARGIN_SECONDS * config.samplerate), length // _MARGIN_DIVISOR)
    stop = max(round(response.start + _SPARE * length) + margin, _least(config))
    if is_cut:
        least, most = (int(factor * state.taps) for factor in _GROWTH)
        return _grown(state, batch, 0, min(max(stop, least), most))
    if len(response.valid) < _KNOWN_BANDS or error > _KNOWN_NMSD:
        return state
    if config.delay != "auto":
        return _cropped(state, 0, stop, margin)
    squares = np.square(response.weights)
    if squares[:, : margin // 4].sum() > error * squares.sum() and abs(state.delay.lag_at(0)) > 1:
        ahead = round(_AHEAD_SECONDS * config.samplerate)  # the path starts before the first tap
        return _grown(state, batch, -ahead, state.taps + ahead)
    return _cropped(state, max(response.start - margin, 0), stop, margin)


def _grown(state: EstimatorState, batch: BatchEstimator, first: int, taps: int) -> EstimatorState:
    taps = min(taps, _most(batch.end(state) - _begin(state, batch)))
    if taps <= state.taps or (not first and taps < min(_SPARE * state.taps, MAX_TAPS)):
        return state
    logger.debug("resized from %d to %d taps, starting %d earlier", state.taps, taps, -first)
    return _rewindowed(state, batch, first, taps)


def _moved_later(
    state: EstimatorState, batch: BatchEstimator, response: Response, least_share: float
) -> EstimatorState:
    """With the window moved up to the onset, if the tail that this takes in outweighs the head
    that it drops by `least_share` of the error."""
    squares = np.square(response.weights).sum(axis=0)
    squares /= squares.sum() + TINY
    lead = window_lead(state.taps, batch.config.samplerate)
    if (first := onset(squares) - lead) <= lead:
        return state
    # A tail decays, so the new taps hold no more than as many of the last ones.
    gained = min(response.share(response.band_cut_off), squares[-first:].sum())
    if gained - squares[:first].sum() < least_share * response.share(response.band_error):
        return state
    logger.debug("moved the taps %d later, to take in more of the tail", first)
    return _rewindowed(state, batch, first, state.taps)


def _begin(state: EstimatorState, batch: BatchEstimator) -> int:
    """The first frame that can be accumulated again."""
    return max(batch.oldest(state), state.unchanged_since)


def _rewindowed(
    state: EstimatorState, batch: BatchEstimator, first: int, taps: int
) -> EstimatorState:
    """With empty sums for so many taps, from the present tap `first` on."""
    assert state.solved is not None
    begin, solved = _begin(state, batch), state.solved.rewindowed(first, taps)
    state = replace(state.from_tap(first), solved=solved, response=None)
    return state.emptied(max(begin + first, batch.oldest(state, taps)), taps)


def _cropped(state: EstimatorState, first: int, stop: int, margin: int) -> EstimatorState:
    taps = min(stop, state.taps) - first
    if taps > state.taps / _SPARE and first < 2 * margin:
        return state
    logger.debug("resized from %d to %d taps, starting %d later", state.taps, taps, first)
    return replace(
        state.from_tap(first),
        sums=state.sums.cropped(first, taps),
        next_frame=state.next_frame + first,  # the same sample of the reference as before
        solved=state.solved and state.solved.rewindowed(first, taps),
        response=state.response and state.response.cropped(first, taps),
    )


def _least(config: Config) -> int:
    return max(round(_LEAST_SECONDS * config.samplerate), _LEAST_TAPS)


def _most(frames: int) -> int:
    return min(int(frames / LEAST_LENGTHS), MAX_TAPS)
