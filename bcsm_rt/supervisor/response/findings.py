"""What went wrong with a measurement, each in one line that says what to do."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from ...limits import MAX_TAPS
from ...measurement import Finding
from ..arrays import Array
from .error import Solution
from .steadiness import gain_swing_db

_CLIPPED_SHARE = 1e-4
# A response that nothing else vouches for must explain this much, and be no accident.
_EXPLAINED, _SIGNIFICANT = 0.5, 10.0
# What is cut off matters when it is most of the error, and more than this share of the path.
_CUT_OFF = 1e-3
_NOISE_DOUBT = 1e-4


@dataclass
class Clipping:
    """Counts of the observed signal's samples."""

    frames: int = 0
    at_full_scale: int = 0
    just_under: int = 0
    """Within the next 1%. A signal that merely reaches full scale has more of these."""

    def add(self, at_full_scale: int, just_under: int, frames: int) -> None:
        self.at_full_scale += at_full_scale
        self.just_under += just_under
        self.frames += frames

    @property
    def share(self) -> float:
        piled_up = self.at_full_scale > 3 * self.just_under + 8
        return self.at_full_scale / self.frames if piled_up else 0.0


@dataclass(frozen=True)
class Case:
    """All that the findings are drawn from."""

    solution: Solution | None
    sighted: bool
    backwards: bool
    searched: range
    """The lags at which a path was sought."""
    clipped_share: float
    jumps: NDArray[np.int64]
    gains: Array
    samplerate: int
    chooses_taps: bool

    @property
    def has_path(self) -> bool:
        return is_path(self.solution, self.sighted)


def is_path(solution: Solution | None, sighted: bool) -> bool:
    """Whether a response is more than a fit to chance, given whether the search saw one there."""
    if solution is None:
        return sighted
    valid = solution.valid
    if sighted and valid and valid.stop - valid.start >= 3 and solution.explained > _EXPLAINED / 20:
        return True
    plain = solution.explained > _EXPLAINED
    return plain and solution.significance > (3 if sighted else _SIGNIFICANT)


def findings(case: Case) -> Iterator[Finding]:
    rate, solution = case.samplerate, case.solution
    searched = f"from {case.searched.start / rate:.3g} to {case.searched.stop / rate:.3g} s"
    is_clipped = case.clipped_share > _CLIPPED_SHARE
    if is_clipped:
        yield Finding(
            "clipped",
            f"{100 * case.clipped_share:.2g}% of the observed samples are clipped at full scale: "
            "turn the recorder's gain or the playback down, and measure again",
        )
    if case.backwards:
        yield Finding(
            "swapped",
            "the path runs from the observed signal to the reference: "
            "swap the two files or channels",
        )
        return
    if not case.has_path:
        yield Finding(
            "no_path",
            f"no response predicts the observed signal at any delay {searched}: "
            "check that the reference is what was played, and that it was recorded",
        )
        return
    if len(case.jumps):
        frame, samples = case.jumps[0].tolist()
        size = f" by {samples:+,} samples" if samples else ""
        more = f", and {len(case.jumps) - 1} more time(s)" if len(case.jumps) > 1 else ""
        yield Finding(
            "dropout",
            f"the delay jumped{size} at {frame / rate:.2f} s{more}, as when a "
            "buffer is lost: use a larger buffer or a less busy machine, and measure again",
        )
    if (swing := gain_swing_db(case.gains)) is not None:
        yield Finding(
            "gain_varies",
            f"the path's gain moves by about {swing:.0f} dB: turn off automatic gain control, "
            "compression and voice processing on the recorder and the player",
        )
    if solution is None:
        return
    cut_off, error = solution.share(solution.band_cut_off), solution.share(solution.band_error)
    # Quiet decays escape clipping, so they are louder than the response says, and pass for a tail.
    rings_on = solution.end > solution.response.shape[1] and not (is_clipped and case.chooses_taps)
    if rings_on and cut_off > max(_CUT_OFF, error / 2 if solution.valid else 0):
        yield _truncated(solution, case.chooses_taps)
    elif solution.valid is None:
        yield Finding(
            "no_path",
            f"a path shows among the delays {searched}, but no band of it stands clear of the "
            "noise: play louder or for longer",
        )


def _truncated(solution: Solution, chooses_taps: bool) -> Finding:
    taps, enough = solution.response.shape[1], int(float(f"{1.1 * solution.end:.2g}"))
    remedy = "play for longer" if chooses_taps else 'set taps to that, or to "auto"'
    if enough > MAX_TAPS:
        remedy = f"the most is {MAX_TAPS:,}, so use a lower sample rate"
    return Finding(
        "truncated",
        f"the path rings on past the last of {taps:,} taps, and about {enough:,} would hold it: "
        f"{remedy}",
    )


def noise_doubt_db(solution: Solution | None) -> float | None:
    """The NMSD that unproven reference noise may cause, where that would be most of the error."""
    if solution is None or solution.valid is None:
        return None
    doubt = solution.share(solution.band_noise_doubt)
    matters = doubt > max(_NOISE_DOUBT, solution.share(solution.band_error) / 2)
    return float(10 * np.log10(doubt)) if matters else None
