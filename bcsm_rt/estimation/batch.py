"""The batch estimator: from audio whose delay is known to its correlations, noise, drift and path.

It runs the estimators in their order, and adds each one's result to an `EstimatorState`.
"""

import math
from dataclasses import replace
from functools import partial

import numpy as np

from ..config import Config
from ..system.log import logger
from .delay.drift import DriftFit, Timing
from .delay.timing import estimate_timings
from .dsp import fft
from .dsp.arrays import TINY, Array, inner, power
from .dsp.audio import Audio, Excerpt
from .dsp.fractional_delay import REACH
from .dsp.offset import without_offsets
from .dsp.spectrograms import GROUP
from .dsp.stft import Stft, stft_for
from .dsp.take import Take
from .noise.reference import estimate_reference_noise
from .residual.exposure import Exposure
from .residual.steady_noise import may_matter, steady_noise
from .residual.take import TakeResidual
from .response.accumulate import Block, accumulate
from .response.correlations import Correlations
from .response.error import assess
from .response.solver import is_solvable, solve
from .state import EstimatorState

ROUGH, FINE = 0.1, 0.0001  # the solver's tolerance: for weights that predict, and for a response
# A block is at least this many segments and lengths of the filter, for speed, but at most these
# seconds, since the delay is corrected only after each.
_BLOCK_SEGMENTS, _BLOCK_LENGTHS, _BLOCK_SECONDS = 128, 4, 4
_CLEAN_GROUPS, _SKIPPED_BLOCKS = 20, 3  # after so many show no reference noise, most are skipped
LEAST_LENGTHS = 3  # of the filter, in audio; a solve from less is no better than the Kalman filter
_STEADY_MEMORY = 6  # times the held audio, over which the steady noise is averaged
_LEAST_TIMINGS = 4  # for a line to be fitted afresh
_RESAMPLED_SLIDE = 0.1  # samples over all the audio; less leaves the top of the band intact
_OLDER_RATIO = 1.5  # weights from this many times the audio are kept in place of a new solution,
_CONTRADICTION = 4.0  # unless it differs from them by this many times its own error
_CONSISTENT = 1.5  # so the solver need not move them if they are within this of the new sums


class BatchEstimator:
    """Over one snapshot, whose observed signal may be used up to frame `end`."""

    def __init__(self, config: Config, audio: Audio, end: int | None = None) -> None:
        self.config, self.audio, self.stft = config, audio, stft_for(config.samplerate)
        self._end = audio.end if end is None else end

    def end(self, state: EstimatorState) -> int:
        """The frame up to which the reference can be aligned."""
        return min(self._end, self.audio.end - state.delay.look_ahead(self.audio.end))

    def oldest(self, state: EstimatorState, taps: int | None = None) -> int:
        """The first frame whose past is still held."""
        if self.audio.first <= 0:
            return min(math.floor(state.delay.lag_at(0)), 0) - self.stft.stride
        lag = max(math.ceil(state.delay.lag_at(self.audio.first)), 0)
        return self.audio.first + lag + REACH + (taps or state.taps)

    def accumulate(self, state: EstimatorState, *, all_of_it: bool = True) -> EstimatorState:
        """Add the audio whose echo has been heard, or its whole blocks, and follow the drift."""
        state, timings = self._accumulate(state, all_of_it)
        if state.drift is None or not timings:
            return state
        return _with_drift(state, state.drift.updated(timings, self.config.samplerate))

    def reaccumulate(self, state: EstimatorState, tolerance: float = ROUGH) -> EstimatorState:
        """Start the sums again with all that is now known, solve them, and fit the drift afresh."""
        assert state.first_frame is not None
        start = max(state.first_frame, self.oldest(state))  # that moves with the first tap
        state, timings = self._accumulate(state.emptied(start), all_of_it=True)
        state = self.solve(state, tolerance)
        if state.drift is None or len(timings) < _LEAST_TIMINGS:
            return state
        return _with_drift(state, state.drift.refitted(state.delay, timings))

    def solve(
        self, state: EstimatorState, tolerance: float, *, to_the_end: bool = True
    ) -> EstimatorState:
        """Solve the sums, by default together with the audio that is not yet in them."""
        sums, noise, edges = state.sums, state.observed_noise, []
        state = replace(state, next_frame=max(state.next_frame, self.oldest(state)))
        segments = -(-(self.end(state) - state.next_frame) // self.stft.stride)
        if to_the_end and segments > 1 and (block := self._block(state, segments)):
            sums, noise, edges = sums + block.correlations, block.observed_noise, block.edges
        if self.audio.end < self.stft.least_frames or not is_solvable(sums):
            return state
        # Weights that were fitted to this very audio hide some of its noise, and all of a sweep's.
        sums = replace(sums, variance=np.maximum(sums.variance, sums.instrument_energy * noise.psd))
        old, reference_noise, drift = state.solved, state.reference_noise, state.drift
        is_older = old is not None and old.frames > _OLDER_RATIO * sums.frames
        if is_older and tolerance >= ROUGH:
            tolerance = _CONSISTENT
        solution = solve(sums, edges, old, reference_noise, noise.psd, self.stft, tolerance)
        if not np.isfinite(solution.weights).all():
            logger.debug("dropped a solve at frame %d: it overflowed", self.audio.end)
            return state
        if (rippled := self._with_ripple(state, sums, solution.weights)) is not state:
            state, was_noisy = rippled, reference_noise.psd.any()
            if (reference_noise := state.reference_noise).psd.any() or was_noisy:
                again = solve(sums, edges, old, reference_noise, noise.psd, self.stft, FINE)
                solution = again if np.isfinite(again.weights).all() else solution
        lag_variance = None
        if drift is not None and abs(state.delay.slope) * sums.frames > _RESAMPLED_SLIDE:
            # A delay too erratic to have a rate shows in the residual, and is counted there.
            lag_variance = 0 if drift.ppm is None else drift.slope_variance * sums.frames**2 / 12
        recent = partial(self._recent, state)
        response, solved = assess(solution, sums, reference_noise, lag_variance, recent, self.stft)
        if not math.isfinite(response.band_error.sum() + solved.variance.sum()):
            logger.debug("dropped a solve at frame %d: its error overflowed", self.audio.end)
            return state
        if old is not None and is_older:
            apart = fft.rfft(old.weights - solved.weights, self.stft.fine_size(sums.taps))
            gap = inner(self.stft.coarse(power(apart)), sums.reference_energy)
            if gap < _CONTRADICTION * inner(solved.variance, sums.reference_energy):
                solved = old
        return replace(state, solved=solved, response=response, solved_frames=sums.frames)

    def _accumulate(
        self, state: EstimatorState, all_of_it: bool
    ) -> tuple[EstimatorState, list[Timing]]:
        if state.next_frame < (oldest := self.oldest(state)):
            logger.debug("dropped frames %d to %d: too old", state.next_frame, oldest)
            state = replace(state, next_frame=oldest, first_frame=None)
        most, pauses, timings = block_segments(state.taps, self.stft), state.pauses, []
        ready = (self.end(state) - state.next_frame - state.taps + 1) // self.stft.stride - 1
        while ready >= (2 if all_of_it else most):
            segments = min(ready, most)
            if block := self._block(state, segments):
                sums = state.sums + block.correlations
                state = replace(state, sums=sums, observed_noise=block.observed_noise)
                if state.solved is not None:
                    state = self._with_pauses(state, block)
                    timings += self._timings(state, block)
            ready, frame = ready - segments, state.next_frame + segments * self.stft.stride
            first = state.first_frame if state.sums.frames else frame
            state = replace(state, first_frame=first, next_frame=frame)
        if state.pauses is not pauses:
            state = self._with_reference_noise(state)
        return state, timings

    def _block(self, state: EstimatorState, segments: int) -> Block | None:
        """None if either signal is digital silence, which says nothing about the path."""
        start, length, reach = state.next_frame, (segments + 1) * self.stft.stride, state.taps - 1
        stop = min(start + length + reach, self.end(state))
        excerpt = state.delay.excerpt(self.audio, start, stop, state.taps)
        if not (excerpt.references[:, reach : reach + length].any() and excerpt.observed.any()):
            return None
        noises = state.reference_noise.psd, state.observed_noise
        block = accumulate(excerpt, segments, state.solved, *noises, self.stft)
        if math.isfinite(block.correlations.cross.sum() + block.correlations.variance.sum()):
            return block
        logger.debug("dropped frames %d to %d: their correlations overflowed", start, stop)
        return None

    def held(self, state: EstimatorState) -> tuple[Take, int] | None:
        """The audio of the present path that is still held, and its first frame; None if little."""
        start = max(self.oldest(state), state.unchanged_since, 0)
        unknowns = max(self.config.references * state.taps, self.stft.size)
        if (stop := self.end(state)) - start < LEAST_LENGTHS * unknowns:
            return None
        excerpt = state.delay.excerpt(self.audio, start, stop, state.taps)
        if not (excerpt.observed.any() and excerpt.references.any()):
            return None
        excerpt = excerpt._replace(references=without_offsets(excerpt.references))
        return Take(excerpt, self.stft), start

    def _with_ripple(
        self, state: EstimatorState, sums: Correlations, weights: Array
    ) -> EstimatorState:
        """With the steady noise that the held audio shows, averaged with what came before."""
        if self.config.reference_noise_var is not None:
            return state
        gain = self.stft.coarse(power(fft.rfft(weights, self.stft.fine_size(sums.taps))))
        played = sums.reference_energy / (sums.weight + TINY)
        left = sums.variance[0] / (sums.instrument_energy[0] + TINY)
        is_in_use = state.steady_noise is not None and state.steady_noise.trust.any()
        by_pauses = state.reference_noise.trust * (not is_in_use)
        if not may_matter(gain, played, left, by_pauses, weights.size / sums.frames):
            if state.steady_noise is None:
                return state
            return self._with_reference_noise(replace(state, steady_noise=None))
        if not (held := self.held(state)):
            return state
        take, start = held
        found = steady_noise(TakeResidual(Exposure(take), weights, robust=True))
        if found is None:
            return state
        stop, frames = start + take.frames, take.frames
        earlier = state.steady_frames - max(state.steady_until - start, 0)
        if state.steady_noise and earlier > 0:
            frames = min(frames + earlier, _STEADY_MEMORY * frames)
            found = state.steady_noise.averaged(found, take.frames / frames)
        state = replace(state, steady_noise=found, steady_frames=frames, steady_until=stop)
        return self._with_reference_noise(state)

    def _with_reference_noise(self, state: EstimatorState) -> EstimatorState:
        known = state.pauses, state.steady_noise, self.config.observed_noise_var
        return replace(state, reference_noise=estimate_reference_noise(*known))

    def _with_pauses(self, state: EstimatorState, block: Block) -> EstimatorState:
        starts = state.next_frame + self.stft.stride * np.arange(len(block.is_whole))
        is_new = (starts >= state.pauses_next_frame) & block.is_whole
        if self.config.reference_noise_var is not None or not is_new.any():
            return state
        pauses = state.pauses.with_block(block.spectrograms, is_new.astype(float))
        is_clean = len(pauses.minima) >= _CLEAN_GROUPS and not state.reference_noise.psd.any()
        ahead = (1 + is_clean * _SKIPPED_BLOCKS * len(starts)) * self.stft.stride
        return replace(state, pauses=pauses, pauses_next_frame=int(starts[-1]) + ahead)

    def _timings(self, state: EstimatorState, block: Block) -> list[Timing]:
        assert state.solved is not None
        stride, magnitude = self.stft.stride, block.spectrograms.true_magnitude
        reliability = np.square(1 - state.solved.relative_variance)
        found = estimate_timings(block.groups, magnitude, reliability, state.reference_noise.psd)
        starts = state.next_frame + stride * np.arange(len(block.is_whole))
        middles = (starts[::GROUP] + np.append(starts[GROUP::GROUP], starts[-1])) / 2 + stride
        usable = np.column_stack([middles, *found])[found.variance < math.inf].tolist()
        return [Timing(at, state.delay.lag_at(at) + late, var) for at, late, var in usable]

    def _recent(self, state: EstimatorState) -> Excerpt:
        """As much of the last audio as one quick transform takes, and at least three lengths."""
        stop, taps = self.end(state), state.taps
        length = min(max(fft.QUICK_SIZE - 4 * taps, 3 * taps), max(state.sums.frames, taps))
        return state.delay.excerpt(self.audio, stop - length, stop, taps)


def _with_drift(state: EstimatorState, drift: DriftFit) -> EstimatorState:
    return replace(state, drift=drift, delay=drift.model_after(state.delay))


def block_segments(taps: int, stft: Stft) -> int:
    """How many segments are accumulated at once: with their overlap, a whole number of groups."""
    frames = max(_BLOCK_LENGTHS * taps, _BLOCK_SEGMENTS * stft.stride)
    frames = max(min(frames, _BLOCK_SECONDS * stft.samplerate), taps)
    return max(round(frames / (GROUP * stft.stride)), 1) * GROUP - 1
