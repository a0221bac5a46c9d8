"""A recorded reference and observed signal, from one file or two, as blocks of equal length."""

import os
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from functools import partial
from typing import NamedTuple

import numpy as np

from ..metrics import Signal
from ..system.staging import StrPath
from . import channels
from .audio.reader import STDIN
from .audio.recording import Piped, Recording, open_recording
from .channels import Choice, Wanted
from .signals import VERDICT_SECONDS, Feed, Likeness, channel_index, resampled

Blocks = Iterator[tuple[Signal, Signal]]
Warn = Callable[[str], None]

_LAST_BLOCKS = 1 << 16


class Reading(NamedTuple):
    """One pass over a pair. Blocks of two references have two columns."""

    blocks: Blocks
    spare_reference: Feed
    """What the reference holds past the end of `blocks`, once those are used up."""


@dataclass
class Side:
    """The reference or the observed signal, within its recording."""

    recording: Recording
    columns: list[int]
    """Of the recording's blocks."""
    judge: Callable[[Likeness], Choice] | None = None
    """Chooses the columns, if the audio has to show them."""
    judged_seconds: float | None = None
    """Set if a pipe let only its start be judged."""
    was_noted: bool = False
    sounds: bool = False
    """Whether the last pass has met anything but silence."""

    @property
    def name(self) -> str:
        reader = self.recording.reader
        chosen = [self.recording.columns[column] for column in self.columns]
        if self.judge is not None or len(chosen) == reader.channels:
            return reader.name
        return f"channel{'s' * (len(chosen) - 1)} {channels.numbers(chosen)} of {reader.name}"

    def of(self, block: Signal) -> Signal:
        return block[:, self.columns[0]] if len(self.columns) == 1 else block[:, self.columns]


class Pair:
    """The observed signal sets the rate and the length. Call `choose_channels` before a pass."""

    def __init__(
        self,
        reference: Recording,
        observed: Recording,
        reference_channel: int | None,
        observed_channel: int | None,
        warn: Warn,
    ) -> None:
        self.reference, self.observed = Side(reference, [0]), Side(observed, [0])
        self.samplerate, self.frames = observed.reader.samplerate, observed.reader.frames
        self._told, self._warn = (reference_channel, observed_channel), warn
        self._pipes = {each for each in (reference, observed) if isinstance(each, Piped)}
        self._limit: int | None = None

    @property
    def references(self) -> int:
        return len(self.reference.columns)

    @property
    def is_one_file(self) -> bool:
        return self.reference.recording is self.observed.recording

    @property
    def may_be_stereo_take(self) -> bool:
        """Whether it is one file of three channels, none of which the user has chosen."""
        has_three = self.reference.recording.reader.channels == 3
        return self.is_one_file and has_three and self._told == (None, None)

    @property
    def has_pipe(self) -> bool:
        return bool(self._pipes)

    @property
    def is_stopped(self) -> bool:
        return self._limit is not None

    def choose_channels(self, wanted: Wanted | None, pipe_seconds: int) -> None:
        """Go by the settings, or else by the audio: all of a file, and this much of a pipe."""
        reference, observed = self.reference, self.observed
        reader = reference.recording.reader
        if self.is_one_file:
            columns = channels.of_one_file(reader, *self._told, wanted, self._warn)
            if not self.may_be_stereo_take:  # which has been previewed with all its channels
                reference.recording.columns, columns = columns, list(range(len(columns)))
            reference.columns, observed.columns = columns[:-1], columns[-1:]
            return
        reference_channel, observed_channel = self._told
        wants_two = wanted is not None and wanted.references == 2
        if reference_channel is None and wants_two and reader.channels > 2:
            raise channels.too_many_channels(reader)
        if reference_channel is not None or wants_two:
            columns = channels.told_references(reader, reference_channel, wanted)
            reference.recording.columns, reference.columns = columns, list(range(len(columns)))
        elif reader.channels > 1:
            reference.judge = partial(channels.heard_references, reader, wanted=wanted)
        reader = observed.recording.reader
        if observed_channel is not None:
            column = channel_index(reader, "observed_channel", observed_channel)
            observed.recording.columns = [column]
        elif reader.channels > 1:
            observed.judge = partial(channels.heard_observed, reader)
        if reference.judge or observed.judge:
            self._listen(pipe_seconds)

    def preview(self) -> Reading:
        """A pass that gives no warnings, and leaves all of the audio to be read again."""
        return self._reading(lambda side: side.recording.preview(), lambda _: None)

    @contextmanager
    def previewed_mix(self) -> Iterator[Iterator[Signal] | None]:
        """The sum of all the reference file's channels, if one was chosen and it can be reread."""
        recording = self.reference.recording
        reader, chosen = recording.reader, recording.columns
        if self.is_one_file or self.has_pipe or not len(chosen) == 1 < reader.channels:
            yield None
            return
        recording.columns = list(range(reader.channels))
        try:
            sums = (block.sum(axis=1) for block in recording.preview())
            yield resampled(sums, reader, self.samplerate, lambda _: None, 1)
        finally:
            recording.columns = chosen

    def read(self) -> Reading:
        """The last pass."""
        blocks, spare = self._reading(self._watched, self._warn)

        def to_the_end() -> Blocks:
            yield from blocks
            # A short file is judged at its end, which the reference may not have reached.
            spare.read_ahead((VERDICT_SECONDS + 1) * self.samplerate)

        return Reading(to_the_end(), spare)

    def stop(self, longest: int) -> None:
        """End every pass with what pipes have brought, or with `longest` previewed frames."""
        for pipe in self._pipes:
            pipe.spool.stop()
        waiting = [pipe for pipe in self._pipes if not pipe.spool.has_ended]
        observed = self.observed.recording
        self._limit = min(
            (r.previewed * self.samplerate // r.reader.samplerate for r in waiting),
            default=observed.previewed
            if observed in self._pipes
            else min(observed.previewed, longest),
        )

    def keep_up(self) -> None:
        """Go on taking in what pipes bring, while the caller works on a preview."""
        for pipe in self._pipes:
            pipe.keep_up()

    def _listen(self, pipe_seconds: int) -> None:
        """Pipes are read in step, judged or not, since one program may be writing to both."""
        sides = [
            s for s in (self.reference, self.observed) if s.judge or s.recording in self._pipes
        ]
        heard = [Likeness(side.recording.reader) for side in sides]
        frames, seconds = [0] * len(sides), [0.0] * len(sides)
        passes = {i: side.recording.preview() for i, side in enumerate(sides)}
        open_questions = {i for i, side in enumerate(sides) if side.judge}
        while open_questions:
            i = min(passes, key=seconds.__getitem__)
            side, block = sides[i], next(passes[i], None)
            if block is not None:
                rate = side.recording.reader.samplerate
                if side.recording in self._pipes:  # so that how it arrived decides nothing
                    block = block[: pipe_seconds * rate - frames[i]]
                frames[i] += len(block)
                seconds[i] = frames[i] / rate
                if i in open_questions:
                    heard[i].add(block)
                    if channels.plainly_differ(heard[i]):
                        open_questions.remove(i)
            if isinstance(side.recording, Piped) and seconds[i] >= pipe_seconds:
                side.judged_seconds = pipe_seconds if i in open_questions else None
                side.recording.keep_up()
            elif block is not None and (i in open_questions or side.recording in self._pipes):
                continue
            del passes[i]
            open_questions.discard(i)
        for side, likeness in zip(sides, heard, strict=True):
            if side.judge:
                side.columns, note = side.judge(likeness)
                if note:
                    side.was_noted = True
                    self._warn(note)

    def _watched(self, side: Side) -> Iterator[Signal]:
        """Notes whether there is sound, and whether a pipe belies the start it was judged by."""
        likeness, is_doubtful = Likeness(side.recording.reader), side.judged_seconds is not None
        for block in side.recording.blocks():
            for each in (self.reference, self.observed) if self.is_one_file else (side,):
                each.sounds = each.sounds or _sounds(each.of(block))
            if is_doubtful:
                likeness.add(block)
                if channels.plainly_differ(likeness):
                    is_doubtful = False
                    self._reconsider(side, likeness)
            yield block
        if is_doubtful:
            self._reconsider(side, likeness)

    def _reconsider(self, side: Side, likeness: Likeness) -> None:
        reader = side.recording.reader
        if side is self.reference:
            advice = "a file, unlike a pipe, is judged as a whole"
            is_borne_out = len(side.columns) == 2 or side.columns == channels.sounding(likeness)
        else:
            advice = "observed_channel chooses another"
            is_borne_out = side.was_noted or channels.heard_observed(reader, likeness).note is None
        if not is_borne_out:
            self._warn(
                f"{reader.name} was judged by its first {side.judged_seconds:.0f} s, but its "
                f"channels differ later on, and only {channels.numbers(side.columns)} is used: "
                f"{advice}"
            )

    def _limited(self, blocks: Iterator[Signal]) -> Iterator[Signal]:
        frames = 0
        for block in blocks:
            if self._limit is not None and frames + len(block) >= self._limit:
                yield block[: max(self._limit - frames, 0)]
                return
            frames += len(block)
            yield block

    def _reading(self, blocks_of: Callable[[Side], Iterator[Signal]], warn: Warn) -> Reading:
        reference, observed = self.reference, self.observed
        blocks = self._limited(blocks_of(observed))
        if self.is_one_file:
            pairs = ((reference.of(block), observed.of(block)) for block in blocks)
            return Reading(pairs, Feed((), self.references))
        signal, reader = map(reference.of, blocks_of(reference)), reference.recording.reader
        feed = Feed(
            resampled(signal, reader, self.samplerate, warn, self.references), self.references
        )
        return Reading(((feed.take(len(block)), observed.of(block)) for block in blocks), feed)


@contextmanager
def open_pair(
    reference: StrPath,
    observed: StrPath | None,
    reference_channel: int | None,
    observed_channel: int | None,
    warn: Warn,
) -> Iterator[Pair]:
    with open_recording(reference, warn) as first:
        if observed is None or os.fspath(reference) == os.fspath(observed) == STDIN:
            yield Pair(first, first, reference_channel, observed_channel, warn)
        else:
            with open_recording(observed, warn) as second:
                yield Pair(first, second, reference_channel, observed_channel, warn)


def with_reference_early(reading: Reading, lead: int) -> Blocks:
    """The same stream with the reference `lead` samples early, or late if that is negative.

    No observed sample is lost, and only the samples in between are held.
    """
    blocks, spare = reading
    if lead == 0:
        yield from blocks
    elif lead < 0:
        waiting = Feed((), spare.channels)
        waiting.put(waiting.take(-lead))
        for reference, observed in blocks:
            waiting.put(reference)
            yield waiting.take(len(observed)), observed
    else:
        waiting, to_skip = Feed(), lead
        for reference, observed in blocks:
            skipped = min(to_skip, len(reference))
            to_skip -= skipped
            waiting.put(observed)
            yield reference[skipped:], waiting.take(len(reference) - skipped)
        spare.take(to_skip)
        while frames := min(waiting.held, _LAST_BLOCKS):
            yield spare.take(frames), waiting.take(frames)


def _sounds(block: Signal) -> bool:
    return bool(block[np.isfinite(block)].any())
