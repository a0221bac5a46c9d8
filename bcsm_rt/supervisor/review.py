"""One round of the supervisor's slow work on a stream: from what it knew, to what it knows now."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from ..config import Config
from ..limits import MAX_DRIFT_PPM
from .alignment.clock import Clock
from .alignment.jumps import find_jump
from .alignment.search import Sighting, search
from .framing import Framing
from .history import Audio
from .knowledge import Absence, Alarm, Knowledge
from .placing import placed, resized
from .study import GUIDING, READING, Study, block_frames

_SEARCHED_SECONDS = 5
_FIRST_SECONDS = 0.5
# A path this far before lag 0 can only be a swapped one, and is looked for so as to say so.
_BACKWARDS_SECONDS = 0.5
_MOST_JUMPS = 64
# A new path that shows where the old one was absent has been there for at least this long.
_RETURNED_SECONDS = 0.25
# A step in gain is dated only to within this, and the audio around it is left out.
_STEP_SECONDS = 0.15
NEVER = 1 << 55
# A solve from fewer lengths of audio is no better than the Kalman filter, and slow to converge.
_FIRST_LENGTHS = 3
# Weights are good if a solve explains less than this share of what they left, and this of it all.
_SETTLED_CORRECTION, _SETTLED_FIT = 0.1, 0.99
# What a solve costs for each tap, and what any review costs, in samples that are gathered.
_SAMPLES_A_TAP, _LEAST_SAMPLES = 8, 20_000
# The sums are solved again when they have grown by half, or by this much.
_SOLVE_SECONDS, _SOLVE_LENGTHS, _NOISY_SOLVE_LENGTHS = 30, 16, 32


class Heard(NamedTuple):
    """Snapshots of a stream, for work that runs while it goes on."""

    audio: Audio
    before_gap: Audio | None
    """What was held when the last gap began, in case that has outlasted the history."""
    absence: Absence | None

    def study(self, config: Config) -> Study:
        """Of the audio that describes the known path."""
        return Study(config, self.audio, self.absence and self.absence.since)


def next_review(known: Knowledge, framing: Framing) -> int:
    """The frame at which there is work to do, unless an alarm comes first."""
    if known.last_jump is not None:
        return known.last_jump.frame
    block_end = known.cursor + (block_frames(known.taps, framing) + 1) * framing.stride + known.taps
    return min(block_end, known.search_due, known.revision_due)


def review_size(config: Config, known: Knowledge, heard: Heard, alarm: Alarm | None) -> int:
    """About how many samples `review` will work through, counting a solve as so many a tap."""
    now, rate, taps = heard.audio.end, config.samplerate, known.taps
    if alarm is not None and not alarm.outdone and alarm.gain is None and now - alarm.since < rate:
        return config.references * (rate // 2 + 2 * taps)  # it only looks for a jump
    first = known.begin if now >= known.revision_due and known.begin is not None else known.cursor
    samples = now - max(first, heard.audio.first) + _SAMPLES_A_TAP * taps + _LEAST_SAMPLES
    if now >= known.search_due or alarm is not None:
        samples += min(now - heard.audio.first, _SEARCHED_SECONDS * rate)
    return config.references * samples


# Wild audio may overflow. Results are checked for that, and need no warning.
@np.errstate(all="ignore")
def review(config: Config, known: Knowledge, heard: Heard, alarm: Alarm | None) -> Knowledge:
    audio, now, rate = heard.audio, heard.audio.end, config.samplerate
    start, absence = max(now - _SEARCHED_SECONDS * rate, audio.first), heard.absence
    returned = now - round(_RETURNED_SECONDS * rate)
    if alarm is not None and alarm.displaced:
        jumped = _after_jump(config, known, audio, alarm)
        if jumped is not None:
            return jumped
    known = _caught_up(config, known, heard)
    study, whole = heard.study(config), Study(config, audio)
    if alarm is not None:
        start = max(start, alarm.since)
        if alarm.gain is not None:
            return _after_gain_step(config, known, audio, alarm.since, alarm.gain)
        if alarm.outdone:
            # The audio in doubt may show that only the gain has moved.
            doubted = whole.gather(known, all_of_it=True)
            since = alarm.since if absence is None else returned
            known = _forgotten(config, replace(known, gains=doubted.gains), since, now)
            study, start, absence = whole, max(start, since), None
        elif now - alarm.since < rate:
            return known  # audio that is in doubt stays out of the sums for now
        else:
            known = replace(known, search_due=min(known.search_due, now + rate // 2))

    if now >= known.search_due:
        start = start if absence is None else max(start, absence.wholly_since)
        seen = _sighting(config, known, audio, range(start, now))
        if absence is not None and now - start < rate:
            seen = None  # the old path's echo may still have been ringing
        if seen is not None and absence is not None:
            # There is a path, in audio that lacks the known one.
            known = _forgotten(config, known, returned, now)
            study, start, absence = whole, returned, None
        known = _searched(study, known, seen, start)
    if now >= known.revision_due and _is_settled(known):
        known = replace(known, revision_due=now + known.sums.frames)
    if now >= known.revision_due:
        return _revised(study, known)
    # What precedes a mute must be gathered before the history lets go of it.
    muted = absence is not None and now - absence.since > rate
    known = study.gather(known, all_of_it=muted)
    growth = min(known.solved_frames // 2, max(_SOLVE_SECONDS * rate, _SOLVE_LENGTHS * known.taps))
    tolerance = GUIDING
    if config.steered and known.noise.density.any():
        # Compensation leaves little of the weak bands, so they are slow to converge, and a few
        # seconds that excite them can teach more than all before.
        growth, tolerance = min(growth, _NOISY_SOLVE_LENGTHS * known.taps), READING
    if known.sums.frames > known.solved_frames + growth:
        known = _resized(study, study.solve(known, tolerance))
    return known


@np.errstate(all="ignore")
def reading(config: Config, known: Knowledge, heard: Heard) -> Knowledge:
    """With the solution of all the audio so far, for the same taps."""
    study = heard.study(config)
    known = study.gather(_caught_up(config, known, heard), all_of_it=False)
    return study.solve(replace(known, solution=None), READING)


def _caught_up(config: Config, known: Knowledge, heard: Heard) -> Knowledge:
    """With the audio gathered that precedes a long gap or a jump. Sums do not begin in a gap."""
    for start, stop in heard.audio.gaps:
        if not known.sums.frames and start <= max(known.cursor, 0) < stop:
            known = known.gathering_from(stop)
    jump = known.last_jump
    if jump is not None:
        known = known.from_tap(-jump.samples)
    if heard.before_gap is not None and known.cursor < Study(config, heard.audio).oldest(known):
        known = Study(config, heard.before_gap).gather(known, all_of_it=True)
    if jump is None:
        return known
    known = Study(config, heard.audio, jump.frame).gather(known, all_of_it=True)
    return _skipping_to(replace(known.from_tap(jump.samples), last_jump=None), jump.frame)


def _skipping_to(known: Knowledge, frame: int) -> Knowledge:
    known = replace(known, last_step=max(frame, 0))
    if not known.sums.frames:
        return known.gathering_from(max(frame, known.cursor))
    return replace(known, cursor=max(frame, known.cursor), begin=None)


def _forgotten(config: Config, known: Knowledge, since: int, now: int) -> Knowledge:
    """With nothing known of the path that has held since that frame."""
    known = known.gathering_from(since)
    if known.clock.slope and (known.drift is None or known.drift.ppm is None):
        # A path that moves turns the phase as drift does, so only a sure drift is kept.
        lag = round(known.clock.lag_at(since)) if config.delay == "auto" else config.delay
        known = replace(known, clock=Clock(lag), drift=None)
    return replace(known, guide=None, solution=None, revision_due=now, search_due=now)


def _after_gain_step(
    config: Config, known: Knowledge, audio: Audio, frame: int, gain: float
) -> Knowledge:
    """With all that was learned before a step in gain, at about this frame, scaled to match."""
    margin = round(_STEP_SECONDS * config.samplerate)
    known = Study(config, audio, frame - margin).gather(known, all_of_it=True)
    return _skipping_to(known.scaled(gain), frame + margin)


def _after_jump(config: Config, known: Knowledge, audio: Audio, alarm: Alarm) -> Knowledge | None:
    """With the clock moved, if the delay has jumped. It gathers nothing, so as to be quick."""
    if known.guide is None or config.delay != "auto" or not known.sighted or known.last_jump:
        return None
    jump = find_jump(
        audio, alarm.since, known.clock, known.guide.weights, config.lags, config.samplerate
    )
    # Until the drift is known, a small step may be no more than its slide.
    slide = 0 if known.drift else 1e-6 * MAX_DRIFT_PPM * (known.sums.frames + config.samplerate)
    if jump is None or abs(jump.samples) <= slide:
        return None
    # A guide that never fitted, such as a resumed one, has not jumped: it has been put in place.
    # And some devices wobble by a sample.
    reported = alarm.was_working and abs(jump.samples) > 1
    jumps = known.jumps[np.abs(known.jumps[:, 0] - jump.frame) > config.samplerate // 10]
    jumps = np.vstack([jumps, jump])[-_MOST_JUMPS:] if reported else known.jumps
    return replace(known.from_tap(jump.samples), jumps=jumps, last_jump=jump)


def _sighting(config: Config, known: Knowledge, audio: Audio, frames: range) -> Sighting | None:
    lags = config.lags
    if config.delay == "auto" and not known.sighted:
        lags = range(-round(_BACKWARDS_SECONDS * config.samplerate), lags.stop)
    return search(audio, frames, lags, config.samplerate)


def _searched(study: Study, known: Knowledge, seen: Sighting | None, start: int) -> Knowledge:
    """With the taps on what a search saw from frame `start` on, and the next search planned."""
    now, rate = study.audio.end, study.config.samplerate
    before = known
    if seen is not None and seen.clock.lag_at(now) + seen.profile.argmax() < -rate / 2000:
        known = replace(known, backwards=seen.backwards and not known.sighted)
    elif seen is not None:
        known = placed(known, seen, study, start, _FIRST_SECONDS, causal=True)
    if known.clock is not before.clock:
        known = replace(known, revision_due=now)
    if known.drift is not None:
        return replace(known, search_due=NEVER)
    age = now - (known.begin if known.begin is not None else 0)
    longest = _SEARCHED_SECONDS * rate * (2 if known.sighted else 0.4)
    return replace(known, search_due=now + round(min(max(age / 2, rate / 4), longest)))


def _is_settled(known: Knowledge) -> bool:
    """Whether to gather the sums again would change next to nothing: the weights that they were
    gathered by were good, and there is neither drift nor reference noise to know better."""
    solution = known.solution
    if solution is None or not known.sums.frames or known.begin is None:
        return False
    is_plain = known.drift is not None and not known.clock.slope and not known.noise.density.any()
    is_good = solution.correction < _SETTLED_CORRECTION and solution.explained > _SETTLED_FIT
    return is_plain and is_good


def _revised(study: Study, known: Knowledge) -> Knowledge:
    """While all their audio is still held, sums are gathered anew each time that it doubles."""
    now = study.audio.end
    if known.begin is None or known.begin < study.oldest(known):
        return replace(known, revision_due=NEVER)
    if now - known.begin < _FIRST_LENGTHS * known.taps:
        return replace(known, revision_due=known.begin + _FIRST_LENGTHS * known.taps)
    guided = known.guide is not None
    known = study.revise(known, GUIDING)
    age = now - (now if known.begin is None else known.begin)
    known = replace(known, revision_due=now + max(age if guided else age // 2, study.framing.frame))
    return _resized(study, known) if guided else known


def _resized(study: Study, known: Knowledge) -> Knowledge:
    # A guide from more audio than the sums hold has had its taps chosen already.
    if known.guide is None or known.guide.frames > known.solved_frames:
        return known
    known = resized(known, study, more_to_come=True)
    return known if known.sums.frames else replace(known, revision_due=study.audio.end)
