"""A first pass over a recording, for the delay, drift, length and path that its stream starts with.

After one search over a wide range, it repeats a stream's steps on the same audio: each round is
accumulated with better weights, drift and length than the last, until those settle.
"""

import math
from dataclasses import replace

import numpy as np

from ..config import Config
from ..limits import FILE_SEARCH_SECONDS
from .batch import BatchEstimator
from .delay.search import LOW_BAND_HZ, WIDE_BAND_HZ, DelayEstimate, search
from .diagnostics.findings import is_path
from .diagnostics.gain import GainHistory
from .diagnostics.splices import find_splices
from .dsp.audio import Audio
from .dsp.stft import stft_for
from .placement import placed, resized
from .state import EstimatorState

_FITTED_SECONDS = 60  # enough for any room, and it bounds the time and the memory
FIRST_PASS_SECONDS = FILE_SEARCH_SECONDS + _FITTED_SECONDS
_EXTRA_REACH = 1.01  # times the stated range, for a path at its very edge
_EARLY_SECONDS = 2, 15  # before the path was first seen: usually, and for a slow sweep's start
_MOST_ROUNDS = 6  # bounds the time; most recordings take two
_SETTLED_SIGMAS, _SETTLED_SLIDE = 3, 0.02  # the drift's last move: in its errors, or in samples
_SMALL_CORRECTION = 0.5  # with more, the residual was the weights' error and the noise is unknown
_FAR_FEWER = 4  # times fewer taps resolve time more finely, and may show that fewer still will do
_POOR_FIT, _BETTER = 0.1, 3  # if so much is unexplained, a third that fits this much better wins


def first_pass_lags(config: Config, frames: int) -> range:
    """The lags that are searched in a recording of this length."""
    rate = config.samplerate
    if config.delay != "auto":
        return range(config.delay, config.delay + (rate if config.chooses_taps else config.taps))
    reach = min(round(_EXTRA_REACH * FILE_SEARCH_SECONDS * rate), frames)
    return range(-reach, reach)


@np.errstate(all="ignore")  # results are checked for overflow
def first_pass(config: Config, audio: Audio, observed_end: int) -> EstimatorState | None:
    """What a stream of this audio could start from; None if no path is found in it."""
    rate, span = config.samplerate, range(audio.first, observed_end)
    where = audio, span, first_pass_lags(config, audio.end), rate
    found = search(*where, LOW_BAND_HZ)
    if found is None and rate >= 4 * LOW_BAND_HZ:
        found = search(*where, WIDE_BAND_HZ)
    if not (found := found or search(*where, LOW_BAND_HZ, sweep_z=0)):
        return None

    start = audio.first + max(round(found.model.lag), 0) - rate // 10
    start = max(start, found.start - _EARLY_SECONDS[found.is_sweep] * rate)
    stop = min(observed_end, start + _FITTED_SECONDS * rate)
    state = _fitted(config, audio, found, range(start, stop))
    if not found.is_sweep and _unexplained(state) > _POOR_FIT:  # it may hold a jump, or two paths
        third = (stop - start) // 3
        for part in (range(start, start + third), range(stop - third, stop)):
            rival = _fitted(config, audio, found, part)
            if _unexplained(rival) < _unexplained(state) / _BETTER:
                state = rival
                break
    if not is_path(state.response, is_locked=True):
        return None
    if found.is_sweep and state.solved is not None:
        heard = range(max(start, audio.first), BatchEstimator(config, audio, stop).end(state))
        splices = find_splices(audio, heard, state.delay, state.solved.weights, rate)
        state = replace(state, jumps=tuple(splices))
    state = replace(state, response=None, gains=GainHistory.empty())
    return replace(state, search_due=stop, reaccumulate_due=stop).emptied(-stft_for(rate).stride)


def _fitted(config: Config, audio: Audio, found: DelayEstimate, span: range) -> EstimatorState:
    batch, state = BatchEstimator(config, audio, span.stop), EstimatorState.initial(config)
    state = placed(state, found, batch, span.start, is_stream=False)
    state = replace(state, is_swapped=found.is_swapped)
    state = batch.reaccumulate(state.emptied(span.start))
    for _ in range(_MOST_ROUNDS):
        before, state = state, batch.reaccumulate(state)
        if state.response is None or not is_path(state.response, is_locked=True):
            break
        moved = abs(state.delay.slope - before.delay.slope)
        error = math.sqrt(state.drift.slope_variance) if state.drift else math.inf
        is_still = moved <= max(_SETTLED_SIGMAS * error, _SETTLED_SLIDE / len(span))
        if is_still and state.response.correction < _SMALL_CORRECTION:
            taps, state = state.taps, resized(state, batch, more_to_come=False)
            if state.sums.frames and state.taps > taps / _FAR_FEWER:
                break
    return state


def _unexplained(state: EstimatorState) -> float:
    """The share of new audio that the weights would leave, as in Mallows's Cp."""
    if (response := state.response) is None or not response.significance:
        return 1.0
    return max(1 - response.explained, 0) + 2 * response.explained / response.significance
