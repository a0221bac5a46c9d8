"""The refined response: gathers correlations while streaming, and solves them when asked."""

import copy
import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from ..config import Config
from ..metrics import energy
from .cells import Cells, Framing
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
    """Signals that end together. The reference starts taps − 1 samples before the others."""

    reference: Array
    observed: Array
    residual: Array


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
        self.pending -= len(stretch.observed) - self._taps + 1 - self._framing.stride
        cells = self._analyse(stretch, moment.weights, self.noise)
        if cells:
            self.ages.add(self._summarise(stretch, cells, moment, self.noise))
        return cells

    def solver(self, moment: Moment) -> Callable[[], Array]:
        """A function that solves the sums as they are now. It works on copies."""
        stretch = copy.deepcopy(self._pending_stretch(moment))
        noise, rows = copy.deepcopy(self.noise), list(self.ages.filled().copy())

        def solve() -> Array:
            if stretch and (cells := self._analyse(stretch, moment.weights, noise)):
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
        return Stretch(reference, *moment.history.last(pending)[1:, :used])

    def _analyse(self, stretch: Stretch, weights: Array, noise: NoiseSpectrum) -> Cells | None:
        """Cut the stretch into cells, lined up on the path's peak, and show them to `noise`."""
        length = len(stretch.observed) - self._taps + 1
        reference = stretch.reference[self._taps - 1 :][:length]
        if not reference.any():
            return None
        lag = int(np.abs(weights).argmax())
        cells = self._framing.analyse(
            reference, stretch.observed[lag:][:length], stretch.residual[lag:][:length]
        )
        noise.update(cells, lag)
        return cells

    def _summarise(
        self, stretch: Stretch, cells: Cells, moment: Moment, noise: NoiseSpectrum
    ) -> Array:
        """The stretch's `Sums`, flattened."""
        stride, told = self._framing.stride, self._config.reference_noise_var
        x_unit, d_unit = np.float64(cells.reference_unit), np.float64(cells.observed_unit)
        # Cells count by their share of signal, and frames with a second talker hardly at all.
        leak = 4 * moment.leak + 0.02 * energy(moment.weights)
        usual = 4 * moment.noise + leak * x_unit * cells.reference_power.mean(axis=1) + TINY
        calm = usual / np.maximum(d_unit * cells.residual_power.mean(axis=1), usual)
        weight = noise.signal_share(cells, noise.density if told is None else told)
        weight *= np.maximum(calm, 1e-4).astype(np.float32)[:, None]

        instrument = self._framing.synthesise(weight * cells.reference)
        correlations = correlate(instrument, stretch.reference, stretch.observed, self._taps)
        spread = np.square(weight) * cells.reference_power
        return np.concatenate(
            [
                correlations * math.sqrt(x_unit * stride),
                stride * weight[cells.audible].sum(axis=0),
                stride * x_unit * d_unit * np.einsum("tf,tf->f", spread, cells.residual_power),
                stride * d_unit * np.einsum("tf,tf->f", weight, cells.observed_power),
            ]
        )
