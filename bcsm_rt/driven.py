"""The processor as this package's own runs drive it, with what they need beyond the public API."""

from dataclasses import replace
from typing import Self

from .config import Config
from .estimation.dsp.arrays import Array
from .measurement import Measurement
from .processor import StreamProcessor
from .supervisor.supervisor import Supervisor


class DrivenProcessor(StreamProcessor):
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
    def latest_measurement(self) -> Measurement | None:
        """From the stream's own last solve, which costs little to read and may be seconds old."""
        with self._lock:
            report, weights = self._supervisor.report(), self._supervisor.weights()
        return report.measurement(weights) if report.has_had_time else None

    @property
    def advice(self) -> list[str]:
        """Warnings about the final solve that are no finding."""
        with self._lock:
            read = self._final_report()
        return read().advice

    def skip_residual(self) -> None:
        """From now on only the measurement holds, and `process` spares the kernel's work."""
        self._supervisor.native.only_track()

    def resume_in_run(self, true_response: Array | None) -> None:
        """Wait for the worker, whatever the saved stream did, and take any new true response."""
        self._supervisor.realtime = False
        if true_response is not None:
            self._supervisor.config = replace(self.config, true_response=true_response)
