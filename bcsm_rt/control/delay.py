"""Keeps the taps on the echo: finds the bulk delay, and follows it when it slides or jumps."""

import numpy as np
from scipy import fft

from .echo_search import EchoSearch, sharp_correlation, window_start
from .history import History
from .part import TINY, Array, Part
from .steering import Placement


class DelayTracker(Part):
    STATE = ("search", "kept", "kept_delay", "kept_attenuation", "locked", "rested", "doubts")

    # Ratios of observed to residual energy.
    _CANCELLING = 4.0
    _COLLAPSE = 8.0
    _BLOCKS_OF_REST = 7
    _DOUBTS_TO_LEAVE = 3
    _SHARP = 7.0

    def __init__(self, taps: int, max_delay: int, samplerate: int) -> None:
        self._taps, self._max_delay, self._samplerate = taps, max_delay, samplerate
        self.search = EchoSearch(max_delay, samplerate)
        self.block = self.search.block
        self._jump_span = fft.next_fast_len(self.block + max_delay + taps, real=True)
        self.span = max(self.search.span, self._jump_span)
        # The last weights that worked: after a jump they still do, at another lag.
        self.kept = np.zeros(taps)
        self.kept_delay = 0
        self.kept_attenuation = 0.0
        self.locked = False
        self.rested = 0
        self.doubts = 0
        """Searches in a row that found the echo outside the taps."""
        self.jumped = False
        """Whether the latest placement moved the path, and not just the window around it."""

    def update(self, history: History, weights: Array, delay: int) -> Placement | None:
        """Look at the last block. Return a placement if the taps should move."""
        self.jumped = False
        _, observed, residual = history.last(self.block)
        observed_power, residual_power = float(observed.var()), float(residual.var())
        attenuation = observed_power / (residual_power + TINY)

        cancelling = attenuation > self._CANCELLING
        if cancelling and attenuation > self.kept_attenuation / 2:
            self.kept[:], self.kept_delay = weights, delay
            self.kept_attenuation = min(attenuation, 100.0)
        elif cancelling:
            self.kept_attenuation *= 0.9
        if attenuation < max(1, self.kept_attenuation / self._COLLAPSE) and self.kept_attenuation:
            placement = self._after_jump(history, min(observed_power, residual_power))
            if placement:
                self.jumped = self.locked = True
                self.search.forget()
                return placement

        # A filter that is doing its job needs only an occasional second opinion.
        working = self.locked and self.kept_attenuation > 0 and attenuation > 0.9
        if working and self.rested < self._BLOCKS_OF_REST and not self.doubts:
            self.rested += 1
            return self._after_slide(weights, delay) if cancelling else None
        self.rested = 0
        peak = self.search.update(history.reference(self.search.span, 0), observed)
        if peak is None:
            self.doubts = 0
            return None
        was_locked, self.locked = self.locked, True
        if was_locked and delay <= peak < delay + self._taps * 3 // 4:
            self.doubts = 0
            return self._after_slide(weights, delay) if cancelling else None
        self.doubts += 1
        if was_locked and self.doubts < self._DOUBTS_TO_LEAVE:
            return None
        self.doubts = 0
        start = window_start(self.search.profile(), peak, self._taps, self._samplerate, delay)
        return self._moved(weights, delay, start)

    def _after_slide(self, weights: Array, delay: int) -> Placement | None:
        power = np.square(weights)
        peak = int(power.argmax())
        # Gradient noise lies on all taps alike, and must not pass for the path's onset.
        power[power < 50 * np.median(power[:: max(self._taps // 128, 1)])] = 0
        if not power[peak]:
            return None
        start = window_start(power, peak, self._taps, self._samplerate, current=0)
        if start < 0:  # the first taps are restless, so only a main arrival there is a reason
            power[power < power[peak] / 4] = 0
            start = min(window_start(power, peak, self._taps, self._samplerate, current=0), 0)
        return self._moved(weights, delay, delay + start)

    def _after_jump(self, history: History, power_to_beat: float) -> Placement | None:
        """The kept weights at the lag where they fit the last block, if they fit it well."""
        size, block = self._jump_span, self.block
        reference, observed = history.reference(size, 0), np.zeros(size)
        observed[-block:] = history.last(block)[1]
        echo = fft.rfft(reference - reference.mean()) * fft.rfft(self.kept, size)
        match = sharp_correlation(fft.rfft(observed) * echo.conj(), size)
        # The window may have to start before lag 0, where its first taps are cut off.
        lags = np.arange(-(self._taps // 4), self._max_delay + 1)
        lag = int(lags[match[lags].argmax()])
        # A hum fits at many lags, but makes no peak that stands out.
        if lag == self.kept_delay or match[lag] < self._SHARP * match[lags].std():
            return None
        estimate = np.roll(fft.irfft(echo, size), lag)[-block:]
        if np.var(observed[-block:] - estimate) > power_to_beat / 2:
            return None
        self.kept_delay = max(lag, 0)
        self.kept[:] = shifted(self.kept, self.kept_delay - lag)
        return Placement(self.kept.copy(), self.kept_delay)

    def _moved(self, weights: Array, delay: int, start: int) -> Placement | None:
        start = min(max(start, 0), self._max_delay)
        return None if start == delay else Placement(shifted(weights, start - delay), start)


def shifted(weights: Array, by: int) -> Array:
    """The same path, seen through a window that starts `by` samples later."""
    moved = np.zeros_like(weights)
    if abs(by) < len(weights):
        kept = len(weights) - abs(by)
        moved[max(-by, 0) :][:kept] = weights[max(by, 0) :][:kept]
    return moved
