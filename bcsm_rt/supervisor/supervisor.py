"""The supervisor: it decides when to estimate, and hands the filter the result.

A result takes effect at a frame that is fixed before the work starts. So neither block sizes nor
the machine's speed change a bit, unless the stream is told never to wait.
"""

import math
from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import NamedTuple

import numpy as np

from .. import _scans
from .._filter import Filter, Path
from ..config import Config
from .arrays import Array
from .classic import ClassicControl
from .filtering import Settings, Status, Supervised, Weights, hop_for, new_filter, path_for
from .framing import framing_for
from .history import Audio, History
from .knowledge import Alarm, Knowledge
from .report import Report, reported_delay
from .response.findings import Clipping
from .review import Heard, next_review, reading, review, review_size
from .worker import Job

# The history is filled a page at a time, from the filter's past, which holds twice as much.
_PAGE_HOPS = 16
_HELD_SECONDS, _HELD_LENGTHS = 11, 4
# A lasting alarm is looked into again after a quarter of its age, and at least this often.
_ALARM_SECONDS = 0.4
_RETRY_SECONDS = 1.0
# The samples that a worker is expected to get through in a second. A desktop core does several
# times as many, so that a slower or busier one is seldom late.
_WORKER_SPEED = 1_500_000
_LARGE_JOB = 300_000
# The bare equation's γ, in standard deviations of the noise: a quarter of samples then update.
_BARE_BOUND = 1.15


class Pending(NamedTuple):
    """Work under way, and the frame at which its result takes effect."""

    job: Job[tuple[Knowledge, Path]]
    due: int


class Supervisor:
    """A filter, and all that is known of its path. `attend` is the filter's `on_wake`."""

    def __init__(
        self, config: Config, known: Knowledge | None = None, lead: int = 0, realtime: bool = False
    ) -> None:
        # Only `auto` can change the filter's length as it runs.
        self.config = config = replace(config, chooses_taps=config.chooses_taps and config.steered)
        self.lead = lead
        """The reference arrives this many samples early, which lets a file's delay be anything."""
        self.realtime = realtime
        """Whether a late result is left until it is ready, and not waited for."""
        self.hop, self.searched = hop_for(config), config.lags
        self.history = History(config.references, _PAGE_HOPS * self.hop)
        self.pending: Pending | None = None
        self.worker_seconds = 0.0
        self.failure: Exception | None = None
        """What a job has raised, until the owner passes it on."""
        self.classic = self._new_control()
        rule = "shadow" if config.steered else "unbiased"
        self.native: Filter = new_filter(config, self.classic.rule if self.classic else rule)
        self.filter: Supervised = self.native
        """The native filter, or its stand-in while an audio callback has it."""
        self._start(known or Knowledge.initial(config))

    @property
    def status(self) -> Status:
        return Status.of(self.filter.status())

    def attend(self) -> None:
        """At the end of a hop: take a result that is due, start any work, and say when to wake."""
        status, now = self.status, self.filter.frames
        has_adapted = self.filter.adapting and status.adapted_until == now
        if self.classic is not None and self.classic.listens and has_adapted:
            self.classic.update(self.filter.tape)
            self.filter.steer(self.classic.settings())
        if not self.config.is_tracked:
            return
        self.catch_up()
        wake = now + _PAGE_HOPS * self.hop
        if has_adapted:
            self._note_mute(status, now)
            has_installed = self._collect(now)
            # An alarm or an absence was about the weights that have just been replaced.
            if not (has_installed and (status.alarm or status.absence)):
                self._plan(status, now)
            wake = now if has_installed else min(wake, self._next_event())
        self.filter.wake = 0 if self.classic is not None and self.classic.listens else wake

    def set_adapting(self, adapting: bool) -> None:
        """While the filter is frozen, the audio is a gap."""
        self.catch_up()
        if adapting:
            self._end_gap(self.filter.frames)
        else:
            self._begin_gap(self._so_far())
        self.filter.adapting = adapting
        self._wake_soon()

    def restart(self) -> None:
        """Forget the path, while the stream and its counts go on."""
        self.catch_up()
        audio = self.history.audio
        self.history.add_gap(audio.first, audio.end)  # what has been played is still ringing
        self.classic = self._new_control()
        self._start(Knowledge.initial(self.config, audio.end))
        self.filter.adapting = True

    def break_off(self) -> None:
        """What comes next does not continue the audio so far, whose echo it will not hold."""
        if self.config.is_tracked:
            self.catch_up()
            self._begin_gap(self._so_far())
            # With its last hop missing from an empty history, `catch_up` sees lost audio.
            nothing = np.zeros((self.config.references + 1, 0), np.float32)
            self.history.restore(nothing, max(self.history.audio.end - self.hop, 0))
            self.native.break_off()

    def catch_up(self) -> None:
        """Add to the history the hops that the filter has run since the last call."""
        if not self.config.is_tracked:
            return
        start, samples = self.filter.heard_since(self.history.audio.end)
        if not samples.size:
            return
        now, is_after_loss = start + samples.shape[1], start != self.history.audio.end
        has_adapted = self.filter.adapting and self.status.adapted_until == now
        if is_after_loss or not has_adapted:
            self._begin_gap(self.history.audio)
        if has_adapted:
            # What the taps reach back to must have been heard.
            reach = self.known.taps + max(round(self.known.clock.lag_at(now)), 0)
            self._end_gap(start + reach * is_after_loss)
            self.clipping.add(*_scans.near_full_scale(samples[-1]), now - start)
        lengths = _HELD_LENGTHS * self.known.taps + self.config.max_delay
        self.history.append(samples, start, max(_HELD_SECONDS * self.config.samplerate, lengths))

    def take_up(self, known: Knowledge) -> None:
        """Know this, and set the kernel to match. The filter's path is the caller's to change."""
        self.known, config = known, self.config
        if self.classic is not None:
            self.filter.steer(self.classic.settings())
        elif not config.steered:
            assert config.step_size is not None
            assert config.regularization is not None
            bound = config.error_bound
            bound = _BARE_BOUND * math.sqrt(known.background.usual) if bound is None else bound
            given = config.step_size, bound, bound, config.regularization, known.noise.white
            self.filter.steer(Settings(*given, noise_share=1e30))

    @property
    def delay(self) -> int:
        """The lag of the first tap, as users see it."""
        return reported_delay(self.config, self.known, self.status.adapted_until, self.lead)

    def weights(self) -> Array:
        """The filter in effect, from lag `delay` on."""
        weights, frame = Weights(*self.filter.weights()), self.status.adapted_until + self.hop // 2
        if not self.config.steered:
            return weights.kernel
        return weights.mixed(self.hop, frame, self.delay + self.lead, self.known.taps)

    def report(self) -> Report:
        """As of the last review."""
        self.catch_up()
        delay = self.delay
        start = delay + self.lead - round(self.known.clock.lag_at(self.status.adapted_until))
        return Report(self.config, self.known, delay, start, self.searched, replace(self.clipping))

    def reading(self) -> Callable[[], Report]:
        """A function that gives the report as of now.

        It may take a while, but shares nothing with the stream, so it can run on any thread.
        """
        report = self.report()
        if not self.config.is_tracked:
            return lambda: report
        heard = Heard(self._so_far(), self.before_gap, self.status.absence)
        return lambda: replace(report, known=reading(report.config, report.known, heard))

    def whole_audio(self) -> Audio:
        """The history, up to the filter's last sample."""
        self.catch_up()
        audio = self.history.audio
        part = self.filter.frames - audio.end
        if not 0 < part < self.hop:
            return audio
        return self.history.extended(self.filter.tape[:-1, :part], audio.end)

    def _new_control(self) -> ClassicControl | None:
        config = self.config
        is_published = config.algorithm != "auto"
        return ClassicControl(config, self.hop / config.samplerate) if is_published else None

    def _start(self, known: Knowledge) -> None:
        config = self.config
        self.gap_since: int | None = None
        """Where the gap began that is still open, as it is while the filter is frozen."""
        self.before_gap: Audio | None = None
        """The audio as it stood when the last gap began, until it has been gathered."""
        self.muted_since: int | None = None
        self.alarmed_about = self.alarmed_at = -1
        self.rests_until = 0
        """No work starts before this frame, since the last has failed."""
        self.clipping = Clipping()
        self._cancel()
        if config.is_tracked:
            self.filter.start(path_for(known, self.hop))
        if not config.steered:
            weights = np.zeros((config.references, config.taps))
            if config.initial_weights is not None:
                weights = config.initial_weights.reshape(config.taps, -1).T
            lag = round(known.clock.lag_at(self.filter.frames))
            delay = min(max(lag, 0), config.max_delay) if config.delay == "auto" else config.delay
            self.filter.load_weights(weights, delay)
        self.take_up(known)
        self._wake_soon()

    def _wake_soon(self) -> None:
        if self.config.is_tracked or (self.classic is not None and self.classic.listens):
            self.filter.wake = 0

    def _begin_gap(self, audio: Audio) -> None:
        if self.config.is_tracked and self.gap_since is None:
            # An earlier snapshot stays while it alone holds audio that is still to be gathered.
            earlier = self.before_gap
            if earlier is None or not self.known.cursor < min(earlier.end, audio.first):
                self.before_gap = audio
            self.gap_since = audio.end

    def _end_gap(self, frame: int) -> None:
        if self.gap_since is not None:
            self.history.add_gap(self.gap_since, frame)
            self.gap_since = None

    def _note_mute(self, status: Status, now: int) -> None:
        """If the same echo has come back, its absence was a gap."""
        if self.muted_since is not None and status.is_cancelling:
            self.history.add_gap(self.muted_since, now)
        self.muted_since = status.absence.since if status.absence else None

    def _collect(self, now: int) -> bool:
        """Give the filter the result that is due, if there is one."""
        pending = self.pending
        if pending is None or now < pending.due or (self.realtime and not pending.job.is_done):
            return False
        try:
            known, path = pending.job.result()
        except Exception as error:
            error.add_note("bcsm-rt's estimation failed; the filter goes on with what it had")
            self.failure, self.pending = self.failure or error, None
            self.rests_until = now + round(_RETRY_SECONDS * self.config.samplerate)
            return False
        self.pending = None
        self.worker_seconds += pending.job.seconds
        self.filter.install(path)
        self.take_up(known)
        return True

    def _plan(self, status: Status, now: int) -> None:
        alarm, rate = status.alarm, self.config.samplerate
        if now < self.rests_until:
            return
        if alarm is not None and alarm.since != self.alarmed_about:
            self._cancel()  # whatever it was working on is out of date
        elif self.pending is not None:
            return
        elif alarm is None:
            if now < self._next_event() or status.gain_in_doubt:
                return
        elif now - self.alarmed_at < min((now - alarm.since) / 4, _ALARM_SECONDS * rate):
            return
        if alarm is not None:
            self.alarmed_about, self.alarmed_at = alarm.since, now
        if self.before_gap is not None and self.before_gap.end <= self.known.cursor:
            self.before_gap = None
        heard = Heard(self.history.audio, self.before_gap, status.absence)
        size = review_size(self.config, self.known, heard, alarm)
        work = partial(_estimate, self.config, self.known, heard, alarm)
        job = Job.started(work, is_large=size > _LARGE_JOB)
        self.pending = Pending(job, now + math.ceil(size / _WORKER_SPEED * rate))

    def _cancel(self) -> None:
        if self.pending is not None:
            self.pending.job.cancel()
        self.pending = None

    def _next_event(self) -> int:
        if self.pending is not None:
            return self.pending.due
        return next_review(self.known, framing_for(self.config.samplerate))

    def _so_far(self) -> Audio:
        """The audio up to the filter's last sample, or up to the freeze that is in force."""
        is_frozen = self.gap_since is not None
        return self.before_gap if is_frozen and self.before_gap else self.whole_audio()


def _estimate(
    config: Config, known: Knowledge, heard: Heard, alarm: Alarm | None
) -> tuple[Knowledge, Path]:
    known = review(config, known, heard, alarm)
    return known, path_for(known, hop_for(config))
