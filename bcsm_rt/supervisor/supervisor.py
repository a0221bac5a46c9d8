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
from ..estimation.changes import Alarm, Snapshot
from ..estimation.diagnostics.findings import Clipping
from ..estimation.dsp.arrays import Array
from ..estimation.dsp.audio import Audio
from ..estimation.state import EstimatorState
from ..estimation.update import final_solve, next_update, update, update_size
from ..system.log import logger
from .filtering import Status, Supervised, Weights, hop_for, new_filter, path_for
from .history import History
from .published import PublishedControl, bare_settings
from .report import Report, reported_delay
from .worker import Job

_PAGE_HOPS = 16  # the history is filled this often from the filter's past, which is twice as long
_HELD_SECONDS, _HELD_LENGTHS = 11, 4  # it holds two searches' audio, and enough for a first solve
_ALARM_SECONDS = 0.4  # a lasting alarm is looked into again after a quarter of its age, or this
_RETRY_SECONDS = 1.0  # after estimation has failed
_WORKER_SPEED = 1_500_000  # samples a second; a desktop core does several times as many
_LARGE_JOB = 300_000  # samples; a larger job is mostly arrays, and so runs without the GIL


class Pending(NamedTuple):
    """Work under way, and the frame at which its result takes effect."""

    job: Job[tuple[EstimatorState, Path]]
    due: int


class Supervisor:
    """A filter, and all that is known of its path. `attend` is the filter's `on_wake`."""

    clipping: Clipping

    def __init__(
        self,
        config: Config,
        state: EstimatorState | None = None,
        lead: int = 0,
        realtime: bool = False,
    ) -> None:
        # Only `auto` can change the filter's length as it runs.
        self.config = config = replace(config, chooses_taps=config.chooses_taps and config.steered)
        self.lead = lead  # samples by which the reference comes early, so a file's delay is free
        self.realtime = realtime  # a late result is left until it is ready, and not waited for
        self.hop, self.searched = hop_for(config), config.lags
        self.history = History(config.references, _PAGE_HOPS * self.hop)
        self.pending: Pending | None = None
        self.worker_seconds, self._restarts = 0.0, 0
        self.failure: Exception | None = None  # what a job has raised, until it is passed on
        self.published = self._new_control()
        rule = "shadow" if config.steered else "unbiased"
        self.native: Filter = new_filter(config, self.published.rule if self.published else rule)
        self.filter: Supervised = self.native  # or its stand-in, while an audio callback has it
        self._start(state or EstimatorState.initial(config))

    @property
    def status(self) -> Status:
        return Status.of(self.filter.status())

    def attend(self) -> None:
        """At the end of a hop: take a result that is due, start any work, and say when to wake."""
        status, now = self.status, self.filter.frames
        has_adapted = self.filter.adapting and status.adapted_until == now
        if self.published and self.published.listens and has_adapted:
            self.published.update(self.filter.hop_buffer)
            self.filter.steer(self.published.settings())
        if not self.config.is_tracked:
            return
        if status.restarts != self._restarts:
            logger.debug("restarted the Kalman filter by frame %d: it overflowed", now)
        self._restarts = status.restarts
        self.catch_up()
        wake = now + _PAGE_HOPS * self.hop
        if has_adapted:
            self._note_mute(status, now)
            has_installed = self._collect(now)
            # An alarm or an absence was about the weights that have just been replaced.
            if not (has_installed and (status.alarm or status.absence)):
                self._plan(status, now)
            wake = now if has_installed else min(wake, self._next_event())
        self.filter.wake = 0 if self.published and self.published.listens else wake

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
        logger.debug("restarted at frame %d, as asked", self.filter.frames)
        self.catch_up()
        audio = self.history.audio
        self.history.add_gap(audio.first, audio.end)  # what has been played is still ringing
        self.published = self._new_control()
        self._start(EstimatorState.initial(self.config, audio.end))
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
        if is_after_loss:
            logger.debug("dropped frames %d to %d: they never came", self.history.audio.end, start)
        if is_after_loss or not has_adapted:
            self._begin_gap(self.history.audio)
        if has_adapted:
            # What the taps reach back to must have been heard.
            reach = self.state.taps + max(round(self.state.delay.lag_at(now)), 0)
            self._end_gap(start + reach * is_after_loss)
            counts = now - start, *_scans.near_full_scale(samples[-1])
            self.clipping = Clipping(*np.add(self.clipping, counts).tolist())
        lengths = _HELD_LENGTHS * self.state.taps + self.config.max_delay
        self.history.append(samples, start, max(_HELD_SECONDS * self.config.samplerate, lengths))

    def take_up(self, state: EstimatorState) -> None:
        """Know this, and set the kernel to match. The filter's path is the caller's to change."""
        self.state = state
        if self.published is not None:
            self.filter.steer(self.published.settings())
        elif not self.config.steered:
            self.filter.steer(bare_settings(self.config, state))

    def conclude(self, state: EstimatorState) -> None:
        """Know this from now on, in place of all that the stream has learned."""
        self._cancel()
        self.filter.install(path_for(state, self.hop))
        self.take_up(state)

    @property
    def delay(self) -> int:
        """The lag of the first tap, as users see it."""
        return reported_delay(self.config, self.state, self.status.adapted_until, self.lead)

    def weights(self) -> Array:
        """The filter in effect, from lag `delay` on."""
        weights, frame = Weights(*self.filter.weights()), self.status.adapted_until + self.hop // 2
        if not self.config.steered:
            return weights.kernel
        return weights.mixed(self.hop, frame, self.delay + self.lead, self.state.taps)

    def report(self) -> Report:
        """As of the last update."""
        self.catch_up()
        delay = self.delay
        start = delay + self.lead - round(self.state.delay.lag_at(self.status.adapted_until))
        return Report(self.config, self.state, delay, start, self.searched, self.clipping)

    def final_report(self) -> Callable[[], Report]:
        """A function that gives the report as of now.

        It may take a while, but shares nothing with the stream, so it can run on any thread.
        """
        report = self.report()
        if not self.config.is_tracked:
            return lambda: report
        snapshot = Snapshot(self._so_far(), self.before_gap, self.status.absence)
        config, state = report.config, report.state
        return lambda: replace(
            report, state=final_solve(config, state, snapshot), snapshot=snapshot
        )

    def whole_audio(self) -> Audio:
        """The history, up to the filter's last sample."""
        self.catch_up()
        audio = self.history.audio
        part = self.filter.frames - audio.end
        if not 0 < part < self.hop:
            return audio
        return self.history.extended(self.filter.hop_buffer[:-1, :part], audio.end)

    def _new_control(self) -> PublishedControl | None:
        return None if self.config.algorithm == "auto" else PublishedControl(self.config)

    def _start(self, state: EstimatorState) -> None:
        config = self.config
        self.gap_since: int | None = None  # of a gap that is still open, as while it is frozen
        self.before_gap: Audio | None = None  # the audio then, until it has been accumulated
        self.muted_since: int | None = None
        self.alarm_since: int | None = None  # that of the last alarm that was looked into
        self.alarm_checked = 0  # the frame at which it was
        self.rests_until = 0  # no work starts before this frame, since the last has failed
        self.clipping = Clipping()
        self._cancel()
        if config.is_tracked:
            self.filter.start(path_for(state, self.hop))
        if not config.steered:
            lag = round(state.delay.lag_at(self.filter.frames))
            delay = min(max(lag, 0), config.max_delay) if config.delay == "auto" else config.delay
            self.filter.load_weights(config.initial_rows, delay)
        self.take_up(state)
        self._wake_soon()

    def _wake_soon(self) -> None:
        if self.config.is_tracked or (self.published and self.published.listens):
            self.filter.wake = 0

    def _begin_gap(self, audio: Audio) -> None:
        if self.config.is_tracked and self.gap_since is None:
            # An earlier snapshot stays while it alone holds audio that is still to be accumulated.
            earlier = self.before_gap
            if earlier is None or not self.state.next_frame < min(earlier.end, audio.first):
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
            state, path = pending.job.result()
        except Exception as error:
            logger.debug("dropped an update at frame %d: %r", now, error)
            error.add_note("bcsm-rt's estimation failed; the filter goes on with what it had")
            self.failure, self.pending = self.failure or error, None
            self.rests_until = now + round(_RETRY_SECONDS * self.config.samplerate)
            return False
        self.pending = None
        self.worker_seconds += pending.job.seconds
        self.filter.install(path)
        self.take_up(state)
        return True

    def _plan(self, status: Status, now: int) -> None:
        alarm, rate = status.alarm, self.config.samplerate
        if now < self.rests_until:
            return
        if alarm is not None and alarm.since != self.alarm_since:
            self._cancel()  # whatever it was working on is out of date
        elif self.pending is not None:
            return
        elif alarm is None:
            if now < self._next_event() or status.gain_in_doubt:
                return
        elif now - self.alarm_checked < min((now - alarm.since) / 4, _ALARM_SECONDS * rate):
            return
        if alarm is not None:
            self.alarm_since, self.alarm_checked = alarm.since, now
        if self.before_gap is not None and self.before_gap.end <= self.state.next_frame:
            self.before_gap = None
        snapshot = Snapshot(self.history.audio, self.before_gap, status.absence)
        size = update_size(self.config, self.state, snapshot, alarm)
        work = partial(_estimate, self.config, self.state, snapshot, alarm)
        job = Job.started(work, is_large=size > _LARGE_JOB)
        self.pending = Pending(job, now + math.ceil(size / _WORKER_SPEED * rate))

    def _cancel(self) -> None:
        if self.pending is not None:
            logger.debug("dropped an update for frame %d: it is out of date", self.pending.due)
            self.pending.job.cancel()
        self.pending = None

    def _next_event(self) -> int:
        return self.pending.due if self.pending else next_update(self.config, self.state)

    def _so_far(self) -> Audio:
        """The audio up to the filter's last sample, or up to the freeze that is in force."""
        is_frozen = self.gap_since is not None
        return self.before_gap if is_frozen and self.before_gap else self.whole_audio()


def _estimate(
    config: Config, state: EstimatorState, snapshot: Snapshot, alarm: Alarm | None
) -> tuple[EstimatorState, Path]:
    state = update(config, state, snapshot, alarm)
    return state, path_for(state, hop_for(config))
