"""What the supervisor knows, as a `Measurement`."""

import math
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from ..config import Config
from ..measurement import Measurement, third_octave_centres, unjudged
from ..metrics import Signal
from .arrays import Array, rewindowed
from .knowledge import Knowledge
from .response.error import Solution, band_edges
from .response.findings import Case, Clipping, findings, noise_doubt_db


@dataclass(frozen=True)
class Report:
    """Knowledge, with the view of it that holds at one moment."""

    config: Config
    known: Knowledge
    delay: int
    start: int
    """The known tap that lies at lag `delay`."""
    searched: range
    clipping: Clipping

    @property
    def solution(self) -> Solution | None:
        """The one that describes the response, which under the published algorithms none does."""
        return self.known.solution if self.config.algorithm == "auto" else None

    @property
    def drift_ppm(self) -> float | None:
        drift = self.known.drift
        return drift.ppm if drift is not None and self._case.has_path else None

    @property
    def estimated_nmsd_db(self) -> float | None:
        solution = self.solution
        if solution is None or solution.valid is None or not self._case.has_path:
            return None
        return 10 * math.log10(solution.share(solution.band_error))

    @property
    def is_ripe(self) -> bool:
        """Whether there has been time enough to find any path."""
        waited = self.clipping.frames > len(self.config.lags) + 2 * self.config.samplerate
        return waited or self.estimated_nmsd_db is not None

    @property
    def noise_var(self) -> float:
        told = self.config.reference_noise_var
        return float(self.known.noise.density.mean()) if told is None else told

    @property
    def advice(self) -> list[str]:
        if (doubt := self.noise_doubt_db) is None:
            return []
        low = -20 * math.log10(1 - 10 ** (doubt / 20))
        return [
            "this audio cannot tell the reference's noise from its signal, which may leave the "
            f"response {low:.2g} dB too weak (an NMSD of {doubt:.0f} dB); reference_noise_var "
            "(0 for a clean file) or observed_noise_var would settle it"
        ]

    @property
    def noise_doubt_db(self) -> float | None:
        told = self.config.reference_noise_var, self.config.observed_noise_var
        wanted = told == (None, None) and self._case.has_path
        return noise_doubt_db(self.solution) if wanted else None

    def measurement(self, weights: Array) -> Measurement:
        """`weights` stand in where there is no solution."""
        config, solution = self.config, self.solution
        if solution is not None:
            weights = rewindowed(solution.response, self.start, self.known.taps)
        result = unjudged(by_column(weights, config.dtype), self.delay, config.samplerate)
        if config.algorithm != "auto" and config.delay != "auto":  # nothing has listened
            return result
        result = replace(result, drift_ppm=self.drift_ppm, findings=tuple(findings(self._case)))
        if solution is None or not self._case.has_path:
            return result
        edges, valid = band_edges(config.samplerate), solution.valid
        return replace(
            result,
            estimated_nmsd_db=self.estimated_nmsd_db,
            valid_band_hz=valid and (float(edges[valid.start]), float(edges[valid.stop])),
            band_hz=third_octave_centres(config.samplerate),
            band_error_db=np.asarray(by_column(solution.band_error_db, "float64"), np.float64),
        )

    @cached_property
    def _case(self) -> Case:
        known = self.known
        return Case(
            known.solution,
            known.sighted,
            known.backwards,
            self.searched,
            self.clipping.share,
            known.jumps,
            known.gains,
            self.config.samplerate,
            self.config.chooses_taps,
        )


def reported_delay(config: Config, known: Knowledge, frame: int, lead: int) -> int:
    """The lag of the first tap at this frame, for a reference that is fed `lead` samples early."""
    first_tap, guide, solution = (
        round(known.clock.lag_at(frame)) - lead,
        known.guide,
        known.solution,
    )
    if config.delay != "auto":
        # A drifting path slides along the taps, and moves the delay only if it would slide off.
        if not config.steered or solution is None:
            return config.delay - lead
        earliest = first_tap - max(known.taps - solution.end, 0)
        latest = first_tap + min(max(solution.onset, 0), known.taps)
        return min(max(config.delay - lead, earliest), latest)
    if not config.steered:
        return min(max(first_tap + lead, 0), config.max_delay) - lead
    # Taps before lag 0 that hold nothing are no reason to say that the observed signal leads.
    return 0 if guide is not None and first_tap < 0 <= first_tap + guide.onset else first_tap


def by_column(rows: Array, dtype: str) -> Signal:
    """As users see it: a vector for one reference, and a column each for two."""
    return rows[0].astype(dtype) if len(rows) == 1 else rows.T.astype(dtype, order="C")
