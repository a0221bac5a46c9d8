"""The fit of a whole take: its lags, its drift, its reference's noise and its weights, in rounds.

The taps start as a few milliseconds around the peak. Each round solves for them, and then asks the
residual whether the path reaches further (`lags.py`) and whether the clocks differ (`drift.py`).
Growing from few taps keeps the noise low, so that even a faint path is seen. The first rounds are
plain least squares, since a path that is still missing would pass for a disturbance.
Tested against known paths in tests/estimation/recording/test_fit.py.
"""

import math

import numpy as np

from ...config import Config
from ...limits import MAX_DRIFT_PPM, MAX_TAPS
from ...system.log import logger
from ..delay.model import DelayModel
from ..dsp.arrays import EPS, inner, rewindowed
from ..dsp.audio import Audio
from ..dsp.stft import stft_for
from ..dsp.take import Take
from ..noise.pauses import PauseStatistics
from ..noise.reference import ReferenceNoise, estimate_reference_noise
from ..residual.exposure import Exposure
from ..residual.lags import Missed, scan_lags
from ..residual.steady_noise import may_matter, steady_noise
from ..residual.take import TakeResidual
from ..response.correlations import Correlations
from ..response.solver import Solution
from .drift import SlopeStep, slope_step
from .equations import Equations
from .order import LONGEST_RUN, shortest_taps
from .prior import first_prior, prior_from

_MOST_ROUNDS = 14  # of each stage; most takes need five in the first, and one or two in the others
_ROUGH, _FINE = 0.1, 0.003  # the solver's tolerance: after the taps have changed, and otherwise
_NEW_NOISE_SHARE = 0.1  # of the residual is taken for noise, when new taps may explain the rest
_FIRST_SECONDS, _FIRST_TAPS = 0.004, 24  # on each side of the peak, whichever is more
_LONG_TAKE, _PART_DIVISOR = 800_000, 4  # frames; and the fraction of them that the first rounds use
_PART_LENGTHS = 25  # of the filter must fit in that part, or its noise would mislead
_SPARES = 2.0, 1.2  # times what the residual shows is added: at first, and after an overshoot
_LEAST_GROWTH, _MOST_GROWTH = (0.15, 0.5), 3  # of the taps: ahead and beyond, and on either side
_FAR_FEWER = 0.7  # of the taps: a path that fits in so few is fitted again
_AT_REST = 0.1  # of the observed level: a take that starts quieter began with the path at rest
_LEAST_UNHEARD = 256  # frames of a sweep's echo; to miss fewer does no harm
_FAR_MORE = 2  # times the residual: fewer taps that left so much need not be tried again
_SPARE_DIVISOR = 8  # of those, on each side, since the test misses the faintest
_MARGIN_DIVISOR, LEAST_MARGIN = 20, 64  # of the taps, and in taps: what is faded at each end
_MARGIN_VALUES = 4  # independent ones, which take many taps in a narrow band
_LIVE = 4  # times the noise that the taps absorb
_SHORT_DIVISOR = 4  # of a short path: a wider margin than this would add too much noise
_MOST_TAPS = MAX_TAPS - 4096  # which leaves room for a margin
_LEAST_NMSD = 1e-11  # less of the path is lost in float32 anyway
_DRIFT_SIGMAS = 3.0  # a lesser slope is taken as 0, which spares resampling the reference
# In samples over the take, if the residual is as loud as the echo. A lesser slide adds little to
# the residual, and so can wait until the taps have grown.
_EARLY_SLIDE = 0.3
_LIKE_THE_ECHO = 0.25  # their correlation coefficient
_SETTLED_CHI2 = 0.3  # a tap: a step that explains less leaves little for the next


def margin_for(taps: int, bandwidth: float = 1.0) -> int:
    """How many taps are added on each side of a path that fills this share of the frequencies."""
    least = min(max(LEAST_MARGIN, round(_MARGIN_VALUES / bandwidth)), taps // _SHORT_DIVISOR + 4)
    return min(max(taps // _MARGIN_DIVISOR, least), (MAX_TAPS - taps) // 2)


class TakeFit:
    """The fit to the observed frames in `span`. `peak` is about the lag of the path's peak.

    The taps do not grow for less of the path than `least_nmsd`.
    """

    sums: Correlations
    solution: Solution
    equations: Equations
    residual: TakeResidual
    _exposure: Exposure
    _needs_equations: bool
    _has_new_taps: bool

    def __init__(
        self, config: Config, audio: Audio, span: range, peak: DelayModel, least_nmsd: float
    ) -> None:
        self._least_nmsd = least_nmsd
        self.config, self.audio, self.span = config, audio, span
        self._stft, self._searched_slope = stft_for(config.samplerate), peak.slope
        side = max(round(_FIRST_SECONDS * config.samplerate), _FIRST_TAPS)
        shape = config.references, self._stft.bins
        self.delay, self.weights = peak, np.zeros((config.references, 0))
        self.slope: SlopeStep | None = None
        """What is left of the drift; None if the take cannot show any."""
        self.noise = ReferenceNoise.given(config.reference_noise_var, shape)
        self.pauses = PauseStatistics.empty(*shape)
        self.steady_noise: ReferenceNoise | None = None
        self._is_robust, self._shows_drift = False, True
        self._left: dict[int, float] = {}  # by number of taps, the share that they left unexplained
        self._spare, self._least_growth = _SPARES[0], _LEAST_GROWTH
        self._move_taps(*self._first_taps(side))
        if self._exposure.is_one_blow:
            # Before it the path was at rest. Unless that is said, the first taps may be anything.
            self.span = range(span.start - side - margin_for(len(span)), span.stop)
            self._move_taps(0, self.weights.shape[1])
        self.prior = first_prior(self.residual.take)

        self._converge()
        change = self._slope_change(is_early=False) if self.slope else 0.0
        if max(self._too_few(), default=0) < LONGEST_RUN:
            self._drop_idle_taps()
        self._tilt(change)
        self._begin_at_rest()
        self._is_robust, taps = True, self.weights.shape[1]
        self.margin = margin_for(taps, self._bandwidth())
        """The taps at each end that lie outside the path."""
        self._move_taps(-self.margin, taps + 2 * self.margin)
        self._estimate_noise()
        self._converge()
        is_noisy = self.noise.psd.any()
        self._estimate_noise(by_ripple=True)  # which needs good weights, and pauses gain by them
        if (is_noisy or self.noise.psd.any()) and config.reference_noise_var is None:
            self._converge()

    def release(self) -> None:
        """Let go of the arrays that are as long as the take. `residual` and `equations` go too."""
        del self.residual, self.equations, self._exposure

    def _first_taps(self, side: int) -> tuple[int, int]:
        """Where to move the taps, and how many. A long take's first rounds run on a part of it."""
        span, first, taps = self.span, -side, 2 * side
        if len(span) < _LONG_TAKE:
            return first, taps
        self.span = span[len(span) // _PART_DIVISOR :][: len(span) // _PART_DIVISOR]
        self._move_taps(first, taps)
        exposure, first = self._exposure, 0
        is_steady = not (exposure.is_swept or exposure.is_one_blow)
        if is_steady and exposure.take.x.any() and np.ptp(exposure.take.d):
            self.prior = first_prior(exposure.take)
            while True:
                self._solve()
                ahead, beyond = self._growth()
                first, taps = -ahead, taps + ahead + beyond
                if not (ahead or beyond) or taps * _PART_LENGTHS > len(self.span):
                    break
                self._move_taps(first, taps, keeps_residual=True)
        self.span = span
        return first, taps

    def _converge(self) -> None:
        is_sliding = True
        for rounds_left in reversed(range(_MOST_ROUNDS)):
            self._solve()
            ahead, beyond = self._growth()
            grows, change = bool(ahead or beyond), 0.0
            if self._shows_drift:
                if is_sliding or not grows:
                    self.slope = slope_step(self.residual, self.equations)
                change = self._slope_change(is_early=grows or not self._is_robust)
            is_sliding, taps = bool(change), self.weights.shape[1]
            explained = self.solution.correction * len(self.span) / self.weights.size
            is_settled = explained < _SETTLED_CHI2 or not self._is_robust
            is_settled &= not self._is_held_back()
            if not rounds_left or (is_settled and not (grows or change)):
                return
            self._tilt(change)
            if grows or change:
                is_same = not (change or self.noise.psd.any())
                self._move_taps(-ahead, taps + ahead + beyond, keeps_residual=is_same)

    def _is_held_back(self) -> bool:
        """Whether the residual is much like the echo. It has then passed for noise in the solve."""
        e, y = self.residual.raw, self.residual.echo
        return inner(e, y) > _LIKE_THE_ECHO * math.sqrt(inner(e, e) * inner(y, y))

    def _solve(self) -> None:
        residual, take = self.residual, self._exposure.take
        if self._needs_equations:
            self.equations = Equations(take, residual, self.noise, self.prior.generous)
        self.equations.prior_power, self._needs_equations = self.prior.generous, False
        spectrum = residual.spectrum if residual.take is take else take.spectrum(residual.robust)
        self.sums = self.equations.sums(self.weights, spectrum, residual.psd)
        share, tolerance = (_NEW_NOISE_SHARE, _ROUGH) if self._has_new_taps else (1, _FINE)
        self.solution = self.equations.solved(
            self.sums, self.weights, share * residual.psd, tolerance
        )
        self.weights, self._has_new_taps = self.solution.weights, False
        self.residual = TakeResidual(self._exposure, self.weights, robust=self._is_robust)
        self._left[self.weights.shape[1]] = self.residual.unexplained
        self.prior = prior_from(self.residual, self.noise)

    def _growth(self) -> tuple[int, int]:
        """How many taps to add ahead, and beyond."""
        found = scan_lags(
            self.residual,
            self.equations.z_spectra,
            self.equations.noise_energy,
            is_distorted=self._least_nmsd > 0,
        )
        taps = self.weights.shape[1]
        wanted = [
            self._is_worth(side)
            and min(max(self._spare * side.lags, least * taps), _MOST_GROWTH * taps)
            for side, least in zip((found.ahead, found.beyond), self._least_growth, strict=True)
        ]
        for side, echo in enumerate((found.early_echo, found.late_echo)):
            if echo and self._is_worth(echo):
                wanted[side] = echo.lags + taps
        if self._exposure.is_one_blow:  # no tap is seen whose echo comes before the span
            take = self._exposure.take
            blow = int(np.abs(take.x).max(axis=0).argmax()) - take.reach
            wanted[0] = min(wanted[0], max(blow - margin_for(len(self.span)), 0))
        room = min(_MOST_TAPS, len(self.span)) - taps
        if room < taps / _MARGIN_DIVISOR:
            return 0, 0
        ahead, beyond = (int(lags * min(room / (sum(wanted) + 1), 1)) for lags in wanted)
        return ahead, beyond

    def _is_worth(self, missed: Missed) -> bool:
        echo = self.residual.echo_energy
        return bool(
            missed.lags
            and inner(missed.share, echo) > max(self._least_nmsd, _LEAST_NMSD) * echo.sum()
        )

    def _slope_change(self, *, is_early: bool) -> float:
        step, slope, frames = self.slope, self.delay.slope, len(self.span)
        if step is None:  # fewer taps may have shown a false one
            self._shows_drift = False
            return self._searched_slope - slope
        error, most = math.sqrt(step.variance), 1.2e-6 * MAX_DRIFT_PPM
        if abs(slope + step.value) < (2 if slope else _DRIFT_SIGMAS) * error:
            return -slope
        slide = is_early * _EARLY_SLIDE * math.sqrt(self.residual.unexplained)
        if abs(step.value) < max(error, slide / frames):
            return 0.0
        return min(max(slope + step.value, -most), most) - slope

    def _tilt(self, change: float) -> None:
        """Add this to the drift. The taps must then be moved, to make the equations anew."""
        if change:
            middle = (self.span.start + self.span.stop) // 2
            lag, slope = self.delay.lag_at(middle), self.delay.slope + change
            self.delay = DelayModel(lag if slope else round(lag), slope, middle)
            if self.slope and self.slope.absorbed.shape == self.weights.shape:
                self.weights = self.weights + change * self.slope.absorbed

    def _begin_at_rest(self) -> None:
        """Count the silence before a sweep with no lead-in, if the taps reach back into it.

        Otherwise nothing holds those taps to zero in the bands that the sweep passed first.
        """
        take = self._exposure.take
        unheard = take.reach - int(take.x.any(axis=0).argmax())
        is_quiet = np.abs(take.d[:_FIRST_TAPS]).max() < _AT_REST * take.d.std()
        if _LEAST_UNHEARD < unheard < take.reach and is_quiet and self._exposure.is_swept:
            self.span = range(self.span.start - unheard - margin_for(take.taps), self.span.stop)

    def _too_few(self) -> list[int]:
        """The numbers of taps that have left far more than these do."""
        return [n for n, left in self._left.items() if left > _FAR_MORE * self.residual.unexplained]

    def _drop_idle_taps(self) -> None:
        """Growth overshoots, most of all on music, whose notes blur the residual's lags."""
        core, weights = shortest_taps(
            self.residual, self.prior.generous, float(self.solution.shrinkage.mean())
        )
        spare = len(core) // _SPARE_DIVISOR + 2
        if len(core) + 2 * spare < _FAR_FEWER * weights.shape[1]:
            self.weights = weights
            self._move_taps(core.start - spare, len(core) + 2 * spare)
            self._shows_drift = True  # too many taps may have hidden it
            self._spare, self._least_growth = _SPARES[1], _LEAST_GROWTH[:1] * 2

    def _bandwidth(self) -> float:
        """The share of the frequencies that the echo fills, in effect."""
        residual = self.residual
        is_live = residual.take.x_energy * residual.gain > self.weights.size * _LIVE * residual.psd
        gain = residual.gain * is_live + EPS
        return float(gain.mean() ** 2 / np.square(gain).mean())

    def _estimate_noise(self, *, by_ripple: bool = False) -> None:
        if self.config.reference_noise_var is not None:
            return
        residual, take, was_noisy = self.residual, self.residual.take, self.noise.psd.any()
        if was_noisy or not by_ripple:
            pauses = PauseStatistics.empty(*self.noise.psd.shape)
            self.pauses = pauses.with_block(residual.spectrograms(), take.is_whole.astype(float))
        played = take.x_energy / take.frames
        by_bin = residual.gain, played, residual.psd, self.noise.trust
        if by_ripple and may_matter(*by_bin, self.weights.size / take.frames):
            self.steady_noise = steady_noise(residual)
        known = self.config.observed_noise_var
        self.noise = estimate_reference_noise(self.pauses, self.steady_noise, known)
        if was_noisy or self.noise.psd.any():
            self._needs_equations, self.prior = True, prior_from(residual, self.noise)

    def _move_taps(self, first: int, taps: int, *, keeps_residual: bool = False) -> None:
        self._has_new_taps = taps != self.weights.shape[1]
        self.delay = self.delay.moved(first * (1 - self.delay.slope))
        self.weights = rewindowed(self.weights, first, taps)
        excerpt = self.delay.excerpt(self.audio, self.span.start, self.span.stop, taps)
        self._exposure, self._needs_equations = Exposure(Take(excerpt, self._stft)), True
        lag, ppm = self.delay.lag_at(self.span.start), 1e6 * self.delay.slope
        logger.debug("fitting %d taps from lag %.0f, with a drift of %.2f ppm", taps, lag, ppm)
        if not keeps_residual:
            self.residual = TakeResidual(self._exposure, self.weights, robust=self._is_robust)
