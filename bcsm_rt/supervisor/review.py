"""One round of the supervisor's slow work on a stream: from what it knew, to what it knows now."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from ..config import Config
from ..limits import MAX_DRIFT_PPM
from .alignment.jumps import find_jump
from .alignment.search import search
from .framing import Framing
from .history import Audio
from .job import Work
from .knowledge import Alarm, Knowledge
from .placing import placed, resized
from .study import GUIDING, READING, Study, block_frames

_SEARCHED_SECONDS = 5
_FIRST_SECONDS = 0.5
# A path this far before lag 0 can only be a swapped one, and is looked for so as to say so.
_BACKWARDS_SECONDS = 0.5
_MOST_JUMPS = 64
NEVER = 1 << 55
# The sums are solved again when they have grown by half, or by this much.
_SOLVE_SECONDS, _SOLVE_LENGTHS = 10, 16


class Stretch(NamedTuple):
    """Audio with no gap in it from frame `start` on."""

    audio: Audio
    start: int


def next_review(known: Knowledge, framing: Framing) -> int:
    """The frame at which there is work to do, unless an alarm comes first."""
    block_end = known.cursor + (block_frames(known.taps, framing) + 1) * framing.stride + known.taps
    return min(block_end, known.search_due, known.revision_due)


def review(
    config: Config, known: Knowledge, stretches: tuple[Stretch, ...], alarm: Alarm | None
) -> Work[Knowledge]:
    known, study = yield from _caught_up(config, known, stretches)
    now, start, rate = study.audio.end, stretches[-1].start, config.samplerate
    if start >= now:
        return known
    if alarm is not None:
        start = max(start, alarm.since)
        if alarm.displaced and (jumped := (yield from _after_jump(study, known, alarm, start))):
            return jumped
        if alarm.outdone:
            # The audio in doubt may show that only the gain has moved.
            doubted = yield from study.gather(known, all_of_it=True)
            known = replace(known, gains=doubted.gains)
            known = replace(
                known.gathering_from(start), guide=None, solution=None, revision_due=now
            )
            known = replace(known, search_due=now)
        elif now - start < rate:
            return known  # audio that is in doubt stays out of the sums for now
        else:
            known = replace(known, search_due=min(known.search_due, now + rate // 2))

    if now >= known.search_due:
        known = yield from _searched(study, known, max(start, now - _SEARCHED_SECONDS * rate))
    if now >= known.revision_due:
        return (yield from _revised(study, known))
    known = yield from study.gather(known, all_of_it=False)
    growth = min(known.solved_frames // 2, max(_SOLVE_SECONDS * rate, _SOLVE_LENGTHS * known.taps))
    if known.sums.frames > known.solved_frames + growth:
        known = _resized(study, (yield from study.solve(known, GUIDING)))
    return known


def reading(config: Config, known: Knowledge, stretches: tuple[Stretch, ...]) -> Work[Knowledge]:
    """With the solution of all the audio so far, for the same taps."""
    known, study = yield from _caught_up(config, known, stretches)
    known = yield from study.gather(known, all_of_it=False)
    return (yield from study.solve(replace(known, solution=None), READING))


def _caught_up(
    config: Config, known: Knowledge, stretches: tuple[Stretch, ...]
) -> Work[tuple[Knowledge, Study]]:
    """With all but the last stretch gathered, and a study of that one."""
    for stretch in stretches:
        study = Study(config, stretch.audio)
        known = _skipping_to(known, stretch.start, study.framing.stride)
        if stretch is not stretches[-1]:
            known = yield from study.gather(known, all_of_it=True)
    return known, study


def _skipping_to(known: Knowledge, frame: int, stride: int) -> Knowledge:
    if frame <= max(known.cursor if known.begin is None else known.begin + stride, 0):
        return known
    if not known.sums.frames:
        return known.gathering_from(max(frame, known.cursor))
    return replace(known, cursor=max(frame, known.cursor), begin=None)


def _after_jump(study: Study, known: Knowledge, alarm: Alarm, start: int) -> Work[Knowledge | None]:
    config = study.config
    if known.guide is None or config.delay != "auto" or not known.sighted:
        return None
    since = start - config.samplerate // 2
    jump = yield from find_jump(
        study.audio, since, known.clock, known.guide.weights, config.lags, config.samplerate
    )
    # Until the drift is known, a small step may be no more than its slide.
    slide = 0 if known.drift else 1e-6 * MAX_DRIFT_PPM * (known.sums.frames + config.samplerate)
    if jump is None or abs(jump.samples) <= slide:
        return None
    known = yield from Study(config, study.audio, jump.frame).gather(known, all_of_it=True)
    # A guide that never fitted, such as a resumed one, has not jumped: it has been put in place.
    # And some devices wobble by a sample.
    reported = alarm.was_working and abs(jump.samples) > 1
    jumps = known.jumps[np.abs(known.jumps[:, 0] - jump.frame) > config.samplerate // 10]
    jumps = np.vstack([jumps, jump])[-_MOST_JUMPS:] if reported else known.jumps
    known = _skipping_to(known.from_tap(jump.samples), jump.frame, study.framing.stride)
    return replace(known, jumps=jumps)


def _searched(study: Study, known: Knowledge, start: int) -> Work[Knowledge]:
    config, now, rate = study.config, study.audio.end, study.config.samplerate
    lags, frames = config.lags, range(max(start, study.audio.first), now)
    if config.delay == "auto" and not known.sighted:
        lags = range(-round(_BACKWARDS_SECONDS * rate), lags.stop)
    seen = yield from search(study.audio, frames, lags, rate)
    before = known
    if seen is not None and seen.clock.lag_at(now) + seen.profile.argmax() < -rate / 2000:
        known = replace(known, backwards=seen.backwards and not known.sighted)
    elif seen is not None:
        known = placed(known, seen, study, frames.start, _FIRST_SECONDS, causal=True)
    if known.clock is not before.clock:
        known = replace(known, revision_due=now)
    if known.drift is not None:
        return replace(known, search_due=NEVER)
    age = now - (known.begin if known.begin is not None else 0)
    longest = _SEARCHED_SECONDS * rate * (2 if known.sighted else 0.4)
    return replace(known, search_due=now + round(min(max(age / 2, rate / 4), longest)))


def _revised(study: Study, known: Knowledge) -> Work[Knowledge]:
    """While all their audio is still held, sums are gathered anew each time that it doubles."""
    now = study.audio.end
    if known.begin is None or known.begin < study.oldest(known):
        return replace(known, revision_due=NEVER)
    if now - known.begin < 2 * known.taps:
        return replace(known, revision_due=known.begin + 2 * known.taps)
    guided = known.guide is not None
    known = yield from study.revise(known, GUIDING)
    age = now - (now if known.begin is None else known.begin)
    known = replace(known, revision_due=now + max(age if guided else age // 2, study.framing.frame))
    return _resized(study, known) if guided else known


def _resized(study: Study, known: Knowledge) -> Knowledge:
    # A guide from more audio than the sums hold has had its taps chosen already.
    if known.guide is None or known.guide.frames > known.solved_frames:
        return known
    known = resized(known, study, more_to_come=True)
    return known if known.sums.frames else replace(known, revision_due=study.audio.end)
