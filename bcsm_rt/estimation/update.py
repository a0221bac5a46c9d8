"""A stream's periodic update: answer any alarm, search, accumulate, and solve, each as it is due.

The first blocks are accumulated with poor weights, drift and noise. So while all their audio is
still held, the sums are accumulated again each time that it doubles.
"""

from dataclasses import replace

import numpy as np

from ..config import Config
from .batch import FINE, LEAST_LENGTHS, ROUGH, BatchEstimator, block_segments
from .changes import Alarm, Snapshot, after_gain_step, after_jump, after_new_path, caught_up
from .delay.drift import KNOWN_PPM
from .delay.search import LOW_BAND_HZ, DelayEstimate, search
from .diagnostics.checks import check
from .dsp.stft import stft_for
from .placement import placed, resized
from .residual.exposure import Exposure
from .residual.take import TakeResidual
from .state import FIRST_SEARCH_SECONDS, EstimatorState

_SEARCHED_SECONDS = 5  # of the last audio: twice the longest delay
_SEARCH_INTERVALS = 2, 10  # seconds, at most: until the path is found, and then until its drift is
_SLOPE_SECONDS = 10  # of audio in the sums, after which even a rough slope starts the drift fit
_SWAPPED_SECONDS = 0.5  # before lag 0 are searched too, so as to say that the signals are swapped
_ACAUSAL_SECONDS = 0.0005  # a peak further before lag 0 is not locked on to
_SUSPECT_SECONDS = 1  # for this long, an alarm keeps its audio out of the sums and waits for more
_RETURNED_SECONDS = 0.25  # a new path that shows where the old one was absent is at least this old
_SETTLED_CORRECTION, _SETTLED_EXPLAINED = 0.1, 0.99  # the weights were good enough to accumulate by
_SOLVE_SECONDS, _SOLVE_LENGTHS = 30, 16  # the sums are solved when they grow by half, or by this
_NOISY_SOLVE_LENGTHS = 32  # or by this, where a few seconds can teach more than all before
_FRAMES_A_TAP, _LEAST_FRAMES = 8, 20_000  # what a solve and any update cost, in frames accumulated


def next_update(config: Config, state: EstimatorState) -> int:
    """The frame at which there is work to do, unless an alarm comes first."""
    if state.last_jump is not None:
        return state.last_jump.frame
    stft = stft_for(config.samplerate)
    block_end = state.next_frame + (block_segments(state.taps, stft) + 1) * stft.stride + state.taps
    dues = block_end, state.search_due, state.reaccumulate_due
    return min(due for due in dues if due is not None)


def update_size(
    config: Config, state: EstimatorState, snapshot: Snapshot, alarm: Alarm | None
) -> int:
    """About how many samples `update` will work through."""
    audio, rate, first = snapshot.audio, config.samplerate, state.next_frame
    if alarm is not None and _only_waits(alarm, audio.end, rate):
        return config.references * (rate // 2 + 2 * state.taps)  # it looks for a jump
    if _is_due(state.reaccumulate_due, audio.end) and state.first_frame is not None:
        first = state.first_frame
    frames = audio.end - max(first, audio.first) + _FRAMES_A_TAP * state.taps + _LEAST_FRAMES
    if _is_due(state.search_due, audio.end) or alarm is not None:
        frames += min(audio.end - audio.first, _SEARCHED_SECONDS * rate)
    return config.references * frames


@np.errstate(all="ignore")  # results are checked for overflow
def update(
    config: Config, state: EstimatorState, snapshot: Snapshot, alarm: Alarm | None
) -> EstimatorState:
    audio, now, rate = snapshot.audio, snapshot.audio.end, config.samplerate
    if alarm and alarm.lacks_echo and (jumped := after_jump(config, state, audio, alarm)):
        return jumped
    state, start = (
        caught_up(config, state, snapshot),
        max(now - _SEARCHED_SECONDS * rate, audio.first),
    )
    returned = now - round(_RETURNED_SECONDS * rate)
    if alarm is not None:
        if _only_waits(alarm, now, rate):
            return state
        if slid := _after_slide(state, alarm, snapshot.batch(config), start):
            return slid
        start = max(start, alarm.since)
        if alarm.gain is not None:
            return after_gain_step(config, state, audio, alarm.since, alarm.gain)
        if alarm.path_changed:
            since = returned if snapshot.absence else alarm.since
            fitted = (snapshot.absence or alarm).since if alarm.was_working else None
            state = after_new_path(config, state, since, now, fitted)
            snapshot, start = snapshot._replace(absence=None), max(start, since)
        elif not _is_due(state.search_due, soon := now + rate // 2):
            state = replace(state, search_due=soon)

    if _is_due(state.search_due, now):
        start = max(start, snapshot.absence.wholly_since) if snapshot.absence else start
        found = None
        if not snapshot.absence or now - start >= rate:  # or the old echo may still have rung
            lags = config.lags
            if config.delay == "auto" and not state.is_locked:
                lags = range(-round(_SWAPPED_SECONDS * rate), lags.stop)
            found = search(audio, range(start, now), lags, rate, LOW_BAND_HZ)
        if found and snapshot.absence:  # there is a path, in audio that lacks the known one
            state = after_new_path(config, state, returned, now, snapshot.absence.since)
            snapshot, start = snapshot._replace(absence=None), returned
        state = _after_search(state, found, snapshot.batch(config), start)
    # What precedes a mute must be accumulated before the history lets go of it.
    is_muted = snapshot.absence is not None and now - snapshot.absence.since > rate
    return _learned(state, snapshot.batch(config), all_of_it=is_muted)


@np.errstate(all="ignore")
def final_solve(config: Config, state: EstimatorState, snapshot: Snapshot) -> EstimatorState:
    """With the response from all the audio so far, for the same taps."""
    if state.final_frame == snapshot.audio.end:
        return state
    batch = snapshot.batch(config)
    state = batch.accumulate(caught_up(config, state, snapshot), all_of_it=False)
    return batch.solve(replace(state, response=None), FINE)


@np.errstate(all="ignore")
def checked(config: Config, state: EstimatorState, snapshot: Snapshot) -> EstimatorState:
    """With the final response tested on the audio that is still held."""
    batch, response = snapshot.batch(config), state.response
    if state.final_frame == snapshot.audio.end or not (response and response.valid):
        return state
    if not (held := batch.held(state)):
        return state
    take, start = held
    weights = (state.solved or response).weights
    found = check(
        TakeResidual(Exposure(take), weights, robust=False), start, response, state.reference_noise
    )
    if not np.isfinite(found.response.band_error).all():
        return state
    return replace(state, response=found.response, faults=state.faults.joined(found.faults))


def _is_due(due: int | None, now: int) -> bool:
    return due is not None and now >= due


def _only_waits(alarm: Alarm, now: int, rate: int) -> bool:
    return not alarm.is_decided and now - alarm.since < _SUSPECT_SECONDS * rate


def _after_slide(
    state: EstimatorState, alarm: Alarm, batch: BatchEstimator, start: int
) -> EstimatorState | None:
    """With the drift undone, if one that was not yet known has made the path seem to change."""
    config, now = batch.config, batch.audio.end
    is_acted_on = alarm.is_decided or _is_due(state.search_due, now)
    start = max(start, state.unchanged_since)
    if state.drift or not (state.is_locked and is_acted_on and start < now):
        return None
    found = search(batch.audio, range(start, now), config.lags, config.samplerate, LOW_BAND_HZ)
    if not (found and found.model.slope):
        return None
    state = _after_search(state, found, batch, start)
    return _learned(state, batch, all_of_it=False) if state.drift else None


def _after_search(
    state: EstimatorState, found: DelayEstimate | None, batch: BatchEstimator, start: int
) -> EstimatorState:
    """With the taps on what was found from frame `start` on, and the next search planned."""
    now, rate, delay = batch.audio.end, batch.config.samplerate, state.delay
    if found and found.model.lag_at(now) + found.profile.argmax() < -_ACAUSAL_SECONDS * rate:
        state = replace(state, is_swapped=found.is_swapped and not state.is_locked)
    elif found:
        is_young = not state.is_locked or state.sums.frames < _SLOPE_SECONDS * rate
        if is_young and _is_slope_open(found):
            found = found._replace(slope=None)
        state = placed(state, found, batch, start)
    if state.delay is not delay:
        state = replace(state, reaccumulate_due=now)
    wait = max((now - (state.first_frame or 0)) / 2, FIRST_SEARCH_SECONDS * rate)
    wait = min(wait, _SEARCH_INTERVALS[state.is_locked] * rate)
    return replace(state, search_due=None if state.drift else now + round(wait))


def _is_slope_open(found: DelayEstimate) -> bool:
    """Whether the search has found neither a clear slope nor that there is next to none.

    The drift fit cannot settle that: its timings are taken against weights that a wrong slope has
    smeared, and so they understate the slope's error.
    """
    is_rough = found.slope is not None and found.slope.variance > (1e-6 * KNOWN_PPM) ** 2
    return is_rough and not found.model.slope


def _learned(state: EstimatorState, batch: BatchEstimator, *, all_of_it: bool) -> EstimatorState:
    """With the new audio accumulated, or all of it again, and solved if that is due."""
    config, now = batch.config, batch.audio.end
    if _is_due(state.reaccumulate_due, now):
        if not _is_settled(state):
            return _reaccumulated(state, batch)
        state = replace(state, reaccumulate_due=now + state.sums.frames)
    state = batch.accumulate(state, all_of_it=all_of_it)
    growth, tolerance = max(_SOLVE_SECONDS * config.samplerate, _SOLVE_LENGTHS * state.taps), ROUGH
    if config.steered and state.reference_noise.psd.any():
        # Compensation leaves little of the weak bands, so they are slow to converge.
        growth, tolerance = min(growth, _NOISY_SOLVE_LENGTHS * state.taps), FINE
    growth = min(state.solved_frames // 2, growth)
    if state.solved is not None:  # weights from a first pass leave little to learn for a while
        growth = max(
            growth, min(2 * state.solved_frames, state.solved.frames - state.solved_frames)
        )
    if state.sums.frames > state.solved_frames + growth:
        state = _resized(batch.solve(state, tolerance), batch)
    return state


def _is_settled(state: EstimatorState) -> bool:
    """Whether to accumulate again would change next to nothing: the weights were good, and there
    is neither drift nor reference noise to know better."""
    if (response := state.response) is None or not state.sums.frames or state.first_frame is None:
        return False
    is_plain = state.drift and not state.delay.slope and not state.reference_noise.psd.any()
    is_good = response.correction < _SETTLED_CORRECTION and response.explained > _SETTLED_EXPLAINED
    return bool(is_plain and is_good)


def _reaccumulated(state: EstimatorState, batch: BatchEstimator) -> EstimatorState:
    now, had_weights = batch.audio.end, state.solved is not None
    if state.first_frame is None or state.first_frame < batch.oldest(state):
        return replace(state, reaccumulate_due=None)
    if now < (enough := state.first_frame + LEAST_LENGTHS * state.taps):
        return replace(state, reaccumulate_due=enough)
    state = batch.reaccumulate(state)
    age = 0 if state.first_frame is None else now - state.first_frame
    wait = max(age if had_weights else age // 2, batch.stft.size)
    state = replace(state, reaccumulate_due=now + wait)
    return _resized(state, batch) if had_weights else state


def _resized(state: EstimatorState, batch: BatchEstimator) -> EstimatorState:
    # Weights from more audio than the sums hold have had their taps chosen already.
    if state.solved is None or state.solved.frames > state.solved_frames:
        return state
    state = resized(state, batch)
    return state if state.sums.frames else replace(state, reaccumulate_due=batch.audio.end)
