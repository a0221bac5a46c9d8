"""What is known of the path, as a `Measurement`."""

import math
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from ..config import Config
from ..estimation.changes import Snapshot
from ..estimation.diagnostics.findings import Clipping, Symptoms, findings, is_path
from ..estimation.dsp.arrays import Array, rewindowed
from ..estimation.response.response import Response, band_edges
from ..estimation.state import EstimatorState
from ..estimation.update import checked
from ..measurement import Measurement, unjudged
from ..metrics import Signal

_SUSPECTED = 1e-4  # an NMSD from suspected noise that is too small to warn of
_MOST_SUSPECTED = 0.5  # at 1 the response would be infinitely too weak


@dataclass(frozen=True)
class Report:
    """The estimates, as they are seen at one moment."""

    config: Config
    state: EstimatorState
    delay: int
    start: int  # the tap of the response that lies at lag `delay`
    searched: range
    clipping: Clipping
    snapshot: Snapshot | None = None  # the audio of a final solve, to check its response against

    @cached_property
    def checked(self) -> "Report":
        if self.snapshot is None or not self.has_path:
            return self
        return replace(self, state=checked(self.config, self.state, self.snapshot), snapshot=None)

    @property
    def has_path(self) -> bool:
        return is_path(self.state.response, self.state.is_locked)

    @property
    def response(self) -> Response | None:
        """None under the published algorithms, whose answer is their weights."""
        return self.state.response if self.config.algorithm == "auto" else None

    @property
    def drift_ppm(self) -> float | None:
        return self.state.drift.ppm if self.state.drift and self.has_path else None

    @property
    def estimated_nmsd_db(self) -> float | None:
        if not ((response := self.response) and response.valid and self.has_path):
            return None
        return 10 * math.log10(response.share(response.band_error))

    @property
    def noise_var(self) -> float:
        given = self.config.reference_noise_var
        return float(self.state.reference_noise.psd.mean()) if given is None else given

    @property
    def suspected_error(self) -> float | None:
        """The NMSD, as a ratio, from noise that cannot be proven, if that is most of the error."""
        is_given = (self.config.reference_noise_var, self.config.observed_noise_var) != (None, None)
        response = self.response
        if is_given or not (response and response.valid and self.has_path):
            return None
        # Over the band that would be valid but for that noise, since it may have narrowed the band.
        rest = replace(
            response, band_error=np.maximum(response.band_error - response.band_suspected, 0)
        )
        share = rest.share(response.band_suspected)
        is_most = share > max(_SUSPECTED, rest.share(rest.band_error))
        return min(share, _MOST_SUSPECTED) if is_most else None

    @property
    def advice(self) -> list[str]:
        if (error := self.suspected_error) is None:
            return []
        return [
            "this audio cannot tell the reference's noise from its signal, which may leave the "
            f"response {-20 * math.log10(1 - error**0.5):.2g} dB too weak (an NMSD of "
            f"{10 * math.log10(error):.0f} dB); reference_noise_var (0 for a clean file) or "
            "observed_noise_var would settle it"
        ]

    def measurement(self, weights: Array) -> Measurement:
        """`weights` stand in where there is no response."""
        config, state, response = self.config, self.state, self.response
        if response is not None:
            weights = rewindowed(response.weights, self.start, state.taps)
        result = unjudged(by_column(weights, config.dtype), self.delay, config.samplerate)
        if not config.is_tracked:
            return result
        known = state.response, state.is_locked, state.is_swapped, state.jumps, state.faults
        symptoms = Symptoms(*known, self.clipping, self.searched, self.delay - self.start)
        found = tuple(findings(symptoms, config.samplerate, config.chooses_taps))
        result = replace(result, drift_ppm=self.drift_ppm, findings=found)
        if response is None or not self.has_path:
            return result
        edges, valid = band_edges(config.samplerate).tolist(), response.valid
        return replace(
            result,
            estimated_nmsd_db=self.estimated_nmsd_db,
            valid_band_hz=(edges[valid.start], edges[valid.stop]) if valid else None,
            band_error_db=np.asarray(by_column(response.band_error_db, "float64"), np.float64),
        )


def reported_delay(config: Config, state: EstimatorState, frame: int, lead: int) -> int:
    """The lag of the first tap at this frame, for a reference that is fed `lead` samples early."""
    first_tap, response = round(state.delay.lag_at(frame)) - lead, state.response
    if config.delay != "auto":
        # A drifting path slides along the taps, and moves the delay only if it would slide off.
        if not config.steered or response is None:
            return config.delay - lead
        earliest = first_tap - max(state.taps - response.end, 0)
        latest = first_tap + min(max(response.start, 0), state.taps)
        return min(max(config.delay - lead, earliest), latest)
    if not config.steered:
        return min(max(first_tap + lead, 0), config.max_delay) - lead
    return first_tap


def by_column(rows: Array, dtype: str) -> Signal:
    """As users see it: a vector for one reference, and a column each for two."""
    return rows[0].astype(dtype) if len(rows) == 1 else rows.T.astype(dtype, order="C")
