"""What a run measures: the snapshot, one log interval, and a bounded history of intervals."""

import math
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

Signal = NDArray[np.floating]

# Ratios are clamped to this, so that JSON stays strict when one side is exactly zero.
DB_LIMIT = 300.0


class Counters(NamedTuple):
    """The kernel's running totals."""

    frames: int
    updates: int
    bad_samples: int
    recoveries: int
    observed_energy: float
    residual_energy: float
    noise_var: float


@dataclass(frozen=True)
class Metrics:
    """The state of a stream. Ratios and counts cover it from its start."""

    frames: int
    nmsd_db: float | None
    """Distance of `impulse_response` from the true response; None without one."""
    update_ratio: float
    attenuation_db: float
    """Energy of the observed signal over that of the residual."""
    reference_noise_var: float
    delay: int
    bad_samples: int
    """NaN or infinite samples, which were treated as zero."""
    recoveries: int
    """Times that the weights ran away and were restarted from zero."""
    noise_uncertain: bool
    """The audio cannot tell reference noise from signal, so giving a variance would help."""
    drift_ppm: float | None = None
    """How much faster the observed signal's clock runs; None while unknown."""
    estimated_nmsd_db: float | None = None
    """NMSD within the valid band, estimated with no truth; None while unknown."""


@dataclass(frozen=True)
class Interval:
    """A stretch of a stream that ends at `time_s`: one row of a log, one point of a curve."""

    time_s: float
    frames: int
    updates: int
    observed_energy: float
    residual_energy: float
    nmsd_db: float | None
    reference_noise_var: float
    delay: int
    drift_ppm: float | None = None
    estimated_nmsd_db: float | None = None

    @property
    def update_ratio(self) -> float:
        return self.updates / max(self.frames, 1)

    @property
    def attenuation_db(self) -> float:
        return ratio_db(self.observed_energy, self.residual_energy)

    def joined(self, later: "Interval") -> "Interval":
        """This interval and the next as one."""
        return replace(
            later,
            frames=self.frames + later.frames,
            updates=self.updates + later.updates,
            observed_energy=self.observed_energy + later.observed_energy,
            residual_energy=self.residual_energy + later.residual_energy,
        )


class IntervalMeter:
    """Turns a stream's blocks and snapshots into consecutive intervals."""

    def __init__(self, samplerate: int, start: Metrics | None = None) -> None:
        """`start` is where a stream stands that does not begin here."""
        self._samplerate, self._updates = samplerate, _updates(start) if start else 0
        self.frames, self._observed_energy, self._residual_energy = 0, 0.0, 0.0

    def add(self, observed: Signal, residual: Signal) -> None:
        """Count a block, which must be free of bad samples."""
        self.frames += len(observed)
        self._observed_energy += energy(observed)
        self._residual_energy += energy(residual)

    def close(self, now: Metrics, end: int | None = None, updates: int | None = None) -> Interval:
        """End the current interval and begin the next.

        If the snapshot is not of this very moment, give the frame, and the updates so far.
        """
        updates = _updates(now) if updates is None else updates
        interval = Interval(
            time_s=(now.frames if end is None else end) / self._samplerate,
            frames=self.frames,
            updates=updates - self._updates,
            observed_energy=self._observed_energy,
            residual_energy=self._residual_energy,
            nmsd_db=now.nmsd_db,
            reference_noise_var=now.reference_noise_var,
            delay=now.delay,
            drift_ppm=now.drift_ppm,
            estimated_nmsd_db=now.estimated_nmsd_db,
        )
        self._updates = updates
        self.frames, self._observed_energy, self._residual_energy = 0, 0.0, 0.0
        return interval


class IntervalHistory:
    """The intervals of a whole run in bounded memory: neighbours merge as it grows."""

    def __init__(self, capacity: int = 2048) -> None:
        self.intervals: list[Interval] = []
        self._pairs = capacity // 2
        self._per_point = 1
        self._added = 0

    def add(self, interval: Interval) -> None:
        points = self.intervals
        if self._added == 2 * self._pairs * self._per_point:
            points[:] = [a.joined(b) for a, b in zip(points[::2], points[1::2], strict=True)]
            self._per_point *= 2
        if self._added % self._per_point:
            points[-1] = points[-1].joined(interval)
        else:
            points.append(interval)
        self._added += 1


def _updates(metrics: Metrics) -> int:
    return round(metrics.update_ratio * metrics.frames)


def energy(signal: Signal) -> float:
    """Sum of squares, in float64."""
    return float(np.einsum("i,i", signal, signal, dtype=np.float64))


def ratio_db(numerator: float, denominator: float) -> float:
    """A ratio of powers in decibels, always finite. Silence over silence is 0 dB."""
    if numerator == denominator:
        return 0.0
    if numerator <= 0 or denominator <= 0:
        return math.copysign(DB_LIMIT, numerator - denominator)
    return max(-DB_LIMIT, min(DB_LIMIT, 10 * (math.log10(numerator) - math.log10(denominator))))


def nmsd_db(response: Signal, truth: Signal, delay: int = 0) -> float:
    """‖response − truth‖² / ‖truth‖² in dB, with `response` from lag `delay`, `truth` from 0.

    Whatever part of either lies outside the other counts as error. Two paths are the columns of
    both arrays, and are judged as one.
    """
    first = min(delay, 0)
    error = np.zeros((max(len(truth), delay + len(response)) - first, *truth.shape[1:]))
    error[-first : len(truth) - first] = truth
    error[delay - first : delay - first + len(response)] -= response
    return ratio_db(energy(error.ravel()), energy(truth.ravel()))
