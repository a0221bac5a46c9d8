"""Keeps the taps on the echo: finds the bulk delay, and follows it when it slides or jumps."""

import math

import numpy as np
from scipy import fft

from ... import _scans
from ..history import History
from ..part import TINY, Array, Part
from ..steering.levels import measure
from ..steering.settings import Placement
from .echo_search import EchoSearch, flattened, window_start


class DelayTracker(Part):
    STATE = (
        *("search", "kept", "kept_delay", "kept_attenuation", "kept_level"),
        *("locked", "peak", "lead", "rested", "doubts", "tries", "fruitless"),
    )

    # Ratios of observed to residual energy.
    _CANCELLING = 4.0
    _COLLAPSE = 8.0
    _ACTIVE_SHARE = 0.05
    _BLOCKS_OF_REST = 11
    _PATIENCE = 16
    _MOST_TRIES = 12
    _DOUBTS_TO_LEAVE = 3
    _SHARP = 7.0
    _SLIDE_SECONDS = 0.0015

    def __init__(self, taps: int, max_delay: int, samplerate: int) -> None:
        self._taps, self._max_delay, self._samplerate = taps, max_delay, samplerate
        self.search = EchoSearch(max_delay, samplerate)
        self.block = self.search.block
        self._jump_span = fft.next_fast_len(self.block + max_delay + taps, real=True)
        self.span = max(self.search.span, self._jump_span)
        # The last weights that worked: after a jump they still do, at another lag.
        self.kept = np.zeros(taps)
        self.kept_delay = 0
        self.kept_attenuation = self.kept_level = 0.0
        self.locked = False
        self.peak = 0
        """The lag of the path's peak when last seen, or 0."""
        self.lead = 0
        """How many taps came before that peak when the window was placed."""
        self.rested = 0
        self.doubts = 0
        """Searches in a row that found the echo outside the taps."""
        self.tries = 0
        """Blocks in which the kept weights have failed since they last worked."""
        self.fruitless = 0
        """Searches in a row that found no echo."""
        self.jumped = False
        """Whether the latest placement moved the path, and not just the window around it."""

    def update(self, history: History, weights: Array, delay: int) -> Placement | None:
        """Look at the last block. Return a placement if the taps should move."""
        self.jumped = False
        levels = measure(history, self.block)
        attenuation = levels.observed / (levels.residual + TINY)
        cancelling = attenuation > self._CANCELLING
        if cancelling and attenuation > self.kept_attenuation / 2:
            self.kept[:], self.kept_delay = weights, delay
            self.kept_attenuation, self.kept_level = min(attenuation, 100.0), levels.reference
            self.tries = 0
        elif cancelling:
            self.kept_attenuation *= 0.9

        # One heavy task a call: a try at a jump takes turns with the search.
        collapsed = attenuation < min(max(1, self.kept_attenuation / self._COLLAPSE), 2)
        active = levels.reference > self._ACTIVE_SHARE * self.kept_level
        if collapsed and active and self.kept_attenuation and self.tries < self._MOST_TRIES:
            self.tries += 1
            if self.tries % 3:
                return self._after_jump(history, min(levels.observed, levels.residual))
        elif self.rested < self._rest(attenuation):
            self.rested += 1
            return self._after_slide(weights, delay) if cancelling and self.rested == 4 else None
        self.rested = 0
        return self._after_search(history, weights, delay, cancelling)

    def _rest(self, attenuation: float) -> int:
        """Blocks between searches. A filter that works needs only an occasional second opinion."""
        if self.doubts:
            return 0
        if self.locked and attenuation > 0.9 and (self.kept_attenuation or attenuation > 1.1):
            return self._BLOCKS_OF_REST if self.tries < 3 else 2
        return 0 if self.fruitless < self._PATIENCE else 2

    def _after_search(
        self, history: History, weights: Array, delay: int, cancelling: bool
    ) -> Placement | None:
        reference = history.reference(self.search.span, 0)
        if not reference[-self.block :: 8].any() and not reference.any():
            return None
        peak = self.search.update(reference, history.last(self.block)[1])
        self.fruitless = self.fruitless + 1 if peak is None else 0
        if peak is None:
            self.doubts = 0
            return None
        was_locked, self.locked = self.locked, True
        if was_locked and delay <= peak < delay + self._taps - self._taps // 4:
            self.lead = self.lead if self.peak else peak - delay
            self.doubts, self.peak = 0, peak
            return self._after_slide(weights, delay) if cancelling else None
        self.doubts += 1
        if was_locked and self.doubts < self._DOUBTS_TO_LEAVE:
            return None
        self.doubts, self.peak, self.lead = 0, peak, max(peak - delay, 0)
        start = window_start(self.search.profile(), peak, self._taps, self._samplerate, delay)
        return self._moved(weights, delay, start)

    def _after_slide(self, weights: Array, delay: int) -> Placement | None:
        """Follow the peak from where it was. A move discards the gathered sums, so the shapes that
        a narrow-band reference, such as a sweep, gives the weights must not cause one."""
        power, near = np.square(weights), math.ceil(self._SLIDE_SECONDS * self._samplerate)
        if not self.peak:
            strongest = int(power.argmax())
            if strongest > near or not delay:
                self.peak, self.lead = delay + strongest, strongest
            return None
        first = min(max(self.peak - delay - near, 0), self._taps - 1)
        peak = first + int(power[first : first + 2 * near + 1].argmax())
        # Gradient noise lies on all taps alike, and must not pass for the path's onset.
        power[power < 50 * np.median(power[:: max(self._taps // 128, 1)])] = 0
        if power[peak] <= power.max() / 10:
            return None
        self.peak = delay + peak
        start = window_start(power, peak, self._taps, self._samplerate, current=0)
        slid = self.lead - peak
        if start < 0:
            start = -slid if slid > max(min(near, self._taps // 16), 2) else 0
        elif -slid <= near and peak <= self._taps // 2:
            start = 0
        return self._moved(weights, delay, delay + start)

    def _after_jump(self, history: History, power_to_beat: float) -> Placement | None:
        """The kept weights at the lag where they fit the last block, if they fit it well."""
        size, block = self._jump_span, self.block
        observed, observed_peak = _scans.normalised(history.last(block)[1])
        reference, reference_peak = _scans.normalised(history.reference(size, 0))
        gain = math.sqrt(_scans.norm(self.kept)) + TINY
        rows = np.zeros((4, size), np.float32)  # four rows take no longer than three
        rows[0], rows[1, -block:], rows[2, : self._taps] = reference, observed, self.kept / gain
        spectra = fft.rfft(rows)
        spectra[0] *= spectra[2]
        spectra[1] = flattened(spectra[1] * spectra[0].conj())
        echo, match = fft.irfft(spectra, size)[:2]
        # The window may have to start before lag 0, where its first taps are cut off.
        before = self._taps // 4
        match = np.roll(match, before)[: before + self._max_delay + 1]
        lag = int(match.argmax()) - before
        # A hum fits at many lags, but makes no peak that stands out.
        if lag == self.kept_delay or match.max() <= self._SHARP * match.std():
            return None
        estimate = np.roll(echo, lag)[-block:] * np.float64(reference_peak * gain)
        if np.var(observed * np.float64(observed_peak) - estimate) > power_to_beat / 2:
            return None
        self.jumped = self.locked = True
        self.search.forget()
        self.peak = max(lag + int(np.abs(self.kept).argmax()), 0)
        self.kept_delay = max(lag, 0)
        self.kept[:] = shifted(self.kept, self.kept_delay - lag)
        return Placement(self.kept.copy(), self.kept_delay)

    def _ranges(self) -> dict[str, tuple[int, int]]:
        return {"kept_delay": (0, self._max_delay)}

    def _moved(self, weights: Array, delay: int, start: int) -> Placement | None:
        start = min(max(start, 0), self._max_delay)
        if start == delay:
            return None
        self.lead = max(self.peak - start, 0)
        return Placement(shifted(weights, start - delay), start)


def shifted(weights: Array, by: int) -> Array:
    """The same path, seen through a window that starts `by` samples later."""
    moved = np.zeros_like(weights)
    if abs(by) < len(weights):
        kept = len(weights) - abs(by)
        moved[max(-by, 0) :][:kept] = weights[max(by, 0) :][:kept]
    return moved
