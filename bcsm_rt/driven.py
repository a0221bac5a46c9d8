"""The processor as this package's own runs drive it, with what they need beyond the public API."""

from dataclasses import replace
from typing import Self

from .config import Config
from .estimation.dsp.arrays import Array
from .estimation.first_pass import FirstPass
from .processor import StreamProcessor
from .supervisor.supervisor import Supervisor


class DrivenProcessor(StreamProcessor):
    first_pass: FirstPass | None = None
    """What a look at its recording found, before the stream began."""

    @classmethod
    def of(cls, supervisor: Supervisor) -> Self:
        """One that goes on with this supervisor's stream."""
        processor = cls.__new__(cls)
        processor._begin(supervisor)
        return processor

    @classmethod
    def taking_over(cls, processor: "DrivenProcessor") -> Self:
        """One that goes on where `processor` stands, which must not be used again."""
        return cls.of(processor._supervisor)

    @property
    def config(self) -> Config:
        return self._supervisor.config

    @property
    def lead(self) -> int:
        """How many samples early the reference must be fed."""
        return self._supervisor.lead

    @property
    def is_locked(self) -> bool:
        """Whether a search has found the path."""
        return self._supervisor.state.is_locked

    @property
    def residual_energy(self) -> float:
        """Of the stream so far. It is counted even after `skip_residual`."""
        return self._supervisor.status.counters.residual_energy

    @property
    def advice(self) -> list[str]:
        """Warnings about the final solve that are no finding."""
        with self._lock:
            read = self._final_report()
        return read().advice

    def conclude(self) -> None:
        """At a recording's end: take the first pass's answer, unless the stream's own is better."""
        first, frames = self.first_pass, self._supervisor.filter.frames
        if first is None or self.algorithm != "auto" or frames < first.span.stop:
            return
        with self._lock:
            stream, is_longer = self._supervisor.state, frames > first.span.stop + self.samplerate
            if is_longer or first.has_mute or stream.jumps != first.state.jumps:
                stream = self._final_report()().state
            if not first.is_outdone_by(stream):
                self._supervisor.conclude(first.after(stream, frames))

    def skip_residual(self) -> None:
        """From now on only the measurement holds, and `process` spares the kernel's work."""
        self._supervisor.native.only_track()

    def resume_in_run(self, true_response: Array | None) -> None:
        """Wait for the worker, whatever the saved stream did, and take any new true response."""
        self._supervisor.realtime = False
        if true_response is not None:
            self._supervisor.config = replace(self.config, true_response=true_response)
