"""The supervisor: one hop of signals in, the kernel's next settings out."""

from collections.abc import Callable

from ..config import Config
from ..metrics import Counters, Metrics, Signal, nmsd_db, ratio_db
from .alignment.delay import DelayTracker
from .history import History
from .part import Array, Part, power_of_two
from .steering.auto import AutoControl
from .steering.classic import ClassicControl
from .steering.settings import Placement, Settings

_HOP_SECONDS = 0.04
_MIN_HOP = 256


class Supervisor(Part):
    """Runs each part at its own pace, counted in hops, so that no block size can matter."""

    STATE = ("history", "control", "tracker", "hops", "delay", "in_gap")

    def __init__(self, config: Config) -> None:
        self._config = config
        self.hop = power_of_two(max(_HOP_SECONDS * config.samplerate, _MIN_HOP))
        self.control: AutoControl | ClassicControl
        if config.algorithm == "auto":
            self.control, self.rule = AutoControl(config, self.hop), "unbiased"
            span = self.control.refined.span + config.max_delay
        else:
            self.control = ClassicControl(config, self.hop / config.samplerate)
            self.rule = "shrinkage" if self.control.estimates_noise else "fixed"
            span = self.hop
        self.tracker = None
        if config.delay == "auto":
            self.tracker = DelayTracker(config.taps, config.max_delay, config.samplerate)
            span = max(span, self.tracker.span)
        self.listens = self.control.listens or self.tracker is not None
        """False when every setting is fixed, so that `observe` need not be called."""
        self.history = History(span)
        self.hops = 0
        self.delay = 0
        """The kernel's, as it was left after the last hop."""
        self.in_gap = False

    def settings(self) -> Settings:
        return self.control.settings()

    def observe(self, hop: Signal, weights: Array, delay: int) -> Placement | None:
        """Take the rows reference, observed and residual, and the kernel's weights after them.

        Afterwards give the kernel `settings()`, and the placement if there is one.
        """
        if self.in_gap and isinstance(self.control, AutoControl):
            self.control.skip(self.history, weights, self.delay)
        self.in_gap = False
        self.history.append(hop)
        self.hops += 1
        placement = None
        if isinstance(self.control, AutoControl):
            placement = self.control.update(self.history, weights, delay, self.hops)
        else:
            self.control.update(self.history.last(self.hop))
        if self.tracker and self.hops * self.hop % self.tracker.block == 0:
            moved = self.tracker.update(self.history, *(placement or (weights, delay)))
            if moved and isinstance(self.control, AutoControl):
                self.control.refined.restart(path_kept=self.tracker.jumped)
            placement = moved or placement
        self.delay = placement.delay if placement else delay
        return placement

    def skip(self) -> None:
        """Note a gap: hops were lost, or passed while the filter was frozen."""
        self.in_gap = True

    def expect_echo(self) -> None:
        """Note that the taps are known to lie on an echo."""
        if self.tracker:
            self.tracker.locked = True

    def response(self, weights: Array) -> Callable[[], Array]:
        """A function that gives the best estimate of the path as of now.

        It may take a while, but shares nothing with the stream, so it can run on any thread.
        """
        if isinstance(self.control, AutoControl):
            return self.control.response(self.history, weights, self.delay)
        return lambda: weights

    def metrics(self, counters: Counters, weights: Array, delay: int) -> Callable[[], Metrics]:
        """A function that gives the metrics as of now, on the same terms as `response`."""
        truth = self._config.true_response
        response = self.response(weights) if truth is not None else lambda: weights
        noise_var, uncertain = counters.noise_var, False
        if isinstance(self.control, AutoControl):
            noise_var, uncertain = self.control.noise_var, self.control.noise_uncertain
        return lambda: Metrics(
            frames=counters.frames,
            nmsd_db=None if truth is None else nmsd_db(response(), truth, delay),
            update_ratio=counters.updates / max(counters.frames, 1),
            attenuation_db=ratio_db(counters.observed_energy, counters.residual_energy),
            reference_noise_var=noise_var,
            delay=delay,
            bad_samples=counters.bad_samples,
            recoveries=counters.recoveries,
            noise_uncertain=uncertain,
        )

    def _ranges(self) -> dict[str, tuple[int, int]]:
        return {"delay": (0, self._config.max_delay)}
