"""The supervisor: it follows the stream hop by hop, and studies it in the time between."""

from collections.abc import Callable
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from .. import _scans
from .._kernel import Kernel
from ..config import Config
from .arrays import Array, Floats, power_of_two
from .framing import framing_for
from .history import Audio, History
from .job import Job, finished
from .knowledge import Alarm, Knowledge
from .report import Report
from .response.findings import Clipping
from .review import Heard, next_review, reading, review
from .steering.follower import Follower
from .steering.handover import Handover
from .steering.own_weights import OwnWeights
from .steering.settings import Steerable

_MIN_HOP = 256
# Calls run at low rates on devices that wobble, where a shorter hop repays its cost.
_HOP_SECONDS, _CALL_HOP_SECONDS, _CALL_RATE = 0.03, 0.016, 16_000
_PAGE_HOPS = 8
_HELD_SECONDS, _HELD_LENGTHS = 11, 4
_ALARM_SECONDS = 0.4
# What the stream pays towards the slow work: see job.py.
_WORK_PER_FRAME, _WORK_PER_SECOND = 200, 8_000_000

Past = Callable[[int, int], Floats]
"""Gives the references from one frame to another, for hops that the supervisor has missed."""


def hop_for(config: Config) -> int:
    """Hops are counted from the stream's first sample, so that no block size can matter."""
    seconds = _HOP_SECONDS if config.samplerate > _CALL_RATE else _CALL_HOP_SECONDS
    return power_of_two(max((seconds if config.steered else 0.04) * config.samplerate, _MIN_HOP))


class Supervisor:
    def __init__(
        self, config: Config, known: Knowledge | None = None, frame: int = 0, ahead: int = 1
    ) -> None:
        """For a stream that stands at `frame`, and whose tail is computed `ahead` hops early."""
        self.config, self.hop = config, hop_for(config)
        self.known = known or Knowledge.initial(config, frame)
        self.searched = config.lags
        self.follower = None
        if config.algorithm == "auto" or config.delay == "auto":
            self.follower = Follower(config, self.hop, ahead, self.known)
        self.steering = self._steering()
        self.history = History(config.references, _PAGE_HOPS * self.hop, frame)
        self.gap_since: int | None = None
        """Where the gap began that is still open, as it is while the filter is frozen."""
        self.before_gap: Audio | None = None
        """The audio as it stood when the last gap began, until it has been gathered."""
        self.clock_frame = frame
        """The last frame at which the filter adapted."""
        self.job: Job[Knowledge] | None = None
        self.alarmed_about = self.alarmed_at = -1
        self.clipping = Clipping()
        pace = max(_WORK_PER_FRAME, _WORK_PER_SECOND // config.samplerate)
        self._pace = pace * (2 * config.references - 1)
        self._framing = framing_for(config.samplerate)

    @property
    def listens(self) -> bool:
        """False when every setting is fixed, so that `observe` need not be called."""
        return self.follower is not None or self.steering.listens

    def new_kernel(self, before: Kernel | None = None) -> Kernel:
        """A kernel for the start of the stream, or to go on from another."""
        config, steering = self.config, self.steering
        shape = steering.kernel_taps, config.max_delay, steering.rule, config.dtype
        kernel = Kernel(*shape, self.hop, config.references)
        if before is not None:
            kernel.succeed(before)
        self.start(kernel)
        return kernel

    def start(self, kernel: Steerable) -> None:
        frames = kernel.counters[0]
        self.steering.start(kernel, frames - frames % self.hop)

    def look_ahead_by(self, hops: int, kernel: Kernel) -> Kernel:
        """The kernel to go on with, when the tail is to be computed this many hops early."""
        if self.follower is None or not self.config.steered:
            return kernel
        self.follower.restart(self.history.audio, self.history.audio.end - self.hop, hops)
        self.follower.listen(self.history.audio, self.clock_frame)
        self.steering = self._steering()
        return self.new_kernel(kernel)

    def observe(self, kernel: Steerable, past: Past | None = None) -> None:
        """Take the hop that is on the kernel's tape, and steer the kernel for the next."""
        now, follower = kernel.counters[0], self.follower
        if follower is None:
            if kernel.adapting:
                self.steering.steer(kernel, now)
            return
        signals, start = np.asarray(kernel.tape, np.float32), now - self.hop
        lost, after_gap, reach = start != self.history.audio.end, self.clock_frame != start, 0
        if lost or not kernel.adapting:
            self.interrupt()
        if lost:
            self._bridge(start, past)
            # What the taps reach back to must have been heard.
            reach = self.known.taps + max(round(self.known.clock.lag_at(now)), 0)
        if kernel.adapting:
            self.resume(start + reach)
        self.history.append(signals[:-1], start, self._held())
        audio = self.history.audio
        if lost:
            follower.restart(audio, start, follower.ahead)
        if not kernel.adapting:
            follower.listen(audio, self.clock_frame)
            self.steering.keep_up(kernel, now)
            return

        self.clock_frame = now
        self.clipping.add(*_scans.near_full_scale(signals[-2]), self.hop)
        if self.job is not None and self.job.pay(self._pace * self.hop):
            self.known, self.job = self.job.result or self.known, None
        absence = follower.changes.absence
        alarm = follower.update(signals, audio, self.known, after_gap, kernel.shadow[0] > 0)
        if absence is not None and follower.combiner.gain and follower.changes.is_proven:
            self.history.add_gap(absence.since, now)
        self.steering.steer(kernel, now)
        self._plan(follower, alarm)

    def work_ahead(self, kernel: Steerable) -> None:
        """Do the share of the slow work that the hop in progress has earned so far."""
        if self.job is not None and kernel.adapting:
            self.job.work_ahead(self._pace * (kernel.counters[0] % self.hop))

    def interrupt(self, kernel: Steerable | None = None) -> None:
        """Begin a gap. With a kernel, the part of a hop that is on its tape came before it."""
        if self.follower is not None and self.gap_since is None:
            audio, earlier = self._so_far(kernel), self.before_gap
            # An earlier snapshot stays while it alone holds audio that is still to be gathered.
            if earlier is None or not self.known.cursor < min(earlier.end, audio.first):
                self.before_gap = audio
            self.gap_since = audio.end

    def resume(self, frame: int) -> None:
        """End any gap at this frame."""
        if self.gap_since is not None:
            self.history.add_gap(self.gap_since, frame)
            self.gap_since = None

    def _bridge(self, frame: int, past: Past | None) -> None:
        """Put in the references of hops that were lost before this frame, for the tail's sake."""
        first = max(self.history.audio.end, frame - self._held())
        if past is not None and first < frame:
            self.history.append(np.pad(past(first, frame), ((0, 1), (0, 0))), first, self._held())

    def delay(self, lead: int) -> int:
        """The lag of the first tap, for a reference that is fed `lead` samples early."""
        delay, guide = round(self.known.clock.lag_at(self.clock_frame)) - lead, self.known.guide
        if self.config.delay != "auto":
            return self._given_delay(self.config.delay - lead, delay)
        if not self.config.steered:
            return min(max(delay + lead, 0), self.config.max_delay) - lead
        # Taps before lag 0 that hold nothing are no reason to say that the observed signal leads.
        return 0 if guide is not None and delay < 0 <= delay + guide.onset else delay

    def weights(self, kernel: Steerable, lead: int) -> Array:
        frame = self.clock_frame + self.hop // 2
        lag = round(self.known.clock.lag_at(self.clock_frame)) + self._start(lead)
        lag = lag if self.config.steered else kernel.delay
        return self.steering.weights(kernel, frame, lag, self.known.taps)

    def report(self, lead: int) -> Report:
        """As of the last review."""
        delay, start = self.delay(lead), self._start(lead)
        return Report(self.config, self.known, delay, start, self.searched, replace(self.clipping))

    def reading(self, kernel: Steerable | None, lead: int) -> Callable[[], Report]:
        """A function that gives the report as of now.

        It may take a while, but shares nothing with the stream, so it can run on any thread.
        """
        report, heard = self.report(lead), self._heard(self._so_far(kernel))
        if self.follower is None:
            return lambda: report
        return lambda: replace(report, known=finished(reading(report.config, report.known, heard)))

    def _given_delay(self, given: int, first_tap: int) -> int:
        """A drifting path slides along the taps, and moves the delay only if it would slide off."""
        solution, taps = self.known.solution, self.known.taps
        if not self.config.steered or solution is None:
            return given
        latest = first_tap + min(max(solution.onset, 0), taps)
        return min(max(given, first_tap - max(taps - solution.end, 0)), latest)

    def _start(self, lead: int) -> int:
        """The known tap that is reported first."""
        return self.delay(lead) + lead - round(self.known.clock.lag_at(self.clock_frame))

    def _steering(self) -> Handover | OwnWeights:
        if self.follower is not None and self.config.steered:
            return Handover(self.config, self.follower, self.hop)
        return OwnWeights(self.config, self.follower, self.hop)

    def _held(self) -> int:
        config = self.config
        lengths = _HELD_LENGTHS * self.known.taps + config.max_delay
        return max(_HELD_SECONDS * config.samplerate, lengths)

    def _so_far(self, kernel: Steerable | None) -> Audio:
        """The audio up to the kernel's last sample, or up to the freeze that is in force."""
        if self.gap_since is not None and self.before_gap is not None:
            return self.before_gap
        audio = self.history.audio
        part = 0 if kernel is None else kernel.counters[0] - audio.end
        if kernel is None or not 0 < part < self.hop:
            return audio
        return self.history.extended(kernel.tape[:-1, :part], audio.end)

    def _heard(self, audio: Audio) -> Heard:
        absence = None if self.follower is None else self.follower.changes.absence
        return Heard(audio, self.before_gap, absence)

    def _plan(self, follower: Follower, alarm: Alarm | None) -> None:
        audio, rate = self.history.audio, self.config.samplerate
        now = audio.end
        if alarm is not None and alarm.since != self.alarmed_about:
            self.job = None  # whatever it was working on is out of date
        elif self.job is not None:
            return
        elif alarm is None:
            if now < next_review(self.known, self._framing) or follower.changes.gain_in_doubt:
                return
        elif now - self.alarmed_at < min((now - alarm.since) / 4, _ALARM_SECONDS * rate):
            return
        if alarm is not None:
            self.alarmed_about, self.alarmed_at = alarm.since, now
        if self.before_gap is not None and self.before_gap.end <= self.known.cursor:
            self.before_gap = None
        self.job = Job(review(self.config, self.known, self._heard(audio), alarm))


class Stream(NamedTuple):
    """All that a processor consists of."""

    kernel: Kernel
    supervisor: Supervisor
    lead: int = 0
    """The reference arrives this many samples early, which lets a file's delay be anything."""

    @classmethod
    def new(cls, config: Config, known: Knowledge | None = None, lead: int = 0) -> "Stream":
        # Only `auto` can change the filter's length as it runs.
        config = replace(config, chooses_taps=config.chooses_taps and config.steered)
        supervisor = Supervisor(config, known)
        return cls(supervisor.new_kernel(), supervisor, lead)
