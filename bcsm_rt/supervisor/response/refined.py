"""The refined response: gathers correlations while streaming, and solves them when asked."""

import copy
from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from ... import _scans
from ...config import Config
from ..history import History
from ..noise.cells import Cells, Floats, Framing
from ..noise.spectrum import NoiseSpectrum
from ..part import TINY, Array, Part, power_of_two
from .correlations import Ages, correlate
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
    STATE = ("noise", "ages", "pending", "barred", "begun", "lag")

    _BLOCK_SECONDS = 0.6
    # A longer block is more efficient, but would hold up an audio callback.
    _QUICK_BLOCK = 16_384
    _MIN_FRAMES = 2

    def __init__(self, config: Config, hop: int) -> None:
        self._config, self._taps = config, config.taps
        self._framing = Framing(config.samplerate)
        usual = min(self._BLOCK_SECONDS * config.samplerate, self._QUICK_BLOCK)
        self.block = power_of_two(max(usual, config.taps, 8 * self._framing.frame, 4 * hop))
        self._most_pending = self.block + config.taps + 2 * self._framing.frame
        self.span = self._most_pending + config.taps + 2 * hop
        self.noise = NoiseSpectrum(self._framing.bins, self.block / config.samplerate)
        self.ages = Ages(config.taps, self._framing.bins)
        self.pending = self._framing.stride
        """Samples since the start of the next frame. The first straddles the stream's start."""
        self.barred = 0
        """Samples still to be left out, because their past is not in the history."""
        self.begun = self.lag = 0
        self._at_hand: tuple[Stretch, Cells] | None = None

    def restart(self, path_kept: bool) -> None:
        """Start the next frame now, as the reference before it was met at another delay."""
        self.pending = self.begun = 0
        if not path_kept:
            self.ages.forget()
            self.noise.forget()

    def skip(self, moment: Moment) -> None:
        """Take all that is pending, and leave out what would reach back across a gap."""
        self.finish(moment)
        self.begin(moment)
        self.finish(moment)
        self.barred = self.pending + moment.delay + self._taps

    def begin(self, moment: Moment) -> Cells | None:
        """Show the pending frames to the noise tracker, and return them unless they are silent.

        Call `finish` within two hops: both at once would hold up an audio callback.
        """
        left_out = min(self.barred, self.pending)
        self.barred -= left_out
        self.pending = min(self.pending - left_out, self._most_pending)
        frames = self._whole_frames(self.pending)
        if not frames:
            return None
        stretch = self._stretch(moment, self.pending, frames)
        if not stretch.audible.any():
            self.pending -= frames * self._framing.stride
            return None
        self.begun, self.lag = frames, _peak(moment.weights)
        cells = self._analyse(stretch, self.lag)
        self.noise.update(cells, self.lag)
        self._at_hand = stretch, cells
        return cells

    def finish(self, moment: Moment) -> None:
        """Add the frames that were begun to the sums."""
        if not self.begun:
            return
        if self._at_hand is None:  # the state was loaded in between
            stretch = self._stretch(moment, self.pending, self.begun)
            self._at_hand = stretch, self._analyse(stretch, self.lag)
        self.ages.add(self._summarise(*self._at_hand, moment, self.noise))
        self.pending -= self.begun * self._framing.stride
        self.begun, self._at_hand = 0, None

    def solver(self, moment: Moment) -> Callable[[], Array]:
        """A function that solves the sums as they are now. It works on copies."""
        pending = min(self.pending - self.barred, self._most_pending)
        frames = self._whole_frames(pending)
        stretch = self._stretch(moment, pending, frames) if frames else None
        noise, rows = copy.deepcopy(self.noise), list(self.ages.filled().copy())
        shown = self.begun > 0

        def solve() -> Array:
            if stretch and stretch.audible.any():
                lag = _peak(moment.weights)
                cells = self._analyse(stretch, lag)
                if not shown:
                    noise.update(cells, lag)
                noise.estimate()
                rows.insert(0, self._summarise(stretch, cells, moment, noise))
            return Solver(self._config, self._framing, noise, moment.weights).solve(rows)

        return solve

    def _ranges(self) -> dict[str, tuple[int, int]]:
        frames = self._whole_frames(self.pending) if self.pending <= self.span - self._taps else 0
        return {"begun": (0, frames), "lag": (0, self._taps - 1)}

    def _whole_frames(self, pending: int) -> int:
        """How many frames have been followed by all the samples that their correlations reach."""
        frames = (pending - self._taps + 1) // self._framing.stride - 1
        return frames if frames >= self._MIN_FRAMES else 0

    def _stretch(self, moment: Moment, pending: int, frames: int) -> Stretch:
        reach, stride = self._taps - 1, self._framing.stride
        used = (frames + 1) * stride + reach
        reference = moment.history.reference(pending + reach, moment.delay)[: used + reach]
        rows = (reference, *moment.history.last(pending)[1:, :used])
        signals, peaks = zip(*map(_scans.normalised, rows), strict=True)
        sounding = (reference[reach:used] != 0).reshape(-1, stride).sum(axis=1, dtype=bool)
        return Stretch(list(signals), np.array(peaks), sounding[:-1] & sounding[1:])

    def _analyse(self, stretch: Stretch, lag: int) -> Cells:
        """The stretch's cells, lined up on the path's peak at `lag`."""
        reference, observed, residual = stretch.signals
        aligned = [reference[self._taps - 1 :], observed[lag:], residual[lag:]]
        return self._framing.analyse(aligned, stretch.peaks, stretch.audible)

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


def _peak(weights: Array) -> int:
    return int(np.abs(weights).argmax())
