"""StreamProcessor: runs blocks through the filter, and lets the supervisor attend to it."""

import os
import threading
from collections.abc import Callable
from functools import cache
from typing import Literal, Self

from numpy.typing import ArrayLike, DTypeLike

from . import limits
from .blocks import as_block
from .config import Config, make_config, truth_value
from .measurement import Measurement
from .metrics import Metrics, Signal, nmsd_db, ratio_db
from .state.file import State, read_state, refusing_damage, write_state
from .state.opening import opened
from .state.saving import saved
from .supervisor.report import Report, by_column
from .supervisor.supervisor import Supervisor

__all__ = ["StreamProcessor"]


class StreamProcessor:
    """Finds the path from a reference to an observed signal, block by block.

    >>> import numpy as np
    >>> processor = StreamProcessor(taps=256, samplerate=16_000)
    >>> estimate, residual = processor.process(np.zeros(480), np.zeros(480))
    >>> processor.metrics.frames
    480

    How the stream is cut into blocks changes no bit of the result, and no latency is added.
    Calls from several threads take turns.

    Args:
        taps: length of the filter; 128 ms by default. "auto" follows the path's decay.
        samplerate: in Hz.
        algorithm: "auto", "bcsm-nlms", "sm-nlms" or "nlms".
        step_size, error_bound, regularization: μ, γ and ε. A given value is used as it is.
        reference_noise_var, observed_noise_var: estimated unless given.
        forgetting, shrink_threshold: β and τ of the noise estimator of "bcsm-nlms".
        noise_cap: hold that estimator under the reference's floor, which keeps it stable.
        delay: bulk delay in samples, or "auto", which is the default of the "auto" algorithm.
        true_response: the true path from lag 0, of any length. It turns `metrics.nmsd_db` on.
        initial_weights: a warm start.
        dtype: "float32" or "float64".
        references: 2 for two loudspeakers. The reference, the responses and the weights then
            have two columns.
        realtime: never wait for the worker that estimates the path. A late result then takes
            effect late, so the bits depend on timing.
    """

    def __init__(
        self,
        taps: int | Literal["auto"] | None = None,
        samplerate: int = limits.DEFAULT_SAMPLERATE,
        *,
        algorithm: str = Config.algorithm,
        step_size: float | None = None,
        error_bound: float | None = None,
        regularization: float | None = None,
        reference_noise_var: float | None = None,
        observed_noise_var: float | None = None,
        forgetting: float = Config.forgetting,
        shrink_threshold: float | None = None,
        noise_cap: bool = Config.noise_cap,
        delay: int | Literal["auto"] | None = None,
        true_response: ArrayLike | None = None,
        initial_weights: ArrayLike | None = None,
        dtype: DTypeLike = Config.dtype,
        references: int = Config.references,
        realtime: bool = False,
    ) -> None:
        settings = dict(locals())
        del settings["self"], settings["realtime"]
        config = make_config(**settings)
        self._begin(Supervisor(config, realtime=truth_value("realtime", realtime)))

    def _begin(self, supervisor: Supervisor) -> None:
        self._lock = threading.RLock()
        self._supervisor = supervisor
        self._read: tuple[object, Callable[[], Report]] | None = None

    @property
    def _config(self) -> Config:
        return self._supervisor.config

    def process(self, reference: ArrayLike, observed: ArrayLike) -> tuple[Signal, Signal]:
        """Return the estimate and the residual of the next block, which may have any length.

        If estimation has failed, that is raised once the whole block has been filtered. The
        stream may go on with the next.
        """
        with self._lock:
            supervisor = self._supervisor
            native, config = supervisor.native, supervisor.config
            if not native.accepts(reference, config.references):
                reference = as_block("reference", reference, config.dtype, config.references)
            if not native.accepts(observed):
                observed = as_block("observed", observed, config.dtype)
            outputs = native.process(reference, observed, supervisor.attend)
            if supervisor.failure is not None:
                failure, supervisor.failure = supervisor.failure, None
                raise failure
            return outputs

    @property
    def measurement(self) -> Measurement:
        """The path, how well it is known, and any findings.

        Under "auto" reading it runs a solver, so keep that off an audio thread.
        """
        with self._lock:
            read, weights = self._final_report(), self._supervisor.weights()
        return read().checked.measurement(weights)

    @property
    def impulse_response(self) -> Signal:
        """The best estimate of the path, as in `measurement`. Element 0 is lag `delay`."""
        if self.algorithm != "auto":
            return self.weights
        with self._lock:
            read, weights = self._final_report(), self._supervisor.weights()
        return read().measurement(weights).impulse_response.copy()

    @property
    def weights(self) -> Signal:
        """A copy of the filter's taps as they are now. Element 0 is lag `delay`."""
        with self._lock:
            return by_column(self._supervisor.weights(), self._config.dtype)

    @property
    def metrics(self) -> Metrics:
        """A snapshot. With a true response this reads `impulse_response`."""
        truth = self._config.true_response
        with self._lock:
            counters, report = self._supervisor.status.counters, self._supervisor.report()
            if truth is not None:
                read, weights = self._final_report(), self._supervisor.weights()
        nmsd = None
        if truth is not None:
            report = read() if self.algorithm == "auto" else report
            nmsd = nmsd_db(report.measurement(weights).impulse_response, truth, report.delay)
        return Metrics(
            frames=counters.frames,
            nmsd_db=nmsd,
            update_ratio=counters.updates / max(counters.frames, 1),
            attenuation_db=ratio_db(counters.observed_energy, counters.residual_energy),
            reference_noise_var=report.noise_var
            if self.algorithm == "auto"
            else counters.noise_var,
            delay=report.delay,
            bad_samples=counters.bad_samples,
            recoveries=counters.recoveries,
            noise_uncertain=report.suspected_error is not None,
            drift_ppm=report.drift_ppm,
            estimated_nmsd_db=report.estimated_nmsd_db,
        )

    def _final_report(self) -> Callable[[], Report]:
        """Call it under the lock, and its result outside. It solves once for each state."""
        supervisor = self._supervisor
        moment = supervisor.state, supervisor.filter.frames
        if self._read is None or self._read[0] != moment:
            self._read = moment, _once(supervisor.final_report())
        return self._read[1]

    @property
    def adapting(self) -> bool:
        """Set it to False to freeze the weights, the delay and the impulse response."""
        return self._supervisor.filter.adapting

    @adapting.setter
    def adapting(self, value: bool) -> None:
        with self._lock:
            self._supervisor.set_adapting(bool(value))

    @property
    def delay(self) -> int:
        """The bulk delay in samples: the lag of the first tap."""
        with self._lock:
            return self._supervisor.delay

    @property
    def taps(self) -> int:
        """The length of the filter, which changes as the stream goes on if it is "auto"."""
        return self._supervisor.state.taps

    @property
    def samplerate(self) -> int:
        return self._config.samplerate

    @property
    def algorithm(self) -> str:
        return self._config.algorithm

    @property
    def true_response(self) -> Signal | None:
        truth = self._config.true_response
        return None if truth is None else truth.copy()

    def reset(self) -> None:
        """Forget the stream, and start again as a new processor with the same settings would."""
        with self._lock:
            self._supervisor = Supervisor(self._config, realtime=self._supervisor.realtime)

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write the settings and all that has been learned. The old file survives a failure.

        `process` on another thread waits while the state is copied, but not while it is written.
        """
        write_state(path, self.__getstate__())

    @classmethod
    def load(cls, path: str | os.PathLike[str]) -> Self:
        """The processor that was saved to `path`, ready to continue its stream bit for bit."""
        state = read_state(path)
        processor = cls.__new__(cls)
        with refusing_damage(path):
            processor.__setstate__(state)
        return processor

    def __getstate__(self) -> State:
        if (pending := self._supervisor.pending) is not None:
            pending.job.wait()  # the state needs its result, and `process` needs the lock
        with self._lock:
            return saved(self._supervisor)

    def __setstate__(self, state: State) -> None:
        self._begin(opened(state))

    def __repr__(self) -> str:
        return (
            f"StreamProcessor(taps={self.taps}, samplerate={self.samplerate}, "
            f"algorithm={self.algorithm!r})"
        )


def _once(read: Callable[[], Report]) -> Callable[[], Report]:
    """Threads that ask together share the one result."""
    lock, cached = threading.Lock(), cache(read)

    def shared() -> Report:
        with lock:
            return cached()

    return shared
