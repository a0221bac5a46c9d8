"""The refined response: gathers correlations while streaming, and solves them when asked."""

import copy
from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from .. import _scans
from ..config import Config
from .cells import Cells, Floats, Framing
from .correlations import Ages, correlate
from .history import History
from .noise_spectrum import NoiseSpectrum
from .part import TINY, Array, Part, power_of_two
from .solver import Solver


class Moment(NamedTuple):
    """The stream as it stands. Its residual is usually noise + leak × the reference's power."""

    history: History
    weights: Array
    delay: int
    noise: float
    leak: float


class Stretch(NamedTuple):
    """Normalised copies of the three signals, which end together. The reference starts taps − 1
    samples before the others."""

    signals: list[Floats]
    peaks: Array
    audible: NDArray[np.bool_]


class RefinedResponse(Part):
    STATE = ("noise", "ages", "pending", "barred")

    _BLOCK_SECONDS = 0.3
    _MIN_FRAMES = 2

    def __init__(self, config: Config) -> None:
        self._config, self._taps = config, config.taps
        self._framing = Framing(config.samplerate)
        self.block = power_of_two(
            max(self._BLOCK_SECONDS * config.samplerate, config.taps, 8 * self._framing.frame)
        )
        self._most_pending = self.block + config.taps + 2 * self._framing.frame
        self.span = self._most_pending + config.taps
        self.noise = NoiseSpectrum(self._framing.bins, self.block / config.samplerate)
        self.ages = Ages(config.taps, self._framing.bins)
        self.pending = self._framing.stride
        """Samples since the start of the next frame. The first straddles the stream's start."""
        self.barred = 0
        """Samples still to be left out, because their past is not in the history."""

    def forget(self) -> None:
        self.ages.forget()
        self.noise.forget()

    def gather(self, moment: Moment) -> Cells | None:
        """Add the pending frames to the sums, and return them unless they are silent."""
        stretch = self._pending_stretch(moment)
        left_out = min(self.barred, self.pending)
        self.barred -= left_out
        self.pending -= left_out
        if stretch is None:
            return None
        self.pending -= len(stretch.audible) * self._framing.stride
        if not stretch.audible.any():
            return None
        cells = self._analyse(stretch, moment.weights, self.noise)
        self.ages.add(self._summarise(stretch, cells, moment, self.noise))
        return cells

    def solver(self, moment: Moment) -> Callable[[], Array]:
        """A function that solves the sums as they are now. It works on copies."""
        stretch = self._pending_stretch(moment)
        noise, rows = copy.deepcopy(self.noise), list(self.ages.filled().copy())

        def solve() -> Array:
            if stretch and stretch.audible.any():
                cells = self._analyse(stretch, moment.weights, noise)
                noise.estimate()
                rows.insert(0, self._summarise(stretch, cells, moment, noise))
            return Solver(self._config, self._framing, noise, moment.weights).solve(rows)

        return solve

    def _pending_stretch(self, moment: Moment) -> Stretch | None:
        """Whole frames, and the samples around them that their correlations reach."""
        reach, stride = self._taps - 1, self._framing.stride
        pending = min(self.pending - self.barred, self._most_pending)
        strides = (pending - reach) // stride
        if strides <= self._MIN_FRAMES:
            return None
        used = strides * stride + reach
        reference = moment.history.reference(pending + reach, moment.delay)[: used + reach]
        rows = (reference, *moment.history.last(pending)[1:, :used])
        signals, peaks = zip(*map(_scans.normalised, rows), strict=True)
        sounding = np.any(reference[reach:used].reshape(strides, stride) != 0, axis=1)
        return Stretch(list(signals), np.array(peaks), np.logical_and(sounding[:-1], sounding[1:]))

    def _analyse(self, stretch: Stretch, weights: Array, noise: NoiseSpectrum) -> Cells:
        """Cut the stretch into cells, lined up on the path's peak, and show them to `noise`."""
        lag = int(np.abs(weights).argmax())
        reference, observed, residual = stretch.signals
        aligned = [reference[self._taps - 1 :], observed[lag:], residual[lag:]]
        cells = self._framing.analyse(aligned, stretch.peaks, stretch.audible)
        noise.update(cells, lag)
        return cells

    def _summarise(
        self, stretch: Stretch, cells: Cells, moment: Moment, noise: NoiseSpectrum
    ) -> Array:
        """The stretch's `Sums`, flattened."""
        taps, told = self._taps, self._config.reference_noise_var
        # Cells count by their share of signal, and frames with a second talker hardly at all.
        leak = 4 * moment.leak + 0.02 * _scans.norm(moment.weights)
        usual = 4 * moment.noise + leak * cells.levels[0] + TINY
        calm = np.maximum(usual / np.maximum(cells.levels[2], usual), 1e-4)
        knee = noise.knee(cells, noise.density if told is None else told)
        weighted, by_bin = _scans.weigh(cells.spectra, cells.power, cells.audible, knee, calm)

        instrument = self._framing.synthesise(weighted)
        # An instrument that sums to zero is blind to DC offsets.
        instrument -= instrument.mean()
        r, c = correlate(instrument, stretch.signals[0], stretch.signals[1], taps)
        (x_peak, d_peak, _), (x_unit, d_unit, e_unit) = stretch.peaks, cells.units
        units = self._framing.stride * np.array([[1], [x_unit * e_unit], [d_unit]])
        return np.concatenate(
            [x_peak * x_peak * r[: 2 * taps - 1], x_peak * d_peak * c[:taps], *(units * by_bin)]
        )
