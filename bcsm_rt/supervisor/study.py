"""Learning from audio whose place is known: its sums, its noise, its clock and its response."""

import math
from dataclasses import replace
from functools import partial

import numpy as np

from ..config import Config
from . import fft
from .alignment.clock import REACH
from .alignment.drift import DriftFit, Timing
from .arrays import Array, inner, power
from .framing import Framing, framing_for
from .history import Audio
from .knowledge import Knowledge
from .noise.cells import GROUP
from .noise.spectrum import estimate_noise
from .response.beyond import Excerpt
from .response.error import assess
from .response.gather import Block, gather
from .response.pieces import QUICK_TRANSFORM
from .response.solver import solve, suffices
from .response.steadiness import GAIN_GROUPS, departures
from .response.sums import Ending, Sums

GUIDING = 0.1
READING = 0.0001
"""Tolerances of the solver, for a response that is to steer and for one that is to be read."""
# Longer blocks are more efficient, but the clock is corrected only after each.
_SHORTEST_BLOCK, _BLOCK_LENGTHS, _LONGEST_BLOCK_SECONDS = 128, 4, 4
_NEGLIGIBLE_SLIDE = 0.1
# Once this many groups of frames have shown no noise on the reference, one block in a few will do.
_SETTLED_GROUPS, _REST_BLOCKS = 20, 3
# A guide is kept over a solution from less audio, unless they differ by this many times chance.
_CONTRADICTED = 4.0
_GAIN_LENGTHS = 2


class Study:
    """The steps, over one snapshot whose observed signal can be used up to frame `end`."""

    def __init__(self, config: Config, audio: Audio, end: int | None = None) -> None:
        self.config, self.audio, self.framing = config, audio, framing_for(config.samplerate)
        self._end = audio.end if end is None else end

    def end(self, known: Knowledge) -> int:
        return min(self._end, self.audio.end - known.clock.foresight(self.audio.end))

    def oldest(self, known: Knowledge, taps: int | None = None) -> int:
        """The first frame whose past is still held."""
        if self.audio.first <= 0:
            return min(math.floor(known.clock.lag_at(0)), 0) - self.framing.stride
        lag = max(math.ceil(known.clock.lag_at(self.audio.first)), 0)
        return self.audio.first + lag + REACH + (taps or known.taps)

    def gather(self, known: Knowledge, *, all_of_it: bool) -> Knowledge:
        """Add the frames whose echo has been heard: whole blocks, or all, and follow the clock."""
        known, timings = self._gather(known, all_of_it)
        if known.drift is None or not timings:
            return known
        return _clocked(known, known.drift.updated(timings, self.config.samplerate))

    def solve(self, known: Knowledge, tolerance: float, *, to_the_end: bool = True) -> Knowledge:
        """Solve the sums, by default with the audio that is still to be gathered."""
        sums, background, ending = known.sums, known.background, None
        known = replace(known, cursor=max(known.cursor, self.oldest(known)))
        frames = -(-(self.end(known) - known.cursor) // self.framing.stride)
        if to_the_end and frames > 1 and (block := self._block(known, frames)):
            sums, background, ending = sums + block.sums, block.background, block.ending
        if not suffices(sums):
            return known
        return self._solve(known, sums, background.floor, ending, tolerance)

    def revise(self, known: Knowledge, tolerance: float) -> Knowledge:
        """Gather the sums again with all that is now known, fit the clock anew, and solve."""
        assert known.begin is not None
        before = known.drift
        known, timings = self._gather(known.gathering_from(known.begin), True)
        known = self.solve(known, tolerance)
        if before is None or len(timings) < 4:
            return known
        return _clocked(known, before.anew(known.clock, timings))

    def _gather(self, known: Knowledge, all_of_it: bool) -> tuple[Knowledge, list[Timing]]:
        stride, timings = self.framing.stride, []
        if known.cursor < self.oldest(known):
            known = replace(known, cursor=self.oldest(known), begin=None)
        most, seen = block_frames(known.taps, self.framing), known.evidence
        ready = (self.end(known) - known.cursor - known.taps + 1) // stride - 1
        while ready >= (2 if all_of_it else most):
            frames = min(ready, most)
            if block := self._block(known, frames):
                known, found = self._with_block(known, block)
                timings += found
            ready, cursor = ready - frames, known.cursor + frames * stride
            silent_so_far = not known.sums.frames
            known = replace(known, cursor=cursor, begin=cursor if silent_so_far else known.begin)
        if known.evidence is not seen:
            noise = estimate_noise(known.evidence, self.config.observed_noise_var)
            known = replace(known, noise=noise)
        return known, timings

    def _block(self, known: Knowledge, frames: int) -> Block | None:
        start, reach = known.cursor, known.taps - 1
        stop = min(start + (frames + 1) * self.framing.stride + reach, self.end(known))
        references = known.clock.aligned(self.audio, start - reach, stop)
        observed, present = self.audio.observed(start, stop), self.audio.present(start, stop)
        if not references[:, reach : reach + (frames + 1) * self.framing.stride].any():
            return None
        if not observed.any():  # a muted microphone says nothing about the path
            return None
        arguments = known.taps, known.guide, known.noise.density, known.background, self.framing
        block = gather(references, observed, present, frames, *arguments)
        return block if math.isfinite(block.sums.c.sum() + block.sums.variance.sum()) else None

    def _with_block(self, known: Knowledge, block: Block) -> tuple[Knowledge, list[Timing]]:
        known = replace(known, sums=known.sums + block.sums, background=block.background)
        guide = known.guide
        if guide is None:
            return known, []
        cells, stride = block.cells, self.framing.stride
        starts = known.cursor + stride * np.arange(len(block.calm))
        fresh = (starts >= known.evidence_end) & (block.calm > 0) & block.whole
        if self.config.reference_noise_var is None and fresh.any():
            evidence = known.evidence.with_cells(cells, fresh.astype(float), block.power_gain)
            settled = len(evidence.lulls) >= _SETTLED_GROUPS and not known.noise.density.any()
            rest = _REST_BLOCKS * len(starts) if settled else 0
            end = int(starts[-1]) + (1 + rest) * stride
            known = replace(known, evidence=evidence, evidence_end=end)

        gain = cells.gain * (cells.residual_unit / cells.reference_unit)
        found = departures(block.groups, gain, np.square(1 - guide.ignorant), known.noise.density)
        middles = (starts[::GROUP] + np.append(starts[GROUP::GROUP], starts[-1])) / 2 + stride
        timings = [
            Timing(frame, known.clock.lag_at(frame) + late, variance)
            for frame, late, variance in zip(
                middles.tolist(), found.late.tolist(), found.variance.tolist(), strict=True
            )
            if variance < math.inf
        ]
        # Audio that is gathered again has had its say, against a guide that had not seen it.
        new = middles > known.gains[:, -1].max(initial=-math.inf) + GROUP * stride / 2
        # A poor guide's own errors would pass for a moving gain.
        new &= guide.frames > max(_GAIN_LENGTHS * known.taps, self.config.samplerate // 2) and not (
            known.solution and known.solution.end > known.taps
        )
        gains = np.vstack([known.gains, np.column_stack([found.gains, middles])[new]])[
            -GAIN_GROUPS:
        ]
        return replace(known, gains=gains), timings

    def _recent(self, known: Knowledge) -> Excerpt:
        stop, taps = self.end(known), known.taps
        start = stop - min(max(QUICK_TRANSFORM - 4 * taps, 3 * taps), max(known.sums.frames, taps))
        references = known.clock.aligned(self.audio, start - taps + 1, stop)
        return Excerpt(
            references, self.audio.observed(start, stop), self.audio.present(start, stop)
        )

    def _solve(
        self, known: Knowledge, sums: Sums, floor: Array, ending: Ending | None, tolerance: float
    ) -> Knowledge:
        sums, old = sums.with_floor(floor), known.guide
        fit = solve(sums, ending, old, known.noise, floor, self.framing, tolerance)
        if not np.isfinite(fit.weights).all():
            return known
        slide, drift = None, known.drift
        if drift is not None and abs(known.clock.slope) * sums.frames > _NEGLIGIBLE_SLIDE:
            slide = 0 if drift.ppm is None else drift.slope_variance * sums.frames**2 / 12
        solution, guide = assess(
            fit, sums, known.noise, slide, partial(self._recent, known), self.framing
        )
        if not math.isfinite(solution.band_error.sum() + guide.variance.sum()):
            return known
        if old is not None and old.frames > 1.5 * guide.frames:
            apart = power(fft.rfft(old.weights - guide.weights, 2 * (fit.evidence.shape[1] - 1)))
            if 2 * inner(apart, fit.evidence) < _CONTRADICTED * guide.weights.size:
                guide = old
        return replace(known, guide=guide, solution=solution, solved_frames=sums.frames)


def _clocked(known: Knowledge, fit: DriftFit) -> Knowledge:
    """A clock stands still, and the reference is taken as it is, until it is surely wrong."""
    clock = known.clock
    if clock.slope and fit.line.slope**2 < fit.slope_variance * (25 if fit.ppm is None else 1):
        clock = replace(fit.line, slope=0.0)
    elif clock.slope or fit.departs_from(clock):
        clock = fit.line
    return replace(known, drift=fit, clock=clock)


def block_frames(taps: int, framing: Framing) -> int:
    """How many frames are gathered at once."""
    longest = _LONGEST_BLOCK_SECONDS * framing.samplerate
    samples = max(min(max(_BLOCK_LENGTHS * taps, _SHORTEST_BLOCK * framing.stride), longest), taps)
    return max(round(samples / (GROUP * framing.stride)), 1) * GROUP - 1
