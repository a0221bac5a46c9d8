"""What went wrong with a measurement, each in one line that says what to do.

Tested on planted faults in tests/estimation/diagnostics/test_findings.py.
"""

from collections.abc import Iterator
from typing import NamedTuple

from ...analysis.record import VALID_ERROR_DB, Finding
from ...limits import MAX_TAPS
from ..delay.jumps import Jump
from ..response.response import Response
from .checks import Faults, Omission, PathChange

_CLIPPED_SHARE = 1e-4  # of the samples; fewer do little harm
_PILE_UP, _LEAST_PILE = 3, 8  # a signal that only reaches full scale has more just under it
_EXPLAINED = 0.5  # of the observed signal: a path that explains this much needs no valid band
_SIGNIFICANT, _SIGNIFICANT_IF_LOCKED = 10.0, 3  # but must explain this many times what chance does
_FAINT, _FAINT_IF_LOCKED = (3, 0.3), (3, 0.025)  # or it has so many valid bands, and this share
_CUT_OFF = 1e-3  # of the path's power: a smaller missing tail is not worth a finding
_SPARE_TAPS = 1.1  # times the path's length, as advice
_SAME_EVENT_SECONDS = 1.5  # a change is dated only to about a second


class Clipping(NamedTuple):
    """Counts of the observed signal's samples."""

    frames: int = 0
    at_full_scale: int = 0
    just_under: int = 0  # within the next 1%

    @property
    def share(self) -> float:
        is_piled_up = self.at_full_scale > _PILE_UP * self.just_under + _LEAST_PILE
        return self.at_full_scale / self.frames if is_piled_up else 0.0


class Symptoms(NamedTuple):
    """All that the findings are drawn from. See `EstimatorState`."""

    response: Response | None
    is_locked: bool
    is_swapped: bool
    jumps: tuple[Jump, ...]
    faults: Faults
    clipping: Clipping
    searched: range  # the lags at which a path was sought
    delay: int  # the lag of the response's first tap


def is_path(response: Response | None, is_locked: bool) -> bool:
    """Whether a response is more than a fit to chance, given whether the search saw one there."""
    if response is None:
        return is_locked
    bands, share = _FAINT_IF_LOCKED if is_locked else _FAINT
    if len(response.valid) >= bands and response.explained > share:
        return True
    least = _SIGNIFICANT_IF_LOCKED if is_locked else _SIGNIFICANT
    # A resonance fills so few of the taps' degrees of freedom that only its own band shows it.
    is_sure = response.significance > least or (is_locked and bool(response.valid))
    return response.explained > _EXPLAINED and is_sure


def findings(case: Symptoms, rate: int, chooses_taps: bool) -> Iterator[Finding]:
    searched = f"from {case.searched.start / rate:.3g} to {case.searched.stop / rate:.3g} s"
    if is_clipped := case.clipping.share > _CLIPPED_SHARE:
        yield Finding(
            "clipped",
            f"{100 * case.clipping.share:.2g}% of the observed samples are clipped at full scale: "
            "turn the recorder's gain or the playback down, and measure again",
        )
    if case.is_swapped:
        yield Finding(
            "swapped",
            "the path runs from the observed signal to the reference: "
            "swap the two files or channels",
        )
        return
    if not is_path(case.response, case.is_locked):
        yield Finding(
            "no_path",
            f"no response predicts the observed signal at any delay {searched}: "
            "check that the reference is what was played, that it was recorded, and any delay "
            "that was set",
        )
        return
    change = case.faults.change
    slips = [Jump(change.frame, change.samples)] if change and change.samples else []
    if case.jumps or slips:
        (frame, samples), *later = case.jumps or slips
        size = f" by {samples:+,} samples" if samples else ""
        more = f", and {len(later)} more time(s)" if later else ""
        yield Finding(
            "dropout",
            f"the delay jumped{size} at {frame / rate:.2f} s{more}, as when a "
            "buffer is lost: use a larger buffer or a less busy machine, and measure again",
        )
    if change and not (slips or case.faults.gain_swing_db or _is_at(change, case.jumps, rate)):
        yield _path_changed(change, rate)
    if (share := case.faults.distortion) and not is_clipped:
        yield Finding(
            "distorted",
            f"the path is not linear, and about {100 * share:.2g}% of the observed signal is "
            "distortion or noise: turn the level down or any drive off, and measure again",
        )
    if (swing := case.faults.gain_swing_db) and not is_clipped:
        yield Finding(
            "gain_varies",
            f"the path's gain moves by about {swing:.0f} dB: turn off automatic gain control, "
            "compression and voice processing on the recorder and the player",
        )
    if (response := case.response) is None:
        return
    if case.faults.omission and not is_clipped:
        yield _incomplete(case.faults.omission, case.delay, response.weights.shape[1])
    # Quiet decays escape clipping, so they are louder than the response says, and pass for a tail.
    rings_on = response.end > response.weights.shape[1] and not (is_clipped and chooses_taps)
    half_the_error = response.share(response.band_error) / 2 if response.valid else 0
    if rings_on and response.share(response.band_cut_off) > max(_CUT_OFF, half_the_error):
        yield _truncated(response, chooses_taps)
    elif not response.valid:
        yield Finding(
            "no_path",
            f"a path shows among the delays {searched}, but no band of it stands clear of the "
            f"noise: {_remedy(response)}",
        )


def _remedy(response: Response) -> str:
    """The valid band is the one in which every path is known."""
    is_known = [errors.min() < VALID_ERROR_DB for errors in response.band_error_db]
    if len(is_known) == 1 or not any(is_known):
        return "play louder or for longer"
    cause = "the two paths share no band"
    if not all(is_known):
        cause = f"the {'right' if is_known[0] else 'left'} loudspeaker is not heard"
    return f"{cause}, so choose one with reference_channel"


def _is_at(change: PathChange, jumps: tuple[Jump, ...], rate: int) -> bool:
    """Whether one of the jumps accounts for the change."""
    return any(abs(jump.frame - change.frame) < _SAME_EVENT_SECONDS * rate for jump in jumps)


def _path_changed(change: PathChange, rate: int) -> Finding:
    when, first, stop = change.frame / rate, change.first / rate, change.stop / rate
    part = "a mixture of the two"
    if change.first >= change.frame:
        part = f"the part after {first:.1f} s"
    elif change.stop <= change.frame:
        part = f"the part before {stop:.1f} s"
    return Finding(
        "path_changed",
        f"the path changed at about {when:.1f} s, and the response describes {part}: "
        "keep the set-up still, and measure again",
    )


def _incomplete(omission: Omission, delay: int, taps: int) -> Finding:
    where = f"at lags {delay + omission.first:,} to {delay + omission.stop:,}"
    remedy = 'set delay and taps to take those in, or to "auto" on a recording'
    if omission.first >= 0 and omission.stop <= taps:
        where = f"from {omission.low_hz:,.0f} to {omission.high_hz:,.0f} Hz"
        remedy = "measure again with less disturbance"
    share = 100 * omission.nmsd / (1 + omission.nmsd)
    return Finding("incomplete", f"the response lacks {share:.2g}% of the path, {where}: {remedy}")


def _truncated(response: Response, chooses_taps: bool) -> Finding:
    taps, enough = response.weights.shape[1], int(float(f"{_SPARE_TAPS * response.end:.2g}"))
    remedy = "play for longer" if chooses_taps else 'set taps to that, or to "auto"'
    if enough > MAX_TAPS:
        remedy = f"the most is {MAX_TAPS:,}, so use a lower sample rate"
    return Finding(
        "truncated",
        f"the path rings on past the last of {taps:,} taps, and about {enough:,} would hold it: "
        f"{remedy}",
    )
