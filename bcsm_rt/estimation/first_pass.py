"""A first pass over a recording: its path, found with up to a minute of it in view at once.

It locates the path, fits it (`recording/`), and checks the response against the audio. Where the
path has changed, it fits one part again. A stream of the recording starts from the result. When
that stream ends, the result is its answer too, unless the stream has learned more.
Tested in tests/estimation/recording/ and tests/runs/recorded/test_first_pass.py.
"""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from ..config import Config
from ..limits import FILE_SEARCH_SECONDS
from ..system.log import logger
from .delay.drift import DriftFit
from .delay.jumps import Jump
from .delay.locate import Location, guess, locate
from .delay.model import DelayModel
from .diagnostics.checks import Checked, Faults, check, omission_of
from .diagnostics.findings import is_path
from .diagnostics.splices import find_splices
from .dsp.arrays import TINY, Floats, extent
from .dsp.audio import Audio
from .dsp.offset import without_offsets
from .dsp.stft import stft_for
from .dsp.take import Take
from .recording.assessment import assess_fit
from .recording.causality import made_causal
from .recording.equations import Equations
from .recording.fit import TakeFit
from .recording.window import reported_taps, windowed
from .residual.exposure import Exposure
from .residual.take import TakeResidual
from .response.cleaning import without_harmonics
from .response.correlations import Correlations
from .response.solved import SolvedWeights
from .state import EstimatorState

# A take is fitted whole up to the first. Of a longer one the stream will learn more, so the second
# is enough, and it bounds the memory.
_WHOLE_SECONDS, _PART_SECONDS = 60, 16
FIRST_PASS_SECONDS = FILE_SEARCH_SECONDS + _WHOLE_SECONDS
_EXTRA_REACH = 1.01  # times the stated range, for a path at its very edge
_EARLY_SECONDS = 2, 15  # before the path was first seen: usually, and for a slow sweep's start
_AROUND_SECONDS = 0.5, 6  # before the reference's echo begins, and after it has last sounded
_BESIDE_DISTORTION = 0.1  # of its share: less of the path is not worth more taps
_MOST_SPLITS = 3  # bounds the time
_LATER_PART = 0.5  # of the earlier part's length: the path as it ended is then the one to describe
_SIMPLER = 1.2  # times the significance: the true direction needs fewer taps
_AS_MUCH = 0.05  # of the observed signal: two answers that differ by less explain as much
_BETTER_FIT = 0.5  # times the residual: what a jump must bring that the checks did not see
_MORE_AUDIO = 1.5  # times the fit's: with less, a stream's rougher estimate is no better


class FirstPass(NamedTuple):
    state: EstimatorState
    span: range  # the frames that it has seen
    has_mute: bool  # a stream leaves that out, and the fit does not
    is_repeated: bool  # the reference is one sweep, of which the first playing was taken

    def moved(self, samples: int) -> "FirstPass":
        return self._replace(state=self.state.moved(samples))

    def start(self, config: Config) -> EstimatorState:
        """What the stream begins with: the weights, and none of the sums."""
        state = replace(self.state, response=None, search_due=self.span.stop)
        state = replace(state, reaccumulate_due=self.span.stop)
        return state.emptied(-stft_for(config.samplerate).stride)

    def is_outdone_by(self, stream: EstimatorState) -> bool:
        """Whether a stream has followed a jump, or knows more from the audio after the span."""
        own, other, change = self.state.response, stream.response, stream.faults.change
        has_jumped = bool(stream.jumps) and stream.jumps != self.state.jumps
        events = [change.frame if change else 0, stream.jumps[-1].frame if has_jumped else 0]
        if max(events) >= self.span.stop:  # the path is no longer the one that was fitted
            return True
        if not (own and other and other.valid) or other.explained < own.explained - _AS_MUCH:
            return False  # the stream has no answer, or a worse one
        if self.state.faults.change:  # it has fitted only one part
            return has_jumped
        bands = own.valid or other.valid
        gained = float(np.median(own.band_error_db[:, bands] - other.band_error_db[:, bands]))
        has_more = stream.sums.frames > _MORE_AUDIO * len(self.span)
        if has_jumped and not has_more:  # a jump by a period of a sweep explains nothing
            return abs(1 - other.explained) < _BETTER_FIT * (1 - own.explained)
        return self.has_mute or (has_more and gained > 0)

    def after(self, stream: EstimatorState, frame: int) -> EstimatorState:
        """Its own state, for a stream that has reached this frame to go on from."""
        search_due = None if self.state.drift else frame
        state = replace(self.state, observed_noise=stream.observed_noise, search_due=search_due)
        return replace(state, next_frame=frame, last_step=frame, final_frame=frame)


class _Answer(NamedTuple):
    fit: TakeFit
    solved: SolvedWeights
    checked: Checked


def first_pass_lags(config: Config, frames: int) -> range:
    """The lags that are searched in a recording of this length."""
    rate = config.samplerate
    if config.delay != "auto":
        return range(config.delay, config.delay + (rate if config.chooses_taps else config.taps))
    reach = min(round(_EXTRA_REACH * FILE_SEARCH_SECONDS * rate), frames)
    return range(-reach, reach)


@np.errstate(all="ignore")  # results are checked for overflow
def first_pass(
    config: Config, audio: Audio, observed_end: int, mix: Floats | None = None
) -> FirstPass | None:
    """None if no path is found. `mix` is as for `locate`."""
    audio = Audio.of(without_offsets(audio.pages[0]), audio.first)
    lags, rate = first_pass_lags(config, audio.end), config.samplerate
    whole = range(audio.first, observed_end)
    found = locate(audio, whole, lags, rate, mix)
    if not (found and (answer := _path_at(config, audio, found, observed_end))):
        found = guess(audio, whole, lags)
        if not (answer := _path_at(config, audio, found, observed_end)):
            return None
    span = _span(audio, found, observed_end, rate)
    is_swapped = found.is_swapped and _is_swapped(answer, found)
    jumps = _splices(answer.fit, span) if found.is_sweep and answer.fit.slope is None else ()
    answer.fit.release()
    state = replace(_state(answer), is_swapped=is_swapped, jumps=jumps)
    logger.debug("locked: %d taps from lag %.0f", state.taps, state.delay.lag_at(span.start))
    return FirstPass(state, span, answer.checked.has_mute, found.is_repeated)


def _path_at(config: Config, audio: Audio, found: Location, observed_end: int) -> _Answer | None:
    span = _span(audio, found, observed_end, config.samplerate)
    if not (answer := _answered(config, audio, span, found.peak)):
        return None
    if answer.checked.change:
        answer = _steady_part(answer, first_pass_lags(config, audio.end))
    elif share := answer.checked.faults.distortion:
        # Distortion passes for a long tail, and for noise on the reference.
        exact = replace(config, reference_noise_var=config.reference_noise_var or 0.0)
        if short := _answered(exact, audio, span, found.peak, _BESIDE_DISTORTION * share):
            faults = Faults(distortion=short.checked.faults.distortion or share)
            answer = short._replace(checked=short.checked._replace(faults=faults))
    if is_path(answer.checked.response, is_locked=found.is_found):
        return answer
    logger.debug("no path at lag %.0f explains the recording", found.peak.lag)
    return None


def _span(audio: Audio, found: Location, observed_end: int, rate: int) -> range:
    """The observed frames that hold the reference's echo."""
    sounding = extent(np.asarray(audio.pages[0][:-1].any(axis=0)))
    first, last = audio.first + sounding.start, audio.first + sounding.stop
    before, after = (round(seconds * rate) for seconds in _AROUND_SECONDS)
    start = max(first + round(found.peak.lag) - before, audio.first)
    start = max(start, found.start - _EARLY_SECONDS[found.is_sweep] * rate)
    stop = min(last + round(found.peak.lag) + after, observed_end)
    if stop - start > _WHOLE_SECONDS * rate:
        stop = start + (_WHOLE_SECONDS if found.is_sweep else _PART_SECONDS) * rate
    return range(start, stop)


def _answered(
    config: Config, audio: Audio, span: range, peak: DelayModel, least_nmsd: float = 0
) -> _Answer | None:
    """None if there is too little to fit, or the fit has overflowed."""
    excerpt = peak.excerpt(audio, span.start, max(span.stop, span.start), 1)
    is_short = len(span) < stft_for(config.samplerate).least_frames
    if is_short or not (excerpt.references.any() and np.ptp(excerpt.observed)):
        return None
    fit = TakeFit(config, audio, span, peak, least_nmsd)
    response, solved = assess_fit(fit)
    if not np.isfinite(response.band_error.sum() + solved.variance.sum()):
        logger.debug("dropped the fit of frames %d to %d: it overflowed", span.start, span.stop)
        return None
    checked = check(fit.residual, span.start, response, fit.noise)
    if fit.residual.exposure.is_swept:  # only now, or the check would miss what is faded
        checked = checked._replace(response=without_harmonics(checked.response))
    return _Answer(fit, solved, checked)


def _steady_part(answer: _Answer, lags: range) -> _Answer:
    """The answer for a part of the take in which the path held still."""
    config, audio = answer.fit.config, answer.fit.audio
    for _ in range(_MOST_SPLITS):
        span, change, faults = answer.fit.span, answer.checked.change, answer.checked.faults
        if change is None or faults.change is None:
            break
        earlier, later = span[: change.frames.start], span[change.frames.stop :]
        part = later if len(later) >= _LATER_PART * len(earlier) else earlier
        logger.debug(
            "the path changed near frame %d, so frames %s are fitted", faults.change.frame, part
        )
        found = locate(audio, part, lags, config.samplerate, None)
        peak = found.peak if found else answer.fit.delay.moved(answer.solved.onset)
        rival = _answered(config, audio, part, peak)
        if rival is None or not is_path(rival.checked.response, is_locked=True):
            break
        if rival.checked.response.explained < _BETTER_FIT * answer.checked.response.explained:
            break  # that part has too little of the sound
        answer = rival
        if rival.checked.change is None:
            known = faults.change._replace(first=part.start, stop=part.stop)
            faults = replace(rival.checked.faults, change=known)
            answer = rival._replace(checked=rival.checked._replace(faults=faults))
    return answer


def _splices(fit: TakeFit, span: range) -> tuple[Jump, ...]:
    found = find_splices(fit.audio, span, fit.delay, fit.weights, fit.config.samplerate)
    is_spoken = fit.residual.is_disturbed_at  # a mouth clicks too
    return tuple(each for each in found if not is_spoken(each.frame - span.start))


def _is_swapped(answer: _Answer, found: Location) -> bool:
    """A path explains as much as its inverse, with fewer taps."""
    fit, own, peak = answer.fit, answer.checked.response, found.peak
    if fit.config.references > 1:
        return False
    audio = Audio.of(fit.audio.pages[0][::-1], fit.audio.first)
    lag = round(peak.lag_at(fit.span.start))
    span = range(max(fit.span.start - lag, audio.first), min(fit.span.stop - lag, audio.end))
    reverse = DelayModel(-lag, -peak.slope, fit.span.start - lag)
    rival = _answered(replace(fit.config, reference_noise_var=None), audio, span, reverse)
    if rival is None:
        return True
    other = rival.checked.response
    return (
        other.significance > _SIMPLER * own.significance
        and other.explained > own.explained - _AS_MUCH
    )


def _state(answer: _Answer) -> EstimatorState:
    """With the taps that are reported."""
    fit, whole, faults = answer.fit, answer.checked.response, answer.checked.faults
    config, span, rate = fit.config, fit.span, fit.config.samplerate
    zero = round((0 if config.delay == "auto" else config.delay) - fit.delay.lag_at(span.start))
    whole = (causal := made_causal(whole, zero, rate)) or whole
    taps = reported_taps(whole, config, zero, is_causal=causal is not None)
    response, ahead = windowed(whole, taps, rate)
    omission = faults.omission
    omission = omission and omission._replace(
        first=omission.first - taps.start, stop=omission.stop - taps.start
    )
    lost = omission_of(whole, min(response.start, -1), 0, ahead / (whole.band_power + TINY))
    state = replace(
        EstimatorState.initial(config),
        delay=fit.delay,
        drift=_drift(fit),
        is_locked=True,
        first_frame=None,
        reference_noise=fit.noise,
        steady_noise=fit.steady_noise,
        steady_frames=len(span),
        steady_until=span.stop,
        pauses=fit.pauses,
        pauses_next_frame=span.stop,
        response=response,
        faults=replace(faults, omission=lost or omission),
        solved_frames=len(span),
        reaccumulate_due=None,
    ).from_tap(taps.start)
    solved = answer.solved.rewindowed(taps.start, len(taps))
    return replace(state, solved=solved, sums=_sums(fit, taps, state.delay, solved))


def _sums(fit: TakeFit, taps: range, delay: DelayModel, solved: SolvedWeights) -> Correlations:
    """For a stream to go on from."""
    if taps.start >= 0 and taps.stop <= fit.sums.taps:
        return fit.sums.cropped(taps.start, len(taps))
    excerpt = delay.excerpt(fit.audio, fit.span.start, fit.span.stop, len(taps))
    take = Take(excerpt, stft_for(fit.config.samplerate))
    residual = TakeResidual(Exposure(take), solved.weights, robust=True)
    equations = Equations(take, residual, fit.noise, solved.prior_power)
    return equations.sums(solved.weights, residual.spectrum, residual.psd)


def _drift(fit: TakeFit) -> DriftFit | None:
    """As of the span's end, so that a stream does not count the same audio again."""
    if fit.slope is None:
        return None
    (step, variance, _), half, end = fit.slope, len(fit.span) / 2, fit.span.stop
    line = DelayModel(fit.delay.lag_at(end) + step * half, fit.delay.slope + step, end)
    return DriftFit(line, 4 / 3 * variance * half**2, variance * half, variance)
