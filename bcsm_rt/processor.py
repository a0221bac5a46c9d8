"""StreamProcessor: runs blocks through the kernel, and the supervisor at each hop boundary."""

import json
import os
import threading
from collections.abc import Iterable
from dataclasses import replace
from typing import Any, Literal, Self, Unpack

import numpy as np
from numpy.typing import ArrayLike, DTypeLike

from . import limits
from ._kernel import Kernel
from .blocks import as_block
from .config import Config, Options, make_config, whole
from .errors import SettingError
from .measurement import Measurement, unjudged
from .metrics import Counters, Metrics, Signal
from .state.file import check_layout, read_state, refusing_damage, write_state
from .supervisor.alignment.look_ahead import PREVIEW_SECONDS, find_delay
from .supervisor.part import State, nested, section
from .supervisor.supervisor import Supervisor

__all__ = [
    "PREVIEW_SECONDS",
    "StreamProcessor",
    "aligned_processor",
    "reference_lead",
    "resumed_processor",
]

_ARRAY_SETTINGS = ("true_response", "initial_weights")


class StreamProcessor:
    """Finds the path from a reference to an observed signal, block by block.

    >>> processor = StreamProcessor(taps=256, samplerate=16_000)
    >>> estimate, residual = processor.process(np.zeros(480), np.zeros(480))
    >>> processor.metrics.frames
    480

    How the stream is cut into blocks changes no bit of the result, and no latency is added.
    Calls from several threads take turns.

    Args:
        taps: length of the filter; 128 ms by default.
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
    """

    def __init__(
        self,
        taps: int | Literal["auto"] | None = None,
        samplerate: int = limits.DEFAULT_SAMPLERATE,
        *,
        algorithm: str = "auto",
        step_size: float | None = None,
        error_bound: float | None = None,
        regularization: float | None = None,
        reference_noise_var: float | None = None,
        observed_noise_var: float | None = None,
        forgetting: float = 0.99,
        shrink_threshold: float | None = None,
        noise_cap: bool = True,
        delay: int | Literal["auto"] | None = None,
        true_response: ArrayLike | None = None,
        initial_weights: ArrayLike | None = None,
        dtype: DTypeLike = "float32",
        references: int = 1,
    ) -> None:
        self._config = make_config(
            taps=taps,
            samplerate=samplerate,
            algorithm=algorithm,
            step_size=step_size,
            error_bound=error_bound,
            regularization=regularization,
            reference_noise_var=reference_noise_var,
            observed_noise_var=observed_noise_var,
            forgetting=forgetting,
            shrink_threshold=shrink_threshold,
            noise_cap=noise_cap,
            delay=delay,
            true_response=true_response,
            initial_weights=initial_weights,
            dtype=dtype,
            references=references,
        )
        self._lock = threading.RLock()
        # The reference arrives this many samples early, which lets a file's delay be negative.
        self._lead = 0
        self._kernel, self._supervisor = assemble(self._config)

    def process(self, reference: ArrayLike, observed: ArrayLike) -> tuple[Signal, Signal]:
        """Return the estimate and the residual of the next block, which may have any length."""
        with self._lock:
            kernel = self._kernel
            if not kernel.accepts(reference, self._config.references):
                reference = as_block("reference", reference, self._config.dtype)
            if not kernel.accepts(observed):
                observed = as_block("observed", observed, self._config.dtype)
            on_hop = self._supervise if self._supervisor.listens else None
            return kernel.process(reference, observed, on_hop)

    def _supervise(self) -> None:
        kernel, supervisor = self._kernel, self._supervisor
        if not supervisor.listens:
            return
        if not kernel.adapting:
            supervisor.skip()
            return
        tape = kernel.tape if self._config.references == 1 else kernel.tape[[0, 2, 3]]
        placement = supervisor.observe(tape, kernel.read_weights()[0], kernel.delay)
        if placement:
            kernel.load_weights(placement.weights[None], placement.delay)
        kernel.steer(supervisor.settings())

    @property
    def impulse_response(self) -> Signal:
        """The best estimate of the path. Element 0 is lag `delay`.

        Under "auto" reading it runs a solver, so keep that off an audio thread.
        """
        if self._config.references == 2:
            return self.weights
        with self._lock:
            solve = self._supervisor.response(self._kernel.read_weights()[0])
        return solve().astype(self._config.dtype)

    @property
    def measurement(self) -> Measurement:
        """The path, how well it is known, and any findings. Reading it runs a solver."""
        return unjudged(self.impulse_response, self.delay, self.samplerate)

    @property
    def _latest_measurement(self) -> Measurement | None:
        """The supervisor's own last solve, which costs nothing to read and may be seconds old."""
        return None

    @property
    def weights(self) -> Signal:
        """A copy of the kernel's taps as they are now. Element 0 is lag `delay`."""
        with self._lock:
            weights = self._kernel.read_weights().astype(self._config.dtype)
        return weights.T if self._config.references == 2 else weights.ravel()

    @property
    def metrics(self) -> Metrics:
        """A snapshot. With a true response this reads `impulse_response`."""
        with self._lock:
            counters = Counters(*self._kernel.counters)
            weights = self._kernel.read_weights()[0]
            measure = self._supervisor.metrics(counters, weights, self.delay)
        return measure()

    @property
    def adapting(self) -> bool:
        """Set it to False to freeze the weights, the delay and the impulse response."""
        return self._kernel.adapting

    @adapting.setter
    def adapting(self, value: bool) -> None:
        with self._lock:
            self._kernel.adapting = bool(value)

    @property
    def delay(self) -> int:
        """The bulk delay in samples: the lag of the first tap."""
        return self._kernel.delay - self._lead

    @property
    def taps(self) -> int:
        return self._config.taps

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
            self._kernel, self._supervisor = assemble(self._config)

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write the settings and all that has been learned. The old file survives a failure."""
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
        settings = dict(vars(self._config))
        arrays = {name: settings.pop(name) for name in _ARRAY_SETTINGS}
        with self._lock:
            return {
                "settings": np.array(json.dumps(settings)),
                **{name: array for name, array in arrays.items() if array is not None},
                **self._learned(),
            }

    def __setstate__(self, state: State) -> None:
        state = dict(state)
        settings = json.loads(str(state.pop("settings", "{}")))
        settings |= {name: state.pop(name, None) for name in _ARRAY_SETTINGS}
        StreamProcessor.__init__(self, **settings)
        fresh = self._learned()
        if "kernel.tails" not in state:  # saved before the kernel had a tail or two references
            for name in fresh:
                if name in ("kernel.weights", "kernel.history") and name in state:
                    state[name] = state[name][None]
                elif name.startswith("kernel.") and any(
                    w in name for w in ("tail", "stall", "fade")
                ):
                    state[name] = fresh[name]
        check_layout(state, fresh)
        self._lead = whole("lead", int(state["lead"]), 0, limits.MAX_DELAY)
        self._kernel.import_state(section("kernel", state))
        self._supervisor.import_state(section("supervisor", state))
        self._kernel.steer(self._supervisor.settings())

    def _learned(self) -> State:
        return {
            "lead": np.array(self._lead),
            **nested("kernel", self._kernel.export_state()),
            **nested("supervisor", self._supervisor.export_state()),
        }

    def __repr__(self) -> str:
        return (
            f"StreamProcessor(taps={self.taps}, samplerate={self.samplerate}, "
            f"algorithm={self.algorithm!r})"
        )


def assemble(config: Config) -> tuple[Kernel, Supervisor]:
    """A kernel and its supervisor, at the start of a stream."""
    supervisor = Supervisor(config)
    taps, references = config.taps, config.references
    given = config.initial_weights is not None or config.true_response is not None
    if references == 2 and (config.algorithm != "nlms" or config.delay == "auto" or given):
        raise SettingError('references=2 needs "nlms", a fixed delay, and no response or weights')
    kernel = Kernel(
        taps, config.max_delay, supervisor.rule, config.dtype, supervisor.hop, references
    )
    weights = (
        np.zeros(references * taps) if config.initial_weights is None else config.initial_weights
    )
    kernel.load_weights(weights.reshape(-1, taps), 0 if config.delay == "auto" else config.delay)
    kernel.steer(supervisor.settings())
    return kernel, supervisor


def aligned_processor(
    preview: Iterable[tuple[Signal, Signal]], samplerate: int, **options: Unpack[Options]
) -> StreamProcessor:
    """A processor for a recording, with its taps already on the echo that `preview` shows.

    The delay may be negative: feed the reference `reference_lead` samples early.
    """
    lead, delay = 0, options.get("delay")
    if delay is not None and not isinstance(delay, str):
        lead = max(-whole("delay", delay, -limits.MAX_DELAY, limits.MAX_DELAY, '"auto" or '), 0)
        options["delay"] = delay + lead
    processor = StreamProcessor(samplerate=samplerate, **options)
    config = processor._config
    if config.delay == "auto" and config.initial_weights is None:
        found = find_delay(preview, config.taps, config.samplerate)
        if found is not None:
            # A negative delay gets 10 ms to spare, in case it slides further.
            lead = config.samplerate // 100 - found if found < 0 else 0
            processor._kernel.load_weights(np.zeros((1, config.taps)), found + lead)
            processor._supervisor.expect_echo()
    processor._lead = lead
    return processor


def resumed_processor(
    path: str | os.PathLike[str], samplerate: int, **options: Unpack[Options]
) -> StreamProcessor:
    """The processor saved at `path`. Options must agree with it, but for a new true response."""
    processor = StreamProcessor.load(path)
    saved = processor._config
    saved_delay = saved.delay if saved.delay == "auto" else saved.delay - processor._lead
    truth = options.pop("true_response", None)
    asked: dict[str, Any] = {"samplerate": samplerate, **options}
    for name, value in asked.items():
        kept = saved_delay if name == "delay" else getattr(saved, name)
        same = np.dtype(value) == kept if name == "dtype" else np.array_equal(value, kept)
        if value is not None and not same:
            shown = "other values" if name in _ARRAY_SETTINGS else f"{kept}, not {value}"
            raise SettingError(f"{name} must match the state in {path}, which has {shown}")
    if truth is not None:
        checked = make_config(true_response=truth).true_response
        processor._config = replace(saved, true_response=checked)
        processor.__setstate__(processor.__getstate__())
    return processor


def reference_lead(processor: StreamProcessor) -> int:
    """How many samples ahead of the observed signal the reference must be fed."""
    return processor._lead
