"""LiveStream: the filter on an audio device, with no Python on the audio thread."""

import os
from collections.abc import Iterator
from typing import Literal, Self, Unpack

from numpy.typing import ArrayLike

from ..config import Options, whole
from ..errors import BcsmError, SettingError
from ..measurement import Measurement
from ..metrics import Metrics, Signal
from ..processor import StreamProcessor
from ..starting import resumed_processor
from .playback import checked_play, playback
from .processor import LiveProcessor
from .pump import LiveBlock, LiveStatus, Pump
from .wiring import make_wiring, seconds

__all__ = ["LiveBlock", "LiveStatus", "LiveStream"]


class LiveStream:
    """Finds a path on an audio device. It runs once, inside a `with` block:

        with LiveStream(play="noise", duration=5) as stream:
            for block in stream:
                print(stream.metrics.attenuation_db)
        response = stream.impulse_response

    The filter runs whether or not anyone reads the blocks. Its results stay readable afterwards.
    A device that cannot be opened, or that stops, raises a BcsmError.

    Args:
        device: a device's number or part of its name; the system's default if None.
        samplerate: in Hz; the input device's own by default.
        play: "noise", "sweep", or samples to play in a loop. They are the reference, unless
            `reference_channel` is given. Loud samples are turned down to a safe level.
        monitor: play the residual.
        duration: in seconds; until `stop` by default.
        reference_channel, observed_channel: input channels, from 1. They default to 1 and 2,
            but with `play` the observed signal is channel 1.
        input_device, output_device: in place of `device`, for one direction.
        blocksize: frames per callback; 0 lets the device choose.
        latency: "low", "high" or seconds; "low" with `monitor`, otherwise "high".
        load_state: a file written by `save`, to go on from.
        options: the other keywords of `StreamProcessor`. With `references=2`, `play` is stereo:
            independent noise on each side, a sweep on each in turn, or samples of (frames, 2).
            From inputs, the references are `reference_channel` and the next, 1 and 2 by default,
            and the observed signal is then channel 3.
    """

    def __init__(
        self,
        device: int | str | None = None,
        samplerate: int | None = None,
        *,
        play: Literal["noise", "sweep"] | ArrayLike | None = None,
        monitor: bool = False,
        duration: float | None = None,
        reference_channel: int | None = None,
        observed_channel: int | None = None,
        input_device: int | str | None = None,
        output_device: int | str | None = None,
        blocksize: int = 0,
        latency: Literal["low", "high"] | float | None = None,
        load_state: str | os.PathLike[str] | None = None,
        **options: Unpack[Options],
    ) -> None:
        if duration is not None:
            duration = seconds("duration", duration)
        references = _references(load_state, options)
        sound = None if play is None else checked_play(play, references)
        wiring = make_wiring(
            input_device=device if input_device is None else input_device,
            output_device=device if output_device is None else output_device,
            samplerate=samplerate,
            plays=play is not None,
            monitor=monitor,
            reference_channel=reference_channel,
            observed_channel=observed_channel,
            blocksize=blocksize,
            latency=latency,
            references=references,
        )
        if load_state is not None:
            self._processor = _resumed(load_state, wiring.samplerate, options)
        else:
            if wiring.reference_channel is None and options.get("reference_noise_var") is None:
                options["reference_noise_var"] = 0.0  # what is played is known exactly
            self._processor = LiveProcessor(samplerate=wiring.samplerate, **options)
        samples = None if sound is None else playback(sound, wiring.samplerate, references)
        self._pump = Pump(wiring, self._processor, samples, duration)

    def __enter__(self) -> Self:
        if self._pump.started:
            raise BcsmError("a LiveStream runs only once: make a new one")
        self._pump.start()
        return self

    def __exit__(self, _: object, error: BaseException | None, __: object) -> None:
        self._pump.stop()
        self._pump.join()
        if error is None:
            self._pump.raise_failure()

    def __iter__(self) -> Iterator[LiveBlock]:
        """Wait for each block, until the stream ends. The last ten seconds are kept unread."""
        if not self._pump.started:
            raise BcsmError("this LiveStream has not started: use it in a `with` statement")
        return iter(self._pump)

    def stop(self) -> None:
        """Fade out and end, without waiting. Any thread or signal handler may call it."""
        self._pump.stop()

    def reset(self) -> None:
        """Forget the path and adapt afresh. The audio and the counts in `metrics` go on."""
        self._processor.reset()

    def save(self, path: str | os.PathLike[str]) -> None:
        """Once the stream has ended, write a state for `load_state` or `StreamProcessor.load`."""
        if self._pump.running:
            raise BcsmError("a LiveStream can be saved only once it has ended")
        self._processor.save(path)

    @property
    def status(self) -> LiveStatus:
        return self._pump.status()

    @property
    def metrics(self) -> Metrics:
        """A snapshot, a hop or so behind the device."""
        return self._processor.metrics

    @property
    def impulse_response(self) -> Signal:
        """The best estimate of the path. Element 0 is lag `delay`."""
        return self._processor.impulse_response

    @property
    def measurement(self) -> Measurement:
        """The path, how well it is known, and any findings. Reading it runs a solver."""
        return self._processor.measurement

    @property
    def weights(self) -> Signal:
        return self._processor.weights

    @property
    def delay(self) -> int:
        """The lag of the first tap. With `play` it counts the device's round trip too."""
        return self._processor.delay

    @property
    def adapting(self) -> bool:
        """Set it to False to freeze the weights, the delay and the impulse response."""
        return self._processor.adapting

    @adapting.setter
    def adapting(self, value: bool) -> None:
        self._processor.adapting = value

    @property
    def taps(self) -> int:
        return self._processor.taps

    @property
    def samplerate(self) -> int:
        return self._processor.samplerate

    @property
    def algorithm(self) -> str:
        return self._processor.algorithm

    @property
    def true_response(self) -> Signal | None:
        return self._processor.true_response


def _references(state: str | os.PathLike[str] | None, options: Options) -> int:
    """How many there are, which the wiring needs to know before there is a processor."""
    if state is not None and "references" not in options:
        return 2 if StreamProcessor.load(state).weights.shape[1:] == (2,) else 1
    return whole("references", options.get("references", 1), 1, 2)


def processor_of(stream: LiveStream) -> LiveProcessor:
    """For this package's own views and runs. It is no part of the public interface."""
    return stream._processor


def _resumed(path: str | os.PathLike[str], samplerate: int, options: Options) -> LiveProcessor:
    saved = resumed_processor(path, samplerate, **options)
    if saved.lead:
        beyond = "a negative delay" if saved.lead > 0 else "a delay of many seconds"
        raise SettingError(f"{path} has {beyond}, which only files can have")
    return LiveProcessor.taking_over(saved)
