"""What is done to the estimates when the path changes: it jumps, steps in gain, or is replaced.

The filter's change detector (ext/tracking/combining/changes.h) raises the alarm. A jump or a step
keeps all that was learned. Tested in tests/supervisor/steering/test_changes.py.
"""

from dataclasses import replace
from typing import NamedTuple

from ..config import Config
from ..limits import MAX_DRIFT_PPM
from ..system.log import logger
from .batch import BatchEstimator
from .delay.jumps import Jump, find_jump
from .delay.model import DelayModel
from .diagnostics.checks import Faults, PathChange
from .dsp.audio import Audio
from .state import EstimatorState

_FOR_EVER = 1 << 56  # a frame that no stream reaches
_KEPT_JUMPS = 64  # so that memory does not grow
_SAME_JUMP_SECONDS = 0.1  # a jump this near an earlier one corrects it
_WOBBLE = 1  # samples; a jump no larger is followed but not reported
_DATING_SECONDS = 0.15  # a step in gain is dated only to within this, so that much is left out


class Alarm(NamedTuple):
    """What the latest audio says against the solved weights, which last fitted at frame `since`."""

    since: int
    lacks_echo: bool  # the observed signal no longer holds their echo, as after a jump in delay
    path_changed: bool  # other weights predict it far better than their own error can explain
    was_working: bool  # they have fitted this stream before
    gain: float | None  # a factor on them, if that alone makes them fit again

    @property
    def is_decided(self) -> bool:
        return self.path_changed or self.gain is not None


class Absence(NamedTuple):
    """The solved weights' echo is missing, as when something is muted."""

    since: int  # the last frame at which they fitted
    wholly_since: int  # the frame at which the echo had gone, which is later if it faded


class Snapshot(NamedTuple):
    """A stream's audio, for work that runs while it goes on."""

    audio: Audio
    before_gap: Audio | None  # what was held when the last gap began, which may outlast `audio`
    absence: Absence | None

    def batch(self, config: Config) -> BatchEstimator:
        """For the audio that describes the known path."""
        return BatchEstimator(config, self.audio, self.absence and self.absence.since)


def after_jump(
    config: Config, state: EstimatorState, audio: Audio, alarm: Alarm
) -> EstimatorState | None:
    """With the delay moved, if it has jumped. To be quick, it leaves the rest to `caught_up`."""
    if state.solved is None or config.delay != "auto" or not state.is_locked or state.last_jump:
        return None
    rate = config.samplerate
    jump = find_jump(audio, alarm.since, state.delay, state.solved.weights, config.lags, rate)
    # Until the drift is known, a small step may be no more than its slide.
    slide = 0 if state.drift else 1e-6 * MAX_DRIFT_PPM * (state.sums.frames + rate)
    if jump is None or abs(jump.samples) <= slide:
        return None
    logger.debug("the delay jumped by %+d samples at frame %d", jump.samples, jump.frame)
    # Weights that never fitted, such as resumed ones, have not jumped: they have been put in place.
    if alarm.was_working:
        state = replace(state, jumps=_reported(state.jumps, jump, max(slide, _WOBBLE), rate))
    return replace(state.from_tap(jump.samples), last_jump=jump)


def _reported(jumps: tuple[Jump, ...], new: Jump, least: float, rate: int) -> tuple[Jump, ...]:
    """With the new jump, in place of any at about the same frame.

    If it takes the last one back, to within `least` samples, and is dated no later, both are false.
    """
    near = _SAME_JUMP_SECONDS * rate
    if (
        jumps
        and new.frame < jumps[-1].frame + near
        and abs(new.samples + jumps[-1].samples) <= least
    ):
        return jumps[:-1]
    if abs(new.samples) <= _WOBBLE:
        return jumps
    return (*(jump for jump in jumps if abs(jump.frame - new.frame) > near), new)[-_KEPT_JUMPS:]


def after_gain_step(
    config: Config, state: EstimatorState, audio: Audio, frame: int, gain: float
) -> EstimatorState:
    """With all that was learned before a step in gain, at about this frame, scaled to match."""
    logger.debug("the path's gain stepped by a factor of %.3g at frame %d", gain, frame)
    margin = round(_DATING_SECONDS * config.samplerate)
    state = BatchEstimator(config, audio, frame - margin).accumulate(state)
    return _skipping_to(state.scaled(gain), frame + margin)


def after_new_path(
    config: Config, state: EstimatorState, since: int, now: int, last_fitted: int | None
) -> EstimatorState:
    """With nothing known of the path that has held since that frame.

    `last_fitted` is the frame up to which the old one did, if it ever has.
    """
    logger.debug("the path has changed, so its estimate restarts from frame %d", since)
    faults = Faults(
        change=None if last_fitted is None else PathChange(last_fitted, since, _FOR_EVER)
    )
    state = replace(state.emptied(since), faults=faults)
    if state.delay.slope and (state.drift is None or state.drift.ppm is None):
        # A path that moves turns the phase as drift does, so only a sure drift is kept.
        lag = round(state.delay.lag_at(since)) if config.delay == "auto" else config.delay
        state = replace(state, delay=DelayModel(lag), drift=None)
    return replace(state, solved=None, response=None, reaccumulate_due=now, search_due=now)


def caught_up(config: Config, state: EstimatorState, snapshot: Snapshot) -> EstimatorState:
    """With the audio accumulated that precedes a long gap or a jump. Sums do not begin in a gap."""
    audio, jump = snapshot.audio, state.last_jump
    for start, stop in audio.gaps:
        if not state.sums.frames and start <= max(state.next_frame, 0) < stop:
            state = state.emptied(stop)
    if jump is not None:
        state = state.from_tap(-jump.samples)
    if snapshot.before_gap and state.next_frame < BatchEstimator(config, audio).oldest(state):
        state = BatchEstimator(config, snapshot.before_gap).accumulate(state)
    if jump is None:
        return state
    state = BatchEstimator(config, audio, jump.frame).accumulate(state)
    return _skipping_to(replace(state.from_tap(jump.samples), last_jump=None), jump.frame)


def _skipping_to(state: EstimatorState, frame: int) -> EstimatorState:
    state, frame = replace(state, last_step=max(frame, 0)), max(frame, state.next_frame)
    return (
        replace(state, first_frame=None, next_frame=frame)
        if state.sums.frames
        else state.emptied(frame)
    )
